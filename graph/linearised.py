"""Put the linear form of a distributed block into a graph."""

import numpy as np

from ..blocks.distributed.linearised_laws import linearised_laws
from ..blocks.ports import Field, Flux, OutputPort
from ..numerics.arrays import Array
from ..numerics.functions.profile import Profile
from .coupling import Coupling, couplings_into, readout_of
from .graph import CouplingGraph, extended, graph_of
from .readout import Readout, substituted


def with_linear_field(graph: CouplingGraph, name: str, state: Profile, v: Array) -> CouplingGraph:
    """Return the graph with a block linearised about a state, and about its input v."""
    block = graph[name]
    laws = linearised_laws(block, state, v)
    if laws is None:
        return extended(graph, [block.linearised(state)])

    def meaning(port: OutputPort) -> Readout | None:
        if port.block.name != name or not isinstance(port, Flux):
            return None
        on_value, on_slope, on_input = laws.flux_terms(port.z)
        flux = on_value @ Readout.of(block.at(port.z)) + on_slope @ Readout.of(block.slope(port.z))
        return (
            flux + on_input @ substituted(graph.into(block.input), meaning)
            if on_input.any()
            else flux
        )

    couplings = [Coupling(*parts) for parts in laws.own_couplings() if parts[2].any()]
    for coupling in graph.couplings:
        is_into = coupling.target.block.name == name
        if isinstance(coupling.source, Field) or not (is_into or meaning(coupling.source)):
            couplings.append(coupling)
            continue
        fed = substituted(readout_of(coupling), meaning)
        for target, gain in (
            laws.feeds(coupling.target) if is_into else [(coupling.target, np.eye(fed.size))]
        ):
            couplings += couplings_into(gain @ fed, target)
    return graph_of([*graph.blocks.values(), laws.block], couplings)
