"""The settings that make a compensator from a feedback and an observer."""

from dataclasses import dataclass

import numpy as np

from ...errors import ModelError
from ...numerics.arrays import as_count, as_positive, as_real
from .tuning import Tunings, as_tunings

HIGHEST_FILTER_ORDER = 12
_RESOLUTIONS = (3, 64)


@dataclass(frozen=True)
class Settings:
    """`design` explains the fields. `sampled` sets `sample_time`, and `reduced` `rate_loss`."""

    filter_order: int = 0
    noise_weight: float = 0.0
    roll_off: float | None = None
    use_derivative: bool = False
    resolution: int | None = None
    sample_time: float | None = None
    rate_loss: float | None = None
    tuning: Tunings = ()

    def __post_init__(self) -> None:
        as_count(self.filter_order, "filter_order", 0, HIGHEST_FILTER_ORDER)
        if np.ndim(self.noise_weight) or as_real(self.noise_weight, "noise_weight") < 0:
            raise ModelError(
                f"noise_weight must be a number, zero or more, but is {self.noise_weight}."
            )
        for name in ("roll_off", "sample_time", "rate_loss"):
            if getattr(self, name) is not None:
                as_positive(getattr(self, name), name)
        if self.resolution is not None:
            as_count(self.resolution, "resolution", *_RESOLUTIONS)
        if (self.rate_loss or 0) >= 1:
            raise ModelError(f"rate_loss is a fraction below 1, but is {self.rate_loss}.")
        object.__setattr__(self, "tuning", as_tunings(self.tuning))
        is_processed = self.roll_off or self.sample_time or self.rate_loss
        if self.use_derivative and (self.shapes_filter or is_processed):
            raise ModelError(
                "The law that uses y' has no free filter, and is not reduced or sampled."
            )

    @property
    def shapes_filter(self) -> bool:
        """Whether Q is more than the constant that brings S nearest to the identity."""
        return bool(self.filter_order or self.noise_weight or self.tuning)
