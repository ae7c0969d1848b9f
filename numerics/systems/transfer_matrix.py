"""Evaluate a transfer matrix, and invert its values."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.linalg import schur
from scipy.sparse.linalg import splu

from ...support.progress import pulse
from ..arrays import Array, Matrix
from ..linalg.eigen import balanced

# The complex numbers that are held at once: 32 MB.
_MOST_ENTRIES = 2_000_000
# From this size and this many values of s on, one Schur form costs less than a solve for each.
_LARGE_SIZE = 40
_MANY_SHIFTS = 60
# A solution from the Schur form is refined once. If that changes it by less than this fraction,
# what is left is rounding. Otherwise the matrix is too stiff for that form, and is solved directly.
_SMALL_CORRECTION = 1e-7


def transfer(A: Array, B: Array, C: Array, s: Array) -> Array:
    """Return C (s - A)^-1 B at each s, along axis 0."""
    return np.concatenate([C @ states for states in state_responses(A, B, s)])


def transfer_to_states(A: Array, B: Array, s: Array) -> Array:
    """Return (s - A)^-1 B at each s, along axis 0."""
    return np.concatenate(list(state_responses(A, B, s)))


def state_responses(A: Array, B: Array, s: Array) -> Iterator[Array]:
    """Yield (s - A)^-1 B for all s in their order, some at a time along axis 0."""
    is_large = len(A) >= _LARGE_SIZE and len(s) >= _MANY_SHIFTS
    if not is_large or not B.size or not np.isfinite(A).all():
        for chunk in np.array_split(s, 1 + len(s) * A.size // _MOST_ENTRIES):
            yield _solved_directly(A, B, chunk)
        return
    form = _SchurForm(A)
    for chunk in np.array_split(s, min(len(s), 1 + len(s) * B.size // _MOST_ENTRIES)):
        states, is_accurate = form.solve(B, chunk)
        for k in np.flatnonzero(~is_accurate):
            states[k] = _solved_directly(A, B, chunk[k : k + 1])[0]
        yield states


def _solved_directly(A: Array, B: Array, s: Array) -> Array:
    pulse()
    shifted = np.empty((len(s), *A.shape), np.result_type(s, A, float))
    shifted[:] = -A
    diagonal = np.arange(len(A))
    shifted[:, diagonal, diagonal] += s[:, None]
    return np.linalg.solve(shifted, B[None])


class _SchurForm:
    """A = scaling Z T Z* / scaling, with a triangular T. A solve with s - T is cheap for any s."""

    def __init__(self, A: Array) -> None:
        self._A, self._scaling = balanced(A)
        self._T, self._Z = schur(self._A, output="complex")

    def solve(self, B: Array, s: Array) -> tuple[Array, Array]:
        """Return (s - A)^-1 B along axis 0, and for each s whether that is accurate."""
        # All columns of B for the first s come first, then those for the second, and so on.
        shifts = np.repeat(s, B.shape[1])
        right_side = np.tile(B / self._scaling[:, None], len(s))
        with np.errstate(all="ignore"):
            X = self._roughly(right_side, shifts)
            correction = self._roughly(right_side - shifts * X + self._A @ X, shifts)
            X += correction
            is_small = abs(correction).max(axis=0) <= _SMALL_CORRECTION * abs(X).max(axis=0)
        is_accurate = (is_small & np.isfinite(X).all(axis=0)).reshape(len(s), -1).all(axis=1)
        states = (X * self._scaling[:, None]).reshape(len(B), len(s), -1)
        return states.swapaxes(0, 1), is_accurate

    def _roughly(self, right_side: Array, shifts: Array) -> Array:
        """Solve (shift - A) x = b for each column, by back substitution."""
        pulse()
        T, Y = self._T, self._Z.conj().T @ right_side
        for k in reversed(range(len(T))):
            Y[k] = (Y[k] + T[k, k + 1 :] @ Y[k + 1 :]) / (shifts - T[k, k])
        return np.asarray(self._Z @ Y)


def right_inverse(matrix: Array) -> Array:
    """Return the least X with matrix @ X = I, for independent rows in any units."""
    if matrix.shape[0] == matrix.shape[1]:
        return np.linalg.inv(matrix)
    sizes = np.linalg.norm(matrix, axis=1)
    return np.linalg.pinv(matrix / sizes[:, None]) / sizes


def solve_shifted(A: Matrix, shift: complex, B: Array) -> Array:
    """Return (shift - A)^-1 B."""
    if sparse.issparse(A):
        return np.asarray(splu(sparse.csc_array(shift * sparse.eye_array(A.shape[0]) - A)).solve(B))
    return np.linalg.solve(shift * np.eye(len(A)) - A, B)
