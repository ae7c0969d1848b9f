"""The right-hand side of a model with nonlinear blocks, and its Jacobian."""

from collections.abc import Sequence
from typing import NamedTuple

import networkx as nx
import numpy as np
from scipy import sparse

from ...blocks.block import LumpedBlock, checked_result
from ...blocks.distributed.forms.nonlinear_terms import (
    LawTerms,
    Slopes,
    nonlinear_terms_of,
)
from ...blocks.lumped.nonlinear import DynamicBlock, StaticBlock
from ...blocks.lumped.switches import Relay
from ...blocks.lumped.timing import Delay, Held, Sampled
from ...errors import ModelError
from ...numerics.arrays import Array, Matrix
from ...numerics.differences import quick_slopes
from ...numerics.linalg.assembly import Assembly
from ...support.caches import remembered
from .model import Model

_NO_INPUT = np.zeros(0)


class Linearisation(NamedTuple):
    """The derivatives of a block's rate (A, B) and output (C, D) by its state and its input."""

    A: Array
    B: Array
    C: Array
    D: Array


class Dynamics:
    """X' = A X + B w + f(X, w), where the nonlinear blocks fill in their own entries of w.

    The methods take `known`, which is w with only the entries that inputs and dead times supply.

    Attributes
    ----------
    static, dynamic, held, sampled, relays, delays : list
        The lumped blocks of each kind. A static block comes after those that feed it. The dead
        times in `known_ahead` count as inputs, and are not among the `delays`.
    reacting : dict
        The nonlinear terms of each PDE that has some, by its name.
    capacities, enthalpies, storing : dict
        Those with a law for their capacity, the enthalpies of others, and the terms of both kinds.
    inputs : dict
        C and D of what each of these blocks is fed.
    """

    def __init__(self, model: Model, known_ahead: tuple[str, ...] = ()) -> None:
        self.model, self.known_ahead = model, known_ahead
        blocks = model.wired.blocks.values()
        self.dynamic = [b for b in blocks if isinstance(b, DynamicBlock)]
        self.delays = [b for b in blocks if isinstance(b, Delay) and b.name not in known_ahead]
        self.static = [b for b in blocks if isinstance(b, StaticBlock)]
        self.held = [b for b in blocks if isinstance(b, Held)]
        self.sampled = [b for b in blocks if isinstance(b, Sampled)]
        self.relays = [b for b in blocks if isinstance(b, Relay)]
        self.reacting = {
            name: nonlinear_terms_of(part)
            for name, part in model.fields.items()
            if not part.block.is_linear
        }
        self.has_laws = any(part.terms.laws for part in model.fields.values())
        with_laws = {n: terms for n, terms in self.reacting.items() if isinstance(terms, LawTerms)}
        self.capacities = {name: terms for name, terms in with_laws.items() if terms.laws.capacity}
        self.enthalpies = {n: terms.enthalpy for n, terms in with_laws.items() if terms.enthalpy}
        self.storing = self.capacities | {name: with_laws[name] for name in self.enthalpies}
        active = [b for b in blocks if isinstance(b, StaticBlock | DynamicBlock | Held | Delay)]
        self.inputs = {b.name: model.fed([b]) for b in active}
        for name, terms in self.reacting.items():
            self.inputs[name] = model.fed_to(model.graph[name].input_port("input", terms.n_inputs))
        self._reading_free = {name for name, (_, D) in self.inputs.items() if D.any()}
        differentiates = any(coupling.derivative for coupling in model.graph.couplings)
        if differentiates and (self.dynamic or self.reacting):
            raise ModelError("Derivative edges cannot be simulated with a nonlinear ODE or PDE.")
        self._sort_static()

    def direct_paths(self) -> nx.DiGraph:
        """Return which static and held blocks reach each other with no state in between."""

        def feeds(source: LumpedBlock, target: LumpedBlock) -> bool:
            C, D = self.inputs[target.name]
            if isinstance(source, Held):  # its output is a held state
                return bool(C[:, self.model.states[source.name]].any())
            return bool(D[:, self.model.free[source.name]].any())

        blocks: list[LumpedBlock] = [*self.static, *self.held]
        network = nx.DiGraph()
        network.add_nodes_from(block.name for block in blocks)
        network.add_edges_from((a.name, b.name) for a in blocks for b in blocks if feeds(a, b))
        return network

    def _sort_static(self) -> None:
        """Put each static block after those that feed it."""
        if not self.static:
            return
        named = {block.name: block for block in self.static}
        network = self.direct_paths().subgraph(named)
        if not nx.is_directed_acyclic_graph(network):  # closed by a derivative edge
            names = ", ".join(f"'{edge[0]}'" for edge in nx.find_cycle(network))
            raise ModelError(
                f"The algebraic loop through {names} is not linear, so it is not solved."
            )
        self.static = [named[name] for name in nx.topological_sort(network)]

    def input_of(self, block: LumpedBlock, X: Array, w: Array) -> Array:
        """Return what a block is fed."""
        C, D = self.inputs[block.name]
        return C.dot(X) + D.dot(w) if block.name in self._reading_free else C.dot(X)

    def field_input(self, name: str, X: Array, w: Array) -> Array:
        """Return the v of a nonlinear PDE."""
        C, D = self.inputs[name]
        return C @ X + D @ w if len(C) else _NO_INPUT

    def fault(self, t: float, X: Array, known: Array) -> str:
        """Say why a nonlinear PDE has no solution from this state, or nothing."""
        if not self.has_laws:
            return ""
        w = self.complete(t, X, known)
        for name, terms in self.reacting.items():
            fault = terms.fault(t, X[self.model.states[name]], self.field_input(name, X, w))
            if fault:
                return fault
        return ""

    def slopes(
        self, block: StaticBlock | DynamicBlock, t: float, X: Array, w: Array, how: Slopes
    ) -> Linearisation:
        """Return the linearisation of a nonlinear lumped block; `how` takes the differences."""
        n = block.n_states

        def rate_and_output(state_and_input: Array) -> Array:
            if isinstance(block, StaticBlock):
                value = block.evaluate(t, state_and_input)
                return checked_result(value, (block.n_outputs,), block.name)
            state, u = state_and_input[:n], state_and_input[n:]
            rate = checked_result(block.derivative(t, state, u), (n,), block.name)
            output = checked_result(block.measure(t, state), (block.n_outputs,), block.name)
            return np.concatenate([rate, output])

        point = np.concatenate([X[self.model.states[block.name]], self.input_of(block, X, w)])
        matrix = how(rate_and_output, point)
        return Linearisation(matrix[:n, :n], matrix[:n, n:], matrix[n:, :n], matrix[n:, n:])

    def complete(self, t: float, X: Array, known: Array) -> Array:
        """Return w, given the entries that inputs and dead times supply."""
        if not (self.dynamic or self.static):
            return known
        return self.with_outputs(t, X, known.copy(), self.dynamic, self.static)

    def with_outputs(
        self,
        t: float,
        X: Array,
        w: Array,
        dynamic: Sequence[DynamicBlock],
        statics: Sequence[StaticBlock],
    ) -> Array:
        """Write the outputs of some nonlinear blocks into w, and return it."""
        model = self.model
        for block in dynamic:
            measured = block.measure(t, X[model.states[block.name]])
            w[model.free[block.name]] = checked_result(measured, (block.n_outputs,), block.name)
        for static in statics:
            value = static.evaluate(t, self.input_of(static, X, w))
            w[model.free[static.name]] = checked_result(value, (static.n_outputs,), static.name)
        return w

    def load(self, t: float, X: Array, known: Array) -> tuple[Array, Array]:
        """Return the right side of the equation before any capacity divides it, and w."""
        model = self.model
        w = self.complete(t, X, known)
        linear = model.A.dot(X) + model.B.dot(w) if len(w) else model.A.dot(X)
        return self.with_nonlinear(t, X, w, linear), w

    def rate(self, t: float, X: Array, known: Array) -> Array:
        """Return X'."""
        rate, w = self.load(t, X, known)
        for name, terms in self.capacities.items():
            own = self.model.states[name]
            rate[own] = terms.divided(t, X[own], self.field_input(name, X, w), rate[own])
        return rate

    def with_nonlinear(self, t: float, X: Array, w: Array, rate: Array) -> Array:
        """Turn the linear terms' part of the `load` into all of it, in place. w is complete."""
        model = self.model
        for block in self.dynamic:
            own = model.states[block.name]
            value = block.derivative(t, X[own], self.input_of(block, X, w))
            rate[own] += checked_result(value, (block.n_states,), block.name)
        for name, terms in self.reacting.items():
            own = model.states[name]
            v = self.field_input(name, X, w) if terms.n_inputs else _NO_INPUT
            terms.add_to_load(t, X[own], v, rate[own])
        return rate

    def jacobian(self, t: float, X: Array, known: Array) -> Matrix:
        """Return dX'/dX."""
        if not self.capacities:
            return self.load_slopes(t, X, known, np.zeros(len(X)))
        matrix = self.load_slopes(t, X, known, self.rate(t, X, known))
        w, result = self.complete(t, X, known), Assembly(*matrix.shape)
        for name, own in self.model.states.items():
            rows = matrix[own]
            if name in self.capacities:
                rows = self.capacities[name].divided(t, X[own], self.field_input(name, X, w), rows)
            result.add(own.start, 0, rows)
        return result.build(self.model.is_sparse)

    def load_slopes(
        self, t: float, X: Array, known: Array, rate: Array, how: Slopes = quick_slopes
    ) -> Matrix:
        """Return the derivative of load - mass X' by X, at a fixed `rate` X'.

        It is exact where linear, and found by differences within each other block.
        """
        model = self.model
        w = self.complete(t, X, known)
        blocks: list[StaticBlock | DynamicBlock] = [*self.dynamic, *self.static]
        slopes = {block.name: self.slopes(block, t, X, w, how) for block in blocks}
        w_by_X = self._free_by_states(slopes)

        total = Assembly(model.size, model.size)
        for block in self.dynamic:
            C, D = self.inputs[block.name]
            first = model.states[block.name].start
            total.add(first, first, slopes[block.name].A)
            total.add(first, 0, slopes[block.name].B @ (C + D @ w_by_X))
        for name, terms in self.reacting.items():
            own = model.states[name]
            C, D = self.inputs[name]
            found = terms.derivatives(t, X[own], self.field_input(name, X, w), rate[own], how)
            total.add(own.start, own.start, found.by_state)
            if len(C):
                total.add(
                    own.start,
                    0,
                    sparse.csr_array(found.by_input) @ sparse.csr_array(C + D @ w_by_X),
                )
        total.add(0, 0, model.A)
        if blocks and model.is_sparse:
            total.add(0, 0, sparse.csr_array(model.B) @ sparse.csr_array(w_by_X))
        elif blocks:
            total.add(0, 0, model.B @ w_by_X)
        return total.build(model.is_sparse)

    def _free_by_states(self, slopes: dict[str, Linearisation]) -> Array:
        """Return dw/dX, by the chain rule through the static blocks in their order."""
        model = self.model
        w_by_X = np.zeros((model.n_free, model.size))
        for block in self.dynamic:
            w_by_X[model.free[block.name], model.states[block.name]] = slopes[block.name].C
        for static in self.static:
            C, D = self.inputs[static.name]
            w_by_X[model.free[static.name]] = slopes[static.name].D @ (C + D @ w_by_X)
        return w_by_X


def dynamics_of(model: Model, known_ahead: tuple[str, ...] = ()) -> Dynamics:
    """Return a model's right side, which runs of the same model share."""
    return _recent_dynamics(model, known_ahead)


@remembered(8)
def _recent_dynamics(model: Model, known_ahead: tuple[str, ...]) -> Dynamics:
    return Dynamics(model, known_ahead)
