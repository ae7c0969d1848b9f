"""Least squares for a chain of unknown vectors in which each touches only its neighbours."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg.lapack import dgemqrt, dgeqrt, dtrtrs

from ..arrays import Array


class ChainLeastSquares:
    """Minimise sum_k |own_k c_k - b_k|^2 + |left_k c_k - right_k c_(k+1) - d_k|^2.

    One QR sweep down the chain factorises the problem, at a cost linear in its length. Each
    stage treats t = right_k c_(k+1) as a short vector of further unknowns and hands on what is
    known about it. Q stays a product of reflectors, which is three times cheaper than forming it.
    """

    def __init__(self, own: Sequence[Array], links: Sequence[tuple[Array, Array]]) -> None:
        self._size = size = own[0].shape[1]
        self._stages = []
        nothing = carried = np.zeros((0, size))
        for matrix, (left, right) in zip(own, [*links, (nothing, nothing)], strict=True):
            rows = len(carried) + len(matrix) + len(left)
            stage = np.zeros((rows, size + len(left)), order="F")
            np.concatenate([carried, matrix, left], out=stage[:, :size])
            stage[rows - len(left) :, size:] = -np.eye(len(left))
            reflectors, blocks, _ = dgeqrt(min(32, *stage.shape), stage, overwrite_a=True)
            handed_on = np.triu(reflectors[: size + len(left), size:], -size) @ right
            self._stages.append((reflectors, blocks, handed_on[:size]))
            carried = handed_on[size:]

    def solve(self, targets: Sequence[Array]) -> Array:
        """Return the c_k as rows. A target is b_k and then d_k, without any trailing zeros."""
        carried, reduced = np.zeros(0), []
        for (reflectors, blocks, _), target in zip(self._stages, targets, strict=True):
            known = np.zeros((len(reflectors), 1))
            known[: len(carried) + len(target), 0] = np.concatenate([carried, target])
            rotated = dgemqrt(reflectors[:, : blocks.shape[1]], blocks, known, trans="T")[0][:, 0]
            reduced.append(rotated[: self._size])
            carried = rotated[self._size : blocks.shape[1]]
        solution = [np.zeros(self._size)]
        for (reflectors, _, coupling), b in zip(self._stages[::-1], reduced[::-1], strict=True):
            triangle = reflectors[: self._size, : self._size]
            solution.append(dtrtrs(triangle, b - coupling @ solution[-1])[0])
        return np.array(solution[:0:-1])
