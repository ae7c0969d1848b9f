"""Put the linear form of a distributed block into a graph."""

from dataclasses import replace

from ..blocks.distributed.derived.linearised_laws import linearised_laws
from ..blocks.ports import Exchange, Field, Flux, OutputPort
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
        """Return one of the block's fluxes in terms of x, x_z and v."""
        if port.block.name != name or not isinstance(port, Flux):
            return None
        on_value, on_slope, on_input = laws.flux_terms(port.z)
        flux = on_value @ Readout.of(block.at(port.z)) + on_slope @ Readout.of(block.slope(port.z))
        if on_input.any():
            flux += on_input @ substituted(graph.into(block.input), meaning)
        return flux

    couplings = [
        Coupling(source, target, gain)
        for source, target, gain in laws.own_couplings()
        if gain.any()
    ]
    for coupling in graph.couplings:
        is_into = coupling.target.block.name == name
        reads_flux = coupling.source.block.name == name and isinstance(coupling.source, Flux)
        if is_into and isinstance(coupling.target, Exchange):
            rate = laws.exchange_rate(coupling.target.profile)
            coupling = replace(coupling, target=replace(coupling.target, profile=rate))
        if isinstance(coupling.source, Field) or not (is_into or reads_flux):
            couplings.append(coupling)
            continue
        fed = substituted(readout_of(coupling), meaning)
        if is_into:
            for target, gain in laws.feeds(coupling.target):
                couplings += couplings_into(gain @ fed, target)
        else:
            couplings += couplings_into(fed, coupling.target)
    return graph_of([*graph.blocks.values(), laws.block], couplings)
