"""The dual of a linear graph: its transfer matrix is the transpose, and every arrow is reversed."""

from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any

import numpy as np

from ...blocks.block import Block
from ...blocks.distributed.derived.adjoint import Adjoint, adjoint_of
from ...blocks.distributed.derived.conditions import is_first_order, is_prescribed
from ...blocks.distributed.derived.form_adjoint import FormAdjoint
from ...blocks.distributed.forms.distributed_block import DistributedBlock
from ...blocks.lumped.gain import Gain
from ...blocks.lumped.ode import ODE
from ...blocks.ports import Input, Output, Port, Rate, Slope, State, Value
from ...errors import expect
from ...numerics.arrays import Array
from ..coupling import Coupling
from ..dead_times import with_transports
from ..graph import CouplingGraph, blocks_of, graph_of, known_dual, remember_duals
from .equations import Equations, require_linear
from .rings import with_closed_rings

_LUMPED_ADJOINT = {Input: Output, Output: Input, State: Rate, Rate: State}


def dual(graph: CouplingGraph) -> CouplingGraph:
    """Return the adjoint, with z reflected. Its transfer matrix is the transpose.

    The dual of an ODE-PDE-ODE plant is such a plant again, with the actuator and the sensor in
    each other's places. Names stay, so that "y" is its input and "u" its output. The inner
    product is that of each block's weak form: int p' Lambda^-1 x for the paper's PDE, and int p' x
    for transport. A dead time becomes transport. A cylinder, a sphere and a block of your own
    become blocks that have only a weak form.

    Parameters
    ----------
    graph : CouplingGraph
        A graph of linear blocks and dead times.

    Returns
    -------
    CouplingGraph

    Raises
    ------
    DesignError
        If the graph has another kind of block.
    """
    expect(graph, CouplingGraph, "a CouplingGraph")
    graph = with_transports(graph)
    require_linear(graph)
    found = known_dual(graph)
    if found is None:
        found = _dual(graph)
        remember_duals(graph, found)  # so that going there and back costs no accuracy
    return found


def _dual(graph: CouplingGraph) -> CouplingGraph:
    graph = with_closed_rings(graph)
    if any(_reads_what_is_given(coupling) for coupling in graph.couplings):
        graph = Equations.of(graph).to_graph()
    adjoints = {block.name: adjoint_of(block) for block in blocks_of(graph, DistributedBlock)}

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


def _reads_what_is_given(coupling: Coupling) -> bool:
    """Say whether an edge reads a slope or an inflow that a boundary condition gives."""
    port = coupling.source
    if isinstance(port, Slope) or (isinstance(port, Value) and is_first_order(port.block)):
        return bool(coupling.gain[:, is_prescribed(port.block, port)].any())
    return False


def _advected_flux(
    graph: CouplingGraph, adjoints: Mapping[str, Adjoint | FormAdjoint]
) -> Iterator[Coupling]:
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
