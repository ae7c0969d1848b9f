"""Make the largest singular value of many matrices small, where all are affine in real unknowns."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from ..arrays import Array
from .affine import AffineMatrices, Steps, joined
from .semidefinite import GainBounds, minimise_last

Stacks: TypeAlias = Sequence[AffineMatrices]

# No matrix loses its weight in the reweighting altogether, since its peak may come back.
_LEAST_EMPHASIS = 1e-10
# The search for a point within the limits stops once it is this far inside. Fences seldom leave
# room for the first.
_WELL_INSIDE, _JUST_INSIDE = 0.9, 0.99


class Optimum(NamedTuple):
    """The unknowns, the peak of the goal, and the highest peak among those limited to one."""

    x: Array
    peak: float
    excess: float

    @property
    def rank(self) -> tuple[float, float]:
        """Less is better: first that the limits are met, and then the goal."""
        return max(self.excess, 1), self.peak


def peak_of(stacks: Stacks, x: Array) -> float:
    """Return the largest singular value among all matrices, or zero if there are none."""
    return float(max((stack.gains(x).max() for stack in stacks), default=0))


def _least_squares(stacks: Stacks, zeros: Stacks, start: Array) -> Array:
    """Return the x with the least sum of the squares of all entries."""
    steps = Steps(start, stacks, zeros)
    if not steps.are_possible:
        return start
    form, gradient = np.zeros((steps.size, steps.size)), np.zeros(steps.size)
    for stack in map(steps.restated, stacks):
        _, rows, columns = stack.fixed.shape
        form += stack.hermitian_form((np.eye(rows), np.eye(columns)))
        gradient -= stack.gradient(stack.fixed)
    return steps.point(steps.minimiser(form)(gradient))


def lowest_peak(goals: Stacks, zeros: Stacks, start: Array, passes: int) -> Optimum:
    """Return the lowest peak that Lawson's reweighted least squares finds in this many passes.

    The `zeros` vanish at the `start`, and stay so.
    """
    emphases, attempts, x = [np.ones(len(goal.fixed)) for goal in goals], [], start
    for _ in range(passes):
        pairs = zip(goals, emphases, strict=True)
        x = _least_squares([goal.scaled(np.sqrt(emphasis)) for goal, emphasis in pairs], zeros, x)
        gains = [goal.gains(x) for goal in goals]
        attempts.append(Optimum(x, float(max(map(np.max, gains))), 0.0))
        emphases = [emphasis * gain for emphasis, gain in zip(emphases, gains, strict=True)]
        largest = max(map(np.max, emphases)) or 1.0
        emphases = [emphasis / largest + _LEAST_EMPHASIS for emphasis in emphases]
    return min(attempts, key=lambda attempt: attempt.peak)


def lowest_peak_within(
    goals: Stacks, limits: Stacks, zeros: Stacks, start: Array, gap: float, fences: Stacks = ()
) -> Optimum:
    """Return the lowest peak of the goals for which no peak of the `limits` is above one.

    If there is no such x, return that which passes the limits by the least common factor. `gap` is
    the relative accuracy of the peak. At the `start`, the `zeros` vanish and the peaks of the
    `fences` are below one. Both stay so, whatever becomes of the limits.
    """
    x = start if fences else _least_squares(limits or goals, zeros, start)
    inside = _JUST_INSIDE if fences else _WELL_INSIDE
    if peak_of(limits, x) > inside:
        x = _minimise(limits, fences, zeros, x, gap, good_enough=inside)
    if peak_of(limits, x) < 1:
        x = _minimise(goals, [*limits, *fences], zeros, x, gap)
    return Optimum(x, peak_of(goals, x), peak_of(limits, x))


def _minimise(
    goals: Stacks, limits: Stacks, zeros: Stacks, start: Array, gap: float, good_enough: float = 0.0
) -> Array:
    """Solve the semidefinite programme from a start within the limits."""
    scale = peak_of(goals, start)
    if scale == 0:
        return start
    goals = [goal.scaled(1 / scale) for goal in goals]
    steps = Steps(start, [*goals, *limits], zeros)
    if not steps.are_possible:
        return start
    blocks = [GainBounds(steps.restated(stack), is_goal=True) for stack in joined(goals)]
    blocks += [GainBounds(steps.restated(stack), is_goal=False) for stack in joined(limits)]
    first = np.append(np.zeros(steps.size), 2.0)  # the goal's peak is one here
    return steps.point(minimise_last(blocks, steps, first, good_enough / scale, gap)[:-1])
