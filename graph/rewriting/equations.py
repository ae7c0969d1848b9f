"""A linear graph written out term by term: the form in which it is rewritten."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias, cast

import numpy as np

from ...blocks.block import Block, with_fields
from ...blocks.distributed.derived.conditions import (
    is_first_order,
    is_prescribed,
    outlet_at,
    right_side,
)
from ...blocks.distributed.forms.diffusing import DiffusingBlock, ends_of
from ...blocks.distributed.forms.distributed_block import DistributedBlock, terms_of_block
from ...blocks.distributed.forms.ends import End
from ...blocks.distributed.forms.terms import Factor
from ...blocks.lumped.gain import Gain
from ...blocks.lumped.nonlinear import Saturation
from ...blocks.lumped.ode import ODE
from ...blocks.lumped.switches import PWM, Relay
from ...blocks.lumped.timing import Delay, SampledSystem, SampleHold
from ...blocks.ports import (
    Boundary,
    Field,
    InputPort,
    NamedOutput,
    Output,
    OutputPort,
    PointSource,
    Slope,
    Source,
    Value,
)
from ...errors import DesignError, ModelError, NeedsModalError, expect
from ...numerics.arrays import Array
from ...support.caches import remembered
from ...support.names import unknown_name
from ..coupling import Coupling, readout_of
from ..graph import CouplingGraph, blocks_of, graph_of, unread_outputs
from ..readout import Readout, Term, substituted, sum_of
from .collect import collect, simplified
from .rings import with_closed_rings

Write: TypeAlias = tuple[InputPort, Readout]
"""An input port, and something that is added to it."""


def _advice_for(block: Block) -> str:
    """Say how to get a design for a plant with a block that is not linear."""
    if isinstance(block, Delay):
        return 'Use method="modal", or put a TransportPDE in its place.'
    if isinstance(block, SampleHold):
        return "Design for the plant without the hold, and then call design.sampled(period)."
    if isinstance(block, Relay):
        return "Design for the plant without it. `compare` takes it as a candidate."
    if isinstance(block, PWM):
        return "Design for the plant without it, which takes its mean, and simulate with it."
    if isinstance(block, Saturation):
        return "Design for the plant without it, and give its `limits` to close_loop."
    if isinstance(block, SampledSystem):
        return "For a design, put an ODE that approximates it in its place."
    return "For a design, start from steady_state(graph).linearise()."


def require_designable(graph: CouplingGraph) -> None:
    """Refuse a graph that is not linear and time-invariant. It may have dead times."""
    for block in graph.blocks.values():
        if not block.is_linear and not isinstance(block, Delay):
            raise DesignError(
                f"Block '{block.name}' ({block.describe()}) is outside the method, which needs "
                f"linear blocks. {_advice_for(block)} The graph can be simulated as it is."
            )


def require_linear(graph: CouplingGraph) -> None:
    """Refuse a graph that is not made of linear ODEs, PDEs and gains alone."""
    expect(graph, CouplingGraph, "a CouplingGraph")
    for block in graph.blocks.values():
        if not block.is_linear:
            raise (NeedsModalError if isinstance(block, Delay) else DesignError)(
                f"Block '{block.name}' ({block.describe()}) is outside the method, which needs "
                f"linear ODEs, PDEs and gains. {_advice_for(block)} The graph can be simulated as "
                "it is."
            )
    for coupling in graph.couplings:
        if isinstance(coupling.source, Field):
            raise DesignError(
                f"Blocks '{coupling.source.block.name}' and '{coupling.target.block.name}' are "
                "coupled along the domain. For a design, make them components of one PDE."
            )


def _select(mask: Array) -> Array:
    """Return the diagonal matrix that keeps the marked components, and makes the others zero."""
    return np.diag(mask.astype(float))


def in_point_values(readout: Readout) -> Readout:
    """Return a readout with each output that a weak form names written as values and slopes."""

    def meaning(port: Any) -> Readout | None:
        if not isinstance(port, NamedOutput):
            return None
        terms = terms_of_block(cast(DistributedBlock, port.block)).outputs[port.label]
        parts = (term.matrix @ point_value(port.block, term.z, term.trial) for term in terms)
        return sum_of(port.size, parts)

    return substituted(readout, meaning)


def point_value(pde: Any, z: float, factor: Factor) -> Readout:
    """Return the value or the slope at a point."""
    return Readout.of(pde.at(z) if factor == "value" else pde.slope(z))


def _own_terms(graph: CouplingGraph) -> list[Write]:
    """Return each ODE's A w and each PDE's Robin terms, as if they were couplings."""
    writes: list[Write] = []
    for ode in blocks_of(graph, ODE):
        writes.append((ode.rate, ode.A @ Readout.of(ode.state)))
    for pde in blocks_of(graph, DiffusingBlock):
        for z, end in ends_of(pde).items():
            robin_term = np.diag(end.robin) @ Readout.of(pde.at(z))
            writes.append((Boundary(pde, pde.size, z), robin_term))
    return writes


def _in_states(graph: CouplingGraph, readout: Readout, path: tuple[str, ...] = ()) -> Readout:
    """Return a readout in terms of states and outside inputs alone.

    Each output of an ODE, a gain or a signal is replaced by what it is computed from. `path` names
    the blocks whose outputs are being replaced already, so that a loop is noticed.
    """

    def meaning(port: OutputPort) -> Readout | None:
        block = port.block
        if not isinstance(port, Output) or block.name in graph.inputs:
            return None
        if block.name in path:
            raise DesignError(f"The algebraic loop through {', '.join(path)} cannot be rewritten.")
        fed = graph.into(graph[block.name].input)
        if isinstance(block, ODE):
            output = block.C @ Readout.of(block.state) + block.D @ fed
        elif isinstance(block, Gain):
            output = block.matrix @ fed
        else:
            output = fed
        return _in_states(graph, output, (*path, block.name))

    return substituted(in_point_values(readout), meaning)


def _written_by(graph: CouplingGraph, coupling: Coupling) -> Write:
    """Return what a coupling adds, and where. An ODE's input becomes a term of its rate."""
    readout = _in_states(graph, readout_of(coupling))
    block = coupling.target.block
    if isinstance(block, ODE) and coupling.target.key == block.input.key:
        return block.rate, block.B @ readout
    if isinstance(coupling.target, Source):  # what meets a zero column of the profile is not read
        readout = _select(np.array(coupling.target.profile.magnitude.any(axis=0))) @ readout
    return coupling.target, readout


def _take_gain(
    couplings: list[Coupling], source: OutputPort, target: InputPort, mask: Array
) -> Array:
    """Take the entries where `mask` is 1 out of the gain between two ports, and return them."""
    for index, coupling in enumerate(couplings):
        is_between = coupling.source.key == source.key and coupling.target.key == target.key
        if is_between and not coupling.derivative:
            couplings[index] = Coupling(source, target, coupling.gain * (1 - mask))
            return coupling.gain * mask
    return np.zeros(mask.shape)


def _take_end(couplings: list[Coupling], pde: DiffusingBlock, boundary: Boundary) -> End:
    """Return a PDE's end with the Robin coefficients that are taken out of the couplings."""
    dirichlet = ends_of(pde)[boundary.z].dirichlet
    robin = _take_gain(couplings, pde.at(boundary.z), boundary, _select(~dirichlet))
    return End(robin.diagonal(), dirichlet)


@dataclass(frozen=True, eq=False)
class Equations:
    """Everything that is written into each port, in terms of states and outside inputs.

    Gains and inner signals are multiplied out. An ODE's matrix and a PDE's Robin coefficients are
    terms like any other, so a substitution has only one kind of thing to work on; the values that
    the blocks hold for them are ignored until `to_graph` folds them back in.
    """

    blocks: dict[str, Block]
    writes: tuple[Write, ...]

    @classmethod
    def of(cls, graph: CouplingGraph) -> Equations:
        """Return the equations of a linear graph."""
        expect(graph, CouplingGraph, "a CouplingGraph")
        return _equations_of(graph)

    def block(self, name: str) -> Any:
        """Return the block of a name as it is now. One from an earlier graph may be out of date."""
        if name not in self.blocks:
            raise ModelError(unknown_name("ODE, PDE or input named", name, self.blocks))
        return self.blocks[name]

    def into(self, port: InputPort) -> Readout:
        """Return the sum of what is written into a port that has no profile."""
        key = port.key
        return sum_of(port.size, (fed for target, fed in self.writes if target.key == key))

    def sources(self, pde: DistributedBlock) -> list[tuple[Source, Readout]]:
        """Return the terms that are written into a PDE along its domain."""
        own = [(port, fed) for port, fed in self.writes if port.block.name == pde.name]
        for port, _ in own:
            if isinstance(port, PointSource):
                raise DesignError(
                    f"The point source {port} cannot be rewritten; give it a profile."
                )
        return [(port, fed) for port, fed in own if isinstance(port, Source)]

    def constrained(self, pde: DistributedBlock, z: float) -> Readout:
        """Return what the boundary condition at z prescribes: the value or else the slope."""
        value, slope = (
            _select(is_prescribed(pde, port)) @ Readout.of(port)
            for port in (pde.at(z), pde.slope(z))
        )
        return value + slope

    def trace(self, pde: DistributedBlock, z: float) -> Readout:
        """Return what the boundary condition at z leaves free.

        That is the slope or else the value; for transport, the components that leave there.
        """
        both = Readout.of(pde.at(z))
        if not is_first_order(pde):
            both += Readout.of(pde.slope(z))
        return simplified(both - self.constrained(pde, z))

    def condition(self, pde: DistributedBlock, z: float) -> Readout:
        """Return the right side of the boundary condition at z."""
        port, on_input, on_value = right_side(pde, z)
        return on_input @ self.into(port) + on_value @ Readout.of(pde.at(z))

    def resolve(self, readout: Readout, depth: int = 0) -> Readout:
        """Take each value or slope that a boundary condition fixes from that condition.

        A condition may read another end, whose condition is then used too. `depth` counts these.
        """
        longest_chain = 2 * len(self.blocks) + 2  # more than there are ends, so it must be a loop

        def meaning(term: Term, port: OutputPort) -> Readout | None:
            if not isinstance(port, Value | Slope):
                return None
            pde = self.block(port.block.name)
            fixed = is_prescribed(pde, port) & (abs(term.gain) + term.noise).any(axis=0)
            if not np.count_nonzero(fixed):
                return None
            if depth > longest_chain:
                raise DesignError(
                    f"The boundary conditions of '{pde.name}' form an algebraic loop."
                )
            given = _select(fixed) @ self.condition(pde, port.z)
            return self.resolve(given, depth + 1) + _select(~fixed) @ Readout.of(port)

        parts = (substituted(Readout(readout.size, (t,)), partial(meaning, t)) for t in readout)
        return sum_of(readout.size, parts)

    def resolved(self) -> Equations:
        """Apply `resolve` throughout."""
        return self.mapped(self.resolve)

    def mapped(self, function: Callable[[Readout], Readout]) -> Equations:
        """Apply a function to everything that is read."""
        return Equations(self.blocks, tuple((port, function(fed)) for port, fed in self.writes))

    def edited(
        self,
        *,
        block: Block | None = None,
        remove: Callable[[InputPort], bool] = lambda _: False,
        add: Iterable[Write] = (),
    ) -> Equations:
        """Replace a block, remove what is written into some ports, and add further terms."""
        blocks = dict(self.blocks)
        if block is not None:
            blocks[block.name] = block
        kept = [(port, fed) for port, fed in self.writes if not remove(port)]
        return Equations(blocks, (*kept, *add))

    def _with_outlets(self, readout: Readout) -> Readout:
        """Read what leaves a transport PDE from its outlet again, as its user did."""

        def meaning(port: OutputPort) -> Readout | None:
            pde = self.blocks.get(port.block.name)
            if not is_first_order(pde) or not isinstance(port, Value):
                return None
            outlet, leaves = outlet_at(pde, port.z)
            return _select(leaves) @ Readout.of(outlet) + _select(~leaves) @ Readout.of(port)

        return substituted(readout, meaning)

    def to_graph(self) -> CouplingGraph:
        """Collect like terms, drop those that cancel, and fold each block's own terms into it."""
        blocks = dict(self.blocks)
        couplings = collect(self.mapped(self._with_outlets).writes)
        for name, block in self.blocks.items():
            if isinstance(block, ODE):
                A = _take_gain(couplings, block.state, block.rate, np.ones(block.A.shape))
                blocks[name] = ODE(name, A, symbol=block.symbol)
            elif isinstance(block, DiffusingBlock):
                left = _take_end(couplings, block, block.left)
                right = _take_end(couplings, block, block.right)
                blocks[name] = with_fields(block, left_bc=left, right_bc=right)
        return graph_of(blocks.values(), (c for c in couplings if c.gain.any()))


@remembered(16)  # a step asks for its graph's equations several times
def _equations_of(graph: CouplingGraph) -> Equations:
    require_linear(graph)
    graph = with_closed_rings(graph)
    gains = {gain.name for gain in blocks_of(graph, Gain)}
    inner_signals = set(graph.outputs).difference(unread_outputs(graph))
    multiplied_out = gains | inner_signals
    writes = _own_terms(graph)
    for coupling in graph.couplings:
        if coupling.target.block.name not in multiplied_out:
            writes.append(_written_by(graph, coupling))
    blocks = {name: b for name, b in graph.blocks.items() if name not in multiplied_out}
    return Equations(blocks, tuple(writes)).resolved()
