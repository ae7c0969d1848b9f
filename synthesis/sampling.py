"""Restrict gains to the slow modes, and make them for a sampled y and a held u."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..errors import ModelError
from ..numerics.arrays import Array, as_real
from ..numerics.linalg.slow_modes import restrict_gain
from ..numerics.systems.zero_order_hold import gain_through_hold, hold, late_hold, prediction
from .halves.pair import Pair
from .tuning.youla import Family

# A mode that decays by more than e to this power in one period is out of a sampled law's reach.
_LONGEST_DECAY = 6.0
# The search for the largest sample time starts at this fraction of the fastest time constant, and
# gives up at this multiple of the slowest. Its bisections leave an interval of 6%.
_FIRST_PERIOD = 0.1
_LONGEST_PERIOD = 100
_BISECTIONS = 4


@dataclass(frozen=True)
class Sampling:
    """The period, and the time from reading y to applying u."""

    period: float
    delay: float = 0.0

    def __post_init__(self) -> None:
        if np.ndim(self.delay) or not 0 <= as_real(self.delay, "delay") <= self.period:
            raise ModelError(f"delay must lie from 0 to the sample time, but is {self.delay}.")


def on_slow_modes(family: Family, pair: Pair, sampling: Sampling | None, *, fewest: bool) -> Family:
    """Return a family with its gains restricted to the slow modes, and made for the period."""
    A, B, C = family.A, family.B, family.C
    period = sampling.period if sampling else None
    K = _slow_gain(A, B, family.K, pair.feedback.spectrum.assigned, period, fewest)
    L = -_slow_gain(A.T, C.T, -family.L.T, pair.observer.spectrum.assigned, period, fewest).T
    return through_hold(replace(family, K=K, L=L), sampling)


def _slow_gain(
    A: Array, B: Array, K: Array, assigned: Array, period: float | None, fewest: bool
) -> Array:
    """Return a gain on the slow modes that gives their eigenvalues, through a hold or not."""
    kept = np.sort_complex(assigned)
    if fewest and len(kept) > 2:
        kept = kept[2:]  # the two fastest are listed for the check, and set no rate
    within_reach = kept.real * (period or 0) > -_LONGEST_DECAY
    gain, modes = restrict_gain(A, B, K, kept[within_reach] if within_reach.any() else kept[-1:])
    if period:
        gain = gain_through_hold(modes @ A @ modes.T, modes @ B, gain, period)
    return gain @ modes


def through_hold(family: Family, sampling: Sampling | None) -> Family:
    """Return the sampled family, for gains that were made for it."""
    if not sampling:
        return family
    period, delay = sampling.period, sampling.delay
    # The observer's gain was found for a held input of the dual, so it too is averaged.
    L = hold(family.A, family.L, period)[1]
    K = family.K
    if delay:  # the feedback acts on the state that there will be when u is applied
        K = K @ prediction(family.A, family.B, delay)
        L = np.pad(L, [(0, len(K)), (0, 0)])
    held = late_hold(family.A, family.B, family.C, period, delay)
    return Family(*held, K, L, period, delay, family.low_pass)


def longest_period(works: Callable[[float], bool], assigned: Array) -> float:
    """Return the period up to which a loop with these eigenvalues works; perhaps infinity."""
    good, bad = 0.0, _FIRST_PERIOD / abs(assigned).max()
    while works(bad):
        good, bad = bad, 2 * bad
        if good > _LONGEST_PERIOD / -assigned.real.max():
            return np.inf
    for _ in range(_BISECTIONS):
        middle = (good + bad) / 2
        good, bad = (middle, bad) if works(middle) else (good, middle)
    return float(good)
