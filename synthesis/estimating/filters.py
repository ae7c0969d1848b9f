"""A stable sampled filter from (y, known) to the estimates: its comparison, and its reduction."""

from typing import NamedTuple

import numpy as np

from ...numerics.arrays import TINY, Array
from ...numerics.systems.truncation import balanced_maps

MOST_DOUBLINGS = 26
"""What has not settled after two to this power of samples never does."""

_STEPS_OF_ONE_WIDTH = 4  # responses are looked at this often before their step is doubled
_DIED_OUT = 1e-12


class Filter(NamedTuple):
    """xi[k+1] = A xi + B v, whose outputs C xi + D v are the expected y and the estimates."""

    A: Array
    B: Array
    C: Array
    D: Array

    def step_responses(self, doublings: int) -> Array:
        """Return the responses at times that grow geometrically: time, output, input."""
        A, B, X, found = self.A, self.B, np.zeros(self.B.shape), []
        for _ in range(doublings):
            for _ in range(_STEPS_OF_ONE_WIDTH):
                found.append(self.C @ X + self.D)
                X = A @ X + B
            A, B = A @ A, A @ B + B
        return np.array(found)

    def doublings_to_settle(self) -> int | None:
        """Return after how many doublings of the time no start shows any more, or None."""
        power = self.A
        first = abs(self.C).max(axis=1)
        for count in range(1, MOST_DOUBLINGS + 1):
            power = power @ power
            if (abs(self.C @ power).max(axis=1) <= _DIED_OUT * first).all():
                return count
        return None

    def factor_of_gramian(self, B: Array, doublings: int, is_dual: bool = False) -> Array:
        """Return R with R R' = the sum of A^k B B' A'^k, or of the same with A transposed."""
        power = self.A.T if is_dual else self.A
        for _ in range(doublings):
            B = np.linalg.qr(np.hstack([B, power @ B]).T).R.T
            power = power @ power
        return B


def distance(first: Array, second: Array) -> float:
    """Return how far two sets of step responses lie apart, against each output's largest.

    Each input counts in the unit in which it has its largest effect, whatever its own unit is.
    """
    by_output = np.maximum(abs(second).max(axis=0), TINY)
    units = 1 / by_output.max(axis=0)
    return float(
        (abs(first - second).max(axis=0) * units / (by_output * units).max(axis=1)[:, None]).max()
    )


def reduced(whole: Filter, doublings: int, tolerance: float) -> Filter:
    """Return the smallest balanced truncation with the same responses, and the very same rest."""
    responses = whole.step_responses(doublings)
    sizes = np.maximum(abs(responses).max(axis=0), TINY)
    units = 1 / sizes.max(axis=0)
    reached = whole.factor_of_gramian(whole.B * units, doublings)
    seen = whole.factor_of_gramian(whole.C.T / (sizes * units).max(axis=1), doublings, is_dual=True)
    left, right = balanced_maps([reached], [seen])
    small = whole
    for order in range(1, len(left) + 1):
        W, V = left[:order], right[:, :order]
        A, B, C = W @ whole.A @ V, W @ whole.B, whole.C @ V
        if abs(np.linalg.eigvals(A)).max() < 1:
            # The plant's own values may be large offsets, so the gain at rest has to be exact.
            rest = np.linalg.solve(np.eye(order) - A, B * units)
            missing = (responses[-1] - whole.D) * units - C @ rest
            small = Filter(A, B, C + missing @ np.linalg.pinv(rest, tolerance), whole.D)
            if distance(small.step_responses(doublings), responses) <= tolerance:
                break
    return small
