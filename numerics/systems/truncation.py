"""Balanced truncation of a stable system, from its responses at some frequencies."""

import numpy as np
from scipy.linalg import lu_factor, lu_solve, schur

from ..arrays import Array
from ..linalg.eigen import leading_coordinates

# Hankel singular values below this fraction of the largest are rounding.
_ROUNDING = 1e-13


class Truncation:
    """Projections that keep the transfer matrix along a line s = -shift + j omega.

    Solves stay accurate for a stiff matrix where a Lyapunov equation does not, and they leave out
    the frequencies that do not matter. `weights` says how much an error at each frequency counts.
    """

    def __init__(
        self, A: Array, B: Array, C: Array, shift: float, omega: Array, weights: Array | float = 1.0
    ) -> None:
        self._A, self._shift = A, shift
        widths = weights * np.gradient(omega)
        self._left, self._right = balancing(A, B, C, 1j * omega - shift, widths)
        self.most = len(self._left)

    def maps(self, order: int) -> tuple[Array, Array]:
        """Return W and V for the system (W A V, W B, C V) of at most an order up to `most`."""
        left, right = self._left[:order], self._right[:, :order]
        left = np.linalg.solve(left @ right, left)
        if not order:
            return left, right
        # Unlike true Gramians, sums over some frequencies can leave a faint mode that is too slow.
        T, Z, count = schur(left @ self._A @ right, sort=lambda real, _: real < -self._shift)
        if count == order:
            return left, right
        if not count:
            return self.maps(0)
        return leading_coordinates(T, Z, count) @ left, right @ Z[:, :count]


def balancing(A: Array, B: Array, C: Array, s: Array, widths: Array) -> tuple[Array, Array]:
    """Return the maps to and from balanced states, of which the most important come first.

    The Gramians are sums over the points `s` with the weights `widths`, so A may be unstable.
    """
    reached, seen = [], []
    for point, width in zip(s, widths, strict=True):
        factors = lu_factor(point * np.eye(len(A)) - A)
        reached.append(np.sqrt(width) * lu_solve(factors, B))
        seen.append(np.sqrt(width) * lu_solve(factors, C.T, trans=1))
    return balanced_maps(reached, seen)


def balanced_maps(reached: list[Array], seen: list[Array]) -> tuple[Array, Array]:
    """Return the same for Gramians that are the real parts of the sums of M M* over each list."""
    right, left = _square_root(reached), _square_root(seen)
    U, values, Vt = np.linalg.svd(left.T @ right, full_matrices=False)
    kept = values > _ROUNDING * values.max(initial=0)
    roots = np.sqrt(values[kept])
    return (left @ U[:, kept] / roots).T, right @ Vt[kept].T / roots


def _square_root(responses: list[Array]) -> Array:
    """Return a real factor of the Gramian, with no more columns than rows."""
    both = np.hstack(responses)
    return np.linalg.qr(np.hstack([both.real, both.imag]).T).R.T
