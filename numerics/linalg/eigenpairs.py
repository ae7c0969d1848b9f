"""Eigenvalues with their vectors, the rightmost first, for matrices of any stiffness and size."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import eigs

from ..arrays import Array, Matrix
from .eigen import by_real_part, eigenvalues_near, resolvent

# A plain eigensolver errs by the rounding of the fastest eigenvalue. Where that is this many times
# the size of the slow ones, these are found more accurately by shifting and inverting.
_STIFF_RATIO = 1e3
# Beyond this ratio it cannot even tell their size, and a shift has to be given.
_LARGEST_RATIO = 1e12
# The size of the slow eigenvalues is that of the next one after this many, which may be zero.
_SLOWEST_SKIPPED = 3
_IRREGULAR = 1.2345  # a shift of this many rates is unlikely to be an eigenvalue

# A search starts this far right of the rough eigenvalues, as a fraction of the size of those
# wanted.
_SHIFT_FRACTION = 0.1
# A search for one eigenvalue starts off its guess by this fraction of that distance, since a shift
# onto an eigenvalue is singular.
_OFFSET_FRACTION = 1e-3
# A search finds the nearest eigenvalues, not the rightmost. So it asks for twice the count, and
# this many more.
_SPARE_EIGENVALUES = 6


def _sorted(values: Array, vectors: Array) -> tuple[Array, Array]:
    order = np.lexsort((values.imag, values.real))[::-1]
    return values[order].astype(complex), vectors[:, order]


def eigenpairs(A: Array, rate: float) -> tuple[Array, Array]:
    """Return all eigenpairs. `rate` is about the size of the slow eigenvalues, or zero."""
    if not A.size:
        return np.zeros(0, complex), A
    values, vectors = _sorted(*np.linalg.eig(A))
    sizes = np.sort(abs(values))
    slow, fastest = sizes[min(_SLOWEST_SKIPPED, len(A) - 1)], sizes[-1]
    if rate > 0 and fastest > _LARGEST_RATIO * rate:
        return _by_inversion(A, _IRREGULAR * rate, values, vectors)
    if _STIFF_RATIO * slow < fastest < _LARGEST_RATIO * slow:
        return eigenvalues_near(A, values.real.max() + slow), vectors
    return values, vectors


def _by_inversion(A: Array, shift: float, values: Array, vectors: Array) -> tuple[Array, Array]:
    """Return the direct eigenpairs, with the slow ones taken from the inverse in their place."""
    inverse, scaling = resolvent(A, shift)
    inverted, slow_vectors = np.linalg.eig(inverse)
    # Both ways are equally accurate at the geometric mean of the extremes.
    is_slow = abs(inverted) > np.sqrt(abs(inverted).max() / abs(values).max())
    fast = abs(values - shift).argsort()[is_slow.sum() :]
    return _sorted(
        np.concatenate([shift - 1 / inverted[is_slow], values[fast]]),
        np.hstack([scaling[:, None] * slow_vectors[:, is_slow], vectors[:, fast]]),
    )


def rightmost_eigenpairs(A: Matrix, rough: Array, count: int) -> tuple[Array, Array]:
    """Return eigenpairs of a large matrix, sought near the leading ones of a rough model."""
    spread = _SHIFT_FRACTION * np.sort(abs(rough))[min(count, len(rough) - 1)]
    shift = rough.real.max() + spread
    start = np.cos(np.arange(A.shape[0]) ** 2)  # irregular, but the same in every run
    values, vectors = eigs(
        sparse.csc_array(A), 2 * count + _SPARE_EIGENVALUES, sigma=shift, v0=start
    )
    reach = abs(values - shift).max()
    for guess in by_real_part(rough)[:count]:
        if abs(guess - shift) > reach:  # a fast oscillation, too far away for that search
            near = guess + _OFFSET_FRACTION * spread
            value, vector = eigs(sparse.csc_array(A, dtype=complex), 1, sigma=near, v0=start)
            if abs(value - shift) > reach:
                values = np.append(values, value)
                vectors = np.hstack([vectors, vector])
    return _sorted(values, vectors)
