"""Make a follower from a sampled design."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from ...controllers.compensator import Compensator, signals_of
from ...controllers.following.model import watching
from ...controllers.following.steering import OperatingPoint
from ...errors import DesignError, DesignWarning, ModelError, warn
from ...numerics.arrays import Array
from ...support.breakdown import designing
from ..sampling import Sampling
from .follower import Follower
from .pace import ALLOWED_OVERSHOOT, Trial, boldest_weight, trial_of, weights_around
from .plan_problem import PlanProblem
from .request import LEAST, Request
from .small_model import Reduction, reduction_of
from .watched import watched

if TYPE_CHECKING:
    from ..design import Design

# A model that is off by more than this is worth a warning: it is half of the band of settling.
_VISIBLE_ERROR = 0.01
# The default plan is never slowed down by more than this many of the loop's time constants.
_SLOWEST = 6
# A plan spans at least this many of the settling times that were asked for.
_SETTLING_TIMES_IN_PLAN = 3
# A small step is made this much quicker than was asked, since a large one meets the limits.
_IN_HAND = 0.95
# By default a programme is seen ahead by this many settling times. Much further, and a cooling that
# the plant cannot follow would cut the soak before it short.
_SETTLING_TIMES_SEEN = 2
# After passing a set-point, a plan is left to come to rest for this many settling times.
_SETTLING_TIMES_WAITED = 2


@designing()
def follower_for(design: Design, request: Request, values: Mapping[str, Array] | None) -> Follower:
    """Return the follower. If the design has an operating point, `values` has the rest of it."""
    control, period = design.checked.loop.compensator, design.compensator.sample_time or 0.0
    plant, u, y = signals_of(design.plant, control)
    asked = request.settling_time if isinstance(request.settling_time, float) else 0.0
    reduction = reduction_of(
        plant,
        [u, *request.known],
        (watched(plant, y, "y"), request.controlled, request.kept),
        Sampling(period, control.delay),
        design.decay_rate,
        _SETTLING_TIMES_IN_PLAN * asked,
    )
    _check_model(reduction, control)
    counts = [item.n_points for item in request.kept for _ in range(item.size)]
    components = np.repeat(np.arange(len(counts)), counts)[reduction.owners]
    bounds = request.bounds[:, components]

    # The pace is that of a small step, which meets no bound.
    free = PlanProblem(reduction, np.zeros(bounds.shape, bool), components)
    weight, trial = _default_pace(
        free, control, reduction.rise + _SLOWEST / design.decay_rate / period
    )
    usual = trial.settling
    if request.settling_time is not None:
        weight = boldest_weight(free, control)
        if request.settling_time != LEAST:
            allowed = _IN_HAND * asked / period
            quick = weights_around(free, control, lambda trial: trial.settling <= allowed)[0]
            weight = max(weight, quick)
        trial = trial_of(free.planner(weight), reduction.model, control)
    _check_trial(trial, request, period)

    span = _SETTLING_TIMES_SEEN * max(usual, trial.settling)
    preview = span if request.preview is None else request.preview / period
    near = 0 if reduction.is_unstable else max(span, preview)
    problem = PlanProblem(reduction, np.isfinite(bounds), components)
    patience = round(_SETTLING_TIMES_WAITED * trial.settling)
    planner = problem.planner(weight, round(min(preview, reduction.horizon)), patience, near)
    controlled, known = len(reduction.model.C_controlled), sum(request.known.values())
    follower = Follower(
        control,
        reduction.model,
        planner,
        request.limits,
        request.rate_limits,
        bounds,
        request.known,
        OperatingPoint(np.zeros(controlled), np.zeros(known), np.zeros(bounds.shape)),
        design,
        request,
        reduction.owners,
        trial,
        {},
    )
    if design.operating_point is None:
        return follower
    return follower.about(u=design.operating_point[0], y=design.operating_point[1], at=values)


def made_again(follower: Follower, design: Design) -> Follower:
    """Return the follower with the same arguments and operating point, for another design."""
    u, y = follower.compensator.operating_point
    other = follower_for(design, follower.request, follower.values)
    is_about = follower.compensator.y_operating is not None
    return other.about(u=u, y=y, at=follower.values) if is_about else other


def _default_pace(free: PlanProblem, control: Compensator, slowest: float) -> tuple[float, Trial]:
    """Return the least weight with which a gain error gives little overshoot, and its trial."""

    def is_bold(trial: Trial) -> bool:
        return trial.overshoot_if_off > ALLOWED_OVERSHOOT and trial.settling < slowest

    bold, calm = (
        (weight, trial_of(free.planner(weight), free.reduction.model, control))
        for weight in weights_around(free, control, is_bold)
    )
    # An unstable plant cannot be slowed down at will.
    return calm if np.isfinite(calm[1].settling) else bold


def _check_model(reduction: Reduction, control: Compensator) -> None:
    if abs(np.linalg.eigvals(watching(control, reduction.model)[0])).max() >= 1:
        raise DesignError(
            "The feedback cannot keep a small model near the plant. Either the loop is too "
            "fragile, or what is controlled or kept has a mode that y does not see and that does "
            "not fade. Give the design a max_sensitivity, or measure that mode."
        )
    if reduction.error > _VISIBLE_ERROR:
        warn(
            f"The follower's model is off by up to {reduction.error:.1%} of a step response, and "
            "no better one was found. Its moves and its bounds may be off by that.",
            DesignWarning,
        )


def _check_trial(trial: Trial, request: Request, period: float) -> None:
    names = ", ".join(f"'{item.label}'" for item in request.controlled)
    if not np.isfinite(trial.settling):
        raise DesignError(
            f"No plan brings {names} to a set-point and holds it there. Control something that a "
            "steady input can hold at any value, and that is not fixed by the other set-points."
        )
    if isinstance(request.settling_time, float) and trial.settling * period > request.settling_time:
        raise ModelError(
            f"A settling_time of {request.settling_time:g} is out of reach: {names} needs "
            f'{trial.settling * period:.3g} at least. Ask for more, or for "{LEAST}".'
        )
