"""The method of lines: any graph as X' = A X + B w."""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable, Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from ...blocks.block import LumpedBlock, Signal
from ...blocks.distributed.forms.distributed_block import DistributedBlock
from ...blocks.distributed.forms.galerkin import FieldPart
from ...blocks.lumped.gain import Gain
from ...blocks.lumped.lumped_part import LumpedPart
from ...blocks.lumped.nonlinear import StaticBlock
from ...blocks.lumped.ode import ODE
from ...blocks.lumped.timing import Held
from ...blocks.parts import Part
from ...blocks.ports import Exchange, InputPort, Integral, OutputPort, Source
from ...errors import ModelError
from ...graph.coupling import Coupling
from ...graph.graph import CouplingGraph, blocks_of
from ...graph.readout import Readout, sum_of
from ...numerics.arrays import Array, Matrix
from ...numerics.functions.bases import Basis
from ...numerics.linalg.assembly import Assembly, dense
from ...numerics.linalg.derivative_feedback import rate_feedback
from ...support.caches import remembered
from ...support.names import unknown_name
from ...support.progress import pulse
from .algebraic import refuse_loops_through, solve_direct
from .ends import with_closed_ends
from .joints import with_stable_joints
from .short_delays import with_pipes

Bases: TypeAlias = Mapping[str, Basis]
MakePart: TypeAlias = Callable[[DistributedBlock, Basis], FieldPart]

# Work on dense matrices grows with the cube of the size, so a model with more states is sparse.
# So is any with laws on finite elements, whose Jacobian is made and factorised again and again.
_LARGEST_DENSE = 600
# A solver must follow each wave that a pipe carries, however short, and the exponential of a dense
# matrix need not. So a linear model with transport on polynomials stays dense up to this size.
_LARGEST_DENSE_WITH_WAVES = 2400
# Only a few models are kept for another run, since a model can be large.
_MODELS_KEPT = 8


def _slices(sizes: Mapping[Any, int]) -> dict[Any, slice]:
    """Return the place of each item in a vector that holds them one after the other."""
    places = {}
    start = 0
    for key, size in sizes.items():
        places[key] = slice(start, start + size)
        start += size
    return places


def _indices(places: Iterable[slice]) -> Array:
    """Return the indices in some slices, one after the other."""
    return np.array([k for place in places for k in range(place.start, place.stop)], dtype=int)


def _slot(port: InputPort) -> Hashable:
    """Return the key of a port's place in v. Sources do not share one: their profiles differ."""
    return port if isinstance(port, Source) else port.key


class Model:
    """A discretised graph: X' = A X + B w.

    X holds the states of all blocks. w holds the free values, which the linear equations do not
    give: what is fed into each signal from outside, and the outputs of constants, dead times and
    nonlinear blocks. A third vector, v, holds what enters each input port::

        X' = own X + writes v
        v = reads X + direct v + from_free w

    The second equation is solved for v once, which gives A and B. The dead times that are named
    in `piped` get an ODE beside them, whose states come last.

    Attributes
    ----------
    graph, wired : CouplingGraph
        The user's graph, and the one with the same solutions that the matrices are made from.
    parts, fields : dict
        The matrices of each block, and of each PDE, by name.
    states, free : dict
        The slice of X, and the slice of w, that belongs to each name.
    size, n_free : int
        The lengths of X and of w.
    differentiated : ndarray
        Marks the entries of w whose time derivative the graph may need.
    """

    def __init__(
        self,
        graph: CouplingGraph,
        bases: Bases,
        make_part: MakePart = FieldPart,
        piped: Collection[str] = (),
    ) -> None:
        pulse()
        self.graph, self.bases = graph, dict(bases)
        self.wired = wired = with_pipes(with_closed_ends(with_stable_joints(graph), bases), piped)
        self._couplings = wired.couplings
        self.fields = {name: make_part(wired[name], basis) for name, basis in bases.items()}
        self.parts: dict[str, Part] = {
            name: self.fields[name] if name in bases else LumpedPart(wired[name]) for name in wired
        }
        self.states = _slices({name: part.size for name, part in self.parts.items()})
        self.size = sum(part.size for part in self.parts.values())
        has_nodal_laws = any(p.basis.is_sparse and p.terms.laws for p in self.fields.values())
        is_large = self.size > _LARGEST_DENSE and (
            self.size > _LARGEST_DENSE_WITH_WAVES or not self._is_linear_with_waves()
        )
        self.is_sparse = is_large or has_nodal_laws

        lumped = blocks_of(wired, LumpedBlock)
        free = {b.name: b.n_outputs for b in lumped if not isinstance(b, ODE | Gain | Held)}
        self.free = _slices(free)
        self.n_free = sum(free.values())
        self.differentiated = np.zeros(self.n_free, dtype=bool)

        targets: list[InputPort] = [block.input for block in lumped]
        targets += [c.target for c in self._couplings if not isinstance(c.target, Exchange)]
        self._ports = {_slot(port): port for port in targets}
        self._slots = _slices({key: port.size for key, port in self._ports.items()})
        # The name of the block behind each entry of v, for messages.
        self._owners = [port.block.name for port in self._ports.values() for _ in range(port.size)]
        self._assemble()

    def _is_linear_with_waves(self) -> bool:
        carries = (not (p.basis.is_sparse or p.terms.diffuses.any()) for p in self.fields.values())
        return any(carries) and all(block.is_linear for block in self.graph.blocks.values())

    def _assemble(self) -> None:
        """Solve for v = v_states X + v_free w, and put that into the equation of X."""
        own, writes = self._state_equation()
        reads, direct, from_free = self._port_equation()
        self._refuse_nonlinear_loops(direct, from_free)
        solution = solve_direct(direct, self._owners)
        self._v_states = (sparse.csr_array(solution) if self.is_sparse else solution) @ reads
        self._v_free = solution @ from_free
        self.A: Matrix = own + writes @ self._v_states
        self.B: Array = writes @ self._v_free
        edges = [coupling for coupling in self._couplings if coupling.derivative]
        if edges:
            self._close_derivatives(edges, writes, solution)

    def _state_equation(self) -> tuple[Matrix, Matrix]:
        """Return the matrices in X' = own X + writes v."""
        first = {name: place.start for name, place in self.states.items()}
        own = Assembly(self.size, self.size)
        for name, part in self.parts.items():
            own.add(first[name], first[name], part.A)
        for coupling in self._couplings:
            if isinstance(coupling.target, Exchange):
                source, target = coupling.source.block.name, coupling.target.block.name
                matrix = self.fields[target].exchange(self.fields[source], coupling.target.profile)
                own.add(first[target], first[source], matrix)
        writes = Assembly(self.size, len(self._owners))
        for key, port in self._ports.items():
            name = port.block.name
            writes.add(first[name], self._slots[key].start, self.parts[name].write(port))
        return own.build(self.is_sparse), writes.build(self.is_sparse)

    def _port_equation(self) -> tuple[Matrix, Array, Array]:
        """Return the matrices in v = reads X + direct v + from_free w, without derivative edges."""
        length = len(self._owners)
        reads = Assembly(length, self.size)
        direct = np.zeros((length, length))
        from_free = np.zeros((length, self.n_free))
        for coupling in self._couplings:
            if isinstance(coupling.target, Exchange) or coupling.derivative:
                continue
            rows = self._slots[_slot(coupling.target)]
            columns = self.states[coupling.source.block.name]
            on_states, on_v, on_w = self._rows_of(coupling.source)
            reads.add(rows.start, columns.start, coupling.gain @ on_states)
            direct[rows] += coupling.gain @ on_v
            from_free[rows] += coupling.gain @ on_w
        return reads.build(self.is_sparse), direct, from_free

    def _rows_of(self, port: OutputPort) -> tuple[Array, Array, Array]:
        """Return the matrices that give a port from its own block's states, from v and from w."""
        block = self.wired[port.block.name]
        on_states, feedthrough = self.parts[block.name].read(port)
        if len(on_states) != port.size:
            raise ModelError(f"{port} belongs to another block than this graph's {block}.")
        on_v = np.zeros((port.size, len(self._owners)))
        for own_input, matrix in feedthrough:
            if own_input.key in self._slots:
                on_v[:, self._slots[own_input.key]] = matrix
        on_w = np.zeros((port.size, self.n_free))
        if block.name in self.free and port.key == block.output.key:
            on_w[:, self.free[block.name]] = np.eye(port.size)
        return on_states, on_v, on_w

    def _refuse_nonlinear_loops(self, direct: Array, from_free: Array) -> None:
        """Refuse an algebraic loop that runs through a static nonlinear block."""
        through = np.zeros(direct.shape, dtype=bool)
        for block in blocks_of(self.wired, StaticBlock):
            readers = from_free[:, self.free[block.name]].any(axis=1)
            through[readers, self._slots[block.input.key]] = True
        if through.any():
            refuse_loops_through(through, direct, self._owners)

    def _close_derivatives(self, edges: list[Coupling], writes: Matrix, solution: Array) -> None:
        """Add the edges that differentiate, with each derivative taken from the model itself."""
        rows = [self._slots[_slot(edge.target)] for edge in edges]
        driven = np.unique(_indices(rows))
        spread = solution[:, driven]  # how the driven entries of v reach all of v

        # The edges add gains[0] X' + gains[1] X'' + ... to v.
        gains = np.zeros((max(edge.derivative for edge in edges), len(solution), self.size))
        for edge, row in zip(edges, rows, strict=True):
            C, D = self._differentiable_source(edge, spread)
            gains[edge.derivative - 1, row] += edge.gain @ C
            self.differentiated |= D.any(axis=0)
            if edge.derivative > 1:  # X'' holds B w'
                self.differentiated[:] = True

        A = dense(self.A)
        entering = writes @ spread
        try:
            on_rate = rate_feedback(A, entering, list(gains[:, driven]))
        except np.linalg.LinAlgError:
            raise ModelError(f"The derivative edges {edges} leave X' undetermined.") from None
        on_states, on_free = on_rate @ A, on_rate @ self.B
        self._v_states = self._v_states + spread @ on_states
        self._v_free = self._v_free + spread @ on_free
        self.A = A + entering @ on_states
        self.B = self.B + entering @ on_free
        self.is_sparse = False

    def _differentiable_source(self, edge: Coupling, spread: Array) -> tuple[Array, Array]:
        """Return C and D of what an edge differentiates, unless the model lacks that derivative."""
        on_states, on_v, on_w = self._rows_of(edge.source)
        if (on_v @ spread).any():
            raise ModelError(f"The coupling {edge} differentiates a derivative edge's result.")
        C, D = dense(on_v @ self._v_states), on_w + on_v @ self._v_free
        C[:, self.states[edge.source.block.name]] += on_states
        for name, block in self.graph.blocks.items():
            reads_held = isinstance(block, Held) and C[:, self.states[name]].any()
            reads_free = name in self.free and D[:, self.free[name]].any()
            if reads_held or (reads_free and not block.is_linear):
                raise ModelError(f"{edge}: the output of '{name}' cannot be differentiated.")
        return C, D

    def read(self, readout: Readout) -> tuple[Array, Array]:
        """Return C and D with readout = C X + D w. A term's `derivative` is ignored."""
        C = np.zeros((readout.size, self.size))
        D = np.zeros((readout.size, self.n_free))
        through = np.zeros((readout.size, len(self._owners)))
        for term in readout:
            on_states, on_v, on_w = self._rows_of(term.port)
            C[:, self.states[term.port.block.name]] += term.gain @ on_states
            through += term.gain @ on_v
            D += term.gain @ on_w
        return C + through @ self._v_states, D + through @ self._v_free

    def fed(self, blocks: Iterable[LumpedBlock]) -> tuple[Array, Array]:
        """Return C and D of what enters lumped blocks, one below the other."""
        rows = _indices(self._slots[block.input.key] for block in blocks)
        return dense(self._v_states[rows]), self._v_free[rows]

    def fed_to(self, port: InputPort) -> tuple[Array, Array]:
        """Return C and D of what enters a port, which are zero if nothing is connected."""
        if port.key not in self._slots:
            return np.zeros((port.size, self.size)), np.zeros((port.size, self.n_free))
        return dense(self._v_states[self._slots[port.key]]), self._v_free[self._slots[port.key]]

    def as_readout(self, rows: Array) -> Readout:
        """Return the readout that this model evaluates as rows @ X."""
        parts = []
        for name, part in self.parts.items():
            own = rows[:, self.states[name]]
            if name in self.fields:
                weight = self.fields[name].weight(own)
                parts.append(Readout.of(Integral(self.graph[name], len(rows), weight)))
            elif part.size:
                parts.append(own @ Readout.of(self.graph[name].state))
        return sum_of(len(rows), parts)

    def signal(self, name: str) -> Signal:
        """Return the signal of a name."""
        signals = {signal.name: signal for signal in blocks_of(self.graph, Signal)}
        if name not in signals:
            advice = (
                " A loop has a set-point if close_loop gets reference=True." if name == "r" else ""
            )
            raise ModelError(unknown_name("signal", name, signals) + advice)
        return signals[name]

    def places(self, names: Iterable[str]) -> Array:
        """Return the places in w of the outputs of blocks."""
        return _indices(self.free[name] for name in names)

    def columns(self, signals: Iterable[str]) -> Array:
        """Return the places in w at which signals are fed from outside."""
        names = [self.signal(name).name for name in signals]
        for name in names:
            if self.differentiated[self.free[name]].any():
                raise ModelError(
                    f"The graph differentiates '{name}', so nothing can be fed into it."
                )
        return self.places(names)

    def read_signals(self, names: Iterable[str]) -> tuple[Array, Array]:
        """Return C and D of signals, one below the other."""
        readouts = [Readout(0)]  # so that no names give matrices with no rows
        readouts += [Readout.of(self.signal(name).output) for name in names]
        on_states, on_free = zip(*map(self.read, readouts), strict=True)
        return np.vstack(on_states), np.vstack(on_free)

    def state_space(self, inputs: Iterable[str], outputs: Iterable[str]) -> tuple[Array, ...]:
        """Return dense A, B, C, D between signals."""
        columns = self.columns(inputs)
        C, D = self.read_signals(outputs)
        return dense(self.A), self.B[:, columns], C, D[:, columns]


@remembered(_MODELS_KEPT)
def _recent_model(
    graph: CouplingGraph, bases: tuple[tuple[str, Basis], ...], make_part: MakePart
) -> Model:
    return Model(graph, dict(bases), make_part)


def discretise(graph: CouplingGraph, bases: Bases, make_part: MakePart = FieldPart) -> Model:
    """Return a graph's model. Graphs never change, so runs of the same one can share it."""
    return _recent_model(graph, tuple(bases.items()), make_part)
