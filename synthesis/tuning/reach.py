"""The frequencies that a tuning has to reach: with Q's poles, and with its grids."""

from collections.abc import Sequence

import numpy as np

from ...loops.frequencies import frequency_grid
from ...numerics.arrays import Array
from ...numerics.linalg.affine import largest_gains
from .aims import Aims
from .basis_fit import Grids
from .ranges.true_plant import FOLLOWED_PHASE, TruePlant
from .youla import Family

# Q's fastest pole lies where the loop's gain, at the largest noise gain allowed, has fallen to
# _FADED. It is looked for between these multiples of the decay rate.
_FADED = 0.05
_TOP_RANGE = (8.0, 1e6)
_TOP_WITHOUT_LIMIT = 30.0  # without that limit, its multiple of the rate or of the plant's growth
_WRONG = 0.5  # no pole goes where the family's response is off by this fraction
# The grid reaches this far below the rate, and above Q's fastest pole. A few more frequencies reach
# on by the third factor, and the last of them stands for infinity.
_BELOW, _ABOVE, _INFINITY = 30.0, 10.0, 1e3
# The frequencies in each decade, for a loop with aims and for one without.
_PER_DECADE = (6, 12, 60)
_PER_DECADE_WITHOUT_AIMS = (20, 20, 80)
_PER_DECADE_AMONG_POLES = 16  # to solve with limits, where Q has many poles
# A mode whose frequency is this many times its decay rate could hide between two points. It gets
# frequencies of its own, at these multiples of that rate from it. None is at the mode itself.
_SHARP = 5
_AROUND_MODE = np.linspace(-2, 2, 16)
_NARROWEST = 1e-3  # of its frequency: the width that is taken for an undamped mode
_EVEN_POINTS = 5 * FOLLOWED_PHASE  # for a dead time, whose phase turns evenly


def fastest_pole(family: Family, aims: Aims, plants: Sequence[TruePlant]) -> float:
    """Return the rate beyond which a pole of Q is of no use."""
    growth = max((plant.poles.real.max() for plant in plants), default=0)
    limit, top = aims.wish.max_noise_gain, _TOP_WITHOUT_LIMIT * max(aims.rate, growth)
    highest = 1 / family.sample_time if family.sample_time else np.inf
    if limit:
        low, high = aims.rate * np.array(_TOP_RANGE)
        omega = np.unique(np.minimum(_logarithmic(low, high, _PER_DECADE[0]), highest))
        responses = np.array([plant.response(omega) for plant in plants])
        gains = largest_gains(responses)
        still_acts = limit * gains.max(axis=0) >= _FADED
        is_wrong = largest_gains(responses[0] - family.response(omega)) > _WRONG * gains[0]
        faded = np.flatnonzero(still_acts).max(initial=-1) + 1
        top = omega[np.flatnonzero(is_wrong).min(initial=min(faded, len(omega) - 1))]
    top = max(top, 2 * max(aims.wish.frequencies, default=0))
    return float(max(min(top, highest), _TOP_RANGE[0] * aims.rate))


def grids_for(family: Family, aims: Aims, top: float, plants: Sequence[TruePlant]) -> Grids:
    """Return the frequencies at which a filter with poles up to `top` is fitted."""
    period, wish = family.sample_time, aims.wish
    if not wish.has_aims:
        return Grids(*(frequency_grid(aims.assigned, period, n) for n in _PER_DECADE_WITHOUT_AIMS))
    low = min([aims.rate, *np.ravel(wish.reject)]) / _BELOW
    high = _ABOVE * max(top, abs(aims.assigned).max(), wish.roll_off or 0)
    last = np.pi / period if period else _INFINITY * high
    low, high = min(low, last / _BELOW), min(high, last)
    to_rank, to_solve, to_check = (
        np.union1d(_logarithmic(low, high, count), np.geomspace(high, last, count // 2))
        for count in _PER_DECADE
    )
    if plants:
        spanned = _logarithmic(aims.rate, top, _PER_DECADE_AMONG_POLES)
        to_solve = np.union1d(spanned, to_rank[(to_rank < aims.rate) | (top < to_rank)])
        modes = np.concatenate([aims.assigned, *(plant.poles for plant in plants)])
        sharp = np.unique(modes[(modes.imag > _SHARP * abs(modes.real)) & (modes.imag < high)])
        widths = np.maximum(abs(sharp.real), _NARROWEST * sharp.imag)
        around = (sharp.imag + np.outer(_AROUND_MODE, widths)).ravel()
        even = np.linspace(0, max(plant.last_followed for plant in plants), _EVEN_POINTS)
        more = np.concatenate([around, even])
        to_check = np.unique(
            np.concatenate([to_solve, to_check, more[(low < more) & (more < last)]])
        )
    if len(plants) > 1:  # on the way to another plant, a slow mode may cross the axis at zero
        to_check = np.append(low / _INFINITY, to_check)
    return Grids(to_rank, to_solve, to_check)


def _logarithmic(low: float, high: float, per_decade: int) -> Array:
    return np.geomspace(low, high, int(per_decade * np.log10(high / low)) + 2)
