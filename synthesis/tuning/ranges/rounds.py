"""Improve a controller on the true plants, in rounds of convex problems.

Each round takes the tangents of the loops at the last controller, and goes only so far that the
loops stay stable. It also moves on toward plants that are not yet reached, and adds the frequencies
at which the last controller did worst.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ....numerics.arrays import Array
from ....numerics.linalg.affine import AffineMatrices
from ....numerics.linalg.peaks import Optimum, Stacks, lowest_peak_within, peak_of
from ..basis_fit import FINAL_GAP
from ..filter_basis import FilterBasis
from ..youla import Channels
from .plant_range import PlantRange

# Between the frequencies that were solved for, a limit may be passed by this fraction, for which
# the caller leaves room. The rounds end when the goal changes by less than twice that.
_ALLOWED_EXCESS = 2e-3
_MOST_ROUNDS = 40
# The way to a plant is given up when its steps shrink, and are below this part of what is left.
_STUCK = 0.01
_FAR_OUTSIDE, _NEARER = 1.5, 0.95  # a factor on the limits, and one by which a round lowers it
_FIRST_REACH = 0.5  # the relative change of each loop's denominator that a round may make
# To compare two rounds, passing a limit by 1% counts as much as this many percent of the goal. That
# is more than a limit is usually worth.
_PRICE_OF_EXCESS = 10
_ROOM_FOR_GUESS = 1.007  # the limits are this much tighter on a response that was guessed
_THINNING = 3  # where a map is below half of its bound, one of this many frequencies is enough


class RangeOptimum(NamedTuple):
    """An optimum, and each plant's highest ratio to a limit: infinite if it was not reached."""

    optimum: Optimum
    excesses: Array
    fills_gaps: bool = False


class _Way:
    """How far each plant has been approached from the first: its share, from 0 to 1."""

    def __init__(self, plants: PlantRange, shares: dict[int, float]) -> None:
        self._plants, self.shares = plants, shares
        self._steps = dict.fromkeys(shares, 0.0)
        self.stuck: list[int] = []  # the plants that cannot be reached

    def advance(self, D: Array, N: Array) -> None:
        """Go as far as the controller N / D safely can."""
        for k, share in self.shares.items():
            step = self._plants.step_toward(k, share, D, N) if share < 1 else 1.0
            if step == 0 or step < min(self._steps[k], _STUCK * (1 - share)):
                self.stuck.append(k)
            self.shares[k], self._steps[k] = min(share + step, 1), step


@dataclass(frozen=True, eq=False)
class Rounds:
    """The controllers of some `channels` and a `basis`, on a range of plants.

    `to_solve` are the frequencies of the range's grid that every round takes. `guards` are further
    limits on that grid, and `side_guards` are limits elsewhere. `on_line` gives, near given
    unknowns, the relative change of a denominator along a line that no eigenvalue may cross. With
    `fills_gaps`, the limits hold between the plants too.
    """

    plants: PlantRange
    channels: Channels
    basis: FilterBasis
    zeros: Stacks
    to_solve: Array
    guards: Stacks = ()
    side_guards: Stacks = ()
    on_line: Callable[[Array], AffineMatrices] | None = None
    fills_gaps: bool = False

    def improved(self, solved: Optimum, first_shares: Mapping[int, float]) -> RangeOptimum:
        """Return the optimum for some plants, from a start that is stable at a share of each."""
        omega = self.plants.omega
        taken = np.isin(omega, self.to_solve)
        # For one plant, the guards keep the loop so near the family's that it is all but convex.
        is_convex = len(first_shares) == 1 and not self.on_line
        rounds, reach, cost = [], _FIRST_REACH, np.inf
        way, last_excess = _Way(self.plants, dict(first_shares)), np.inf
        for _ in range(_MOST_ROUNDS):
            x = solved.x
            # A loop that is far outside its limits first gets the rounds that bring it nearer.
            if not _FAR_OUTSIDE < solved.excess < _NEARER * last_excess:
                way.advance(*self.channels.fraction(self.basis.values(x, omega)))
            if way.stuck:
                excesses = np.where(np.isin(list(way.shares), way.stuck), np.inf, 0)
                return RangeOptimum(Optimum(x, np.inf, np.inf), excesses)
            shares, last_excess = way.shares, solved.excess
            goals, by_plant, changes = self._tangents(x, shares)
            excesses = np.array([peak_of(own, x) for own in by_plant]) / (1 + _ALLOWED_EXCESS)
            excesses[[share < 1 for share in shares.values()]] = np.inf
            now = Optimum(x, peak_of(goals, x), excesses.max())
            rounds.append(RangeOptimum(now, excesses, self.fills_gaps))

            last_cost, cost = cost, _cost(now, solved)
            has_stalled = np.isfinite(cost) and cost > (1 - 2 * _ALLOWED_EXCESS) * last_cost
            if _is_as_foreseen(now, solved) and (has_stalled or is_convex):
                break
            if has_stalled:
                reach /= 2

            limits = [stack for own in by_plant for stack in own]
            taken |= _peaks_above(goals, x, solved.peak) | _peaks_above(limits, x, 1)
            goals = [_thinned(stack, taken, x, now.peak) for stack in goals]
            limits = [_thinned(stack, taken, x, 1) for stack in limits if stack.left[taken].any()]
            changes = [stack.picked(taken) for stack in changes]
            changes += [self.on_line(x)] if self.on_line else []
            fences = [] if is_convex else [change.scaled(1 / reach) for change in changes]
            limits += self.side_guards
            solved = lowest_peak_within(goals, limits, self.zeros, x, FINAL_GAP, fences)
        return min(reversed(rounds), key=lambda found: found.optimum.rank)

    def _tangents(
        self, x: Array, shares: Mapping[int, float]
    ) -> tuple[list[AffineMatrices], list[list[AffineMatrices]], list[AffineMatrices]]:
        """Return the goals, each plant's limits, and the relative changes of the denominators."""
        omega, basis = self.plants.omega, self.basis
        Q = basis.values(x, omega)
        goals, limits, changes = [], [], []
        for k, share in shares.items():
            channels, change = self.channels.tangent(self.plants.response(k, share), Q)
            demands = self.plants.demands(channels, k)
            goals += basis.goals(demands, omega)
            limits.append([*basis.limits(demands, omega), *(() if k else self.guards)])
            changes.append(basis.of_factors(change, omega))
        is_there = self.fills_gaps and min(shares.values()) == 1
        for k, response in self.plants.between if is_there else ():
            problem = self.plants.problem(self.channels.tangent(response, Q)[0])
            own = basis.limits(self.plants.ask(problem, None), omega)
            limits[k] += [stack.scaled(_ROOM_FOR_GUESS) for stack in own]
        return goals, limits, changes


def _cost(now: Optimum, solved: Optimum) -> float:
    """Return what the rounds lower: the excess if the limits are out of reach, or else the goal."""
    if solved.excess > 1:
        return now.excess
    return float(now.peak * max(now.excess, 1) ** _PRICE_OF_EXCESS)


def _is_as_foreseen(now: Optimum, solved: Optimum) -> bool:
    """Say whether a controller does on the plants, at all frequencies, what its round said."""
    keeps_goal = now.peak <= (1 + 2 * _ALLOWED_EXCESS) * solved.peak or solved.excess > 1
    return keeps_goal and now.excess <= max(solved.excess, 1)


def _thinned(stack: AffineMatrices, taken: Array, x: Array, level: float) -> AffineMatrices:
    """Return the matrices that are taken, but fewer of those that are far below their level."""
    stack = stack.picked(taken & stack.left.any(axis=(1, 2)))  # a weight may be zero
    is_regular = np.arange(len(stack.fixed)) % _THINNING == 0
    return stack.picked(is_regular | (stack.gains(x) > level / 2))


def _peaks_above(stacks: Sequence[AffineMatrices], x: Array, level: float) -> Array:
    """Return whether, at each frequency, some stack's gain has a local maximum above a level."""
    found = np.array(False)
    for stack in stacks:
        gains = np.pad(stack.gains(x), 1)
        found = found | (gains[1:-1] >= np.maximum(level, np.maximum(gains[:-2], gains[2:])))
    return found
