"""Put transport in the place of a graph's dead times."""

from dataclasses import replace

from ..blocks.distributed.derived.dead_time import transport_for
from ..blocks.distributed.forms.distributed_block import DistributedBlock
from ..blocks.lumped.gain import Constant
from ..blocks.lumped.timing import Delay
from .graph import CouplingGraph, blocks_of, graph_of
from .structure import loops_of


def is_linear(graph: CouplingGraph) -> bool:
    """Say whether a graph is linear, but for dead times and constants."""
    return all(b.is_linear or isinstance(b, Delay | Constant) for b in graph.blocks.values())


def with_transports(graph: CouplingGraph) -> CouplingGraph:
    """Return the graph in which each dead time is a pipe of the same name."""
    pipes = {delay.name: transport_for(delay) for delay in blocks_of(graph, Delay)}
    if not pipes:
        return graph
    couplings = []
    for coupling in graph.couplings:
        source, target = coupling.source.block.name, coupling.target.block.name
        if source in pipes:
            coupling = replace(coupling, source=pipes[source].outlet)
        if target in pipes:
            coupling = replace(coupling, target=pipes[target].inlet)
        couplings.append(coupling)
    return graph_of([*graph.blocks.values(), *pipes.values()], couplings)


def with_lone_transport(graph: CouplingGraph) -> CouplingGraph:
    """Return the same for a graph with no PDE, whose dead time is then the one to rewrite."""
    is_graph = isinstance(graph, CouplingGraph)  # anything else is for the caller to refuse
    return with_transports(graph) if is_graph and not blocks_of(graph, DistributedBlock) else graph


def without_open_dead_times(graph: CouplingGraph) -> CouplingGraph:
    """Return the graph without the dead times that lie on no loop, and so move no eigenvalue."""
    delays = blocks_of(graph, Delay)
    if not delays:
        return graph
    on_loops = {name for loop in loops_of(graph.to_networkx()) for name in loop}
    return graph.without(*(delay.name for delay in delays if delay.name not in on_loops))
