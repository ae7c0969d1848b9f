"""The unknowns of a fit, in coordinates in which all of them are alike."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from ...errors import ModelError, expect
from ...numerics.arrays import Array, as_real
from ...support.names import unknown_name
from ...synthesis.following.watched import as_range

Bounds: TypeAlias = Mapping[str, Sequence[float | None]]
"""For some parameters, the pair (lower, upper). None stands for no bound."""

# A coordinate is the logarithm of its parameter, down to this fraction of the guess. Below that it
# is straight, so that the parameter can pass zero.
_STRAIGHT_BELOW = 1e-3


class Parameters:
    """Each value is scale * sinh(coordinate + shift), and the guess has the coordinates zero."""

    def __init__(self, guess: Mapping[str, float], bounds: Bounds | None) -> None:
        expect(guess, Mapping, '`guess` as a dict, such as {"k": 1.0}')
        expect(bounds, Mapping | None, '`bounds` as a dict, such as {"k": (0, 10)}')
        self.names = list(guess)
        first = as_real(list(guess.values()), "`guess`")
        if first.ndim != 1 or not len(first):
            raise ModelError("`guess` must have one number for each parameter to fit.")
        self.limits = np.tile([[-np.inf], [np.inf]], len(first))
        for name, pair in (bounds or {}).items():
            if name not in guess:
                raise ModelError(unknown_name("parameter in `guess` named", name, guess))
            (low,), (high,) = as_range(pair, 1, f"bounds['{name}']")
            if not low <= guess[name] <= high or low == high:
                raise ModelError(
                    f"The guess for '{name}' must lie within its bounds, which differ."
                )
            self.limits[:, self.names.index(name)] = low, high
        # A guess of zero tells nothing of its parameter's size.
        widths = np.minimum(np.diff(self.limits, axis=0)[0], 1.0)
        self._scales = np.where(first != 0, _STRAIGHT_BELOW * abs(first), widths)
        self._shifts = np.arcsinh(first / self._scales)
        self.lower, self.upper = np.arcsinh(self.limits / self._scales) - self._shifts

    def vector(self, coordinates: Array) -> Array:
        """Return the values."""
        return np.asarray((self._scales * np.sinh(coordinates + self._shifts)).clip(*self.limits))

    def values(self, coordinates: Array) -> dict[str, float]:
        """Return the values by name."""
        return dict(zip(self.names, self.vector(coordinates).tolist(), strict=True))

    def slopes(self, coordinates: Array) -> Array:
        """Return the derivative of each value by its coordinate."""
        return np.asarray(self._scales * np.cosh(coordinates + self._shifts))


def taken_by(function: Callable[..., Any], names: Sequence[str]) -> list[str]:
    """Return those of some names that a function takes as arguments."""
    try:
        arguments = inspect.signature(function).parameters
    except ValueError:  # a compiled function may not tell
        return list(names)
    takes_any = any(own.kind is own.VAR_KEYWORD for own in arguments.values())
    return [name for name in names if takes_any or name in arguments]
