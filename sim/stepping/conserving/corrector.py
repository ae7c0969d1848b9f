"""Newton's method for one implicit step of mass(X) X' + amounts(X)' = load(X).

The rates of X and of the amounts are `factor` times their new values, plus what the `past` gives.
Both are kept in one vector, with X first.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ....blocks.distributed.forms.enthalpy import Amounts
from ....numerics.arrays import Array
from ....numerics.linalg.shifted_solves import ShiftedSolves, Solve
from ...modelling.balance import Balance
from .step_error import Ranges

Known: TypeAlias = Callable[[float, Array], Array]
"""Gives, for t and X, the entries of w that inputs and dead times supply."""

_TOLERANCE = 0.2  # as a fraction of the step's
# The method gives up after this many corrections. Those that take a node into a band of latent heat
# or out of it do not count, since a front passes one node in each. They have their own limit.
_MOST_CORRECTIONS = 5
_MOST_NEW_PHASES = 12
_MANY_CORRECTIONS = 2  # after a step with more than these, a new Jacobian pays
_SPARE_CORRECTIONS = 2
_MISSED_IN_RESULT = 1e-5  # as a fraction of what the step has stored
# Where a node has no capacity, this fraction of its coupling to the others stands in for one.
_FRACTION_OF_STIFFNESS = 1e-6
# The ratio of two corrections spares later steps a second one. As the Jacobian ages it is trusted
# less: in each step it is raised to this power, from at least this value.
_AGEING = 0.8
_LEAST_CONTRACTION = 1e-6


class Corrector:
    """One Jacobian, which serves for as long as the corrections shrink with it.

    The slopes of the nodes' amounts are always the present ones.
    """

    def __init__(
        self, balance: Balance, ranges: Ranges, t: float, X: Array, known: Array, rate: Array
    ) -> None:
        self._balance, self._ranges = balance, ranges
        self._mass, self._by_others, J = balance.slopes(t, X, known, rate)
        whole = self._mass if self._by_others is None else self._mass + self._by_others
        self._matrices = ShiftedSolves(whole, J)
        self._stiffness = _FRACTION_OF_STIFFNESS * np.maximum(-J.diagonal(), 0)
        self._contraction = 1.0  # the ratio of two corrections in a row
        self._slopes = balance.amounts(X).slopes  # at the last solution
        self._solve: Solve
        self.is_quick = True  # until a step has needed many corrections

    def solution(
        self,
        t: float,
        known: Known,
        last: Array,
        guess: Array,
        factor: float,
        past: Array,
        is_result: bool,
    ) -> Array | None:
        """Return X and the amounts, or None if the corrections do not shrink.

        The amounts are those that the last correction aimed at. They meet the balance exactly, and
        the next step makes up for what X still misses of them. If X `is_result`, it gets a few more
        corrections until it misses next to nothing.
        """
        n = len(last) // 2
        self._contraction = max(self._contraction, _LEAST_CONTRACTION) ** _AGEING
        before = Amounts(last[n:], self._slopes)
        X, amounts, _ = self._held_back(last[:n], guess[:n], before, guess[n:], factor)
        self._solve = self._matrices.factorised(factor, factor * amounts.slopes)
        corrections, phases, previous = 0, 0, np.inf
        spare = _SPARE_CORRECTIONS if is_result else 0
        while corrections < _MOST_CORRECTIONS and phases < _MOST_NEW_PHASES:
            missing = self._balance.imbalance(t, X, known(t, X), factor * X + past[:n])
            change = self._solve(missing - (factor * amounts.values + past[n:]))
            size = float(self._ranges.size_of(change))
            if not size <= 2 * previous:  # as a NaN is not
                return None
            wanted = amounts.values + amounts.slopes * change
            if self._by_others is not None:
                wanted += self._by_others @ change
            slopes = amounts.slopes
            aim = X + change
            X, amounts, was_held = self._held_back(X, aim, amounts, wanted, factor)
            has_new_phase = False
            if not np.array_equal(slopes, amounts.slopes):
                self._solve = self._matrices.factorised(factor, factor * amounts.slopes)
                has_new_phase = _differ_widely(slopes, amounts.slopes)
            if 0 < previous < np.inf:
                self._contraction = size / previous
            left = size * min(self._contraction, 1)
            if was_held:
                left = max(left, float(self._ranges.size_of(X - aim)))
            if left <= _TOLERANCE and self._is_reached(
                wanted - amounts.values, amounts.slopes, factor
            ):
                self._slopes, self.is_quick = amounts.slopes, corrections < _MANY_CORRECTIONS
                missed, stored = abs(wanted - amounts.values).sum(), abs(wanted - last[n:]).sum()
                if not spare or missed <= _MISSED_IN_RESULT * stored:
                    return np.concatenate([X, wanted])
                spare, previous = spare - 1, np.inf
                continue
            if has_new_phase:
                phases, previous = phases + 1, np.inf
            else:
                corrections, previous = corrections + 1, size
        return None

    def _is_reached(self, missed: Array, slopes: Array, factor: float) -> bool:
        """Say whether X has the amounts that were aimed at, but for what hardly moves it.

        A node that leaves a band moves little in one correction, and much in the next.
        """
        if (abs(missed) <= _TOLERANCE * self._ranges.allowed * slopes).all():
            return True
        return bool(self._ranges.size_of(self._solve(factor * missed)) <= _TOLERANCE)

    def _held_back(
        self, start: Array, X: Array, before: Amounts, wanted: Array, factor: float
    ) -> tuple[Array, Amounts, bool]:
        """Return X with no node past its `wanted` amount, its amounts, and whether one was."""
        balance = self._balance
        amounts = balance.amounts(X)
        if not balance.nodal:
            return X, amounts, False
        stiffness, move, excess = self._stiffness / factor, X - start, amounts.values - wanted
        meant = wanted - before.values + stiffness * move
        harmless = _TOLERANCE * self._ranges.allowed * (before.slopes + stiffness)
        # Newton's method mends by itself an excess that is less than the change that was meant.
        is_past = excess * np.sign(move) > abs(meant) + harmless
        if not is_past.any():
            return X, amounts, False
        X = balance.held_back(start, X, excess * is_past, stiffness, wanted)
        return X, balance.amounts(X), True

    def errors(self, defects: Array, step: float, fading: float) -> Array:
        """Return what each row of errors in the rates, over a step, does to the last solution.

        The result is measured against the tolerance. What is damped within the time `fading` does
        not count.
        """
        n, factor = defects.shape[1] // 2, 1 / max(step, fading)
        solve = (
            self._matrices.factorised(factor, factor * self._slopes)
            if fading > step
            else self._solve
        )
        loads = self._mass @ defects[:, :n].T + defects[:, n:].T
        return self._ranges.size_of(solve(loads * (step * factor)))


def _differ_widely(before: Array, after: Array) -> bool:
    """Say whether any slope has more than doubled or halved."""
    return bool((np.maximum(before, after) > 2 * np.minimum(before, after)).any())
