"""What is compared between two solutions of a graph, and its rows on a model."""

from collections import defaultdict
from functools import lru_cache
from typing import NamedTuple

import networkx as nx
import numpy as np

from ...blocks.block import LumpedBlock
from ...blocks.distributed.diffusing import DiffusingBlock
from ...blocks.distributed.distributed_block import DistributedBlock, terms_of_block
from ...blocks.ports import Boundary, Field, OutputPort, Value
from ...graph.graph import CouplingGraph, blocks_of
from ...graph.readout import Readout
from ...numerics.arrays import Array
from ..modelling.model import Model


class WatchList(NamedTuple):
    """The ports and states that a user is likely to read.

    `ports` has the PDEs' connected ports and their slopes at the ends, and then every lumped
    output. `fed_by` gives, for a PDE's port, its components that are read and the lumped blocks
    that they reach. `neighbours` are the groups of PDEs that are joined or exchange, and so share
    their units.
    `walls` are those that are joined.
    """

    ports: list[OutputPort]
    with_states: list[str]
    fed_by: dict[OutputPort, list[tuple[Array, set[str]]]]
    neighbours: list[set[str]]
    walls: list[set[str]]


@lru_cache(maxsize=8)
def watch_list(graph: CouplingGraph) -> WatchList:
    """Return what to compare."""
    pdes = {block.name: block for block in blocks_of(graph, DistributedBlock)}
    lumped = blocks_of(graph, LumpedBlock)
    downstream = graph.to_networkx().subgraph(block.name for block in lumped)
    ports: list[OutputPort] = [b.slope(z) for b in pdes.values() for z in terms_of_block(b).ends]
    fed_by, neighbours = defaultdict(list), nx.Graph()
    for coupling in graph.couplings:
        source, target = coupling.source, coupling.target.block
        if source.block.name not in pdes:
            continue
        is_value = isinstance(source, Value) and isinstance(coupling.target, Boundary)
        if is_value or isinstance(source, Field):
            if pdes[source.block.name].size == pdes[target.name].size:
                neighbours.add_edge(source.block.name, target.name)
            continue
        ports.append(source)
        if target.name not in pdes:
            reached = {target.name, *nx.descendants(downstream, target.name)}
            fed_by[source].append((np.flatnonzero(coupling.gain.any(axis=0)), reached))
    ports += [block.output for block in lumped if block.name not in graph.inputs]
    with_states = [block.name for block in lumped if block.n_states]
    joints = nx.Graph()
    for block in blocks_of(graph, DiffusingBlock):
        if block.left_bc.joined_to in pdes:
            joints.add_edge(block.left_bc.joined_to, block.name)
    groups, walls = (list(nx.connected_components(network)) for network in (neighbours, joints))
    return WatchList(ports, with_states, dict(fed_by), groups, walls)


@lru_cache(maxsize=8)
def watched_rows(model: Model) -> tuple[Array, Array]:
    """Return C and D of all watched ports, one below the other."""
    readouts = [Readout(0), *map(Readout.of, watch_list(model.graph).ports)]
    on_states, on_free = zip(*map(model.read, readouts), strict=True)
    return np.vstack(on_states), np.vstack(on_free)


@lru_cache(maxsize=8)
def defect_rows(model: Model) -> dict[tuple[str, float], tuple[Array, Array]]:
    """Return C and D of the defect at each end, by the PDE's name and the end's z."""
    rows = {}
    for name, part in model.fields.items():
        for port, own_slope, lengths in part.end_defects():
            C, D = model.read(Readout.of(port))
            C[:, model.states[name]] -= own_slope
            rows[name, port.z] = lengths[:, None] * C, lengths[:, None] * D
    return rows
