"""Steer a model by a plan, and feed back only what the plant does otherwise."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...errors import ModelError
from ...numerics.arrays import Array
from ..controller import Controller
from ..running import RunningController, Sample, as_rate_limits
from .model import SmallModel, first_states
from .planner import Approach, Flags, Planner, Room

if TYPE_CHECKING:
    from ..compensator import Compensator


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """The values from which a follower's deviations count, besides those of its compensator.

    `kept` has two rows, for the lower and for the upper bounds.
    """

    controlled: Array
    known: Array
    kept: Array


class _State(NamedTuple):
    """The parts of a follower's state, in their order. All are deviations."""

    feedback: Array
    model: Array
    planned: Array  # the model's last input
    applied: Array  # the plant's
    lasting: Array  # the feedback, averaged over the planner's `patience`
    approach: Array  # the three parts of an `Approach`
    flags: Array


@dataclass(frozen=True, eq=False, repr=False)
class Steering(Controller):
    """u = u_model + C (y - y_model), where C is the compensator and a planner chooses u_model.

    The planner's limits are the actuator's, less what the feedback asks for. So the feedback is
    always applied in full, and nothing winds up. `bounds` has the lower and the upper bounds of the
    rows of the model's C_kept, as its two rows.
    """

    compensator: Compensator
    model: SmallModel
    planner: Planner
    limits: tuple[Array, Array]
    rate_limits: tuple[Array, Array]
    bounds: Array
    known_sizes: dict[str, int]
    point: OperatingPoint

    def __post_init__(self) -> None:
        control = self.compensator
        inputs, approach = control.sizes[0], 3 * len(self.point.controlled)
        sizes = [control.order, len(self.model.A), inputs, inputs, inputs, approach, 1]
        ends = np.cumsum(sizes).tolist()
        vars(self).update(
            sample_time=control.sample_time,
            delay=control.delay,
            inputs=control.inputs,
            outputs=control.outputs,
            known=self.known_sizes,
            n_states=ends[-1],
            _places=[slice(end - size, end) for size, end in zip(sizes, ends, strict=True)],
        )

    @property
    def period(self) -> float:
        """The sample time, which a follower always has."""
        return self.sample_time or 0.0

    @property
    def default_reference(self) -> Array:
        """The controlled signals at the operating point."""
        return self.point.controlled

    @property
    def default_limits(self) -> tuple[Array, Array]:
        """The limits that it was made with."""
        return self.limits

    @property
    def default_known(self) -> Array:
        """The known inputs at the operating point."""
        return self.point.known

    @property
    def default_input(self) -> Array:
        """The u at the operating point."""
        return self.compensator.operating_point[0]

    def step(self, state: Array, sample: Sample) -> tuple[Array, Array]:  # noqa: D102
        parts = self._split(state)
        feedback = self._feedback(parts, sample)
        base = self.default_input + feedback  # u, if the model's input is zero
        rates = sample.rate_limits or self.rate_limits
        fall, rise = (rate * self.period for rate in rates)
        # Limits that have just been moved past u come before those on its rate.
        last = (self.default_input + parts.applied).clip(sample.lower, sample.upper)
        reach = last + fall - base, last + rise - base
        first = reach[0] - parts.planned, reach[1] - parts.planned
        passing = feedback - parts.lasting
        room = Room(sample.lower - base, sample.upper - base, *first, fall, rise, passing)

        known = sample.known - self.point.known
        situation = np.concatenate([parts.model, parts.planned, known])
        ahead = sample.ahead(self.planner.previews * self.period) - self.point.controlled
        now = self.model.C_controlled @ parts.model
        ahead, flags = self.planner.within_reach(ahead, now, known, room)
        approach = Approach(*parts.approach.reshape(3, -1))
        approach = approach.toward(ahead[-1], now, self.planner.patience)
        kept = self.bounds - self.point.kept
        plan = self.planner.plan(situation, now, ahead, approach.direction, room, kept)
        planned, more = (plan.inputs[0], plan.flags) if plan else (parts.planned, Flags.NO_PLAN)
        u = (base + planned.clip(*reach)).clip(sample.lower, sample.upper)
        parts = parts._replace(
            lasting=parts.lasting + passing / (1 + self.planner.patience),
            approach=np.ravel(approach),
            flags=np.array([flags | more]),
        )
        return self._advanced(parts, sample, u), u

    def manual(self, state: Array, sample: Sample, u: Array) -> Array:  # noqa: D102
        return self._advanced(self._split(self.resume(state, sample, u)), sample, u)

    def resume(self, state: Array, sample: Sample, u: Array) -> Array:  # noqa: D102
        parts = self._split(state)
        applied, feedback = u - self.default_input, self._feedback(parts, sample)
        now = self.model.C_controlled @ parts.model
        approach = np.ravel(Approach(now, 0 * now, 0 * now))
        inputs = applied - feedback, applied, feedback
        return np.concatenate([parts.feedback, parts.model, *inputs, approach, [0]])

    def start(self, sample: Sample, u: Array) -> Array:  # noqa: D102
        y = sample.y - self.compensator.operating_point[1]
        given = np.concatenate([y, u - self.default_input, sample.known - self.point.known])
        settled = self.settling @ given
        return self.resume(np.pad(settled, (0, self.n_states - len(settled))), sample, u)

    @cached_property
    def settling(self) -> Array:
        """Gives the feedback's and the model's states at a start."""
        return first_states(self.compensator, self.model)

    def _split(self, state: Array) -> _State:
        if len(state) != self.n_states:
            raise ModelError(f"The state must hold {self.n_states} numbers. Use `running()`.")
        return _State(*(state[place] for place in vars(self)["_places"]))

    def _difference(self, parts: _State, sample: Sample) -> Array:
        return sample.y - self.compensator.operating_point[1] - self.model.C @ parts.model

    def _feedback(self, parts: _State, sample: Sample) -> Array:
        control = self.compensator
        return control.C @ parts.feedback + control.D @ self._difference(parts, sample)

    def _advanced(self, parts: _State, sample: Sample, u: Array) -> Array:
        """Return the next state. The model gets all of u that is not feedback."""
        control, model = self.compensator, self.model
        applied = u - self.default_input
        planned = applied - self._feedback(parts, sample)
        feedback = control.A @ parts.feedback + control.B @ self._difference(parts, sample)
        pushed = model.B @ planned + model.B_known @ (sample.known - self.point.known)
        moved = model.A @ parts.model + pushed
        return np.concatenate(
            parts._replace(feedback=feedback, model=moved, planned=planned, applied=applied)
        )


class RunningFollower(RunningController):
    """A `Follower` with its state and its clock. It is made by `Follower.running`.

    A `start` has no bump if the plant is at the set-point. Otherwise the move begins at once.

    Attributes
    ----------
    reference : array_like or Waveform
        The set-point, or a programme from `table` whose times count from `start`.
    lower, upper : array_like
        The limits of u.
    rate_lower, rate_upper : array_like
        The limits of its change for each unit of time. The lower one is negative.
    """

    def __init__(self, follower: Steering) -> None:
        super().__init__(follower)
        self._size = len(follower.default_input)
        self.rate_lower: ArrayLike = follower.rate_limits[0]
        self.rate_upper: ArrayLike = follower.rate_limits[1]

    @property
    def flags(self) -> Flags:
        """What the last step could not do. It is false if all is well, and prints its names.

        `OUT_OF_REACH` says that a limit or a bound keeps the plant from the set-point, and
        `BOUND_PASSED` that the plan passes a bound. With `NO_PLAN` the solver failed, and the
        model's input was held.
        """
        return Flags(int(self.state[-1]))

    def _rate_limits(self) -> tuple[Array, Array]:
        return as_rate_limits(self.rate_lower, self.rate_upper, self._size)
