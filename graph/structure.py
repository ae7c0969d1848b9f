"""A graph's structure as a network: block by block, or with each PDE split into its components."""

from collections.abc import Iterable

import networkx as nx
import numpy as np

from ..blocks.block import Block
from ..blocks.distributed.forms.distributed_block import DistributedBlock, terms_of_block
from ..blocks.ports import Exchange, Integral, Source
from .coupling import Coupling


def node_names(block: Block) -> list[str]:
    """Return the nodes that stand for a block."""
    if isinstance(block, DistributedBlock) and block.size > 1:
        return [f"{block.name}[{k}]" for k in range(block.size)]
    return [block.name]


def block_network(blocks: Iterable[Block], couplings: Iterable[Coupling]) -> nx.MultiDiGraph:
    """Return the network with a node for each block, and an edge for each coupling."""
    network = nx.MultiDiGraph()
    for block in blocks:
        network.add_node(block.name, block=block)
    for coupling in couplings:
        network.add_edge(coupling.source.block.name, coupling.target.block.name, coupling=coupling)
    return network


def component_network(blocks: Iterable[Block], couplings: Iterable[Coupling]) -> nx.MultiDiGraph:
    """Return the network with an edge wherever an entry of a gain or a coefficient is not zero."""
    network = nx.MultiDiGraph()
    for block in blocks:
        names = node_names(block)
        for k, name in enumerate(names):
            network.add_node(name, block=block, component=k if len(names) > 1 else None)
        if isinstance(block, DistributedBlock):
            for row, column in np.argwhere(terms_of_block(block).coupling_pattern()):
                network.add_edge(names[column], names[row], coupling=None)
    for coupling in couplings:
        network.add_edges_from(_linked_nodes(coupling), coupling=coupling)
    return network


def _linked_nodes(coupling: Coupling) -> list[tuple[str, str]]:
    """Return the pairs of nodes between which a coupling has an entry that is not zero."""
    pattern = abs(coupling.gain)
    if isinstance(coupling.source, Integral):
        pattern = pattern @ coupling.source.profile.magnitude
    if isinstance(coupling.target, Source | Exchange):
        pattern = coupling.target.profile.magnitude @ pattern
    sources = node_names(coupling.source.block)
    targets = node_names(coupling.target.block)
    # The remainder sends every component of a lumped block to its one node.
    pairs = {
        (sources[column % len(sources)], targets[row % len(targets)])
        for row, column in np.argwhere(pattern)
    }
    return sorted(pairs)


def loops_of(network: nx.MultiDiGraph) -> list[tuple[str, ...]]:
    """Return the groups of nodes that lie on loops with each other, in alphabetical order."""
    loops = []
    for group in nx.strongly_connected_components(network):
        names = tuple(sorted(group))
        if len(names) > 1 or network.has_edge(names[0], names[0]):
            loops.append(names)
    return sorted(loops)
