"""The method of lines: any graph as X' = A X + B w."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import lru_cache
from itertools import accumulate
from typing import Any, cast

import numpy as np
from scipy import sparse

from ..blocks.block import LumpedBlock, Signal
from ..blocks.distributed.distributed_block import DistributedBlock
from ..blocks.distributed.galerkin import FieldPart
from ..blocks.lumped.gain import Gain
from ..blocks.lumped.lumped_part import LumpedPart
from ..blocks.lumped.nonlinear import StaticBlock
from ..blocks.lumped.ode import ODE
from ..blocks.lumped.timing import Sampled
from ..blocks.parts import Part
from ..blocks.ports import Exchange, InputPort, OutputPort, Source
from ..errors import ModelError, expect
from ..graph.graph import CouplingGraph, blocks_of
from ..graph.readout import Readout, sum_of
from ..numerics.arrays import Array, Matrix, as_count
from ..numerics.functions.bases import Basis, LegendreBasis
from ..numerics.functions.hat_basis import HatBasis
from ..numerics.linalg.assembly import Assembly, dense
from ..numerics.linalg.derivative_feedback import rate_feedback
from ..support.names import unknown_name
from .algebraic import refuse_loops_through, solve_direct

Resolution = int | Mapping[str, int] | None

BASES: dict[str, type[Basis]] = {"legendre": LegendreBasis, "fem": HatBasis}
_LARGEST_DENSE = 600


def _slices(sizes: Mapping[Any, int]) -> dict[Any, slice]:
    ends = accumulate(sizes.values())
    return {
        key: slice(end - size, end) for (key, size), end in zip(sizes.items(), ends, strict=True)
    }


def _slot(port: InputPort) -> Any:
    return port if isinstance(port, Source) else port.key


def _discretise_blocks(
    graph: CouplingGraph, resolution: Resolution, method: str
) -> dict[str, Part]:
    expect(graph, CouplingGraph, "a CouplingGraph")
    if method not in BASES:
        raise ModelError(unknown_name("method", method, BASES))
    basis, names = BASES[method], [pde.name for pde in blocks_of(graph, DistributedBlock)]
    sizes = resolution if isinstance(resolution, Mapping) else dict.fromkeys(names, resolution)
    for name in sizes.keys() - names:
        raise ModelError(unknown_name("PDE block", name, names))

    def part(block: Any) -> Part:
        if not isinstance(block, DistributedBlock):
            return LumpedPart(block)
        given = sizes.get(block.name)
        size = basis.default_size if given is None else given
        what = f"The resolution of the method '{method}'"
        return FieldPart(block, basis(as_count(size, what, 3, basis.largest_size), block.length))

    return {name: part(block) for name, block in graph.blocks.items()}


class Model:
    """A discretised graph. w holds what is fed into each signal from outside, and the outputs of
    the blocks that are not linear.

    Every connected input port has a place in a vector v = C X + J v + W w, which is solved for
    once. The model knows kinds of blocks and ports, and nothing of what the graph is for.
    """

    def __init__(
        self, graph: CouplingGraph, resolution: Resolution = None, method: str = "legendre"
    ) -> None:
        self.graph, self.parts = graph, _discretise_blocks(graph, resolution, method)
        self.fields = {
            b.name: cast(FieldPart, self.parts[b.name]) for b in blocks_of(graph, DistributedBlock)
        }
        self.states = _slices({name: part.size for name, part in self.parts.items()})
        self.size = sum(part.size for part in self.parts.values())
        self.is_sparse = self.size > _LARGEST_DENSE
        lumped = blocks_of(graph, LumpedBlock)
        self.free = _slices(
            {b.name: b.n_outputs for b in lumped if not isinstance(b, ODE | Gain | Sampled)}
        )
        self.n_free = sum(s.stop - s.start for s in self.free.values())
        edges = (c for c in graph.couplings if not isinstance(c.target, Exchange))
        targets = [*(b.input for b in lumped), *(c.target for c in edges)]
        self._ports = {_slot(port): port for port in targets}
        self._slots = _slices({key: port.size for key, port in self._ports.items()})
        self._owners = [port.block.name for port in self._ports.values() for _ in range(port.size)]
        self.differentiated = np.zeros(self.n_free, dtype=bool)
        self._assemble()

    def _local(self, port: OutputPort) -> tuple[Array, Array, Array]:
        """Return a port's rows on its own block's states, on v and on w."""
        name = port.block.name
        on_states, through = self.parts[self.graph[name].name].read(port)
        on_v, on_w = np.zeros((port.size, len(self._owners))), np.zeros((port.size, self.n_free))
        for inner, matrix in through:
            if inner.key in self._slots:
                on_v[:, self._slots[inner.key]] = matrix
        if name in self.free and port.key == self.graph[name].output.key:
            on_w[:, self.free[name]] = np.eye(port.size)
        return on_states, on_v, on_w

    def _assemble(self) -> None:
        n, m = self.size, len(self._owners)
        own, writes, reads = Assembly(n, n), Assembly(n, m), Assembly(m, n)
        direct, from_free = np.zeros((m, m)), np.zeros((m, self.n_free))
        for name, part in self.parts.items():
            own.add(self.states[name].start, self.states[name].start, part.A)
        for key, port in self._ports.items():
            name = port.block.name
            writes.add(
                self.states[name].start, self._slots[key].start, self.parts[name].write(port)
            )
        for coupling in self.graph.couplings:
            if isinstance(coupling.target, Exchange):
                source, target = coupling.source.block.name, coupling.target.block.name
                matrix = self.fields[target].exchange(self.fields[source], coupling.target.profile)
                own.add(self.states[target].start, self.states[source].start, matrix)
            elif not coupling.derivative:
                rows = self._slots[_slot(coupling.target)]
                on_states, on_v, on_w = (coupling.gain @ x for x in self._local(coupling.source))
                reads.add(rows.start, self.states[coupling.source.block.name].start, on_states)
                direct[rows] += on_v
                from_free[rows] += on_w
        self._refuse_nonlinear_loops(direct, from_free)
        solution = solve_direct(direct, self._owners)
        spread = sparse.csr_array(solution) if self.is_sparse else solution
        self._v_states, self._v_free = spread @ reads.build(self.is_sparse), solution @ from_free
        inputs = writes.build(self.is_sparse)
        self.A: Matrix = own.build(self.is_sparse) + inputs @ self._v_states
        self.B: Array = inputs @ self._v_free
        if any(coupling.derivative for coupling in self.graph.couplings):
            self._close_derivatives(inputs, solution)

    def _refuse_nonlinear_loops(self, direct: Array, from_free: Array) -> None:
        through = np.zeros(direct.shape, dtype=bool)
        for block in blocks_of(self.graph, StaticBlock):  # type: ignore[type-abstract]
            readers = from_free[:, self.free[block.name]].any(axis=1)
            through[readers, self._slots[block.input.key]] = True
        if through.any():
            refuse_loops_through(through, direct, self._owners)

    def _close_derivatives(self, inputs: Matrix, solution: Array) -> None:
        """Replace each differentiated port by what the model says its derivative is."""
        edges = [coupling for coupling in self.graph.couplings if coupling.derivative]
        gains = np.zeros((max(c.derivative for c in edges), len(solution), self.size))
        driven = np.unique(np.r_[tuple(self._slots[_slot(c.target)] for c in edges)])
        for coupling in edges:
            if (self._local(coupling.source)[1] @ solution[:, driven]).any():
                raise ModelError(
                    f"The coupling {coupling} differentiates a derivative edge's result."
                )
            on_states, on_free = self.read(Readout.of(coupling.source))
            for name, block in self.graph.blocks.items():
                jumps = isinstance(block, Sampled) and on_states[:, self.states[name]].any()
                if jumps or (
                    name in self.free and not block.is_linear and on_free[:, self.free[name]].any()
                ):
                    raise ModelError(
                        f"{coupling}: the output of '{name}' cannot be differentiated."
                    )
            self.differentiated |= on_free.any(axis=0) | (coupling.derivative > 1)
            gains[coupling.derivative - 1, self._slots[_slot(coupling.target)]] += (
                coupling.gain @ on_states
            )
        entering, A = inputs @ solution[:, driven], dense(self.A)
        try:
            on_rate = rate_feedback(A, entering, list(gains[:, driven]))
        except np.linalg.LinAlgError:
            raise ModelError(f"The derivative edges {edges} leave X' undetermined.") from None
        self._v_states = self._v_states + solution[:, driven] @ (on_rate @ A)
        self._v_free = self._v_free + solution[:, driven] @ (on_rate @ self.B)
        self.A, self.B = A + entering @ (on_rate @ A), self.B + entering @ (on_rate @ self.B)
        self.is_sparse = False

    def read(self, readout: Readout) -> tuple[Array, Array]:
        """Return C and D with readout = C X + D w; the orders of derivatives are left aside."""
        C, D = np.zeros((readout.size, self.size)), np.zeros((readout.size, self.n_free))
        through = np.zeros((readout.size, len(self._owners)))
        for term in readout:
            on_states, on_v, on_w = self._local(term.port)
            C[:, self.states[term.port.block.name]] += term.gain @ on_states
            through += term.gain @ on_v
            D += term.gain @ on_w
        return C + through @ self._v_states, D + through @ self._v_free

    def fed(self, blocks: Iterable[LumpedBlock]) -> tuple[Array, Array]:
        """Return C and D of what enters lumped blocks, one below the other."""
        rows = [k for b in blocks for k in range(len(self._owners))[self._slots[b.input.key]]]
        return dense(self._v_states[rows]), self._v_free[rows]

    def as_readout(self, rows: Array) -> Readout:
        """Return the readout that this Legendre model evaluates as rows @ X."""
        parts = []
        for name, part in self.parts.items():
            own = rows[:, self.states[name]]
            if name in self.fields:
                weight = self.fields[name].weight(own)
                parts.append(Readout.of(self.graph[name].integral(weight)))
            elif part.size:
                parts.append(own @ Readout.of(self.graph[name].state))
        return sum_of(len(rows), parts)

    def signal(self, name: str) -> Signal:
        """Return the signal of a name."""
        signals = {signal.name: signal for signal in blocks_of(self.graph, Signal)}
        if name not in signals:
            raise ModelError(unknown_name("signal", name, signals))
        return signals[name]

    def places(self, names: Iterable[str]) -> Array:
        """Return the places in w of the outputs of blocks."""
        everywhere = range(self.n_free)
        return np.array([k for name in names for k in everywhere[self.free[name]]], dtype=int)

    def columns(self, signals: Iterable[str]) -> Array:
        """Return the places in w at which signals are fed from outside."""
        names = [self.signal(name).name for name in signals]
        for name in (name for name in names if self.differentiated[self.free[name]].any()):
            raise ModelError(f"The graph differentiates '{name}', so nothing can be fed into it.")
        return self.places(names)

    def read_signals(self, names: Iterable[str]) -> tuple[Array, Array]:
        """Return C and D of signals, one below the other."""
        readouts = [Readout(0), *(Readout.of(self.signal(name).output) for name in names)]
        on_states, on_free = zip(*map(self.read, readouts), strict=True)
        return np.vstack(on_states), np.vstack(on_free)

    def state_space(self, inputs: Iterable[str], outputs: Iterable[str]) -> tuple[Array, ...]:
        """Return dense A, B, C, D between signals."""
        columns, (C, D) = self.columns(inputs), self.read_signals(outputs)
        return dense(self.A), self.B[:, columns], C, D[:, columns]


_recent_model = lru_cache(maxsize=4)(Model)


def discretise(graph: CouplingGraph, resolution: Resolution, method: str) -> Model:
    """Return a graph's model. Graphs never change, so runs of the same one can share it."""
    simple = isinstance(graph, CouplingGraph) and isinstance(resolution, int | None)
    return (_recent_model if simple and isinstance(method, str) else Model)(
        graph, resolution, method
    )
