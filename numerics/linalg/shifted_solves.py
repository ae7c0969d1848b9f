"""Solve with factor * mass + diagonal - J, for many factors and diagonals."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dgbtrf, dgbtrs, dgetrf, dgetrs, dgttrf, dgttrs
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from ..arrays import Array, Matrix
from .assembly import entries

# With more diagonals than this on each side, a general sparse solver is quicker than one for bands.
_WIDEST_BAND = 48

Solve: TypeAlias = Callable[[Array], Array]


class ShiftedSolves:
    """Two dense or sparse matrices, in the form that is quickest to factorise."""

    def __init__(self, mass: Matrix, J: Matrix) -> None:
        self._mass, self._J = mass, J
        self._width: int | None = None
        # The order of the states that makes the band narrow, and each state's place in it.
        self._order: Array | slice = slice(None)
        self._places: Array | slice = slice(None)
        if not sparse.issparse(J):
            return
        of_mass, of_J = entries(mass), entries(J)
        rows, columns = np.append(of_mass[0], of_J[0]), np.append(of_mass[1], of_J[1])
        if abs(rows - columns).max(initial=0) > 1:
            links = np.ones(2 * len(rows)), (np.append(rows, columns), np.append(columns, rows))
            pattern = sparse.csr_array(links, shape=J.shape)
            order = reverse_cuthill_mckee(pattern, symmetric_mode=True)
            self._order, self._places = order, np.argsort(order)
        places = np.arange(J.shape[0])[self._places]
        width = int(abs(places[rows] - places[columns]).max(initial=1))
        if width <= _WIDEST_BAND:
            self._width = width
            self._mass, self._J = (_as_band(*own, places, width) for own in (of_mass, of_J))

    def factorised(self, factor: float, diagonal: Array) -> Solve:
        """Return the function that solves. With a singular matrix, its results are not finite."""
        matrix, width = factor * self._mass - self._J, self._width
        if width is not None:
            matrix[2 * width] += diagonal[self._order]
            solve = _of_three_diagonals(matrix) if width == 1 else _of_band(matrix, width)
            return lambda b: solve(b[self._order])[self._places]
        if not sparse.issparse(matrix):
            triangles, pivots, _ = dgetrf(matrix + np.diag(diagonal))
            return lambda b: dgetrs(triangles, pivots, b)[0]
        try:
            return splu(sparse.csc_array(matrix + sparse.diags_array(diagonal))).solve  # type: ignore[no-any-return]
        except RuntimeError:
            return lambda b: np.full(b.shape, np.nan)


def _as_band(rows: Array, columns: Array, values: Array, places: Array, width: int) -> Array:
    """Return a matrix in LAPACK's form, with room for what the factorisation fills in."""
    rows, columns = places[rows], places[columns]
    band = np.zeros((3 * width + 1, len(places)), order="C" if width == 1 else "F")
    np.add.at(band, (2 * width + rows - columns, columns), values)
    return band


def _of_three_diagonals(band: Array) -> Solve:
    *factors, _ = dgttrf(band[3, :-1], band[2], band[1, 1:])
    return lambda b: dgttrs(*factors, b)[0]


def _of_band(band: Array, width: int) -> Solve:
    factors, pivots, _ = dgbtrf(band, width, width, overwrite_ab=True)
    return lambda b: dgbtrs(factors, width, width, b, pivots)[0]
