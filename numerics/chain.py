"""Least squares for a chain of unknown vectors in which each touches only its neighbours."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import qr, solve_triangular

from .arrays import Array


class ChainLeastSquares:
    """Minimise sum_k |own_k c_k - b_k|^2 + |left_k c_k - right_k c_(k+1) - d_k|^2.

    One QR sweep down the chain factorises the problem, at a cost linear in its length. Each
    stage treats t = right_k c_(k+1) as a short vector of further unknowns and hands on what is
    known about it.
    """

    def __init__(self, own: Sequence[Array], links: Sequence[tuple[Array, Array]]) -> None:
        self._size = size = own[0].shape[1]
        self._stages = []
        nothing = carried = np.zeros((0, size))
        for matrix, (left, right) in zip(own, [*links, (nothing, nothing)], strict=True):
            rows = np.vstack([carried, matrix, left])
            handed_on = -np.eye(len(rows), len(left), len(left) - len(rows))
            q, r = qr(np.hstack([rows, handed_on]), mode="economic", check_finite=False)
            self._stages.append((q, r[:size, :size].copy(), r[:size, size:] @ right))
            carried = r[size:, size:] @ right

    def solve(self, targets: Sequence[Array]) -> Array:
        """Return the c_k as rows. A target is b_k followed by d_k; trailing zeros may be left out."""
        carried, reduced = np.zeros(0), []
        for (q, _, _), target in zip(self._stages, targets, strict=True):
            known = np.concatenate([carried, target])
            rotated = known @ q[: len(known)]
            reduced.append(rotated[: self._size])
            carried = rotated[self._size :]
        solution = [np.zeros(self._size)]
        for (_, r, coupling), b in zip(self._stages[::-1], reduced[::-1], strict=True):
            solution.append(solve_triangular(r, b - coupling @ solution[-1], check_finite=False))
        return np.array(solution[:0:-1])
