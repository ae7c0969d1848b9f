"""The filters of one set of poles, among which Q is chosen."""

import numpy as np

from ...controllers.compensator import rate_operator
from ...numerics.arrays import Array
from ...numerics.linalg.peaks import AffineMatrices
from ...numerics.systems.transfer_matrix import transfer
from .loop_map import LoopMap
from .youla import Filter

# Each candidate for Q's poles is a geometric sequence: its first as a multiple of the decay rate,
# and its ratio. Slow poles close together help a fragile loop most; spread ones suit a robust loop.
_SEQUENCES = [(1.2, 1.15), (1.2, 1.5), (1.2, 2.2), (2.5, 1.3), (2.5, 2.2), (6.0, 1.5)]
# A pole keeps this relative distance from the assigned eigenvalues, which it would make sensitive.
_CLEARANCE = 0.08
_NUDGE = 1.02  # a pole that is too near is made faster by this factor, until it is clear
# For a loop with aims, as multiples of the decay rate. Evenly spread poles start at _FIRST. Or half
# of the poles lie close together in _CLUSTER, and the others start at _AFTER_CLUSTER.
_FIRST = 1.25
_CLUSTER = (1.08, 1.6)
_AFTER_CLUSTER = 4.0
# Poles that lie close together have less room to keep their distance.
_LEAST_CLEARANCE = 0.04


def pole_sets(order: int, assigned: Array) -> list[Array]:
    """Return candidates for the rates of Q's poles, all faster than the promised rate."""
    if order == 0:
        return [np.zeros(0)]
    decay_rate = -assigned.real.max()
    sets = []
    for first, ratio in _SEQUENCES:
        rate = decay_rate * first
        rates = []
        for _ in range(order):
            while abs(rate / assigned + 1).min() < _CLEARANCE:
                rate *= _NUDGE
            rates.append(rate)
            rate *= ratio
        sets.append(np.array(rates))
    return sets


def spread_rates(
    order: int, decay_rate: float, assigned: Array, top: float, *, clustered: bool
) -> Array:
    """Return rates from just past the decay rate up to `top`: evenly, or half of them slow."""
    n_slow = (order + 1) // 2 if clustered else 0
    first = _AFTER_CLUSTER if clustered else _FIRST
    spread = np.geomspace(top, first * decay_rate, order - n_slow)[::-1]
    if len(spread) == 1:  # a single pole goes to the middle of the range
        spread = np.sqrt(spread * first * decay_rate)
    rates = np.append(decay_rate * np.geomspace(*_CLUSTER, n_slow), spread)
    for k in range(order):
        taken = np.append(assigned, -rates[:k])
        while abs(rates[k] / taken + 1).min() < _LEAST_CLEARANCE:
            rates[k] *= _NUDGE
    return rates


class FilterBasis:
    """Q = sum_k X_k f_k(s), with real matrices X_k as the unknowns x.

    f_0 is 1, or a low pass at `roll_off`. Each further f_k is the one before it times an all-pass
    of one of the `rates`. So all have one size, however close the rates lie.
    """

    def __init__(self, rates: Array, roll_off: float | None, sample_time: float | None) -> None:
        self.rates = rates
        self._sample_time = sample_time
        all_rates = np.array([roll_off, *rates] if roll_off else rates, dtype=float)
        order = len(all_rates)
        # Each row gives a signal from the states and, in the last column, the input.
        *states, given = np.eye(order + 1)
        dynamics = np.zeros((order, order + 1))
        outputs = [given]
        for k, rate in enumerate(-rate_operator(-all_rates, sample_time)):
            dynamics[k] = rate * (outputs[-1] - states[k])
            if roll_off and k == 0:
                outputs = [states[k]]
            else:
                outputs.append(2 * states[k] - outputs[-1])
        read = np.array(outputs)
        self._scalar = Filter(dynamics[:, :-1], dynamics[:, -1:], read[:, :-1], read[:, -1:])

    def affine(self, loop_map: LoopMap, omega: Array) -> AffineMatrices:
        """Return a map at the frequencies, as it depends on the unknowns."""
        fixed, left, right = loop_map.factors(omega)
        A, B, C, D = self._scalar
        values = transfer(A, B, C, rate_operator(1j * omega, self._sample_time))[..., 0] + D[:, 0]
        terms = np.einsum("wk,wia,wbj->wijakb", values, left, right)
        return AffineMatrices(fixed, terms.reshape(*fixed.shape, -1))

    def filter(self, x: Array, n_inputs: int, n_outputs: int) -> Filter:
        """Return the Q of given unknowns, for a plant with these sizes of u and y."""
        A, B, C, D = (np.kron(matrix, np.eye(n_outputs)) for matrix in self._scalar)
        weights = x.reshape(n_inputs, -1)
        return Filter(A, B, weights @ C, weights @ D)
