"""Slopes of a user's function, by central differences."""

from collections.abc import Callable

import numpy as np

from .arrays import Array

Function = Callable[[Array], Array]


def _central(function: Function, at: Array, k: int, width: float) -> Array:
    above, below = at.copy(), at.copy()
    above[k] += width
    below[k] -= width
    return (function(above) - function(below)) / (above[k] - below[k])


def quick_slopes(function: Function, at: Array) -> Array:
    """Return the slopes by each row of `at`, along axis 1: good enough to steer a solver."""
    floor = 1e-3 * max(abs(at).max(initial=0), 1)
    widths = (1e-6 * max(np.max(abs(row)), floor) for row in at)
    columns = [_central(function, at, k, width) for k, width in enumerate(widths)]
    return np.stack(columns, axis=1) if columns else np.zeros((len(function(at)), 0))


def careful_slopes(function: Function, at: Array) -> Array:
    """Return the same in any units, with the longest step that agrees with all shorter ones."""
    slopes = quick_slopes(function, at)
    # At rest the function is zero, but its terms are not, and they set the rounding.
    rounding = 2e-15 * (abs(function(at)) + np.nan_to_num(abs(slopes) * abs(at)).sum(axis=1))
    for k, row in enumerate(at):
        size = np.max(abs(row))
        widths = size * np.logspace(-9, -2, 8) if size else np.logspace(-18, 3, 22)
        best, growing = _central(function, at, k, widths[0]), np.ones(rounding.shape, bool)
        for width in widths[1:]:
            try:
                estimate = _central(function, at, k, width)
            except (ValueError, ArithmeticError):  # the step has left the function's domain
                break
            growing &= abs(estimate - best) <= 10 * rounding / width + 1e-11 * abs(best)
            if not growing.any():
                break
            best = np.where(growing, estimate, best)
        slopes[:, k] = best
    return slopes
