"""What the user asks of the compensator, as one value."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputWarning, ModelError, warn
from ...graph.graph import CouplingGraph
from ...numerics.arrays import as_count, as_positive, as_real
from ...support.names import unknown_name
from .user_tuning import Tunings, as_tunings

Integral: TypeAlias = bool | str | Sequence[str | int]
"""True for all outputs, or those to hold: by the names of signals, or by their places in y."""

# What a user may ask for: the highest order of Q, and the lowest and the highest resolution.
HIGHEST_FILTER_ORDER = 12
RESOLUTIONS = (3, 64)

_ONLY_AS_IT_IS = "The law that uses y' has no free filter, and is not reduced or sampled."


@dataclass(frozen=True)
class Wish:
    """`design` explains the fields, but for the last two, which are no arguments of its own.

    `others` are the plants after the first, and `finds_rate` says that no decay rate was asked for.
    """

    filter_order: int | str = 0
    noise_weight: float = 0.0
    roll_off: float | None = None
    use_derivative: bool = False
    resolution: int | None = None
    tuning: Tunings = ()
    integral: Integral = False
    reject: ArrayLike = ()
    max_sensitivity: float | None = None
    max_noise_gain: float | None = None
    load: str | None = None
    others: tuple[CouplingGraph, ...] = ()
    finds_rate: bool = False

    def __post_init__(self) -> None:
        if not (isinstance(self.filter_order, str) and self.is_auto):
            as_count(self.filter_order, 'filter_order, unless "auto",', 0, HIGHEST_FILTER_ORDER)
        self._normalise_integral()
        self._normalise_reject()
        self._check_limits()
        if np.ndim(self.noise_weight) or as_real(self.noise_weight, "noise_weight") < 0:
            raise ModelError(
                f"noise_weight must be a number, zero or more, but is {self.noise_weight}."
            )
        if self.roll_off is not None:
            as_positive(self.roll_off, "roll_off")
        if self.resolution is not None:
            as_count(self.resolution, "resolution", *RESOLUTIONS)
        object.__setattr__(self, "tuning", as_tunings(self.tuning))
        if self.use_derivative and (self.shapes_filter or self.roll_off):
            raise ModelError(_ONLY_AS_IT_IS)

    def changed(self, changes: dict[str, Any]) -> Wish:
        """Return the wish with other values for some arguments of `design`."""
        known = [field.name for field in fields(self) if field.name not in ("others", "finds_rate")]
        for name in sorted(changes.keys() - known):
            raise ModelError(unknown_name("setting", name, known))
        return replace(self, **changes)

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

    def check_later_steps(self, period: float | None) -> None:
        """Refuse a wish that cannot be sampled with this period or, without one, be reduced."""
        if self.use_derivative:
            raise ModelError(_ONLY_AS_IT_IS)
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
        return bool(self.is_auto or self.frequencies or self.is_for_true_plants)

    @property
    def is_for_true_plants(self) -> bool:
        """Whether Q is fitted to the plants themselves, and not to the observer's model."""
        return bool(self.limits or self.others)

    @property
    def shapes_filter(self) -> bool:
        """Whether Q is more than the constant that brings S nearest to the identity."""
        return bool(self.filter_order or self.noise_weight or self.tuning or self.has_aims)
