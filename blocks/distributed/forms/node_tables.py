"""The points at which a PDE's nonlinear terms are evaluated, and the way there and back."""

import numpy as np
from scipy import sparse

from ....numerics.arrays import Array, Matrix
from ....numerics.functions.bases import Quadrature
from ....numerics.linalg.assembly import Assembly
from .galerkin import FieldPart


class NodeTable:
    """The way from X to x, or x_z, at the nodes, and from a term's values there back to X'.

    `weights` has a column for each component.
    """

    def __init__(self, part: FieldPart, of_basis: Matrix, weights: Array) -> None:
        self._components = part.block.size
        self._is_sparse = part.basis.is_sparse
        points, functions = of_basis.shape
        table = Assembly(self._components * points, self._components * functions)
        for i in range(self._components):
            table.add(i * points, i * functions, of_basis)
        self.there = table.build(self._is_sparse) @ part.transform
        back = (self.there * weights.T.reshape(-1, 1)).T
        self.back = sparse.csr_array(back) if self._is_sparse else back

    def at_nodes(self, state: Array) -> Array:
        """Return a row for each component, with a column for each node."""
        return np.asarray((self.there @ state).reshape(self._components, -1))

    def through(self, slopes: Array) -> Matrix:
        """Return the derivative by X of a term with these slopes: row, column, node."""
        if self._components == 1:
            return scaled_rows(self.there, slopes.ravel())
        if self._is_sparse:
            pointwise = sparse.block_array([[sparse.diags_array(s) for s in row] for row in slopes])
            return pointwise @ self.there
        by_component = self.there.reshape(self._components, slopes.shape[-1], -1)
        return np.einsum("ijp,jpk->ipk", slopes, by_component).reshape(self.there.shape)


def scaled_rows(matrix: Matrix, factors: Array) -> Matrix:
    """Return a dense matrix, or one of compressed rows, with each row times a factor."""
    if not sparse.issparse(matrix):
        return factors[:, None] * matrix
    data = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    return sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)


def rule_for_laws(part: FieldPart) -> Quadrature:
    """Return the part's own rule. For finite elements, one node in each half element is enough."""
    z, weights = part.nodes, part.node_weights
    if not part.basis.is_sparse:
        return Quadrature(z, weights, part.node_values, part.node_slopes)
    # Element e has the hats e and e + 1, so the sum of the two numbers counts the halves.
    halves = part.node_values.indices + part.node_slopes.indices[::2]
    firsts = np.unique(halves, return_index=True)[1]
    totals = np.column_stack([np.bincount(halves, own) for own in weights.T])
    centres = np.bincount(halves, z * weights[:, 0]) / totals[:, 0]
    return Quadrature(centres, totals, part.node_values[firsts], part.node_slopes[firsts])
