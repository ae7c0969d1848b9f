"""Step a nonlinear model between the many samples of a controller, with no solver to restart.

A step is Cox and Matthews's exponential Runge-Kutta method of order two. It is exact for the linear
part J, which is the Jacobian at an earlier time. Its matrices last for as long as J will do.
"""

from collections.abc import Callable, Generator
from itertools import pairwise
from typing import cast

import numpy as np

from ...numerics.arrays import Array
from ...numerics.functions import legendre
from ...numerics.linalg.assembly import dense
from .exact import transition
from .stiff import StiffStepper

# An interval is cut into at most so many steps. If that is too few, the stiff solver takes it, and
# up to so many more.
_MOST_STEPS = 32
_LONGEST_PAUSE = 256
# A new Jacobian costs as much as about this many steps, so it is made no more often.
_STEPS_PER_JACOBIAN = 40
# Halving a step makes its error eight times smaller. It is doubled once there is twice that room.
_ROOM_TO_DOUBLE = 1 / 16
_MOST_WIDTHS_KEPT = 20
_INTERVALS_PER_WEIGHING = 8  # while one step does for each, the states change little in so many


class ShortStepper:
    """Fixed steps, whose number adapts. `stiff` takes the intervals for which these will not do."""

    def __init__(self, stiff: StiffStepper) -> None:
        self._stiff = stiff
        self._is_held = stiff.dynamics.has_held_feeds(stiff.forcing.varying)
        self._next_output = 1
        self._intervals = 0
        self._per_allowed = np.zeros(0)  # one over the error that each state may have in a step
        self._jacobian = np.zeros((0, 0))
        model = stiff.dynamics.model
        self._averaging = np.eye(model.size)
        for name, part in model.fields.items():
            own, mean = model.states[name], np.full((part.basis.size,) * 2, 1 / part.basis.size)
            self._averaging[own, own] = np.kron(np.eye(part.block.size), mean)
        self._matrices: dict[str, tuple[Array, Array]] = {}
        self._age = _STEPS_PER_JACOBIAN  # the steps since the Jacobian was made
        self._count = 1  # the steps for one interval
        self._pause, self._paused = 1, 0
        self._correction = np.zeros(1), 1.0  # that of the last step, and its width

    def advance(
        self, X: Array, start: float, end: float
    ) -> Generator[tuple[Array, Array], None, None]:
        """Yield output times after the start, and last the end, with a row of states for each."""
        outputs = self._stiff.timeline.outputs
        inside = []
        while outputs[self._next_output] < end:
            if outputs[self._next_output] > start:
                inside.append(float(outputs[self._next_output]))
            self._next_output += 1
        if self._paused:
            self._paused -= 1
            yield from self._stiff.advance(X, start, end)
            return
        for first, last in pairwise([start, *inside, end]):
            reached = self._across(X, first, last)
            if reached is None:
                self._paused, self._pause = self._pause, min(2 * self._pause, _LONGEST_PAUSE)
                yield from self._stiff.advance(X, first, end)
                return
            X, self._pause = reached, 1
            self._stiff.on_step(last, X)
            yield np.array([last]), X[None]

    def _across(self, X: Array, start: float, end: float) -> Array | None:
        """Return the state at the end, or None if no number of steps meets the tolerance."""
        if not len(self._jacobian):
            self._renew(X, start, end)
        while self._count <= _MOST_STEPS:
            reached, error = self._steps(X, start, end)
            if error <= 1:
                if error < _ROOM_TO_DOUBLE:
                    self._count = max(self._count // 2, 1)
                elif self._count > 1 and self._age >= 2 * _STEPS_PER_JACOBIAN:
                    self._renew(reached, start, end)
                return reached
            if self._age >= _STEPS_PER_JACOBIAN:
                self._renew(X, start, end)
            else:
                self._count *= 2
        self._count, self._age = _MOST_STEPS, _STEPS_PER_JACOBIAN
        return None

    def _renew(self, X: Array, start: float, end: float) -> None:
        middle = (start + end) / 2
        matrix = dense(self._stiff.dynamics.jacobian(middle, X, self._stiff.known(middle)))
        self._jacobian = np.where(np.isfinite(matrix), matrix, 0)
        self._matrices, self._age, self._correction = {}, 0, (np.zeros(1), 1.0)

    def _responses(self, width: float) -> tuple[Array, Array]:
        """Return what a constant rate adds to X in one step, and what one that rises to it adds."""
        key = f"{width:.9e}"  # the intervals of one period differ only by rounding
        if key not in self._matrices:
            if len(self._matrices) > _MOST_WIDTHS_KEPT:
                self._matrices.clear()
            J = self._jacobian
            constant, linear = np.hsplit(transition(J, np.eye(len(J)), width, 2)[1], 2)
            series = legendre.projection(2) @ legendre.gauss(2)[0]  # of the ramp from 0 to 1
            self._matrices[key] = constant, series[0] * constant + series[1] * linear
        return self._matrices[key]

    def _weigh(self, X: Array) -> None:
        """Set each state's tolerance. In a PDE it goes by the whole component's mean square."""
        options, sizes = self._stiff.options, np.sqrt(self._averaging @ X**2)
        self._per_allowed = 1 / (options.rtol * sizes + cast(float, options.atol))

    def _rate_between(self, X: Array, start: float, end: float) -> Callable[[float, Array], Array]:
        """Return X' as a function of t and X, within an interval that begins at this state."""
        stiff, dynamics = self._stiff, self._stiff.dynamics
        if self._is_held:
            w = dynamics.complete(start, X, stiff.known((start + end) / 2))
            A, fed = dynamics.model.A, dynamics.model.B.dot(w)
            return lambda t, X: dynamics.with_nonlinear(t, X, w, A.dot(X) + fed)
        margin = stiff.timeline.margin(end)
        return lambda t, X: dynamics.rate(
            t, X, stiff.known(min(max(t, start + margin), end - margin))
        )

    def _steps(self, X: Array, start: float, end: float) -> tuple[Array, float]:
        """Return the state at the end, and the largest error of a step against the tolerance."""
        width, rate = (end - start) / self._count, self._rate_between(X, start, end)
        constant, ramp = self._responses(width)
        if self._intervals % _INTERVALS_PER_WEIGHING == 0 or self._count > 1:
            self._weigh(X)
        self._intervals += 1
        error, previous = 0.0, self._correction
        for k in range(self._count):
            first = rate(start + k * width, X)
            change = constant.dot(first)
            X = X + change
            correction = ramp.dot(
                rate(start + (k + 1) * width, X) - first - self._jacobian.dot(change)
            )
            X += correction
            # The correction is the error of a step of order one. If it changes little from step to
            # step, what is left is a sixth of that change.
            shares = correction * self._per_allowed
            size = shares.dot(shares) ** 0.5  # at least the largest, and much sooner found
            if not size < np.inf:
                return X, np.inf
            if size > _ROOM_TO_DOUBLE:
                expected = previous[0] * (width / previous[1]) ** 2
                size = min(size, abs((correction - expected) * self._per_allowed).max())
            error = max(error, size)
            previous = correction, width
        self._age += self._count
        if error <= 1:
            self._correction = previous
        return X, float(error)
