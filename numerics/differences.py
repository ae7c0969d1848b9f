"""Slopes of a user's function, by central differences."""

from collections.abc import Callable

import numpy as np

from .arrays import Array

Function = Callable[[Array], Array]

# A central difference is best for a relative step near the cube root of the rounding error.
_QUICK_STEP = 1e-6
# A variable near zero has no size of its own. It counts as this fraction of the largest, or of one.
_LEAST_SIZE = 1e-3
# The steps to try, a decade apart: as fractions of a variable, or in any units for one that is
# zero.
_RELATIVE_STEPS = np.logspace(-9, -2, 8)
_STEPS_AT_ZERO = np.logspace(-18, 3, 22)
_STEP_RATIO = 10
# The relative error of a function's value: about ten roundings.
_ROUNDING = 2e-15
# Two slopes that differ by this fraction agree. It is about the best that a central difference
# gives.
_AGREEMENT = 1e-11
# A corner is looked for with this step. The slopes beside it differ by more than this fraction of
# their sum, and by more than this many units in the last place of the value.
_CORNER_STEP, _CORNER_FRACTION, _CORNER_UNITS = 1e-6, 0.05, 1e3


def _central(function: Function, at: Array, k: int, width: float) -> Array:
    above, below = at.copy(), at.copy()
    above[k] += width
    below[k] -= width
    return (function(above) - function(below)) / (above[k] - below[k])


def quick_slopes(function: Function, at: Array) -> Array:
    """Return the slopes by each row of `at`, along axis 1: good enough to steer a solver."""
    if len(at) == 0:
        return np.zeros((len(function(at)), 0))
    sizes = abs(at).reshape(len(at), -1).max(axis=1).tolist()
    least_size = _LEAST_SIZE * max(*sizes, 1)
    widths = [_QUICK_STEP * max(size, least_size) for size in sizes]
    columns = [_central(function, at, k, width)[:, None] for k, width in enumerate(widths)]
    return np.concatenate(columns, axis=1)


def careful_slopes(function: Function, at: Array) -> Array:
    """Return the slopes as `quick_slopes` does, but accurately in any units."""
    slopes = quick_slopes(function, at)
    # At rest the function is zero, but its terms are not, and they set the rounding.
    terms = np.nan_to_num(abs(slopes) * abs(at)).sum(axis=1)
    rounding = _ROUNDING * (abs(function(at)) + terms)
    for k in range(len(at)):
        size = np.max(abs(at[k]))
        widths = size * _RELATIVE_STEPS if size else _STEPS_AT_ZERO
        hidden = _hidden_rounding(function, at, k, slopes[:, k])
        if (hidden > rounding).any():  # the variable's own size says nothing of a good step
            widths = _STEPS_AT_ZERO[widths[0] <= _STEPS_AT_ZERO]
        slopes[:, k] = _careful_column(function, at, k, widths, np.maximum(rounding, hidden))
    return slopes


def _hidden_rounding(function: Function, at: Array, k: int, slopes: Array) -> Array:
    """Return the rounding that shows in steps which leave a sloping function unchanged.

    A function may add an offset to its variable, as one does that turns Celsius into kelvin.
    """
    hidden = np.zeros(slopes.shape)
    is_short = _STEPS_AT_ZERO < _QUICK_STEP * _LEAST_SIZE
    is_resolved = _ROUNDING * np.max(abs(at[k])) < _STEPS_AT_ZERO
    for width in _STEPS_AT_ZERO[is_short & is_resolved]:
        is_lost = (_central(function, at, k, width) == 0) & (slopes != 0)
        if not is_lost.any():
            break
        # The next step may show only because it happens to straddle a rounding.
        hidden[is_lost] = _STEP_RATIO**2 * width * abs(slopes[is_lost])
    return hidden


def _careful_column(function: Function, at: Array, k: int, widths: Array, rounding: Array) -> Array:
    """Return the slopes by row k, each from the longest step that agrees with all shorter ones."""
    best = _central(function, at, k, widths[0])
    agrees = np.ones(rounding.shape, bool)
    for width in widths[1:]:
        try:
            estimate = _central(function, at, k, width)
        except (ValueError, ArithmeticError):  # the step has left the function's domain
            break
        error_of_best = _STEP_RATIO * rounding / width
        agrees &= abs(estimate - best) <= error_of_best + _AGREEMENT * abs(best)
        if not agrees.any():
            break
        best = np.where(agrees, estimate, best)
    return best


def corners(function: Function, point: Array) -> Array:
    """Return, for each slope, whether it differs on the two sides of a point."""
    here, found = function(point), []
    for step in np.diag(_CORNER_STEP * np.maximum(abs(point), 1)):
        gaps, sizes = [], []
        for fraction in (1, 0.1):
            ahead = function(point + fraction * step) - here
            behind = here - function(point - fraction * step)
            gaps.append(abs(ahead - behind) / fraction)
            sizes.append((abs(ahead) + abs(behind)) / fraction)
        # Where a function is smooth, the gap shrinks with the step.
        found.append(
            (gaps[1] > gaps[0] / 2)
            & (gaps[1] > _CORNER_FRACTION * sizes[1] + _CORNER_UNITS * np.spacing(abs(here)))
        )
    return np.reshape(found, (len(point), len(here))).T
