"""Choose poles that are fast enough, and that keep clear of other eigenvalues."""

import numpy as np

from ...numerics.arrays import TINY, Array

FIRST_POLE_SPEED = 1.2
"""Chosen poles begin at this multiple of the rate, so that they beat it with a margin."""

# A mode that beats the rate by this factor stays. Slowing it down would cost gain and robustness.
_FAST_ENOUGH = 1.1

# Eigenvalues that lie close together are sensitive. These are the least relative distances.
_KEPT_FROM_AVOIDED = 0.01  # of a mode that stays, from the values to avoid
_KEPT_FROM_OTHER_MODES = 1e-3  # of a mode that stays, from another; nearer ones are a multiple mode
_NEW_FROM_ALL = 0.1  # of a new pole, from all others

# A pole that is too near to another is made faster by this factor, a part of the distance needed.
_SPEED_STEP = 1.04

# Well-damped pairs lie further apart than real poles of the same speed, and so are thousands of
# times less sensitive.
_DAMPED_PAIR = np.array([1 + 0.5j, 1 - 0.5j])
_REAL_POLE = np.array([1])


def relative_gap(values: Array, others: Array) -> Array:
    """Return each value's distance from the nearest of the others, relative to its own size."""
    distances = abs(np.asarray(values)[:, None] - others).min(axis=1, initial=np.inf)
    return np.asarray(distances / np.maximum(abs(values), TINY))


def choose_poles(modes: Array, rate: float, avoid: Array) -> Array:
    """Return poles a little faster than `rate` and clear of `avoid`, in place of the slow modes."""
    poles = _modes_to_keep(modes, rate, avoid)
    while len(poles) < len(modes):
        pattern = _DAMPED_PAIR if len(modes) - len(poles) > 1 else _REAL_POLE
        poles.extend(_slowest_free_place(pattern, rate, np.concatenate([avoid, poles])))
    return np.array(poles, dtype=complex)


def _modes_to_keep(modes: Array, rate: float, avoid: Array) -> list[complex]:
    """Return the modes that are fast enough, simple, and clear of `avoid`."""
    is_fast = modes.real < -_FAST_ENOUGH * rate
    is_clear = relative_gap(modes, avoid) > _KEPT_FROM_AVOIDED
    candidates = modes[is_fast & is_clear]
    kept = []
    for mode in candidates:
        multiplicity = np.count_nonzero(abs(candidates - mode) < _KEPT_FROM_OTHER_MODES * abs(mode))
        if multiplicity == 1:
            kept.append(mode)
    return kept


def _slowest_free_place(pattern: Array, rate: float, taken: Array) -> Array:
    """Return the slowest multiple of `pattern` that beats the rate and is clear of `taken`."""
    steps = 0
    while True:
        poles = -rate * FIRST_POLE_SPEED * _SPEED_STEP**steps * pattern
        if relative_gap(poles, taken).min() > _NEW_FROM_ALL:
            return poles
        steps += 1
