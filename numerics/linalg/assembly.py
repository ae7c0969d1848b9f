"""Put blocks of a matrix in their places, densely or sparsely."""

import numpy as np
from scipy import sparse

from ..arrays import Array, Matrix


def dense(matrix: Matrix) -> Array:
    """Return a dense array, whichever kind was given."""
    return np.asarray(matrix.toarray() if sparse.issparse(matrix) else matrix)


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
        if not as_sparse:
            matrix = np.zeros(self._shape)
            for row, column, block in self._blocks:
                matrix[row : row + block.shape[0], column : column + block.shape[1]] += dense(block)
            return matrix
        entries = [(np.zeros(0), np.zeros(0, int), np.zeros(0, int))]
        for row, column, block in self._blocks:
            part = sparse.coo_array(block)
            entries.append((part.data, part.row + row, part.col + column))
        data, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        return sparse.csr_array((data, (rows, columns)), shape=self._shape)
