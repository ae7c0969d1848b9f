"""The dual of a linear graph: its transfer matrix is the transpose, and every arrow is reversed."""

from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any

import numpy as np

from ..blocks.block import Block
from ..blocks.distributed.derived.adjoint import Adjoint
from ..blocks.distributed.forms.diffusing import ends_of
from ..blocks.distributed.forms.distributed_block import DistributedBlock
from ..blocks.lumped.gain import Gain
from ..blocks.lumped.ode import ODE
from ..blocks.ports import Input, Output, Port, Rate, Slope, State
from ..numerics.arrays import Array
from .coupling import Coupling
from .equations import Equations, require_linear
from .graph import CouplingGraph, blocks_of, graph_of, known_dual, remember_duals

_LUMPED_ADJOINT = {Input: Output, Output: Input, State: Rate, Rate: State}


def dual(graph: CouplingGraph) -> CouplingGraph:
    """Return the adjoint in the inner product int p' Lambda^-1 x, with z reflected.

    The dual of an ODE-PDE-ODE plant is such a plant again, with the actuator and the sensor in
    each other's places. Names stay, so that "y" is its input and "u" its output.

    Parameters
    ----------
    graph : CouplingGraph
        A graph of linear ODEs, parabolic PDEs and gains.

    Returns
    -------
    CouplingGraph

    Raises
    ------
    DesignError
        If the graph has another kind of block.
    """
    require_linear(graph)
    found = known_dual(graph)
    if found is None:
        found = _dual(graph)
        remember_duals(graph, found)  # so that going there and back costs no accuracy
    return found


def _dual(graph: CouplingGraph) -> CouplingGraph:
    if any(_reads_robin_slope(coupling) for coupling in graph.couplings):
        graph = Equations.of(graph).to_graph()
    adjoints = {block.name: Adjoint(block) for block in blocks_of(graph, DistributedBlock)}

    def ports(port: Port) -> list[tuple[Any, Array]]:
        if port.block.name in adjoints:
            return adjoints[port.block.name].ports(port)
        return [(_LUMPED_ADJOINT[type(port)](port.block, port.size), np.eye(port.size))]

    couplings = []
    for old in (*graph.couplings, *_advected_flux(graph, adjoints)):
        # The adjoint of the old target is read, and that of the old source is written.
        for (source, read), (target, write) in product(ports(old.target), ports(old.source)):
            couplings.append(Coupling(source, target, write @ old.gain.T @ read, old.derivative))
    blocks = (
        adjoints[name].block if name in adjoints else _lumped_adjoint(block)
        for name, block in graph.blocks.items()
    )
    return graph_of(blocks, (c for c in couplings if c.gain.any()))


def _reads_robin_slope(coupling: Coupling) -> bool:
    port = coupling.source
    if not isinstance(port, Slope):
        return False
    end = ends_of(port.block).get(port.z)
    return end is not None and bool(coupling.gain[:, ~end.dirichlet].any())


def _advected_flux(graph: CouplingGraph, adjoints: Mapping[str, Adjoint]) -> Iterator[Coupling]:
    """Yield the path from a Dirichlet end's value to its slope that advection adds."""
    for name, adjoint in adjoints.items():
        for z, path in adjoint.advected_slopes().items():
            readers = [c for c in graph.couplings if c.source.key == graph[name].slope(z).key]
            for reader, term in product(readers, graph.into(graph[name].boundary(z))):
                gain = reader.gain @ path @ term.gain
                yield Coupling(term.port, reader.target, gain, reader.derivative + term.derivative)


def _lumped_adjoint(block: Block) -> Block:
    if isinstance(block, ODE):
        return block.replace(A=block.A.T, B=block.C.T, C=block.B.T, D=block.D.T)
    if isinstance(block, Gain):
        return Gain(block.name, block.matrix.T, symbol=block.symbol)
    return block
