"""Backward differentiation for mass(X) X' + amounts(X)' = load(X).

scipy's solvers need X' itself, which a zero capacity does not give. And they step x, so they can
pass a narrow band of latent heat unseen. This one steps the amounts, and so conserves them.

A step of order k passes a polynomial through the new point and the last k ones, and makes its slope
meet the equation. The order varies from one to five.
"""

from collections.abc import Callable
from math import ceil, prod, ulp
from typing import Any, cast

import numpy as np

from ....numerics.arrays import Array
from ...modelling.balance import Balance
from ...modelling.dynamics import Dynamics
from .corrector import Corrector, Known
from .step_error import Ranges

_HIGHEST_ORDER = 5
_SAFETY = 0.8  # on the step that would just meet the tolerance
_MOST_GROWTH = 2.0  # of the step; with much more, the higher orders are unstable
_MOST_GROWTH_AT_FIRST = 10.0  # at order one
_MOST_SHRINKING = 0.2
# If Newton's method fails, the step shrinks by this factor. Its growth then recovers slowly.
_AFTER_FAILURE = 0.3
_RECOVERY = 1.1
# An error matters only if it lasts. It may fade for this fraction of the time to the next result.
_FADING = 0.3
_FIRST_STEP = 1e-6  # as a fraction of the way to the first output time
_SHORTEST_UNITS = 8  # a step of fewer units in the last place of t has failed


def _weights(times: list[float], t: Any) -> list[Any]:
    """Return the factors that give a polynomial at t from its values at some times."""
    return [prod((t - other) / (own - other) for other in times if other != own) for own in times]


class Memory:
    """What one interval of a run leaves for the next."""

    def __init__(self, dynamics: Dynamics, ranges: Ranges) -> None:
        self.balance = Balance(dynamics)
        self.ranges = ranges
        self.corrector: Corrector | None = None
        self.first_step: float | None = None


class ConservingSolver:
    """Steps from the first of some `times` to the last, and lands on each. Used as scipy's are."""

    def __init__(
        self, memory: Memory, known: Known, X: Array, times: Array, longest_step: float
    ) -> None:
        self._memory, self._known, self._longest = memory, known, longest_step
        self._landings = times[:0:-1].tolist()  # the next one comes last
        self.t, self.y, self.status = float(times[0]), X, "running"
        # The last points, with the newest first. Each has X, and behind it the amounts.
        self._times = [self.t]
        self._points = np.concatenate([X, memory.balance.amounts(X).values])[None]
        self._order, self._used_order, self._steps_at_order = 1, 1, 0
        self._most_growth = _MOST_GROWTH_AT_FIRST
        self._step = memory.first_step or _FIRST_STEP * (self._landings[-1] - self.t)
        memory.ranges.include(X)

    def step(self) -> str | None:
        """Take one step. Return a message if that fails."""
        self._step = max(self._step, 2 * _SHORTEST_UNITS * ulp(self.t))
        while self._step > _SHORTEST_UNITS * ulp(self.t):
            left = self._landings[-1] - self.t
            count = ceil(left / min(self._step, self._longest))
            t = self._landings[-1] if count == 1 else self.t + left / count
            point = self._solved(t)
            if point is None:
                self._step, self._order = _AFTER_FAILURE * (t - self.t), max(self._order - 1, 1)
                self._most_growth = 1.0
            elif self._is_accurate(t, point):
                self._accept(t, point)
                return None
        self.status = "failed"
        return "no step is short enough"

    def _solved(self, t: float) -> Array | None:
        """Return the point at t, or None if even a new Jacobian does not lead there."""
        memory, order, n = self._memory, self._order, len(self.y)
        times = self._times[:order]
        factors = [
            weight / (own - t) for weight, own in zip(_weights(times, t), times, strict=True)
        ]
        factor, past = -sum(factors), np.dot(factors, self._points[:order])
        guess = np.dot(_weights(self._times[: order + 1], t), self._points[: order + 1])
        task = t, self._known, self._points[0], guess, factor, past, t == self._landings[-1]
        corrector = memory.corrector
        point = corrector.solution(*task) if corrector and corrector.is_quick else None
        if point is None:
            X, rate = guess[:n], (factor * guess + past)[:n]
            memory.corrector = Corrector(
                memory.balance, memory.ranges, t, X, self._known(t, X), rate
            )
            point = memory.corrector.solution(*task)
        return point

    def _is_accurate(self, t: float, point: Array) -> bool:
        """Say whether a step meets the tolerance, and choose the next order and step."""
        count = len(self._times)
        # With one point alone, the whole change counts as the error.
        own = min(self._order, count - 1)
        orders = [own, own - 1] if own > 1 else [own]
        if own < min(_HIGHEST_ORDER, count - 1) and self._steps_at_order > own:
            orders.append(own + 1)
        defects = [
            (point - np.dot(_weights(self._times[: k + 1], t), self._points[: k + 1]))
            / (t - self._times[k])
            for k in orders
        ]
        errors = (
            cast(Corrector, self._memory.corrector)
            .errors(np.array(defects), t - self.t, _FADING * (self._landings[-1] - t))
            .tolist()
        )
        ratios = [max(e, 1e-30) ** (-1 / (k + 1)) for e, k in zip(errors, orders, strict=True)]
        is_accurate = errors[0] <= 1
        best = int(np.argmax(ratios if is_accurate else ratios[:2]))
        order = max(orders[best], 1)
        most = (_MOST_GROWTH if order > 1 else _MOST_GROWTH_AT_FIRST) if is_accurate else _SAFETY
        self._most_growth = min(self._most_growth * _RECOVERY, _MOST_GROWTH_AT_FIRST)
        most = min(most, self._most_growth)
        self._step = (t - self.t) * min(max(_SAFETY * ratios[best], _MOST_SHRINKING), most)
        if count == 1 and is_accurate:
            self._memory.first_step, self._step = self._step, (t - self.t) * most
        self._steps_at_order = self._steps_at_order + 1 if order == self._order else 0
        self._used_order, self._order = self._order, order
        return bool(is_accurate)

    def _accept(self, t: float, point: Array) -> None:
        self._times = [t, *self._times[:_HIGHEST_ORDER]]
        self._points = np.concatenate([point[None], self._points[:_HIGHEST_ORDER]])
        self.t, self.y = t, point[: len(self.y)]
        self._memory.ranges.include(self.y)
        if t == self._landings[-1]:
            self._landings.pop()
        self.status = "running" if self._landings else "finished"

    def dense_output(self) -> Callable[[Any], Array]:
        """Return the function that gives X within the last step, with a column for each time."""
        times = self._times[: self._used_order + 1]
        states = self._points[: len(times), : len(self.y)].T
        return lambda t: states @ np.array(_weights(times, t))
