"""Where the poles of Q are put. They are given as rates, and are all faster than the decay rate."""

import numpy as np

from ...numerics.arrays import Array

# For a filter of a given order and no aims, each candidate is a geometric sequence: its first as a
# multiple of the decay rate, and its ratio. Slow poles close together help a fragile loop most;
# spread ones suit a robust loop.
_SEQUENCES = [(1.2, 1.15), (1.2, 1.5), (1.2, 2.2), (2.5, 1.3), (2.5, 2.2), (6.0, 1.5)]
# A pole keeps this relative distance from the assigned eigenvalues, which it would make sensitive.
# Poles that lie close together have less room, and keep half of it.
_CLEARANCE = 0.08
_NUDGE = 1.02  # a pole that is too near is made faster by this factor, until it is clear
# As multiples of the decay rate: evenly spread poles start at _FIRST. Or some poles lie close
# together in _CLUSTER, and the others start at _AFTER_CLUSTER.
_FIRST = 1.25
_CLUSTER = (1.08, 1.6)
_AFTER_CLUSTER = 4.0


def sequences(order: int, assigned: Array) -> list[Array]:
    """Return candidates that start at the slowest assigned eigenvalue, and end where they will."""
    if order == 0:
        return [np.zeros(0)]
    decay_rate = -assigned.real.max()
    sets = []
    for first, ratio in _SEQUENCES:
        rates = [_clear_of(assigned, first * decay_rate, _CLEARANCE)]
        while len(rates) < order:
            rates.append(_clear_of(assigned, ratio * rates[-1], _CLEARANCE))
        sets.append(np.array(rates))
    return sets


def spread(order: int, n_slow: int, decay_rate: float, top: float, assigned: Array) -> Array:
    """Return rates from just past the decay rate up to `top`, of which some lie close to it."""
    first = _AFTER_CLUSTER if n_slow else _FIRST
    fast = np.geomspace(top, first * decay_rate, order - n_slow)[::-1]
    if len(fast) == 1:  # a single pole goes to the middle of the range
        fast = np.sqrt(fast * first * decay_rate)
    rates = np.append(decay_rate * np.geomspace(*_CLUSTER, n_slow), fast)
    for k, rate in enumerate(rates):
        rates[k] = _clear_of(np.append(assigned, -rates[:k]), rate, _CLEARANCE / 2)
    return rates


def _clear_of(eigenvalues: Array, rate: float, clearance: float) -> float:
    while abs(rate / eigenvalues + 1).min() < clearance:
        rate *= _NUDGE
    return rate
