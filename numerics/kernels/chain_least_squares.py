"""Least squares for a chain of unknown vectors in which each touches only its neighbours."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgemqrt, dgeqrt, dtrtrs

from ...support.progress import pulse
from ..arrays import Array

_BLOCK_SIZE = 32  # the reflectors that LAPACK applies together; its usual choice for QR


class Link(NamedTuple):
    """The equations own c_k = b_k, left c_k - right c_(k+1) = d_k and diag(penalty) c_k = 0.

    `right` has no rows in the last link, whose second equation is left c_k = d_k. `penalty` may
    be empty.
    """

    own: Array
    left: Array
    right: Array
    penalty: Array


class _Stage(NamedTuple):
    """The QR factors of one link of the chain, in LAPACK's compact form."""

    reflectors: Array  # with the triangle R on and above the diagonal
    blocks: Array
    right: Array


class ChainLeastSquares:
    """Solve first c_0 = a and the equations of all links, in the sense of least squares.

    One QR sweep down the chain factorises the problem, at a cost linear in its length. Each
    stage treats t = right c_(k+1) as a short vector of further unknowns and hands on what is
    known about it. Q stays a product of reflectors, which is three times cheaper than forming it.
    """

    def __init__(self, first: Array, links: Iterable[Link]) -> None:
        self._size = size = first.shape[1]
        self._stages: list[_Stage] = []
        carried = first
        for own, left, right, penalty in links:
            pulse()
            rows = len(left) + len(carried) + len(own)
            stage = np.zeros((rows + len(penalty), size + len(right)), order="F")
            np.concatenate([left, carried, own], out=stage[:rows, :size])
            np.fill_diagonal(stage[: len(right), size:], -1)
            np.fill_diagonal(stage[rows:], penalty)
            reflectors, blocks, _ = dgeqrt(min(_BLOCK_SIZE, *stage.shape), stage, overwrite_a=True)
            self._stages.append(_Stage(reflectors, blocks, right))
            carried = np.triu(reflectors[size : size + len(right), size:]) @ right

    def solve(self, a: Array, b: Array, d: Iterable[Array]) -> Array:
        """Return the c_k as rows."""
        size = self._size
        reduced = self._rotate(a, b, d)
        solution = np.zeros((len(reduced), size))
        following = np.zeros(size)
        for k in reversed(range(len(reduced))):
            reflectors, _, right = self._stages[k]
            known = reduced[k] - reflectors[:size, size:] @ (right @ following)
            following = solution[k] = dtrtrs(reflectors[:, :size], known)[0]
        return solution

    def _rotate(self, a: Array, b: Array, d: Iterable[Array]) -> list[Array]:
        """Apply Q' down the chain, and return the right side of each stage's triangle."""
        reduced = []
        carried = a
        for (reflectors, blocks, _), own, linked in zip(self._stages, b, d, strict=True):
            count = blocks.shape[1]
            known = np.zeros((len(reflectors), 1))
            rows = len(linked) + len(carried) + len(own)
            np.concatenate([linked, carried, own], out=known[:rows, 0])
            rotated, _ = dgemqrt(reflectors[:, :count], blocks, known, trans="T", overwrite_c=True)
            reduced.append(rotated[: self._size, 0])
            carried = rotated[self._size : count, 0]
        return reduced
