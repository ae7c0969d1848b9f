"""Turn what a user typed into checked, read-only arrays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import ModelError

Array = NDArray[Any]
Matrix = Any  # a dense array or a sparse one

REAL_KINDS = "biuf"  # numpy's codes for booleans, signed and unsigned integers, and floats
TINY = 1e-300  # stands in for a divisor that is zero; its inverse is still a finite double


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
    if array.dtype.kind not in REAL_KINDS:
        raise ModelError(f"{what} must hold real numbers, but is {value!r}.")
    if not np.isfinite(array).all():
        raise ModelError(f"{what} must be finite, but holds NaN or infinity.")
    return frozen(array.astype(float))


def as_positive(value: Any, what: str) -> float:
    """Return `value` as one positive number."""
    if isinstance(value, float) and 0 < value < np.inf:  # the usual case needs no array
        return float(value)
    array = as_real(value, what)
    if array.ndim > 0 or array <= 0:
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
    may_be_square = rows is None or columns is None or rows == columns
    if array.ndim == 0 and may_be_square:
        return frozen(array * np.eye(rows or columns or 1))
    options = [array[:, None], array[None, :]] if array.ndim == 1 else [array]
    for option in options:
        if _has_sizes(option, rows, columns):
            return option
    wanted = f"{rows or 'k'} x {columns or 'k'}"
    raise ModelError(f"{what} must be a {wanted} matrix, but is {_shape_in_words(array)}.")


def _has_sizes(array: Array, rows: int | None, columns: int | None) -> bool:
    if array.ndim != 2 or array.size == 0:
        return False
    return rows in (None, array.shape[0]) and columns in (None, array.shape[1])


def _shape_in_words(array: Array) -> str:
    if array.ndim == 0:
        return "a scalar"
    if array.ndim == 1:
        return f"a list of {array.size}"
    return " x ".join(map(str, array.shape))


def as_square(value: Any, what: str, size: int = 1) -> Array:
    """Return a square matrix of any size. A flat list, or a scalar `size` times, is a diagonal."""
    array = as_real(value, what)
    if array.ndim == 0:
        return frozen(np.diag(np.full(size, array)))
    if array.ndim == 1 and array.size > 0:
        return frozen(np.diag(array))
    return as_matrix(array, what, len(array), len(array))


def format_number(value: complex, digits: int = 4) -> str:
    """Write a real or complex number as a plant file would."""
    real = f"{value.real + 0.0:.{digits}g}"  # adding zero turns -0 into 0
    if abs(value.imag) <= 10.0**-digits * abs(value) / 10:  # too small to show in these digits
        return real
    return f"{real}{value.imag:+.{digits}g}j"


def format_numbers(values: Any, digits: int = 4) -> str:
    """Write numbers as a list with commas."""
    return ", ".join(format_number(value, digits) for value in np.ravel(values))
