"""The states that an input can reach."""

import numpy as np

from ..arrays import Array


def krylov_space(A: Array, B: Array, tolerance: float) -> Array:
    """Return orthonormal columns that span B, A B, A^2 B, ...

    A new direction counts if it is longer than `tolerance`, so A and B should be of size one.
    """
    basis = np.zeros((len(A), 0))
    candidates = B
    while candidates.size and basis.shape[1] < len(A):
        for _ in range(2):  # once is not enough when most of a candidate cancels
            candidates = candidates - basis @ (basis.T @ candidates)
        directions, sizes, _ = np.linalg.svd(candidates, full_matrices=False)
        new = directions[:, sizes > tolerance]
        basis = np.hstack([basis, new])
        candidates = A @ new
    return basis
