"""An array of results that knows how accurate it is."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...numerics.arrays import Array
from .first_bases import ChosenResolution
from .solving import Error


class EstimatedArray(np.ndarray):
    """A numpy array with two more attributes. Arithmetic on it gives plain arrays.

    Attributes
    ----------
    resolution : dict
        The number of functions for each component, by the PDE's name.
    error : float
        The estimated relative error.
    """

    resolution: ChosenResolution
    _error: Error

    @property
    def error(self) -> float:
        """The estimated relative error."""
        return self._error()

    def __array_finalize__(self, source: Any) -> None:
        vars(self).update(getattr(source, "__dict__", {}))

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        plain = np.asarray(array)
        return plain[()] if return_scalar else plain

    def __reduce__(self) -> tuple[Any, ...]:
        return estimated, (np.asarray(self), self.resolution, self._error)

    def __repr__(self) -> str:
        return repr(np.asarray(self))


def estimated(values: Array, resolution: ChosenResolution, error: Error) -> EstimatedArray:
    """Return the values with their resolution and error."""
    result = values.view(EstimatedArray)
    result.resolution, result._error = resolution, error
    return result
