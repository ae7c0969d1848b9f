"""A graph's structure with each PDE split into its components."""

from collections.abc import Iterable

import networkx as nx
import numpy as np

from ..blocks.block import Block, Signal
from ..blocks.distributed.distributed_block import DistributedBlock, terms_of_block
from ..blocks.ports import Exchange, Integral, Source
from .coupling import Coupling


def node_names(block: Block) -> list[str]:
    """Return the nodes that stand for a block."""
    if isinstance(block, DistributedBlock) and block.size > 1:
        return [f"{block.name}[{k}]" for k in range(block.size)]
    return [block.name]


def component_network(blocks: Iterable[Block], couplings: Iterable[Coupling]) -> nx.MultiDiGraph:
    """Return the network with an edge wherever an entry of a gain or a coefficient is not zero."""
    network = nx.MultiDiGraph()
    for block in blocks:
        names = node_names(block)
        for k, name in enumerate(names):
            network.add_node(name, block=block, component=k if len(names) > 1 else None)
        if isinstance(block, DistributedBlock):
            local = terms_of_block(block).coupling_pattern()
            network.add_edges_from(
                ((names[j], names[i]) for i, j in np.argwhere(local)), coupling=None
            )
    for coupling in couplings:
        pattern = abs(coupling.gain)
        if isinstance(coupling.source, Integral):
            pattern = pattern @ coupling.source.profile.magnitude
        if isinstance(coupling.target, Source | Exchange):
            pattern = coupling.target.profile.magnitude @ pattern
        sources, targets = node_names(coupling.source.block), node_names(coupling.target.block)
        pairs = {
            (sources[j % len(sources)], targets[i % len(targets)]) for i, j in np.argwhere(pattern)
        }
        network.add_edges_from(sorted(pairs), coupling=coupling)
    return network


def open_signals(signals: Iterable[Signal], couplings: Iterable[Coupling]) -> dict[str, set[str]]:
    """Return the signals whose size nothing has settled, each with all that share its size."""
    links, settled = nx.Graph(), set[str]()
    links.add_nodes_from(signal.name for signal in signals)
    for coupling in couplings:
        ends = coupling.source.block.name, coupling.target.block.name
        if coupling.fits_any_size:
            links.add_edge(*ends)
        else:
            settled.update(ends)
    groups = (group for group in nx.connected_components(links) if not group & settled)
    return {name: group for group in groups for name in group}
