"""Put blocks of a matrix in their places, densely or sparsely."""

import numpy as np
from scipy import sparse

from ..arrays import Array, Matrix


def dense(matrix: Matrix) -> Array:
    """Return a dense array, whichever kind was given."""
    return matrix if isinstance(matrix, np.ndarray) else np.asarray(matrix.toarray())


def entries(matrix: Matrix) -> tuple[Array, Array, Array]:
    """Return the rows, the columns and the values of a matrix's entries that are not zero."""
    if isinstance(matrix, np.ndarray):
        rows, columns = matrix.nonzero()
        return rows, columns, matrix[rows, columns]
    matrix = matrix.tocsr()
    rows = np.arange(matrix.shape[0]).repeat(np.diff(matrix.indptr))
    kept = matrix.data != 0
    return rows[kept], matrix.indices[kept], matrix.data[kept]


class Assembly:
    """A matrix that is the sum of the blocks added to it."""

    def __init__(self, rows: int, columns: int) -> None:
        self._shape = rows, columns
        self._blocks: list[tuple[int, int, Matrix]] = []

    def add(self, row: int, column: int, block: Matrix) -> None:
        """Add a block whose first entry goes to (row, column)."""
        self._blocks.append((row, column, block))

    def build(self, as_sparse: bool) -> Matrix:
        """Return the sum."""
        return self._build_sparse() if as_sparse else self._build_dense()

    def _build_dense(self) -> Array:
        matrix = np.zeros(self._shape)
        for row, column, block in self._blocks:
            height, width = block.shape
            matrix[row : row + height, column : column + width] += dense(block)
        return matrix

    def _build_sparse(self) -> Matrix:
        # Each list starts with an empty array, for a matrix that has no blocks.
        values = [np.zeros(0)]
        rows = [np.zeros(0, int)]
        columns = [np.zeros(0, int)]
        for row, column, block in self._blocks:
            own_rows, own_columns, own_values = entries(block)
            values.append(own_values)
            rows.append(own_rows + row)
            columns.append(own_columns + column)
        places = np.concatenate(rows), np.concatenate(columns)
        return sparse.csr_array((np.concatenate(values), places), shape=self._shape)
