"""A linear graph written out term by term: the form in which it is rewritten."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..blocks.block import Block, with_fields
from ..blocks.distributed.diffusing import DiffusingBlock, ends_of
from ..blocks.distributed.ends import End
from ..blocks.lumped.gain import Gain
from ..blocks.lumped.nonlinear import Saturation
from ..blocks.lumped.ode import ODE
from ..blocks.lumped.timing import Delay, SampledSystem, SampleHold
from ..blocks.ports import (
    Boundary,
    Field,
    InputPort,
    Output,
    OutputPort,
    PointSource,
    Slope,
    Source,
    Value,
)
from ..errors import DesignError, ModelError, expect
from ..support.names import unknown_name
from .collect import collect, simplified
from .coupling import Coupling, readout_of
from .graph import CouplingGraph, blocks_of, graph_of
from .readout import Readout, substituted, sum_of

Write = tuple[InputPort, Readout]


def _advice_for(block: Block) -> str:
    if isinstance(block, Delay):
        return (
            "For a design, put a lag in its place: "
            f"ODE.from_transfer_function('{block.name}', [1], [{block.time:g}, 1])."
        )
    if isinstance(block, SampleHold):
        return "Design for the plant without the hold, and then call design.sampled(period)."
    if isinstance(block, Saturation):
        return "Design for the plant without it, and give its `limits` to close_loop."
    if isinstance(block, SampledSystem):
        return "For a design, put an ODE that approximates it in its place."
    return "For a design, start from steady_state(graph).linearise()."


def require_linear(graph: CouplingGraph) -> None:
    """Refuse a graph that is not made of linear ODEs, PDEs and gains alone."""
    expect(graph, CouplingGraph, "a CouplingGraph")
    for block in graph.blocks.values():
        if not block.is_linear:
            raise DesignError(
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


def _select(mask: np.ndarray) -> np.ndarray:
    return np.diag(mask.astype(float))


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
        """Write a graph out."""
        require_linear(graph)
        read = {c.source.block.name for c in graph.couplings}
        inner = {g.name for g in blocks_of(graph, Gain)} | (read & set(graph.outputs))

        def meaning(port: OutputPort, path: tuple[str, ...]) -> Readout | None:
            block = port.block
            if not isinstance(port, Output) or block.name in graph.inputs:
                return None
            if block.name in path:
                raise DesignError(
                    f"The algebraic loop through {', '.join(path)} cannot be rewritten."
                )
            fed = graph.into(graph[block.name].input)
            if isinstance(block, ODE):
                fed = block.C @ Readout.of(block.state) + block.D @ fed
            elif isinstance(block, Gain):
                fed = block.matrix @ fed
            return substituted(fed, lambda inner: meaning(inner, (*path, block.name)))

        writes: list[Write] = [
            (ode.rate, ode.A @ Readout.of(ode.state)) for ode in blocks_of(graph, ODE)
        ]
        for pde in blocks_of(graph, DiffusingBlock):
            for z, end in ends_of(pde).items():
                writes.append(
                    (Boundary(pde, pde.size, z), np.diag(end.robin) @ Readout.of(pde.at(z)))
                )
        for coupling in graph.couplings:
            target, block = coupling.target, coupling.target.block
            if block.name not in inner:
                readout = substituted(readout_of(coupling), lambda port: meaning(port, ()))
                if isinstance(block, ODE) and target.key == block.input.key:
                    target, readout = block.rate, block.B @ readout
                writes.append((target, readout))
        blocks = {name: block for name, block in graph.blocks.items() if name not in inner}
        return cls(blocks, tuple(writes)).resolved()

    def block(self, name: str) -> Any:
        """Return a block as it is now, which a change must not take from an earlier graph."""
        if name not in self.blocks:
            raise ModelError(unknown_name("ODE, PDE or input named", name, self.blocks))
        return self.blocks[name]

    def into(self, port: InputPort) -> Readout:
        """Return the sum of what is written into a port that has no profile."""
        return sum_of(port.size, (r for p, r in self.writes if p.key == port.key))

    def sources(self, pde: DiffusingBlock) -> list[tuple[Source, Readout]]:
        """Return the terms that are written into a PDE along its domain."""
        for port, _ in self.writes:
            if isinstance(port, PointSource) and port.block.name == pde.name:
                raise DesignError(
                    f"The point source {port} cannot be rewritten; give it a profile."
                )
        return [
            (p, r) for p, r in self.writes if isinstance(p, Source) and p.block.name == pde.name
        ]

    def constrained(self, pde: DiffusingBlock, z: float) -> Readout:
        """Return what the boundary condition at z prescribes: the value or else the slope."""
        dirichlet = ends_of(pde)[z].dirichlet
        value, slope = Readout.of(pde.at(z)), Readout.of(pde.slope(z))
        return _select(dirichlet) @ value + _select(~dirichlet) @ slope

    def trace(self, pde: DiffusingBlock, z: float) -> Readout:
        """Return what the boundary condition at z leaves free: the slope or else the value."""
        both = Readout.of(pde.at(z)) + Readout.of(pde.slope(z))
        return simplified(both - self.constrained(pde, z))

    def resolve(self, readout: Readout, depth: int = 0) -> Readout:
        """Take each value or slope that a boundary condition fixes from that condition."""

        def meaning(port: OutputPort) -> Readout | None:
            pde = self.block(port.block.name)
            if not isinstance(port, Value | Slope) or not isinstance(pde, DiffusingBlock):
                return None
            if port.z not in ends_of(pde):
                return None
            fixed = ends_of(pde)[port.z].dirichlet == isinstance(port, Value)
            if not fixed.any():
                return None
            if depth > 2 * len(self.blocks) + 2:
                raise DesignError(
                    f"The boundary conditions of '{pde.name}' form an algebraic loop."
                )
            given = _select(fixed) @ self.into(Boundary(pde, pde.size, port.z))
            return self.resolve(given, depth + 1) + _select(~fixed) @ Readout.of(port)

        return substituted(readout, meaning)

    def resolved(self) -> Equations:
        """Apply `resolve` throughout."""
        return self.mapped(self.resolve)

    def mapped(self, function: Callable[[Readout], Readout]) -> Equations:
        """Apply a function to everything that is read."""
        return Equations(self.blocks, tuple((port, function(r)) for port, r in self.writes))

    def edited(
        self,
        *,
        block: Block | None = None,
        remove: Callable[[InputPort], bool] = lambda _: False,
        add: Iterable[Write] = (),
    ) -> Equations:
        """Replace a block, remove what is written into some ports, and add further terms."""
        blocks = self.blocks | ({block.name: block} if block else {})
        return Equations(blocks, (*(w for w in self.writes if not remove(w[0])), *add))

    def to_graph(self) -> CouplingGraph:
        """Collect like terms, drop those that cancel, and fold each block's own terms into it."""
        blocks, couplings = dict(self.blocks), collect(self.writes)

        def take(source: OutputPort, target: InputPort, mask: np.ndarray) -> np.ndarray:
            for index, c in enumerate(couplings):
                if (c.source.key, c.target.key, c.derivative) == (source.key, target.key, 0):
                    couplings[index] = Coupling(source, target, c.gain * (1 - mask))
                    return c.gain * mask
            return 0 * mask

        for name, block in self.blocks.items():
            if isinstance(block, ODE):
                own = take(block.state, block.rate, np.ones(block.A.shape))
                blocks[name] = ODE(name, own, symbol=block.symbol)
            elif isinstance(block, DiffusingBlock):
                left, right = (
                    End(take(block.at(p.z), p, _select(~end.dirichlet)).diagonal(), end.dirichlet)
                    for p, end in [(block.left, block.left_bc), (block.right, block.right_bc)]
                )
                blocks[name] = with_fields(block, left_bc=left, right_bc=right)
        return graph_of(blocks.values(), (c for c in couplings if c.gain.any()))
