"""Give each block a column, so that arrows point right but for those that close a loop."""

from collections.abc import Sequence

import networkx as nx

from ...blocks.distributed.distributed_block import DistributedBlock
from ..stacks import joints_of


def _forward_edges(network: nx.MultiDiGraph, inputs: Sequence[str]) -> nx.DiGraph:
    """Return the network without loops. Each is cut where a person would: at a summing point."""
    simple, blocks = nx.DiGraph(network), dict(network.nodes(data="block"))
    joints = joints_of(blocks.values())
    depth: dict[str, int] = {}
    for starts in [list(inputs), *([node] for node in simple)]:
        if starts and starts[0] not in depth:
            for level, nodes in enumerate(nx.bfs_layers(simple, starts)):
                depth = dict.fromkeys(nodes, level) | depth

    def priority(edge: tuple[str, str]) -> tuple[bool, bool, bool, int]:
        source, target = edge
        is_lumped = not isinstance(blocks[target], DistributedBlock)
        is_sum = is_lumped and simple.in_degree(target) > 1
        couplings = [data["coupling"] for data in network[source][target].values()]
        is_negative = is_lumped and all(c and (c.gain <= 0).all() for c in couplings)
        return (
            joints.get(blocks[source].name) != blocks[target].name,
            is_sum,
            is_negative,
            depth[source],
        )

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
    # So far each stands as far left as it can. One that only feeds others moves up to them.
    for node in sorted(columns, key=columns.__getitem__, reverse=True):
        if forward.out_degree(node) >= max(forward.in_degree(node), 1):
            columns[node] = min(columns[target] for target in forward[node]) - 1
    used = sorted(set(columns.values()))
    return {node: used.index(column) for node, column in columns.items()}
