"""Evaluate a transfer matrix, and invert its values."""

import numpy as np

from ..arrays import Array


def transfer(A: Array, B: Array, C: Array, s: Array) -> Array:
    """Return C (s - A)^-1 B at each s, along axis 0."""
    chunks = np.array_split(s, 1 + len(s) * A.size // 2_000_000)
    identity = np.eye(len(A))
    return np.concatenate(
        [C @ np.linalg.solve(c[:, None, None] * identity - A, B[None]) for c in chunks]
    )


def right_inverse(matrix: Array) -> Array:
    """Return the least X with matrix @ X = I, for independent rows in any units."""
    if matrix.shape[0] == matrix.shape[1]:
        return np.linalg.inv(matrix)
    sizes = np.linalg.norm(matrix, axis=1)
    return np.linalg.pinv(matrix / sizes[:, None]) / sizes
