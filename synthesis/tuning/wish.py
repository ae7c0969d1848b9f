"""The settings that make a compensator from a feedback and an observer."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputWarning, ModelError, warn
from ...numerics.arrays import as_count, as_positive, as_real
from .user_tuning import Tunings, as_tunings

Integral: TypeAlias = bool | str | Sequence[str | int]
"""True for all outputs, or those to hold: by the names of signals, or by their places in y."""

# What a user may ask for: the highest order of Q, and the lowest and the highest resolution.
HIGHEST_FILTER_ORDER = 12
RESOLUTIONS = (3, 64)


@dataclass(frozen=True)
class Settings:
    """`design` explains the fields. `sampled` and `reduced` set the others."""

    filter_order: int | str = 0
    noise_weight: float = 0.0
    roll_off: float | None = None
    use_derivative: bool = False
    resolution: int | None = None
    sample_time: float | None = None
    rate_loss: float | None = None
    tuning: Tunings = ()
    integral: Integral = False
    reject: ArrayLike = ()
    max_sensitivity: float | None = None
    max_noise_gain: float | None = None
    load: str | None = None
    delay: float = 0.0

    def __post_init__(self) -> None:
        if not (isinstance(self.filter_order, str) and self.is_auto):
            as_count(self.filter_order, 'filter_order, unless "auto",', 0, HIGHEST_FILTER_ORDER)
        self._normalise_integral()
        self._normalise_reject()
        self._check_limits()
        self._check_timing()
        if np.ndim(self.noise_weight) or as_real(self.noise_weight, "noise_weight") < 0:
            raise ModelError(
                f"noise_weight must be a number, zero or more, but is {self.noise_weight}."
            )
        for name in ("roll_off", "sample_time", "rate_loss"):
            if getattr(self, name) is not None:
                as_positive(getattr(self, name), name)
        if self.resolution is not None:
            as_count(self.resolution, "resolution", *RESOLUTIONS)
        if (self.rate_loss or 0) >= 1:
            raise ModelError(f"rate_loss is a fraction below 1, but is {self.rate_loss}.")
        object.__setattr__(self, "tuning", as_tunings(self.tuning))
        is_processed = self.roll_off or self.sample_time or self.rate_loss
        if self.use_derivative and (self.shapes_filter or is_processed):
            raise ModelError(
                "The law that uses y' has no free filter, and is not reduced or sampled."
            )

    def _normalise_integral(self) -> None:
        """Make `integral` a bool or a tuple."""
        if isinstance(self.integral, bool | np.bool_) or self.integral is None:
            object.__setattr__(self, "integral", bool(self.integral))
        elif isinstance(self.integral, str | list | tuple):
            names = (self.integral,) if isinstance(self.integral, str) else tuple(self.integral)
            object.__setattr__(self, "integral", names)
        else:
            raise ModelError("`integral` must be True, False, or a list of the outputs to hold.")

    def _normalise_reject(self) -> None:
        """Make `reject` a sorted tuple of distinct frequencies."""
        frequencies = np.ravel(() if self.reject is None else self.reject)
        checked = {as_positive(value, "A frequency in `reject`") for value in frequencies.tolist()}
        object.__setattr__(self, "reject", tuple(sorted(checked)))

    def _check_limits(self) -> None:
        for name, limit in self.limits.items():
            object.__setattr__(self, name, as_positive(limit, name))
        if (self.max_sensitivity or np.inf) <= 1:
            raise ModelError(
                f"max_sensitivity must be above 1, but is {self.max_sensitivity:g}. It is a "
                "factor, and not in dB; 1.4 to 2 is usual."
            )
        if self.load is not None and not (self.integral and self.limits):
            raise ModelError("`load` needs `integral`, and max_sensitivity or max_noise_gain.")

    def _check_timing(self) -> None:
        period = self.sample_time or 0
        if np.ndim(self.delay) or not 0 <= as_real(self.delay, "delay") <= period:
            raise ModelError(f"delay must lie from 0 to the sample time, but is {self.delay}.")
        highest = max(self.frequencies, default=0)
        if period and highest >= np.pi / period:
            raise ModelError(
                f"Rejecting the frequency {highest:g} needs a sample time below "
                f"{np.pi / highest:.3g}."
            )

    def warn_of_ignored(self) -> None:
        """Warn of a setting that has no effect beside the others."""
        if self.noise_weight and self.limits:
            warn(
                f"noise_weight has no effect beside {' and '.join(self.limits)}. To trade "
                "sensitivity for noise, change max_noise_gain.",
                InputWarning,
            )

    @property
    def limits(self) -> dict[str, float]:
        """The limits that were given, by their names."""
        both = {"max_sensitivity": self.max_sensitivity, "max_noise_gain": self.max_noise_gain}
        return {name: limit for name, limit in both.items() if limit is not None}

    @property
    def frequencies(self) -> tuple[float, ...]:
        """Those of the disturbances that are to leave no trace in y."""
        sinusoids = cast(tuple[float, ...], self.reject)
        return (0.0, *sinusoids) if self.integral else sinusoids

    @property
    def is_auto(self) -> bool:
        """Whether Q is to have the lowest order that does nearly as well as the highest."""
        return self.filter_order == "auto"

    @property
    def has_aims(self) -> bool:
        """Whether the user has said what the loop is to do, and left the filter to the design."""
        return bool(self.is_auto or self.frequencies or self.limits)

    @property
    def shapes_filter(self) -> bool:
        """Whether Q is more than the constant that brings S nearest to the identity."""
        return bool(self.filter_order or self.noise_weight or self.tuning or self.has_aims)
