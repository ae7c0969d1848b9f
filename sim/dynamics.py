"""The right-hand side of a model with nonlinear blocks, and its Jacobian."""

from typing import Any

import networkx as nx
import numpy as np
from scipy import sparse

from ..blocks.block import LumpedBlock, checked_result
from ..blocks.distributed.nonlinear_terms import NonlinearTerms, Slopes
from ..blocks.lumped.nonlinear import DynamicBlock, Nonlinearity, Saturation, StaticBlock
from ..blocks.lumped.timing import Delay, Sampled
from ..errors import ModelError
from ..numerics.arrays import Array, Matrix
from ..numerics.differences import quick_slopes
from ..numerics.linalg.assembly import Assembly
from .model import Model


class Dynamics:
    """X' = A X + B w + f(X, w), where the nonlinear blocks fill in their own entries of w."""

    def __init__(self, model: Model) -> None:
        self.model = model
        blocks = model.graph.blocks.values()
        self.dynamic = [b for b in blocks if isinstance(b, DynamicBlock)]
        self.delays = [b for b in blocks if isinstance(b, Delay)]
        self.static = [b for b in blocks if isinstance(b, StaticBlock)]
        self.sampled = [b for b in blocks if isinstance(b, Sampled)]
        self.reacting = {
            name: NonlinearTerms(part)
            for name, part in model.fields.items()
            if not part.block.is_linear
        }
        active: list[LumpedBlock] = [*self.static, *self.sampled, *self.dynamic, *self.delays]
        self._inputs = {b.name: model.fed([b]) for b in active}
        if (self.dynamic or self.reacting) and any(c.derivative for c in model.graph.couplings):
            raise ModelError("Derivative edges cannot be simulated with a nonlinear ODE or PDE.")
        self._sort_static()
        self.is_affine = not (self.static or self.dynamic or self.delays or self.reacting)

    def direct_paths(self) -> nx.DiGraph:
        """Return which static and sampled blocks reach each other with no state in between."""

        def feeds(a: LumpedBlock, b: LumpedBlock) -> bool:
            C, D = self._inputs[b.name]
            if isinstance(a, Sampled):
                return bool(C[:, self.model.states[a.name]].any())
            return bool(D[:, self.model.free[a.name]].any())

        blocks: list[LumpedBlock] = [*self.static, *self.sampled]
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

    def is_linear_between_jumps(self, varying: list[int]) -> bool:
        """Say whether all that is nonlinear is static and fed by held values, like a sampled
        controller's saturation. `varying` lists the entries of w that change between jumps."""
        moving = np.ones(self.model.size, dtype=bool)
        for block in self.sampled:
            moving[self.model.states[block.name]] = False
        return not (self.dynamic or self.delays or self.reacting) and all(
            isinstance(block, Saturation | Nonlinearity)
            and not self._inputs[block.name][0][:, moving].any()
            and not self._inputs[block.name][1][:, varying].any()
            for block in self.static
        )

    def input_of(self, block: LumpedBlock, X: Array, w: Array) -> Array:
        """Return what a block is fed."""
        C, D = self._inputs[block.name]
        return np.asarray(C @ X + D @ w)

    def slopes(self, block: Any, t: float, X: Array, w: Array, how: Slopes) -> list[Array]:
        """Return the A, B, C and D of a nonlinear lumped block."""
        n, outputs = block.n_states, (block.n_outputs,)

        def function(both: Array) -> Array:
            if isinstance(block, StaticBlock):
                return checked_result(block.evaluate(t, both), outputs, block.name)
            rate = checked_result(block.derivative(t, both[:n], both[n:]), (n,), block.name)
            return np.concatenate(
                [rate, checked_result(block.measure(t, both[:n]), outputs, block.name)]
            )

        matrix = how(function, np.r_[X[self.model.states[block.name]], self.input_of(block, X, w)])
        return [matrix[:n, :n], matrix[:n, n:], matrix[n:, :n], matrix[n:, n:]]

    def complete(self, t: float, X: Array, known: Array) -> Array:
        """Return w, given the entries that inputs and dead times supply."""
        w, model = known.copy(), self.model
        for block in self.dynamic:
            measured = block.measure(t, X[model.states[block.name]])
            w[model.free[block.name]] = checked_result(measured, (block.n_outputs,), block.name)
        for static in self.static:
            value = static.evaluate(t, self.input_of(static, X, w))
            w[model.free[static.name]] = checked_result(value, (static.n_outputs,), static.name)
        return w

    def rate(self, t: float, X: Array, known: Array) -> Array:
        """Return X'."""
        model, w = self.model, self.complete(t, X, known)
        rate = model.A @ X + model.B @ w if len(w) else model.A @ X
        for block in self.dynamic:
            own = model.states[block.name]
            value = block.derivative(t, X[own], self.input_of(block, X, w))
            rate[own] += checked_result(value, (block.n_states,), block.name)
        for name, terms in self.reacting.items():
            rate[model.states[name]] += terms.rate(X[model.states[name]])
        return np.asarray(rate)

    def jacobian(self, t: float, X: Array, known: Array, how: Slopes = quick_slopes) -> Matrix:
        """Return dX'/dX: exact where linear, and by differences within each other block."""
        model, w = self.model, self.complete(t, X, known)
        total, by_state = Assembly(model.size, model.size), np.zeros((model.n_free, model.size))
        slopes = {
            block.name: dict(zip("ABCD", self.slopes(block, t, X, w, how), strict=True))
            for block in [*self.dynamic, *self.static]
        }
        for block in self.dynamic:
            by_state[model.free[block.name], model.states[block.name]] = slopes[block.name]["C"]
        for static in self.static:
            C, D = self._inputs[static.name]
            by_state[model.free[static.name]] = slopes[static.name]["D"] @ (C + D @ by_state)
        for block in self.dynamic:
            (C, D), first = self._inputs[block.name], model.states[block.name].start
            total.add(first, first, slopes[block.name]["A"])
            total.add(first, 0, slopes[block.name]["B"] @ (C + D @ by_state))
        for name, terms in self.reacting.items():
            own = model.states[name]
            total.add(own.start, own.start, terms.jacobian(X[own], how))
        as_matrix: Any = sparse.csr_array if model.is_sparse else np.asarray
        total.add(0, 0, model.A)
        total.add(0, 0, as_matrix(model.B) @ as_matrix(by_state))
        return total.build(model.is_sparse)
