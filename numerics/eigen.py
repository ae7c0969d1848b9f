"""The slow eigenvalues and invariant subspaces of a stiff matrix."""

import numpy as np
from scipy.linalg import matrix_balance, schur

from .arrays import Array


def by_real_part(values: Array) -> Array:
    """Sort eigenvalues, the most unstable first."""
    return np.sort_complex(values)[::-1]


def resolvent(A: Array, shift: float) -> tuple[Array, Array]:
    """Return (shift - A)^-1 in balanced coordinates X / scaling, and that scaling."""
    balanced, (scaling, _) = matrix_balance(A, permute=False, separate=True)
    return np.linalg.inv(shift * np.eye(len(A)) - balanced), scaling


def _split(matrix: Array, axis: int) -> tuple[Array, Array]:
    """Return a leading part, so short that sums of products of two are exact, and the rest."""
    lost = 28 + np.ceil(np.log2(matrix.shape[axis]) / 2)
    offset = 2.0 ** (np.frexp(abs(matrix).max(axis=axis, keepdims=True))[1] + lost)
    leading = (matrix + offset) - offset
    return leading, matrix - leading


def _nearly_triangular(A: Array) -> Array:
    """Return A in its Schur basis, with what the QR algorithm rounded away put back."""
    T, Z = schur(A)
    (left, left_rest), (right, right_rest) = (
        _split(np.hstack([A, Z]), 1),
        _split(np.vstack([Z, -T]), 0),
    )
    residual = left @ right + (left @ right_rest + left_rest @ (right + right_rest))
    return np.asarray(T + Z.T @ residual)


def eigenvalues_near(A: Array, shift: float) -> Array:
    """Return all eigenvalues, sorted by real part, with those near `shift` the most accurate.

    Taken directly, each has an error of rounding times the largest times its own condition. In a
    loop around a PDE both are huge. So the matrix is first made triangular but for a small part
    that is computed in more than double precision, and then inverted, which makes the slow
    eigenvalues the large ones.
    """
    refined = _nearly_triangular(matrix_balance(A, permute=False)[0])
    direct, inverse = np.linalg.eigvals(refined), np.linalg.eigvals(resolvent(refined, shift)[0])
    near = shift - 1 / inverse[abs(inverse) > 1e-4 * abs(inverse).max()]
    return by_real_part(np.concatenate([near, direct[abs(direct - shift).argsort()[len(near) :]]]))


def match(wanted: Array, found: Array) -> Array:
    """Return for each wanted value a found one of its own, as near as possible."""
    from scipy.optimize import linear_sum_assignment  # slow to import

    distances = abs(wanted[:, None] - found) / abs(wanted)[:, None]
    return np.asarray(found[linear_sum_assignment(np.minimum(distances, 10) ** 1.5)[1]])


def transfer(A: Array, B: Array, C: Array, s: Array) -> Array:
    """Return C (s - A)^-1 B at each s, along axis 0."""
    chunks = np.array_split(s, 1 + len(s) * A.size // 2_000_000)
    identity = np.eye(len(A))
    return np.concatenate(
        [C @ np.linalg.solve(c[:, None, None] * identity - A, B[None]) for c in chunks]
    )
