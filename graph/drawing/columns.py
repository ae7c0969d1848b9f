"""Give each block a column, so that arrows point right but for those that close a loop."""

from collections.abc import Sequence

import networkx as nx

from ...blocks.distributed.forms.distributed_block import DistributedBlock
from ..stacks import joints_of


def _depths(network: nx.DiGraph, inputs: Sequence[str]) -> dict[str, int]:
    """Return each node's distance from the inputs, or else from the first node that reaches it."""
    depths: dict[str, int] = {}

    def search_from(starts: list[str]) -> None:
        for depth, nodes in enumerate(nx.bfs_layers(network, starts)):
            for node in nodes:
                depths.setdefault(node, depth)

    if inputs:
        search_from(list(inputs))
    for node in network:
        if node not in depths:
            search_from([node])
    return depths


def _forward_edges(network: nx.MultiDiGraph, inputs: Sequence[str]) -> nx.DiGraph:
    """Return the network without loops. Each is cut where a person would: at a summing point."""
    simple = nx.DiGraph(network)
    blocks = dict(network.nodes(data="block"))
    joints = joints_of(blocks.values())
    depths = _depths(simple, inputs)

    def priority(edge: tuple[str, str]) -> tuple[bool, bool, bool, int]:
        """Return the key that sorts an edge. Of a loop's edges, the last is cut."""
        source, target = edge
        is_joint = joints.get(blocks[source].name) == blocks[target].name
        is_lumped = not isinstance(blocks[target], DistributedBlock)
        is_sum = is_lumped and simple.in_degree(target) > 1
        couplings = [data["coupling"] for data in network[source][target].values()]
        is_negative = is_lumped and all(c and (c.gain <= 0).all() for c in couplings)
        return not is_joint, is_sum, is_negative, depths[source]

    forward = nx.DiGraph()
    forward.add_nodes_from(simple)
    for source, target in sorted(simple.edges, key=priority):
        if not nx.has_path(forward, target, source):
            forward.add_edge(source, target)
    return forward


def columns_of(network: nx.MultiDiGraph, inputs: Sequence[str]) -> dict[str, int]:
    """Return the column of each node. Joined layers are neighbours wherever they can be."""
    forward = _forward_edges(network, inputs)
    columns = {
        node: column
        for column, nodes in enumerate(nx.topological_generations(forward))
        for node in nodes
    }
    # So far each node stands as far left as it can. One that feeds at least as many nodes as feed
    # it moves right, next to the nearest that it feeds.
    for node in sorted(columns, key=columns.__getitem__, reverse=True):
        if forward.out_degree(node) >= max(forward.in_degree(node), 1):
            columns[node] = min(columns[target] for target in forward[node]) - 1
    used = sorted(set(columns.values()))
    return {node: used.index(column) for node, column in columns.items()}
