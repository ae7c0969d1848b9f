"""Evaluate a transfer matrix, and invert its values."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ...support.progress import pulse
from ..arrays import Array, Matrix

# The entries of s - A that are held at once: 32 MB of complex numbers.
_MOST_ENTRIES = 2_000_000


def transfer(A: Array, B: Array, C: Array, s: Array) -> Array:
    """Return C (s - A)^-1 B at each s, along axis 0."""
    values, diagonal = [], np.arange(len(A))
    for chunk in np.array_split(s, 1 + len(s) * A.size // _MOST_ENTRIES):
        pulse()
        shifted = np.empty((len(chunk), *A.shape), np.result_type(s, A, float))
        shifted[:] = -A
        shifted[:, diagonal, diagonal] += chunk[:, None]
        values.append(C @ np.linalg.solve(shifted, B[None]))
    return np.concatenate(values)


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
