"""The figures of a step response that an engineer reads first."""

from typing import NamedTuple

import numpy as np

from ..controllers.compensator import held_places
from ..numerics.arrays import Array
from .loop import Loop

BAND = 0.02
"""A response has settled once it stays within this fraction of its step."""

# A response is followed for this many of the slowest time constants, which leave 1e-9 of it. Its
# first step is this fraction of the fastest assigned one.
_TIME_CONSTANTS = 20
_FIRST_STEP = 0.01
_NO_OFFSET = 1e-3  # as a fraction of the peak


class StepFigures(NamedTuple):
    """The worst over a unit step of each set-point, and of a load that adds to each input.

    The first two are NaN for a loop with no set-point. `load_offset` is what is left of y in the
    end, and `load_time` the time from which y is that near to it as 2% of the peak.
    """

    settling_time: float = np.nan
    overshoot: float = np.nan
    load_peak: float = np.nan
    load_offset: float = np.nan
    load_time: float = np.nan


def step_figures(loop: Loop, assigned: Array, decay_rate: float) -> StepFigures:
    """Return the figures of a stable loop."""
    first, last = _FIRST_STEP / abs(assigned).max(), _TIME_CONSTANTS / decay_rate
    times, to_set_points, to_loads = loop.responses_on_all_scales(first, last)
    held = held_places(loop.compensator)
    settling, overshoot = np.nan, np.nan
    if to_set_points.size:
        errors = np.diagonal(to_set_points[:, held], axis1=1, axis2=2) - 1
        settling = settling_time(times, abs(errors).max(axis=1), BAND)
        overshoot = max(float(errors.max()), 0.0)
    to_loads = to_loads[:, held]
    peak, offset = float(abs(to_loads).max()), float(abs(to_loads[-1]).max())
    time = settling_time(times, abs(to_loads - to_loads[-1]).max(axis=(1, 2)), BAND * peak)
    return StepFigures(
        settling, overshoot, peak, offset if offset > _NO_OFFSET * peak else 0.0, time
    )


def settling_time(times: Array, errors: Array, band: float) -> float:
    """Return the time from which errors stay within a band, or infinity if the last does not."""
    sizes = np.nan_to_num(abs(errors), nan=np.inf)
    outside = np.flatnonzero(sizes > band)
    if not len(outside):
        return 0.0
    last = outside[-1]
    if last == len(times) - 1:
        return np.inf
    return float(np.interp(band, sizes[[last + 1, last]], times[[last + 1, last]]))
