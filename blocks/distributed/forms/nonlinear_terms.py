"""The nonlinear terms of a weak form: their values at the quadrature nodes, and their slopes."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ....errors import ModelError
from ....numerics.arrays import Array, Matrix
from ....numerics.differences import Function, quick_slopes
from ....numerics.linalg.assembly import dense
from ...block import argument_of, checked_result
from .distributed_block import DistributedBlock
from .enthalpy import Enthalpy, NodalEnthalpy
from .galerkin import FieldPart
from .law_checks import why_unsolvable
from .node_tables import NodeTable, rule_for_laws, scaled_rows
from .terms import Laws, Terms, law_values

Slopes = Callable[[Function, Array], Array]

# A component's speed is found from a change of this fraction of its size, or of one if it is zero.
_STEP_FOR_SPEED = 1e-6


class Derivatives(NamedTuple):
    """The derivatives of a block's nonlinear terms by its states and by its input."""

    by_state: Matrix
    by_input: Array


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
        self.values = NodeTable(part, part.node_values, part.node_weights)
        self._function = partial(sum_of_nonlinearities, part.block.name, part.terms, part.nodes)

    def add_to_load(self, t: float, state: Array, v: Array, load: Array) -> None:
        """Add the nonlinear terms to `load`, which holds the linear terms and the ports."""
        load += self.values.back @ self._function(self.values.at_nodes(state)).ravel()

    def derivatives(
        self, t: float, state: Array, v: Array, rate: Array, how: Slopes
    ) -> Derivatives:
        """Return the nonlinear terms' derivatives, by differences at each node."""
        slopes = how(self._function, self.values.at_nodes(state))
        return Derivatives(
            self.values.back @ self.values.through(slopes), np.zeros((len(state), 0))
        )

    def fault(self, t: float, state: Array, v: Array) -> str:
        """Say why the equation has no solution from this state, or nothing."""
        return ""


class LawTerms(NonlinearTerms):
    """The terms of mass(X) X' + amounts(X)' = load(X) that a block's laws give.

    A capacity gives the mass. An `enthalpy` gives the amounts, and then the mass is zero.
    """

    def __init__(self, part: FieldPart, laws: Laws) -> None:
        rule = rule_for_laws(part)
        self.values = NodeTable(part, rule.values, rule.weights)
        self._slopes = NodeTable(part, rule.slopes, rule.weights)
        self.laws, self.z, self._block = laws, rule.nodes, part.block
        self.n_inputs = laws.n_inputs
        kind = NodalEnthalpy if part.basis.is_sparse else Enthalpy
        self.enthalpy = kind(part, laws.enthalpy, rule, self.values) if laws.enthalpy else None
        self._dampings = {i: part.unit_damping(i) for i in np.flatnonzero(laws.carried).tolist()}

    def law(self, key: str, t: float, v: Array, both: Array) -> Array:
        """Return a law's values. `both` has the rows of x, and then those of x_z."""
        size = self._block.size
        return evaluate_law(self._block, self.laws, key, self.z, t, both[:size], both[size:], v)

    def both(self, state: Array) -> Array:
        """Return x at the nodes, and below it x_z."""
        return np.concatenate([self.values.at_nodes(state), self._slopes.at_nodes(state)])

    def capacity(self, t: float, state: Array, v: Array) -> Array:
        """Return the capacity at the nodes, or the slope of the enthalpy."""
        if self.enthalpy:
            return self.enthalpy.capacity(self.z, self.values.at_nodes(state))
        if self.laws.capacity:
            return self.law("capacity", t, v, self.both(state))
        return np.ones((self._block.size, len(self.z)))

    def mass(self, capacity: Array) -> Matrix:
        """Return the mass for a capacity at the nodes."""
        return self.values.back @ scaled_rows(self.values.there, capacity.ravel())

    def divided(self, t: float, state: Array, v: Array, load: Matrix) -> Matrix:
        """Return mass^-1 load, or NaN where there is no rate, so that a solver steps shorter."""
        capacity = self.capacity(t, state, v)
        mass = self.mass(np.where(capacity > 0, capacity, np.nan))
        if sparse.issparse(mass):  # then it is diagonal
            return sparse.diags_array(1 / mass.diagonal()) @ load
        if not np.isfinite(mass).all():
            return np.full(load.shape, np.nan)
        return np.linalg.solve(mass, dense(load))

    def stored(self, t: float, state: Array, v: Array, rate: Array) -> Array:
        """Return mass X'."""
        storing = self.capacity(t, state, v) * self.values.at_nodes(rate)
        return np.asarray(self.values.back @ storing.ravel())

    def add_to_load(self, t: float, state: Array, v: Array, load: Array) -> None:
        """Add the flux and the reaction to `load`."""
        block, laws, z = self._block, self.laws, self.z
        x, x_z = self.values.at_nodes(state), self._slopes.at_nodes(state)
        load -= self._slopes.back @ evaluate_law(block, laws, "flux", z, t, x, x_z, v).ravel()
        if laws.reaction:
            load += (
                self.values.back @ evaluate_law(block, laws, "reaction", z, t, x, x_z, v).ravel()
            )
        for i, damping in self._dampings.items():
            load += self._top_speed(i, t, x, x_z, v) * (damping @ state)

    def _top_speed(self, i: int, t: float, x: Array, x_z: Array, v: Array) -> float:
        """Return the largest speed of a carried component, times its capacity."""
        return float(abs(np.add(*speeds(self._block, self.laws, i, self.z, t, x, x_z, v))).max())

    def derivatives(
        self, t: float, state: Array, v: Array, rate: Array, how: Slopes
    ) -> Derivatives:
        """Return the derivatives of load - mass X' at a fixed `rate`, by differences."""
        both = self.both(state)
        size, laws = self._block.size, self.laws
        terms = [(self._slopes, lambda v, both: -self.law("flux", t, v, both))]
        if laws.reaction:
            terms.append((self.values, partial(self.law, "reaction", t)))
        if laws.capacity:  # a change of the capacity acts as a reaction of -capacity x_t does
            x_t = self.values.at_nodes(rate)
            terms.append((self.values, lambda v, both: -self.law("capacity", t, v, both) * x_t))
        by_state: Matrix = 0
        for tests, term in terms:
            slopes = how(partial(term, v), both)
            inner = self.values.through(slopes[:, :size]) + self._slopes.through(slopes[:, size:])
            by_state = by_state + tests.back @ inner
        for i, damping in self._dampings.items():
            by_state = by_state + self._top_speed(i, t, both[:size], both[size:], v) * damping

        def load(v: Array) -> Array:
            return np.sum([tests.back @ term(v, both).ravel() for tests, term in terms], axis=0)

        return Derivatives(by_state, how(load, v) if len(v) else np.zeros((len(state), 0)))

    def fault(self, t: float, state: Array, v: Array) -> str:
        """Say why the equation has no solution from this state, or nothing."""
        both = self.both(state)

        def slopes_of(key: str) -> Array:
            if getattr(self.laws, key) is None:
                return np.zeros((self._block.size, *both.shape))
            return quick_slopes(partial(self.law, key, t, v), both)

        what = "The slope of the enthalpy" if self.enthalpy else "The capacity"
        capacity = self.capacity(t, state, v)
        return why_unsolvable(self._block.name, self.z, t, (what, capacity), slopes_of)


def speeds(
    block: DistributedBlock,
    laws: Laws,
    i: int,
    z: Array,
    t: float,
    x: Array,
    x_z: Array,
    v: Array,
) -> tuple[Array, Array]:
    """Return a carried component's speed times its capacity: from the flux, and the reaction."""
    changed = np.arange(block.size)[:, None] == i
    flux, reaction = (partial(evaluate_law, block, laws, key, z, t) for key in ("flux", "reaction"))
    step = _STEP_FOR_SPEED * (abs(x[i]).max() or 1.0)
    of_flux = (flux(x, x_z, v) - flux(x + step * changed, x_z, v))[i] / step
    if laws.reaction is None:
        return of_flux, np.zeros(len(z))
    step = max(step / block.length, _STEP_FOR_SPEED * abs(x_z[i]).max())
    return of_flux, (reaction(x, x_z, v) - reaction(x, x_z + step * changed, v))[i] / step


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


def nonlinear_terms_of(part: FieldPart) -> NonlinearTerms:
    """Return the terms of a part whose block is not linear."""
    return NonlinearTerms(part) if part.terms.laws is None else LawTerms(part, part.terms.laws)
