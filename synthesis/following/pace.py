"""How bold a plan is: the weight on the changes of u, chosen by trying a step."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.linalg import matrix_power

from ...controllers.compensator import Compensator
from ...controllers.following.model import SmallModel, watching
from ...controllers.following.planner import Approach, Planner, Room
from ...loops.step_figures import BAND, settling_time
from ...numerics.arrays import Array
from ...support.progress import pulse
from .plan_problem import PlanProblem

GAIN_ERROR = 0.1
# The default plan overshoots by at most this fraction when the gain is that far off.
ALLOWED_OVERSHOOT = 0.04
# The weights that are searched, as powers of ten. With the least, a change of u by the size that
# moves the plant by 1 costs as much as one sample with an error of 1e-4.
_LEAST_POWER, _MOST_POWER = -8.0, 12.0
# The boldest plan has one of these. The least of them can make a small step ring.
_BOLD_POWERS = (-4.0, -6.0, _LEAST_POWER)
_BISECTIONS = 8  # these leave a settling time that is uncertain by less than a tenth
# A trial plans again after at most this fraction of the time that has passed. It lasts this many
# times as long as the step needs to settle, or else as a plan spans.
_STRIDE = 1 / 32
_LENGTH = 3


@dataclass(frozen=True)
class Trial:
    """The worst of the steps of all set-points, with no limits in the way. Times are in samples.

    `overshoot_if_off` is for a plant whose gain is off by `GAIN_ERROR`.
    """

    settling: float
    overshoot: float
    overshoot_if_off: float


def trial_of(planner: Planner, model: SmallModel, control: Compensator) -> Trial:
    """Try a step of each set-point."""
    pulse()
    far = np.full(model.B.shape[1], np.inf)
    room = Room(-far, far, -far, far, -far, far, np.zeros(len(far)))
    no_bounds = np.outer([-np.inf, np.inf], np.ones(len(model.C_kept)))
    figures = []
    for k, goal in enumerate(_goals(planner, model)):
        times, inputs, states = planned_step(planner, model, goal, k, room, no_bounds)
        planned = states @ model.C_controlled[k] / goal[k]
        peak = 0.0
        for error in (GAIN_ERROR, -GAIN_ERROR):
            apart, at_rest = departures(model, control, error, times, inputs)
            final = 1 + model.C_controlled[k] @ at_rest / goal[k]
            actual = planned + apart @ model.C_controlled[k] / goal[k]
            peak = max(peak, np.nan_to_num(actual.max() / final, nan=np.inf))
        figures.append([settling_time(times, planned - 1, BAND), planned.max() - 1, peak - 1])
    return Trial(*np.maximum(np.max(figures, axis=0), 0).tolist())


def _goals(planner: Planner, model: SmallModel) -> Array:
    """Return a step of each set-point as a row. With too few inputs, the others go along."""
    n_controlled, n_inputs = len(model.C_controlled), model.B.shape[1]
    steps = np.eye(n_controlled)
    if n_controlled > n_inputs:
        last = planner.ends[:, : planner.rows.shape[1]] @ planner.from_reference
        steps = last.reshape(n_controlled, -1, n_controlled).sum(axis=1).T
    return steps * planner.gains


def planned_step(
    planner: Planner, model: SmallModel, goal: Array, own: int, room: Room, kept: Array
) -> tuple[Array, Array, Array]:
    """Return times, the model's mean input until each, and its state at each.

    The step has settled when the controlled signal of the place `own` has.
    """
    (n, m), known = model.B.shape, np.zeros(model.B_known.shape[1])
    ahead = np.tile(goal, (len(planner.previews), 1))

    advance = np.block([[model.A, model.B], [np.zeros((m, n)), np.eye(m)]])
    time, stride, unsettled = 0, 1, 1
    state, last = np.zeros(n), np.zeros(m)
    approach = Approach(*np.zeros((3, len(goal))))
    steps = []
    while time < _LENGTH * min(unsettled, planner.knots[-1]):
        now = model.C_controlled @ state
        approach = approach.toward(goal, now, np.inf)
        situation = np.concatenate([state, last, known])
        plan = planner.plan(situation, now, ahead, approach.direction, room, kept)
        if plan is None:
            break
        path = np.array([np.interp(np.arange(stride), planner.knots, u) for u in plan.inputs.T])
        mean, last = path.mean(axis=1), path[:, -1]
        state, time = advance[:n] @ np.concatenate([state, mean]), time + stride
        steps.append((time, mean, state))
        if abs(now[own] - goal[own]) > BAND * abs(goal[own]):
            unsettled = time
            if 2 * stride <= _STRIDE * time:
                advance, stride = advance @ advance, 2 * stride
    times, inputs, states = zip((0, np.zeros(m), np.zeros(n)), *steps, strict=True)
    return np.array(times), np.array(inputs), np.array(states)


def departures(
    model: SmallModel, control: Compensator, error: float, times: Array, inputs: Array
) -> tuple[Array, Array]:
    """Return how far a plant with a gain error is from the model at each time, and at rest.

    The error acts as a load of `error` times the model's input, which the feedback then meets.
    """
    loop = watching(control, replace(model, B=(1 + error) * model.B))[0]
    if abs(np.linalg.eigvals(loop)).max() >= 1:
        return np.full((len(times), len(model.A)), np.inf), np.zeros(len(model.A))
    n, m = len(loop), inputs.shape[1]
    load = np.pad(error * model.B, [(control.order, 0), (0, 0)])
    advance = np.block([[loop, load], [np.zeros((m, n)), np.eye(m)]])
    strides = np.diff(times)
    over = {stride: matrix_power(advance, stride)[:n] for stride in np.unique(strides)}
    states = [np.zeros(n)]
    for stride, u in zip(strides, inputs[1:], strict=True):
        states.append(over[stride] @ np.concatenate([states[-1], u]))
    at_rest = np.linalg.solve(np.eye(n) - loop, load @ inputs[-1])
    return np.array(states)[:, control.order :], at_rest[control.order :]


def weights_around(
    problem: PlanProblem, control: Compensator, is_bold: Callable[[Trial], bool]
) -> tuple[float, float]:
    """Return two near weights: the largest whose trial is bold, and the least whose is not."""
    low, high = _LEAST_POWER, _MOST_POWER
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        trial = trial_of(problem.planner(10**middle), problem.reduction.model, control)
        low, high = (middle, high) if is_bold(trial) else (low, middle)
    return 10**low, 10**high


def boldest_weight(problem: PlanProblem, control: Compensator) -> float:
    """Return the weight with which a step settles soonest, if possible with no overshoot."""

    def faults(power: float) -> tuple[bool, float]:
        trial = trial_of(problem.planner(10**power), problem.reduction.model, control)
        return trial.overshoot > BAND, trial.settling

    return 10 ** min(_BOLD_POWERS, key=faults)
