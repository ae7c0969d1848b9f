"""Step a nonlinear model between the many samples of a controller, with no solver to restart.

A step is Cox and Matthews's exponential Runge-Kutta method of order two. It writes X' = J X + R,
where J is the Jacobian at an earlier time, and takes the remainder R to be linear in t. It is exact
for J, and its matrices last for as long as J will do.
"""

from collections.abc import Callable
from itertools import pairwise
from math import isfinite, sqrt
from typing import NamedTuple, cast

import numpy as np

from ....numerics.arrays import Array
from ....numerics.linalg.assembly import dense
from ...modelling.holding import Holding
from ..stepper import Batch, Batches, Stepper
from ..stiff import StiffStepper
from .transitions import RAMP, Transitions, transition

# An interval is cut into at most this many steps. If that is too few, the stiff solver takes it.
_MOST_STEPS = 32
# It then takes some more intervals: twice as many after each failure in a row, up to this number.
_LONGEST_PAUSE = 256
# A new Jacobian costs as much as about this many steps, so it is made no more often.
_STEPS_PER_JACOBIAN = 40
# Halving a step makes its error eight times smaller. It is doubled once there is twice that room.
_ROOM_TO_DOUBLE = 1 / 16
_MOST_WIDTHS_KEPT = 20  # each width needs three matrices
# While one step is enough for an interval, the states change slowly. So their tolerances are
# updated only once in this many intervals.
_INTERVALS_PER_WEIGHING = 8
# A step that is too long can leave the domain of a user's function, such as math.sqrt. It is tried
# again with a shorter one. If the function still fails, the stiff solver reports that.
_OUTSIDE_DOMAIN = (ArithmeticError, ValueError)
# If the state is shifted, a step's correction repeats a fraction of the shift. That fraction is
# zero for the true Jacobian, and near one for a J that is far too stiff. Above this fraction, J is
# refused.
_MOST_REPEATED = 0.5


class _Step(NamedTuple):
    """What a step added to one of order one, and its width."""

    correction: Array
    width: float


_NO_STEP = _Step(np.zeros(1), 1.0)


class _Taken(NamedTuple):
    """The state before a step, with R at its start and its rise until the end."""

    X: Array
    remainder: Array
    rise: Array


class _Responses(NamedTuple):
    """What one step makes of X, of a constant R, and of an R that rises from zero to one."""

    flow: Array
    constant: Array
    ramp: Array
    is_stiff: bool  # whether the nonlinear terms' part of J is stiff for this step


class ShortStepper(Stepper):
    """Fixed steps, whose number adapts. `stiff` takes the intervals for which these will not do."""

    has_fixed_steps = True

    def __init__(self, stiff: StiffStepper, holding: Holding) -> None:
        self._stiff, self._holding = stiff, holding
        model = stiff.dynamics.model
        self._has_held_inputs = holding.has_held_inputs
        # If the nonlinear terms read nothing that jumps, a step's last remainder is the next one's
        # first, but for a constant. That halves the calls of the user's functions.
        self._may_carry = holding.jumps_enter_linearly
        self._by_held = model.A * ~holding.moving
        self._by_constant = model.B * ~holding.changing
        self._by_changing = model.B * holding.changing
        self._carried: Array | None = None
        self._next_output = 1
        self._intervals = 0
        self._per_allowed = np.zeros(0)  # one over the error that each state may have in a step
        self._averaging = np.eye(model.size)
        for name, part in model.fields.items():
            own, size = model.states[name], part.basis.size
            mean = np.full((size, size), 1 / size)
            self._averaging[own, own] = np.kron(np.eye(part.block.size), mean)
        self._jacobian = np.zeros((0, 0))
        self._beside_jacobian = np.zeros((0, 0))  # A - J, on the states that move
        self._transitions: Transitions
        self._matrices: dict[str, _Responses] = {}
        self._age = _STEPS_PER_JACOBIAN  # the steps since the Jacobian was made
        self._count = 1  # the steps for one interval
        self._pause = 1  # the intervals to leave to the stiff solver after the next failure
        self._paused = 0  # those that are still left to it
        self._previous = _NO_STEP
        self._taken: list[_Taken] = []  # the steps of the last interval

    def advance(self, X: Array, start: float, end: float) -> Batches:
        """Yield output times after the start, and last the end, with a row of states for each."""
        outputs = self._stiff.timeline.outputs
        inside = []
        while outputs.item(self._next_output) < end:
            if outputs.item(self._next_output) > start:
                inside.append(outputs.item(self._next_output))
            self._next_output += 1
        # Output times that are many to an interval end steps, whose matrices serve again. A lone
        # one lies somewhere else each time, so it is read from within a step.
        lone = inside.pop() if len(inside) == 1 else None
        for first, last in pairwise([start, *inside, end]):
            reached = self.across(X, first, last)
            if reached is None:
                self._paused -= 1
                self._carried = None
                yield from self._stiff.advance(X, first, end)
                return
            X = reached
            if lone is not None:
                yield Batch(np.array([lone]), self._within(lone - first, last - first)[None], False)
            yield Batch(np.array([last]), X[None], last == end)

    def _within(self, time: float, length: float) -> Array:
        """Return the state at a time since the start of the last interval, of this length."""
        width, moving = length / len(self._taken), self._holding.moving
        count = min(int(time / width), len(self._taken) - 1)
        time -= count * width
        X, remainder, rise = self._taken[count]
        B = np.column_stack([remainder, rise * time / width])[moving]
        flow, by_series = transition(self._jacobian[np.ix_(moving, moving)], B, time, 2)
        X = X.copy()
        X[moving] = flow @ X[moving] + by_series @ [1, RAMP[0], 0, RAMP[1]]
        return X

    def across(self, X: Array, start: float, end: float) -> Array | None:
        """Return the state at the end, or None if `advance` has to leave this to the solver."""
        if self._paused:
            return None
        # A new J may let fewer steps do.
        if not len(self._jacobian) or (self._count > 1 and self._age >= 2 * _STEPS_PER_JACOBIAN):
            self._renew(X, start, end)
        while self._count <= _MOST_STEPS:
            try:
                reached, error = self._steps(X, start, end)
            except _OUTSIDE_DOMAIN:
                reached, error = X, np.inf
            if error <= 1:
                if error < _ROOM_TO_DOUBLE:
                    self._count = max(self._count // 2, 1)
                self._pause = 1
                self._stiff.on_step(end, reached)
                return reached
            if self._age >= _STEPS_PER_JACOBIAN:
                self._renew(X, start, end)
            else:
                self._count *= 2
        self._count = _MOST_STEPS
        self._age = _STEPS_PER_JACOBIAN
        self._paused = 1 + self._pause  # this interval, and the pause after it
        self._pause = min(2 * self._pause, _LONGEST_PAUSE)
        return None

    def _renew(self, X: Array, start: float, end: float) -> None:
        """Make a new J, and forget all that was found with the old one."""
        dynamics = self._stiff.dynamics
        middle = (start + end) / 2
        try:
            matrix = dense(dynamics.jacobian(middle, X, self._stiff.known(middle)))
        except _OUTSIDE_DOMAIN:
            matrix = dense(dynamics.model.A)  # any J gives correct steps, only shorter ones
        # Held states stay out of J, so that a sample changes the remainder only by a constant.
        self._jacobian = np.where(np.isfinite(matrix), matrix, 0) * self._holding.moving
        self._beside_jacobian = dynamics.model.A - self._by_held - self._jacobian
        J = self._jacobian[np.ix_(self._holding.moving, self._holding.moving)]
        self._transitions, self._matrices = Transitions(J, np.eye(len(J)), 2), {}
        self._age = 0
        self._previous = _NO_STEP
        self._carried = None

    def _responses(self, width: float) -> _Responses:
        """Return the matrices of a step of this width."""
        key = f"{width:.9e}"  # the intervals of one period differ only by rounding
        if key not in self._matrices:
            if len(self._matrices) > _MOST_WIDTHS_KEPT:
                self._matrices.clear()
            moving = np.ix_(self._holding.moving, self._holding.moving)
            flow = np.eye(len(self._jacobian))
            constant, linear = np.zeros((2, *flow.shape))
            flow[moving], constant[moving], linear[moving] = np.hsplit(
                self._transitions.at(width), 3
            )
            ramp = RAMP[0] * constant + RAMP[1] * linear
            # The fraction that each state would repeat, if the nonlinear terms lost all their
            # slope.
            repeated = np.einsum("ij,ji->i", ramp, self._beside_jacobian)
            is_stiff = bool(abs(repeated).sum() > _MOST_REPEATED)
            self._matrices[key] = _Responses(flow, constant, ramp, is_stiff)
        return self._matrices[key]

    def _weigh(self, X: Array) -> None:
        """Set each state's tolerance. In a PDE it goes by the whole component's mean square."""
        options = self._stiff.options
        sizes = np.sqrt(self._averaging @ X**2)
        self._per_allowed = 1 / (options.rtol * sizes + cast(float, options.atol))

    def _remainder_between(
        self, X: Array, start: float, end: float
    ) -> tuple[Array | float, Callable[[float, Array], Array]]:
        """Return R within an interval that begins at X, as a constant plus a function of t, X."""
        stiff, dynamics = self._stiff, self._stiff.dynamics
        holding, margin = self._holding, stiff.timeline.margin(end)
        if not self._has_held_inputs or dynamics.storing:

            def whole(t: float, X: Array) -> Array:
                known = stiff.known(min(max(t, start + margin), end - margin))
                return np.asarray(dynamics.rate(t, X, known) - self._jacobian.dot(X))

            return 0.0, whole
        w = dynamics.with_outputs(
            start, X, stiff.known((start + end) / 2).copy(), [], holding.held_static
        )
        fed = self._by_held.dot(X) + self._by_constant.dot(w)

        def remainder(t: float, X: Array) -> Array:
            linear = self._beside_jacobian.dot(X)
            if dynamics.dynamic or holding.moving_static:
                dynamics.with_outputs(t, X, w, dynamics.dynamic, holding.moving_static)
                linear += self._by_changing.dot(w)
            return dynamics.with_nonlinear(t, X, w, linear)

        return fed, remainder

    def _steps(self, X: Array, start: float, end: float) -> tuple[Array, float]:
        """Return the state at the end, and the largest error of a step against the tolerance."""
        width = (end - start) / self._count
        fed, remainder = self._remainder_between(X, start, end)
        flow, constant, ramp, is_stiff = self._responses(width)
        if self._intervals % _INTERVALS_PER_WEIGHING == 0 or self._count > 1:
            self._weigh(X)
        self._intervals += 1
        error, self._taken = 0.0, []
        previous, carried = self._previous, self._carried
        for k in range(self._count):
            # First a step of order one, and then its correction for the change of the remainder.
            first = remainder(start + k * width, X) if carried is None else carried
            before, whole = X, first + fed
            X = flow.dot(X) + constant.dot(whole)
            last = remainder(start + (k + 1) * width, X)
            self._taken.append(_Taken(before, whole, last - first))
            step = _Step(ramp.dot(self._taken[-1].rise), width)
            X += step.correction
            error = max(error, self._error(step, previous))
            previous = step
            carried = last if self._may_carry else None
            if error == np.inf:
                return X, error
        self._age += self._count
        if is_stiff and error <= 1:
            # A J that is no longer true can hold a state still. The corrections are tiny then, and
            # do not show the error. So shift each state by its tolerance, the way it was corrected,
            # and see what fraction of that shift another correction would repeat.
            shift = np.sign(step.correction) / self._per_allowed
            again = ramp.dot(remainder(end, X - step.correction + shift) - last)
            if (again * np.sign(shift) * self._per_allowed).max() > _MOST_REPEATED:
                return X, np.inf
        if error <= 1:
            self._previous, self._carried = previous, carried
        return X, error

    def _error(self, step: _Step, previous: _Step) -> float:
        """Return a bound on a step's error against the tolerance; infinite if it is not finite.

        The correction is the error of a step of order one. If it changes little from step to step,
        what is left is a sixth of that change.
        """
        fractions = step.correction * self._per_allowed
        # A bound on the largest fraction, and quicker to find.
        size = sqrt(fractions.dot(fractions))
        if not isfinite(size):
            return np.inf
        if size <= _ROOM_TO_DOUBLE:
            return size
        expected = previous.correction * (step.width / previous.width) ** 2
        return min(size, float(abs(fractions - expected * self._per_allowed).max()))
