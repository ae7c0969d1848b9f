"""The interface of a change of coordinates, and the substitution that all of them share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ...blocks.block import Signal
from ...blocks.lumped.ode import ODE
from ...blocks.ports import Output, OutputPort
from ...errors import ModelError
from ...graph.graph import CouplingGraph
from ...graph.readout import Readout, multiplied, substituted
from ...graph.rewriting.equations import Equations, in_point_values
from ...numerics.arrays import Array


class Change(ABC):
    """An invertible change of a graph's coordinates.

    A subclass writes `port_to_old`, `port_to_new` and `carry_equations`. Everything else follows
    from them: the new graph, the map of a state, and the law in the plant's own terms.
    """

    @abstractmethod
    def port_to_old(self, port: OutputPort, pointwise: bool) -> Readout | None:
        """Express one port of the new coordinates in the old ones.

        Parameters
        ----------
        port : output port
            A port of the new graph.
        pointwise : bool
            As in `to_old`.

        Returns
        -------
        Readout or None
            None if the port means the same in both.
        """

    @abstractmethod
    def port_to_new(self, port: OutputPort) -> Readout | None:
        """Express one port of the old coordinates in the new ones.

        Parameters
        ----------
        port : output port
            A port of the old graph.

        Returns
        -------
        Readout or None
            None if the port means the same in both.
        """

    @abstractmethod
    def carry_equations(self, equations: Equations) -> Equations:
        """Return the equations of the new states, with their right sides still in old terms.

        For w_new = T w and w' = f, that is w_new' = T f. `rewrite` then substitutes in f.

        Parameters
        ----------
        equations : Equations
            Those of the old graph: what is written into each of its ports.

        Returns
        -------
        Equations
        """

    def to_old(self, readout: Readout, *, pointwise: bool = False) -> Readout:
        """Express a readout of the new coordinates in the old ones.

        Parameters
        ----------
        readout : Readout
            A readout of the new graph.
        pointwise : bool
            Keep the jumps and kinks of the weights in integrals, which is slower. By default a
            weight becomes the polynomial with the same first moments, which gives the same
            integral of a smooth state.

        Returns
        -------
        Readout
        """
        return substituted(in_point_values(readout), lambda port: self.port_to_old(port, pointwise))

    def to_new(self, readout: Readout) -> Readout:
        """Express a readout of the old coordinates in the new ones.

        Parameters
        ----------
        readout : Readout
            A readout of the old graph.

        Returns
        -------
        Readout
        """
        return substituted(in_point_values(readout), self.port_to_new)

    def rewrite(self, graph: CouplingGraph) -> CouplingGraph:
        """Return a graph in the new coordinates. A coupling disappears if its terms cancel.

        Parameters
        ----------
        graph : CouplingGraph
            The graph in the old coordinates.

        Returns
        -------
        CouplingGraph
        """
        return rewrite_equations(self, Equations.of(graph)).to_graph()

    def then(self, other: Change) -> Change:
        """Return this change followed by another.

        Parameters
        ----------
        other : Change
            A change of this one's new coordinates.

        Returns
        -------
        Change
        """
        return Composition((self, other))


@dataclass(frozen=True, eq=False)
class Composition(Change):
    """Several changes in a row. Terms are collected only once, after the last."""

    changes: tuple[Change, ...]

    def port_to_old(self, port: OutputPort, pointwise: bool) -> Readout:
        """Undo the changes, from the last to the first."""
        readout = Readout.of(port)
        for change in reversed(self.changes):
            readout = change.to_old(readout, pointwise=pointwise)
        return readout

    def port_to_new(self, port: OutputPort) -> Readout:
        """Apply the changes, from the first to the last."""
        readout = Readout.of(port)
        for change in self.changes:
            readout = change.to_new(readout)
        return readout

    def carry_equations(self, equations: Equations) -> Equations:
        """Rewrite the equations, and put their right sides back into old terms."""
        return rewrite_equations(self, equations).mapped(self.to_old)


def rewrite_equations(change: Change, equations: Equations) -> Equations:
    """Return equations in the new coordinates of a change, without collecting their terms."""
    if isinstance(change, Composition):
        # One by one, which avoids a needless way back to the old terms.
        for part in change.changes:
            equations = rewrite_equations(part, equations)
        return equations
    return change.carry_equations(equations).mapped(change.to_new).resolved()


def noise_only(readout: Readout, noise: Array) -> Readout:
    """Return zero times a readout, with the error bound `noise`.

    Added to a sum, it changes no gain. It lets a remainder below that bound count as cancelled.
    """
    return multiplied(readout, np.zeros_like(noise), noise=noise)


def on_states(readout: Readout | OutputPort) -> Readout:
    """Return a port or a readout in terms of states, since a rewritten graph has no ODE outputs."""

    def meaning(port: OutputPort) -> Readout | None:
        block = port.block
        if not isinstance(port, Output) or isinstance(block, Signal):
            return None
        if not isinstance(block, ODE) or block.D.any():
            raise ModelError(
                f"A change cannot read {port}. Write it in terms of states and inputs."
            )
        return block.C @ Readout.of(block.state)

    if not isinstance(readout, Readout):
        readout = Readout.of(readout)
    return substituted(in_point_values(readout), meaning)
