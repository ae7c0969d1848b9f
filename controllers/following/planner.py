"""The small model that a follower steers, and the quadratic programme that steers it."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntFlag
from typing import NamedTuple

import daqp
import numpy as np
from scipy.linalg import null_space

from ...numerics.arrays import Array

# A plan misses a set-point or a bound if it is off by more than this fraction of the signals' size.
MISS = 5e-3
# The solver meets each row to this fraction of the programme's size. A bold plan needs all these
# digits, since a small change of its unknowns is a large one of u.
TOLERANCE = 1e-11
# A row counts as dependent on others only at this squared distance, which is rounding. The rows of
# one bound at neighbouring times are nearly parallel.
_DEPENDENT = 1e-16
# The solver stops after this many iterations for each unknown. The hardest plans tried needed ten.
ITERATIONS_PER_UNKNOWN = 20
# The plan for an unstable plant leaves this fraction of each limit to the feedback.
RESERVE = 0.1


class Flags(IntFlag):
    """What a plan could not do. The values are those of the C code."""

    OUT_OF_REACH = 32
    BOUND_PASSED = 64
    NO_PLAN = 128


@dataclass(frozen=True, eq=False)
class SmallModel:
    """x[k+1] = A x + B u + B_known v, in deviations from the operating point.

    `C` gives y, `C_controlled` what the set-point is for, and `C_kept` what has bounds.
    """

    A: Array
    B: Array
    B_known: Array
    C: Array
    C_controlled: Array
    C_kept: Array

    def at_rest(self) -> tuple[Array, Array]:
        """Return the matrices that give x and u at rest, from a set-point and the known inputs.

        With too few inputs they give the nearest, and with too many the least.
        """
        n, count = len(self.A), len(self.C_controlled)
        equations = np.hstack([self.A - np.eye(n), self.B])
        free = null_space(equations)
        pushed = -np.linalg.pinv(equations) @ self.B_known
        needed = np.linalg.pinv(self.C_controlled @ free[:n])
        missing = np.hstack([np.eye(count), -self.C_controlled @ pushed[:n]])
        both = free @ needed @ missing + np.pad(pushed, [(0, 0), (count, 0)])
        return both[:n], both[n:]


class Plan(NamedTuple):
    """The model's input at each knot, as rows."""

    inputs: Array
    flags: Flags


class Room(NamedTuple):
    """What the model's input may do: its range, and that of its first and its later changes."""

    lower: Array
    upper: Array
    first_fall: Array
    first_rise: Array
    fall: Array
    rise: Array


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
        gap = goal - now
        direction = np.where(self.direction * gap > 0, self.direction, 0.0)
        waited = np.where(direction == 0, self.waited + 1, 0.0)
        is_new_goal = 2 * (goal - self.goal) * gap >= gap**2  # which makes half the gap or more
        begins = is_new_goal | (waited > patience)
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
    and `slacks` how far each bound is passed. `steady` gives the input that holds the model at
    rest, from a set-point and then the known inputs.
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
    later: int  # the first knot that has the limits of `_later_limits`
    is_unstable: bool

    def plan(
        self, situation: Array, now: Array, ahead: Array, direction: Array, room: Room, kept: Array
    ) -> Plan | None:
        """Return the best plan, or None if the solver fails.

        `now` is the controlled signals, and `direction` that of their `Approach`. `ahead` has a row
        of set-points for each preview, and `kept` the lower and the upper bounds.
        """
        target = self.from_situation @ situation + self.from_reference @ ahead.ravel()
        n_inputs, n_known = len(self.steady), self.steady.shape[1] - len(now)
        last, known = np.split(situation[len(situation) - n_inputs - n_known :], [n_inputs])
        steady = self.steady @ np.concatenate([ahead[-1], known])
        table = _bounds(direction, ahead, room, self._later_limits(room, last, steady), kept)
        lower, upper = table[:, self.sources] / self.lengths
        free = self.rows @ target + self.offsets @ situation
        w = target + _least_change(self.rows, lower - free, upper - free, abs(target).max())
        if not np.isfinite(w).all():
            return None

        count = len(self.knots) * n_inputs
        inputs = (self.lengths[:count] * (self.rows[:count] @ w)).reshape(-1, n_inputs)
        goal, now = ahead[-1] / self.gains, now / self.gains
        miss = MISS * max(abs(goal).max(), abs(now).max())
        # An input is exhausted if it is on a limit, and would have to pass that even at rest.
        nearest = steady.clip(room.lower, room.upper)
        is_exhausted = (abs(inputs[0] - nearest) < MISS * abs(steady - nearest)).any()
        ends_short = abs(self.ends @ np.concatenate([w, situation]) - goal).max() > miss
        flags = Flags(0)
        if ends_short or (is_exhausted and abs(now - goal).max() > miss):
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
        half = (room.upper - room.lower) / 2
        below, above = (
            np.nan_to_num(RESERVE * np.minimum(abs(limit), half), posinf=0.0) for limit in room[:2]
        )
        highest = last + room.first_rise + self.later * room.rise
        lowest = last + room.first_fall + self.later * room.fall
        return np.minimum(room.lower + below, highest), np.maximum(room.upper - above, lowest)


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
