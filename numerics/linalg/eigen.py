"""Balance a stiff matrix, and find its slow eigenvalues accurately."""

import numpy as np
from scipy.linalg import get_lapack_funcs, schur, solve_sylvester

from ...support.progress import pulse
from ..arrays import Array

# Orthogonal methods lose about this factor in accuracy on states that differ by it.
_WIDEST_UNITS = 1e4
# A double has 53 bits. With this many dropped, the product of two numbers fits into one exactly.
_DROPPED_BITS = 28
# The inverse gives each eigenvalue with an error of rounding times its largest. So it is trusted
# only down to this fraction of the largest, and the others are taken from the matrix itself.
_TRUSTED_FRACTION = 1e-4
# In a matching, relative distances beyond this count alike, so that one missing eigenvalue does not
# disturb the other pairs. A power above one prefers two small distances to one large one.
_FARTHEST = 10
_DISTANCE_POWER = 1.5
# A shift is moved if an eigenvalue lies within this fraction of it, which would drown the others.
_TOO_NEAR = 1e-3


def by_real_part(values: Array) -> Array:
    """Sort eigenvalues, the most unstable first."""
    return np.sort_complex(values)[::-1]


def balanced(A: Array) -> tuple[Array, Array]:
    """Return A in coordinates X / scaling, in which rows and columns are alike, and `scaling`."""
    pulse()  # most of the dense work on eigenvalues starts here
    if not A.size:
        return A, np.ones(0)
    # scipy's own wrapper casts the scaling to integers, and warns when it is large.
    matrix, _, _, scaling, _ = get_lapack_funcs("gebal", (A,))(np.asarray_chkfinite(A), scale=1)
    return matrix, scaling


def state_units(A: Array) -> Array:
    """Return the size of each state where these differ widely, as in a fast transfer function.

    Otherwise they are all one, so that results are in the user's own units.
    """
    scaling = balanced(A)[1]
    if scaling.max() > _WIDEST_UNITS * scaling.min():
        return scaling
    return np.ones(len(A))


def resolvent(A: Array, shift: float) -> tuple[Array, Array]:
    """Return (shift - A)^-1 in balanced coordinates X / scaling, and that scaling."""
    matrix, scaling = balanced(A)
    return np.linalg.inv(shift * np.eye(len(A)) - matrix), scaling


def eigenvalues_of_schur(T: Array) -> Array:
    """Return the eigenvalues of a real Schur form, in the order of its diagonal."""
    # A complex pair is a block [[a, b], [c, a]], with the eigenvalues a +- sqrt(b c).
    roots = np.sqrt(abs(T.diagonal(1))) * np.sqrt(abs(T.diagonal(-1)))
    if not roots.any():
        return T.diagonal().copy()
    return np.asarray(T.diagonal() + 1j * (np.append(roots, 0) - np.append(0, roots)))


def leading_coordinates(T: Array, Z: Array, count: int) -> Array:
    """Return the rows that read the first `count` modes of a Schur form, and none of the others."""
    rows = Z[:, :count].T
    if 0 < count < len(T):
        across = solve_sylvester(T[:count, :count], -T[count:, count:], T[:count, count:])
        rows = rows + across @ Z[:, count:].T
    return rows


def _split(matrix: Array, axis: int) -> tuple[Array, Array]:
    """Return a leading part, so short that sums of products of two are exact, and the rest."""
    lost = _DROPPED_BITS + np.ceil(np.log2(matrix.shape[axis]) / 2)
    offset = 2.0 ** (np.frexp(abs(matrix).max(axis=axis, keepdims=True))[1] + lost)
    leading = (matrix + offset) - offset  # the sum rounds the last bits away
    return leading, matrix - leading


def _nearly_triangular(A: Array, T: Array, Z: Array) -> Array:
    """Return A in its Schur basis Z, which is T with what the QR algorithm rounded away."""
    # The residual A Z - Z T is the product of these two. Its large part has no rounding error.
    left, left_rest = _split(np.hstack([A, Z]), 1)
    right, right_rest = _split(np.vstack([Z, -T]), 0)
    residual = left @ right + (left @ right_rest + left_rest @ (right + right_rest))
    return np.asarray(T + Z.T @ residual)


def eigenvalues_near(A: Array, shift: float) -> Array:
    """Return all eigenvalues, sorted by real part, with those near `shift` the most accurate.

    Taken directly, each has an error of rounding times the largest times its own condition. In a
    loop around a PDE both are huge. So the matrix is first made triangular but for a small part
    that is computed in more than double precision, and then inverted, which makes the slow
    eigenvalues the large ones.
    """
    A = balanced(A)[0]
    T, Z = schur(A)
    refined, direct = _nearly_triangular(A, T, Z), eigenvalues_of_schur(T)
    while (abs(direct - shift) < _TOO_NEAR * abs(shift)).any():
        shift = 2 * shift
    inverse = np.linalg.eigvals(resolvent(refined, shift)[0])
    near = shift - 1 / inverse[abs(inverse) > _TRUSTED_FRACTION * abs(inverse).max()]
    by_distance = direct[abs(direct - shift).argsort()]
    return by_real_part(np.concatenate([near, by_distance[len(near) :]]))


def match(wanted: Array, found: Array) -> Array:
    """Return for each wanted value a found one of its own, as near as possible."""
    from scipy.optimize import linear_sum_assignment  # slow to import

    distances = abs(wanted[:, None] - found) / abs(wanted)[:, None]
    _, chosen = linear_sum_assignment(np.minimum(distances, _FARTHEST) ** _DISTANCE_POWER)
    return np.asarray(found[chosen])
