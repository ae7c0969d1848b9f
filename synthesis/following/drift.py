"""How far a plant with a gain error passes the bounds that its model keeps."""

from __future__ import annotations

import numpy as np

from ...controllers.following.planner import Room
from ...controllers.following.steering import Steering
from ...numerics.arrays import Array
from .pace import GAIN_ERROR, departures, planned_step


def passed_by(follower: Steering) -> Array:
    """Return for each row of C_kept how far the plant passes its bounds, at the worse gain error.

    The moves start at the operating point. They go up and down, as far as the limits and the bounds
    allow at rest.
    """
    model, planner = follower.model, follower.planner
    kept = follower.bounds - follower.point.kept
    limits = np.array(follower.limits) - follower.default_input
    fall, rise = np.array(follower.rate_limits) * follower.period
    room = Room(limits[0], limits[1], fall, rise, fall, rise, np.zeros(len(fall)))

    # The state and the input at rest, with every set-point at its gain.
    state, u = (matrix[:, : len(planner.gains)] @ planner.gains for matrix in model.at_rest())
    values, ranges = np.append(model.C_kept @ state, u), np.hstack([kept, limits])

    excess = np.zeros(len(model.C_kept))
    for sign in (1, -1):
        with np.errstate(all="ignore"):
            size = np.nanmin(np.max(ranges / (sign * values), axis=0), initial=np.inf)
        if not 0 < size < np.inf:
            continue
        goal = sign * size * model.C_controlled @ state
        known = np.zeros(model.B_known.shape[1])
        goal = planner.within_reach(goal[None], 0 * goal, known, room)[0][0]
        times, inputs, states = planned_step(planner, model, goal, 0, room, kept)
        planned = states @ model.C_kept.T
        for error in (GAIN_ERROR, -GAIN_ERROR):
            apart = departures(model, follower.compensator, error, times, inputs)[0]
            if not np.isfinite(apart).all():
                return np.full(len(excess), np.inf)
            # What the model itself passes, as from a start outside the bounds, is no drift.
            actual = planned.clip(*kept) + apart @ model.C_kept.T
            excess = np.maximum(excess, abs(actual - actual.clip(*kept)).max(axis=0))
    return excess
