"""Least squares for a chain of unknown vectors in which each touches only its neighbours."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgemqrt, dgeqrt, dtrtrs

from ..arrays import Array

_BLOCK_SIZE = 32  # the reflectors that LAPACK applies together; its usual choice for QR


class _Stage(NamedTuple):
    """The QR factors of one link of the chain, in LAPACK's compact form."""

    reflectors: Array  # with the triangle R on and above the diagonal
    blocks: Array
    triangle: Array  # R by itself, since LAPACK would copy it for each solve
    coupling: Array  # how the next unknown vector enters the equations of this one


class ChainLeastSquares:
    """Minimise sum_k |own_k c_k - b_k|^2 + |left_k c_k - right_k c_(k+1) - d_k|^2.

    One QR sweep down the chain factorises the problem, at a cost linear in its length. Each
    stage treats t = right_k c_(k+1) as a short vector of further unknowns and hands on what is
    known about it. Q stays a product of reflectors, which is three times cheaper than forming it.
    """

    def __init__(self, own: Sequence[Array], links: Sequence[tuple[Array, Array]]) -> None:
        size = own[0].shape[1]
        self._size = size
        self._stages: list[_Stage] = []
        no_rows = np.zeros((0, size))
        carried = no_rows
        for matrix, (left, right) in zip(own, [*links, (no_rows, no_rows)], strict=True):
            rows = len(carried) + len(matrix) + len(left)
            stage = np.zeros((rows, size + len(left)), order="F")
            np.concatenate([carried, matrix, left], out=stage[:, :size])
            stage[rows - len(left) :, size:] = -np.eye(len(left))
            reflectors, blocks, _ = dgeqrt(min(_BLOCK_SIZE, *stage.shape), stage, overwrite_a=True)
            handed_on = np.triu(reflectors[: size + len(left), size:], -size) @ right
            triangle = np.asfortranarray(reflectors[:size, :size])
            self._stages.append(_Stage(reflectors, blocks, triangle, handed_on[:size]))
            carried = handed_on[size:]

    def solve(self, targets: Sequence[Array]) -> Array:
        """Return the c_k as rows. A target is b_k and then d_k; trailing zeros may be left out."""
        size = self._size
        reduced = self._rotate(targets)
        solution = np.zeros((len(reduced), size))
        following = np.zeros(size)
        for k in reversed(range(len(reduced))):
            stage = self._stages[k]
            solution[k] = dtrtrs(stage.triangle, reduced[k] - stage.coupling @ following)[0]
            following = solution[k]
        return solution

    def _rotate(self, targets: Sequence[Array]) -> list[Array]:
        """Apply Q' down the chain, and return the right side of each stage's triangle."""
        reduced = []
        carried = np.zeros(0)
        for (reflectors, blocks, *_), target in zip(self._stages, targets, strict=True):
            count = blocks.shape[1]
            known = np.zeros((len(reflectors), 1))
            known[: len(carried) + len(target), 0] = np.concatenate([carried, target])
            rotated, _ = dgemqrt(reflectors[:, :count], blocks, known, trans="T")
            reduced.append(rotated[: self._size, 0])
            carried = rotated[self._size : count, 0]
        return reduced
