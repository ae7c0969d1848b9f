"""The nonlinear terms of a weak form: their values at the quadrature nodes, and their slopes."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse

from ...numerics.arrays import Array, Matrix
from ...numerics.differences import Function, careful_slopes
from ...numerics.functions.profile import Profile, interpolate, trimmed
from ...numerics.linalg.assembly import Assembly
from ..block import checked_result
from .galerkin import FieldPart
from .terms import Terms

Slopes = Callable[[Function, Array], Array]

# A slope by differences is good to about 1e-10, so its series is cut a little above that.
_TERMS_OF_SLOPE = 96
_ACCURACY_OF_SLOPE = 1e-9


def _total(name: str, terms: Terms, z: Array, x: Array) -> Array:
    first, *others = (checked_result(f(z, x), x.shape, name) for f in terms.nonlinearities)
    return sum(others, first)


def slope_of_nonlinearities(name: str, terms: Terms, state: Callable[[Array], Array]) -> Profile:
    """Return the derivative of a block's nonlinear terms by x, along a state."""

    def slopes(z: Array) -> Array:
        return np.moveaxis(careful_slopes(partial(_total, name, terms, z), state(z)), -1, 0)

    with np.errstate(all="ignore"):
        return trimmed(interpolate(slopes, terms.breaks(), _TERMS_OF_SLOPE), _ACCURACY_OF_SLOPE)


class NonlinearTerms:
    """What a distributed block's nonlinear terms add to X'."""

    def __init__(self, part: FieldPart) -> None:
        self._part, self._components = part, part.block.size
        self._at_nodes = partial(_total, part.block.name, part.terms, part.nodes)
        points, functions = part.node_values.shape
        values = Assembly(self._components * points, self._components * functions)
        for i in range(self._components):
            values.add(i * points, i * functions, part.node_values)
        # From X to x at the nodes, and from a term's values there back to X'.
        self._table = values.build(part.basis.is_sparse) @ part.transform
        back = (self._table * part.node_weights.T.reshape(-1, 1)).T
        self._back = sparse.csr_array(back) if part.basis.is_sparse else back

    def _x(self, state: Array) -> Array:
        return (self._table @ state).reshape(self._components, -1)

    def rate(self, state: Array) -> Array:
        """Return the share in X' for the block's own states."""
        return self._back @ self._at_nodes(self._x(state)).ravel()

    def jacobian(self, state: Array, how: Slopes) -> Matrix:
        """Return the derivative of `rate`, by differences at each node."""
        slopes, table = how(self._at_nodes, self._x(state)), self._table
        if self._part.basis.is_sparse:
            pointwise = sparse.block_array([[sparse.diags_array(s) for s in row] for row in slopes])
            return self._back @ pointwise @ table
        by_component = table.reshape(self._components, len(self._part.nodes), -1)
        return self._back @ np.einsum("ijp,jpk->ipk", slopes, by_component).reshape(table.shape)
