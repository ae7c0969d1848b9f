"""Keep a solver from stepping over a narrow band in which a law has a peak."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...numerics.arrays import Array
from ..instants import rounding
from ..modelling.bands import Band
from .interval import Interpolant, Interval
from .switching import first_positive

_FLANK = 2  # a peak may reach this many of its band's widths beyond it
_STEPS_IN_BAND = 8


class Detour(NamedTuple):
    """Until a time, no step may be longer than this one."""

    until: float
    step: float


class BandGuard:
    """Follows the variables of some bands from step to step."""

    def __init__(self, interval: Interval, bands: Sequence[Band], X: Array) -> None:
        self._interval, self._bands = interval, bands
        self._before = self._after = interval.across(bands, interval.span[0], X)

    def _skipping(self) -> Array:
        ends = self._before, self._after
        return np.flatnonzero((np.minimum(*ends) <= 0) & (np.maximum(*ends) >= 1))

    def has_skipped(self, t: float, X: Array) -> bool:
        """Take the next step, and say whether it went from one side of a band to the other."""
        self._before, self._after = self._after, self._interval.across(self._bands, t, X)
        return len(self._skipping()) > 0

    def way_through(
        self, interpolant: Interpolant, start: float, end: float
    ) -> tuple[float, Detour]:
        """Return the time until which that step is right, and how to go on from there."""
        skipping = self._skipping()
        directions = np.sign(self._after - self._before)[skipping]

        def time_of(depth: float) -> float:
            """Return when the first variable is this many widths past its band's middle."""

            def beyond(t: float) -> float:
                places = self._interval.across(self._bands, t, interpolant(t))[skipping]
                return float((directions * (places - 0.5)).max() - depth)

            return first_positive(beyond, start, end)

        entry, exit_ = time_of(-0.5), time_of(0.5)
        width = max(exit_ - entry, _STEPS_IN_BAND * float(rounding(end)))
        return max(entry - _FLANK * width, start), Detour(
            exit_ + _FLANK * width, width / _STEPS_IN_BAND
        )
