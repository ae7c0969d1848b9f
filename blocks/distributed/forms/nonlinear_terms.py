"""The nonlinear terms of a weak form: their values at the quadrature nodes, and their slopes."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ....errors import ModelError
from ....numerics.arrays import Array, Matrix
from ....numerics.differences import Function, quick_slopes
from ....numerics.linalg.assembly import Assembly, dense
from ...block import argument_of, checked_result
from .distributed_block import DistributedBlock
from .galerkin import FieldPart
from .terms import Laws, Terms, law_values

Slopes = Callable[[Function, Array], Array]

# Differences find a flux's slope only roughly. So it counts as negative only if it is below zero by
# more than this fraction of the largest.
_NOISE_OF_SLOPE = 1e-6


class Derivatives(NamedTuple):
    """The derivatives of mass X' by a block's states and by its input.

    A `mass` of None stands for the identity.
    """

    by_state: Matrix
    by_input: Array
    mass: Matrix | None


class _Table:
    """The way from X to x, or x_z, at the nodes, and from a term's values there back to X'."""

    def __init__(self, part: FieldPart, of_basis: Matrix) -> None:
        self._components = part.block.size
        self._is_sparse = part.basis.is_sparse
        points, functions = of_basis.shape
        table = Assembly(self._components * points, self._components * functions)
        for i in range(self._components):
            table.add(i * points, i * functions, of_basis)
        self.there = table.build(self._is_sparse) @ part.transform
        back = (self.there * part.node_weights.T.reshape(-1, 1)).T
        self.back = sparse.csr_array(back) if self._is_sparse else back

    def at_nodes(self, state: Array) -> Array:
        return self.there.dot(state).reshape(self._components, -1)

    def through(self, slopes: Array) -> Matrix:
        """Return the derivative by X of a term with these slopes: row, column, node."""
        if self._is_sparse:
            pointwise = sparse.block_array([[sparse.diags_array(s) for s in row] for row in slopes])
            return pointwise @ self.there
        if self._components == 1:
            return slopes.reshape(-1, 1) * self.there
        by_component = self.there.reshape(self._components, slopes.shape[-1], -1)
        return np.einsum("ijp,jpk->ipk", slopes, by_component).reshape(self.there.shape)


def sum_of_nonlinearities(name: str, terms: Terms, z: Array, x: Array) -> Array:
    """Return the sum of the terms that depend on z and x alone."""
    total = checked_result(terms.nonlinearities[0](z, x), x.shape, name)
    for function in terms.nonlinearities[1:]:
        total = total + checked_result(function(z, x), x.shape, name)
    return total


class NonlinearTerms:
    """What the functions of z and x in a weak form add to X'."""

    n_inputs = 0

    def __init__(self, part: FieldPart) -> None:
        self._values = _Table(part, part.node_values)
        self._function = partial(sum_of_nonlinearities, part.block.name, part.terms, part.nodes)

    def add_to_rate(self, t: float, state: Array, v: Array, rate: Array) -> None:
        """Add the nonlinear terms to `rate`, which holds the linear terms and the ports."""
        rate += self._values.back.dot(self._function(self._values.at_nodes(state)).ravel())

    def derivatives(
        self, t: float, state: Array, v: Array, linear: Array, how: Slopes
    ) -> Derivatives:
        """Return the nonlinear terms' derivatives, by differences at each node."""
        slopes = how(self._function, self._values.at_nodes(state))
        return Derivatives(
            self._values.back @ self._values.through(slopes), np.zeros((len(state), 0)), None
        )

    def fault(self, t: float, state: Array, v: Array) -> str:
        """Say why the equation has no solution from this state, or nothing."""
        return ""


class LawTerms(NonlinearTerms):
    """What a flux, a reaction and a capacity make of X'."""

    def __init__(self, part: FieldPart, laws: Laws) -> None:
        self._values = _Table(part, part.node_values)
        self._slopes = _Table(part, part.node_slopes)
        self._laws, self._z, self._block = laws, part.nodes, part.block
        self.n_inputs = laws.n_inputs

    def _law(self, key: str, t: float, v: Array, both: Array) -> Array:
        """Return a law's values. `both` has the rows of x, and then those of x_z."""
        size = self._block.size
        return evaluate_law(self._block, self._laws, key, self._z, t, both[:size], both[size:], v)

    def _both(self, state: Array) -> Array:
        return np.concatenate([self._values.at_nodes(state), self._slopes.at_nodes(state)])

    def _mass(self, t: float, both: Array, v: Array) -> Matrix:
        capacity = self._law("capacity", t, v, both).reshape(-1, 1)
        # With a capacity that is not positive there is no rate, and a solver takes a shorter step.
        return self._values.back @ (self._values.there * np.where(capacity > 0, capacity, np.nan))

    def add_to_rate(self, t: float, state: Array, v: Array, rate: Array) -> None:
        """Add the flux and the reaction to `rate`, and then divide it by the capacity."""
        block, laws, z = self._block, self._laws, self._z
        x, x_z = self._values.at_nodes(state), self._slopes.at_nodes(state)
        rate -= self._slopes.back.dot(evaluate_law(block, laws, "flux", z, t, x, x_z, v).ravel())
        if laws.reaction:
            reaction = evaluate_law(block, laws, "reaction", z, t, x, x_z, v)
            rate += self._values.back.dot(reaction.ravel())
        if laws.capacity:
            rate[:] = solve_mass(self._mass(t, np.concatenate([x, x_z]), v), rate)

    def derivatives(
        self, t: float, state: Array, v: Array, linear: Array, how: Slopes
    ) -> Derivatives:
        """Return the laws' derivatives, by differences at each node."""
        both = self._both(state)
        size, laws = self._block.size, self._laws
        terms = [(self._slopes, lambda v, both: -self._law("flux", t, v, both))]
        if laws.reaction:
            terms.append((self._values, partial(self._law, "reaction", t)))
        if laws.capacity:  # a change of the capacity acts as a reaction of -capacity x_t does
            rate = linear.copy()
            self.add_to_rate(t, state, v, rate)
            x_t = self._values.at_nodes(rate)
            terms.append((self._values, lambda v, both: -self._law("capacity", t, v, both) * x_t))
        by_state: Matrix = 0
        for tests, term in terms:
            slopes = how(partial(term, v), both)
            inner = self._values.through(slopes[:, :size]) + self._slopes.through(slopes[:, size:])
            by_state = by_state + tests.back @ inner

        def load(v: Array) -> Array:
            return np.sum([tests.back @ term(v, both).ravel() for tests, term in terms], axis=0)

        by_input = how(load, v) if len(v) else np.zeros((len(state), 0))
        return Derivatives(by_state, by_input, self._mass(t, both, v) if laws.capacity else None)

    def fault(self, t: float, state: Array, v: Array) -> str:
        """Say why the equation has no solution from this state, or nothing."""
        both = self._both(state)
        size, name = self._block.size, self._block.name
        if self._laws.capacity:
            capacity = self._law("capacity", t, v, both).min(axis=0)
            if not (capacity > 0).all():
                k = np.flatnonzero(~(capacity > 0))[0]  # a NaN is not positive either
                return (
                    f"The capacity of block '{name}' must be positive, but is {capacity[k]:.3g} "
                    f"at z = {self._z[k]:.3g} and t = {t:.6g}."
                )
        slopes = quick_slopes(partial(self._law, "flux", t, v), both)[:, size:]
        conductivities = np.linalg.eigvals(np.nan_to_num(np.moveaxis(slopes, -1, 0))).real
        k = int(conductivities.min(axis=1).argmin())
        if conductivities.min() < -_NOISE_OF_SLOPE * abs(conductivities).max():
            return (
                f"The flux of block '{name}' falls as x_z grows, at z = {self._z[k]:.3g} and "
                f"t = {t:.6g}. That is diffusion backward in time, which is ill-posed. Check its "
                "sign: for heat, the flux here is +k x_z."
            )
        return ""


def evaluate_law(
    block: DistributedBlock,
    laws: Laws,
    key: str,
    z: Array,
    t: float,
    x: Array,
    x_z: Array,
    v: Array,
) -> Array:
    """Call one of a block's laws, and check the shape of its result."""
    try:
        value = getattr(laws, key)(z, t, x, x_z, v)
    except (IndexError, TypeError, ValueError) as error:
        raise ModelError(
            f"{argument_of(block, key)} failed: {error}. It gets z as an array of points, x and "
            f"x_z with {block.size} row(s), and v with {len(v)} entries; see `size` and `n_inputs`."
        ) from error
    if isinstance(value, np.ndarray) and value.shape == x.shape:
        return value
    return law_values(value, block.size, len(z), argument_of(block, key))


def solve_mass(mass: Matrix, load: Matrix) -> Matrix:
    """Return mass^-1 load. A sparse mass is diagonal."""
    if sparse.issparse(mass):
        return sparse.diags_array(1 / mass.diagonal()) @ load
    if not np.isfinite(mass).all():
        return np.full(load.shape, np.nan)
    return np.linalg.solve(mass, dense(load))


def nonlinear_terms_of(part: FieldPart) -> NonlinearTerms:
    """Return the terms of a part whose block is not linear."""
    return NonlinearTerms(part) if part.terms.laws is None else LawTerms(part, part.terms.laws)
