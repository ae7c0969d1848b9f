"""The value of a key: a number or a function of z, or nested lists of such entries."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...errors import PlantFileError
from ...numerics.functions.fitting import fit
from ...numerics.functions.profile import Profile
from ...numerics.functions.tables import TableFit

# The product of two numbers below this size does not overflow.
_LARGEST_NUMBER = 1e150
# A function with more smooth pieces than this is refused as too rough, which bounds the work.
_MOST_PIECES = 24
# A measured table that spans more lengths of the PDE than this is probably in another unit.
_LONGEST_SPAN = 2


def shape_of(value: Any) -> tuple[int, ...]:
    """Return the shape of nested lists, and refuse rows of different lengths."""
    if not isinstance(value, list):
        return ()
    if not value:
        return (0,)
    inner = {shape_of(entry) for entry in value}
    if len(inner) > 1:
        raise PlantFileError("its rows have different lengths.")
    return (len(value), *inner.pop())


def map_entries(function: Callable[[Any], Any], value: Any) -> Any:
    """Apply a function to each entry of nested lists."""
    if isinstance(value, list):
        return [map_entries(function, entry) for entry in value]
    return function(value)


def finite_number(entry: Any) -> float:
    """Return a number that TOML has read, and refuse its other kinds of values."""
    if isinstance(entry, bool) or not isinstance(entry, int | float):
        found = "lists nested too deeply" if isinstance(entry, list) else str(entry).lower()
        raise PlantFileError(f"expected a number or an expression, but found {found}.")
    if not abs(entry) < _LARGEST_NUMBER:  # written so that NaN fails too
        found = str(entry) if isinstance(entry, float) else "a huge one"
        raise PlantFileError(f"expected a finite number, but found {found}.")
    return float(entry)


def constant_entry(entry: Any) -> Any:
    """Return an entry if it does not depend on z."""
    if callable(entry):
        raise PlantFileError("expected numbers, but found something that depends on z.")
    return entry


def profile_entry(entry: Any, length: float) -> float | Profile:
    """Return an entry as a real number, or as a profile on [0, length]."""
    if not callable(entry):
        if np.imag(entry):
            raise PlantFileError("expected real values, but found a complex number.")
        return float(np.real(entry))
    if isinstance(entry, TableFit):
        first, last = entry.span
        if last - first > _LONGEST_SPAN * length:
            raise PlantFileError(
                f"the table spans z = {first:g} to {last:g}, but the length is {length:g}. "
                "Check its unit, and `length`."
            )
    return fit(lambda z: entry(z)[:, None, None], np.array([0, length]), "it", _MOST_PIECES)


def by_component(value: Any, size: int, *, may_be_matrix: bool) -> Any:
    """Return one entry, a flat list of `size` entries, or a square matrix. Refuse other shapes."""
    shape = shape_of(value)
    if shape in [(size, 1), (1, size)]:
        return [entry for row in value for entry in row]
    if shape in [(), (size,)] or (may_be_matrix and shape == (size, size)):
        return value
    expected = f"one value, a list of {size}"
    if may_be_matrix:
        expected += f" or a {size} x {size} matrix"
    raise PlantFileError(f"expected {expected}, but found {' x '.join(map(str, shape))} entries.")
