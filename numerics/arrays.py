"""Turn what a user typed into checked, read-only arrays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import ModelError

Array = NDArray[Any]
Matrix = Any  # a dense array or a sparse one


def frozen(values: Any) -> Array:
    """Return a copy that cannot be written to."""
    array = np.array(values, order="C")
    array.flags.writeable = False
    return array


def as_real(value: Any, what: str) -> Array:
    """Return `value` as an array of finite doubles; `what` names it in an error."""
    try:
        array = np.asarray(value)
    except ValueError:
        raise ModelError(f"{what} has rows of different lengths.") from None
    if array.dtype.kind not in "biuf":
        raise ModelError(f"{what} must hold real numbers, but is {value!r}.")
    if not np.isfinite(array).all():
        raise ModelError(f"{what} must be finite, but holds NaN or infinity.")
    return frozen(array.astype(float))


def as_positive(value: Any, what: str) -> float:
    """Return `value` as one positive number."""
    array = as_real(value, what)
    if array.ndim or array <= 0:
        raise ModelError(f"{what} must be a positive number, but is {value!r}.")
    return float(array)


def as_count(value: Any, what: str, least: int, most: int) -> int:
    """Return `value` as a whole number from `least` to `most`."""
    if not isinstance(value, int | np.integer) or not least <= value <= most:
        raise ModelError(f"{what} must be a whole number from {least} to {most}, but is {value!r}.")
    return int(value)


def as_vector(value: Any, what: str, size: int) -> Array:
    """Return `size` numbers; a scalar stands for all of them."""
    array = as_real(value, what)
    if array.ndim == 0:
        return frozen(np.full(size, array))
    if array.size != size or max(array.shape) != size:
        raise ModelError(f"{what} must hold {size} number(s), but has shape {array.shape}.")
    return array.ravel()


def as_matrix(value: Any, what: str, rows: int | None = None, columns: int | None = None) -> Array:
    """Return a matrix with the given sizes, where None leaves a size open.

    A scalar is that multiple of the identity. A flat list is a column or a row, whichever fits.
    """
    array = as_real(value, what)
    if array.ndim == 0 and (rows is None or columns is None or rows == columns):
        return frozen(array * np.eye(rows or columns or 1))
    options = [array[:, None], array[None, :]] if array.ndim == 1 else [array]
    for option in options:
        fits = option.ndim == 2 and rows in (None, len(option))
        if fits and option.size and columns in (None, option.shape[1]):
            return option
    found = (
        " x ".join(map(str, array.shape))
        if array.ndim > 1
        else f"a list of {array.size}"
        if array.ndim
        else "a scalar"
    )
    raise ModelError(f"{what} must be a {rows or 'k'} x {columns or 'k'} matrix, but is {found}.")


def as_square(value: Any, what: str, size: int = 1) -> Array:
    """Return a square matrix of any size. A flat list, or a scalar `size` times, is a diagonal."""
    array = as_real(value, what)
    if array.ndim < 2 and array.size:
        return frozen(np.diag(array if array.ndim else np.full(size, array)))
    return as_matrix(array, what, len(array), len(array))


def format_number(value: complex, digits: int = 4) -> str:
    """Write a real or complex number as a plant file would."""
    if abs(value.imag) <= 10.0**-digits * abs(value) / 10:
        return f"{value.real + 0.0:.{digits}g}"
    return f"{value.real + 0.0:.{digits}g}{value.imag:+.{digits}g}j"


def format_numbers(values: Any, digits: int = 4) -> str:
    """Write numbers as a list with commas."""
    return ", ".join(format_number(value, digits) for value in np.ravel(values))
