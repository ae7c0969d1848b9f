"""The quadratic programme by which a follower steers its model."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntFlag
from typing import NamedTuple

import daqp
import numpy as np

from ...numerics.arrays import Array

# A plan misses a set-point or a bound if it is off by more than this fraction of the signals' size.
MISS = 5e-3
# A signal is on its goal, and on neither side of it, within this fraction of their size. Otherwise
# rounding would choose the side.
NEAR = 1e-4
# The solver meets each row to this fraction of the programme's size. A bold plan needs all these
# digits, since a small change of its unknowns is a large one of u.
TOLERANCE = 1e-11
# A row counts as dependent on others only at this squared distance, which is rounding. The rows of
# one bound at neighbouring times are nearly parallel.
_DEPENDENT = 1e-16
# The solver stops after this many iterations for each unknown. The hardest plans tried needed ten.
ITERATIONS_PER_UNKNOWN = 20
# The plan for an unstable plant leaves this fraction of each limit to the feedback.
RESERVE = 0.2


class Flags(IntFlag):
    """What a plan could not do. The values are those of the C code."""

    OUT_OF_REACH = 32
    BOUND_PASSED = 64
    NO_PLAN = 128


class Plan(NamedTuple):
    """The model's input at each knot, as rows."""

    inputs: Array
    flags: Flags


class Room(NamedTuple):
    """What the model's input may do: its range, and that of its first and its other changes.

    The range has the present feedback in it. `passing` is the part of that which has not lasted.
    """

    lower: Array
    upper: Array
    first_fall: Array
    first_rise: Array
    fall: Array
    rise: Array
    passing: Array


class Approach(NamedTuple):
    """For each controlled signal: the side from which it nears the `goal`, which it may not pass.

    The `direction` is 1 from below, and -1 from above. Once the goal has been passed it is 0, and
    the samples are counted as `waited`. If the direction turned at each crossing, a bold plan would
    swing ever further.
    """

    goal: Array
    direction: Array
    waited: Array

    def toward(self, goal: Array, now: Array, patience: float) -> Approach:
        """Return the approach one sample later. It begins anew after `patience` samples."""
        gap, band = goal - now, NEAR * np.maximum(abs(goal), abs(now))
        direction = np.where(self.direction * gap > -band, self.direction, 0.0)
        waited = np.where(direction == 0, np.minimum(self.waited, patience) + 1, 0.0)
        is_new_goal = 2 * (goal - self.goal) * gap >= gap**2  # which makes half the gap or more
        begins = (is_new_goal | (waited > patience)) & (abs(gap) > band)
        return Approach(goal, np.where(begins, np.sign(gap), direction), waited * ~begins)


@dataclass(frozen=True, eq=False)
class Planner:
    """Finds the w that is nearest to a target, while each of some rows lies between two bounds.

    The situation p holds the model's state, its last input and the known inputs. With the
    set-points r at the `previews`::

        target = from_situation p + from_reference r
        value of a row = (rows w + offsets p) * its length

    w is the input at the `knots` and some slacks, in coordinates in which the cost is a distance.
    The rows have the length 1, and begin with that input. `sources` has the place of each row's
    bounds in the table of `_bounds`. The rows `ends` give the controlled signals at the horizon,
    and `slacks` how far each bound is passed. `steady` and `steady_kept` give the input and what
    is kept when the model is at rest, from a set-point and then the known inputs. `reach` gives the
    most that inputs of some ranges can move the controlled signals.
    """

    knots: Array
    previews: Array
    from_situation: Array
    from_reference: Array
    rows: Array
    offsets: Array
    lengths: Array
    sources: Array
    ends: Array
    slacks: Array
    gains: Array  # of each controlled signal, which makes unlike signals comparable
    patience: int  # see `Approach`
    steady: Array
    steady_kept: Array
    reach: Array
    later: int  # the first knot that has the limits of `_later_limits`
    is_unstable: bool

    def within_reach(
        self, ahead: Array, now: Array, known: Array, room: Room
    ) -> tuple[Array, Flags]:
        """Return the set-points to plan for, and a flag if they are not those that were asked.

        One that is absurdly far is brought nearer, or its cost would outweigh that of the bounds.
        An unstable plant is never sent where its input could not hold it.
        """
        if not self.is_unstable:
            ranges = room.upper - room.lower
            furthest = 2 * self.reach @ ranges if np.isfinite(ranges).all() else np.inf
            return ahead.clip(now - furthest, now + furthest), Flags(0)
        from_goal, from_known = np.split(self.steady, [len(now)], axis=1)
        lower, upper = (limit - from_known @ known for limit in _with_reserve(room))
        needed = ahead @ from_goal.T
        allowed = needed.clip(np.minimum(lower, 0), np.maximum(upper, 0))
        fractions = np.divide(allowed, needed, out=np.ones(needed.shape), where=needed != 0)
        is_short = fractions[-1].min() < 1 - MISS
        return ahead * fractions.min(axis=1)[:, None], Flags.OUT_OF_REACH if is_short else Flags(0)

    def plan(
        self, situation: Array, now: Array, ahead: Array, direction: Array, room: Room, kept: Array
    ) -> Plan | None:
        """Return the best plan, or None if the solver fails.

        `now` is the controlled signals, and `direction` that of their `Approach`. `ahead` has a row
        of set-points for each preview, and `kept` the lower and the upper bounds.
        """
        n_inputs, n_known = len(self.steady), self.steady.shape[1] - len(now)
        last, known = np.split(situation[len(situation) - n_inputs - n_known :], [n_inputs])
        at_rest = np.concatenate([ahead[-1], known])
        steady, steady_kept = self.steady @ at_rest, self.steady_kept @ at_rest
        table = _bounds(direction, ahead, room, self._later_limits(room, last, steady), kept)
        lower, upper = table[:, self.sources] / self.lengths
        target = self.from_situation @ situation + self.from_reference @ ahead.ravel()
        free = self.rows @ target + self.offsets @ situation
        w = target + _least_change(self.rows, lower - free, upper - free, abs(target).max())
        if not np.isfinite(w).all():
            return None

        count = len(self.knots) * n_inputs
        inputs = (self.lengths[:count] * (self.rows[:count] @ w)).reshape(-1, n_inputs)
        goal, now = ahead[-1] / self.gains, now / self.gains
        end = self.ends @ np.concatenate([w, situation])
        miss = MISS * max(abs(end).max(), abs(now).max())
        # An input is exhausted if it is on a limit, and would have to pass that even at rest.
        nearest = steady.clip(room.lower, room.upper)
        is_exhausted = (abs(inputs[0] - nearest) < MISS * abs(steady - nearest)).any()
        is_barred = len(now) > n_inputs or (steady_kept != steady_kept.clip(*kept)).any()
        flags = Flags(0)
        for is_hindered, reached in [(is_exhausted, now), (is_barred, end)]:
            if is_hindered and abs(reached - goal).max() > miss:
                flags |= Flags.OUT_OF_REACH
        if abs(self.slacks @ w).max(initial=0) > miss:
            flags |= Flags.BOUND_PASSED
        return Plan(inputs, flags)

    def _later_limits(self, room: Room, last: Array, steady: Array) -> tuple[Array, Array]:
        """Return the limits of the input in the later part of a plan.

        The room has the present feedback in it, which will not last. If that ruled out the
        `steady` input for good, the plan would give up the present to make amends for a far future.
        So the later limits always allow it. But an unstable plant is lost beyond the reach of its
        input, and there they keep a reserve, as far as the limits of the rate let it get there.
        """
        if not self.is_unstable:
            return np.minimum(room.lower, steady), np.maximum(room.upper, steady)
        lower, upper = _with_reserve(room)
        highest = np.minimum(last + room.first_rise, room.upper) + self.later * room.rise
        lowest = np.maximum(last + room.first_fall, room.lower) + self.later * room.fall
        return np.minimum(lower, highest), np.maximum(upper, lowest)


def _with_reserve(room: Room) -> tuple[Array, Array]:
    """Return the range that the lasting feedback leaves, less the reserve."""
    lower, upper = room.lower + room.passing, room.upper + room.passing
    below, above = (
        np.nan_to_num(RESERVE * np.minimum(abs(limit), (upper - lower) / 2), posinf=0.0)
        for limit in (lower, upper)
    )
    return lower + below, upper - above


def _bounds(
    direction: Array, ahead: Array, room: Room, later: tuple[Array, Array], kept: Array
) -> Array:
    """Return a row of lower and one of upper bounds, for each kind of row in a plan.

    The kinds are the input, its first change, its other changes, the later input, the controlled
    signals, and then what is kept above a bound and what is kept below one.
    """
    floor = np.where(direction < 0, ahead.min(axis=0), -np.inf)
    ceiling = np.where(direction > 0, ahead.max(axis=0), np.inf)
    none = np.full(len(kept[0]), np.inf)
    lower = [room.lower, room.first_fall, room.fall, later[0], floor, kept[0], -none]
    upper = [room.upper, room.first_rise, room.rise, later[1], ceiling, none, kept[1]]
    return np.array([np.concatenate(lower), np.concatenate(upper)])


def _least_change(rows: Array, lower: Array, upper: Array, size: float) -> Array:
    """Return the shortest x with lower <= rows x <= upper, or NaN if none is found."""
    count = rows.shape[1]
    violation = max(lower.max(), -upper.min())
    size = max(size, violation)
    if violation <= TOLERANCE * size:
        return np.zeros(count)
    has_bound = np.isfinite(lower) | np.isfinite(upper)
    x, _, status, _ = daqp.solve(
        np.eye(count),
        np.zeros(count),
        rows[has_bound],
        upper[has_bound] / size,
        lower[has_bound] / size,
        np.zeros(has_bound.sum(), np.intc),
        primal_tol=TOLERANCE,
        sing_tol=_DEPENDENT,
        iter_limit=ITERATIONS_PER_UNKNOWN * count,
    )
    return size * x if status > 0 else np.full(count, np.nan)
