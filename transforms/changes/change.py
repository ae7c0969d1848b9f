"""The substitution that all transformations share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

from ...blocks.block import Signal
from ...blocks.distributed.parabolic import ParabolicPDE
from ...blocks.lumped.ode import ODE
from ...blocks.ports import Boundary, Output, OutputPort
from ...errors import ModelError
from ...graph.equations import Equations
from ...graph.graph import CouplingGraph
from ...graph.readout import Readout, substituted


def on_states(readout: Any) -> Readout:
    """Return a port or a readout in terms of states, which outlast a rewrite as outputs do not."""

    def meaning(port: OutputPort) -> Readout | None:
        block = port.block
        if not isinstance(port, Output) or isinstance(block, Signal):
            return None
        if not isinstance(block, ODE) or block.D.any():
            raise ModelError(
                f"A change cannot read {port}. Write it in terms of states and inputs."
            )
        return block.C @ Readout.of(block.state)

    return substituted(readout if isinstance(readout, Readout) else Readout.of(readout), meaning)


class Change(ABC):
    """An invertible change of a graph's coordinates.

    It says what each port of the new coordinates is in the old ones, and the reverse. Everything
    else follows: the new graph, the map of a state, and the law in the plant's own terms.
    """

    @abstractmethod
    def _in_old(self, port: OutputPort, pointwise: bool) -> Readout | None:
        """Return a new port in old terms, or None if it is unchanged."""

    @abstractmethod
    def _in_new(self, port: OutputPort) -> Readout | None:
        """Return an old port in new terms, or None if it is unchanged."""

    @abstractmethod
    def _carry(self, equations: Equations) -> Equations:
        """Return the equations of the new states, with their right sides still in old terms."""

    def to_old(self, readout: Readout, *, pointwise: bool = False) -> Readout:
        """Express a readout of the new coordinates in the old ones.

        A weight comes back as the polynomial with its first moments, which is all that a smooth
        state can tell of it. With `pointwise`, which is slower, it keeps its jumps and kinks.
        """
        return substituted(readout, lambda port: self._in_old(port, pointwise))

    def to_new(self, readout: Readout) -> Readout:
        """Express a readout of the old coordinates in the new ones."""
        return substituted(readout, self._in_new)

    def _apply(self, equations: Equations) -> Equations:
        return self._carry(equations).mapped(self.to_new).resolved()

    def rewrite(self, graph: CouplingGraph) -> CouplingGraph:
        """Return the graph in the new coordinates."""
        return self._apply(Equations.of(graph)).to_graph()

    def then(self, other: Change) -> Change:
        """Return this change followed by another."""
        return Composition((self, other))

    def _carry_boundaries(self, equations: Equations, pde: ParabolicPDE) -> Equations:
        """Replace a PDE's boundary conditions by those that its new state satisfies."""
        ends = [pde.left, pde.right]
        return equations.edited(
            remove=lambda port: isinstance(port, Boundary) and port.block.name == pde.name,
            add=[
                (e, equations.resolve(self.to_old(equations.constrained(pde, e.z)))) for e in ends
            ],
        )


@dataclass(frozen=True, eq=False)
class Composition(Change):
    """Several changes in a row. Terms are collected only once, after the last."""

    changes: tuple[Change, ...]

    def _in_old(self, port: OutputPort, pointwise: bool) -> Readout:
        readout = Readout.of(port)
        for change in reversed(self.changes):
            readout = change.to_old(readout, pointwise=pointwise)
        return readout

    def _in_new(self, port: OutputPort) -> Readout:
        readout = Readout.of(port)
        for change in self.changes:
            readout = change.to_new(readout)
        return readout

    def _carry(self, equations: Equations) -> Equations:
        return self._apply(equations).mapped(self.to_old)

    def _apply(self, equations: Equations) -> Equations:
        for change in self.changes:
            equations = change._apply(equations)
        return equations
