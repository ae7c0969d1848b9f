"""What is compared between two solutions of a graph, and its rows on a model."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple, cast

import networkx as nx
import numpy as np

from ...blocks.block import LumpedBlock
from ...blocks.distributed.forms.distributed_block import DistributedBlock, terms_of_block
from ...blocks.lumped.switches import PWM, Relay
from ...blocks.lumped.timing import SampledLaw
from ...blocks.ports import Boundary, Field, Flux, OutputPort, Value
from ...graph.graph import CouplingGraph, blocks_of
from ...graph.readout import Readout
from ...graph.stacks import stacks_of
from ...numerics.arrays import Array
from ...numerics.functions.profile import Profile
from ...support.caches import remembered
from ..modelling.model import Model


class WatchList(NamedTuple):
    """The ports and states that a user is likely to read.

    `ports` has the PDEs' connected ports and their slopes at the ends, and then every lumped
    output. `fed_by` gives, for a PDE's port, its components that are read and the lumped blocks
    that they reach. `neighbours` are the groups of PDEs that are joined or exchange, and so share
    their units. `walls` are those that are joined. `only_rows` marks the components that count in
    some ports.
    """

    ports: list[OutputPort]
    with_states: list[str]
    fed_by: dict[OutputPort, list[tuple[Array, set[str]]]]
    neighbours: list[set[str]]
    walls: list[set[str]]
    only_rows: dict[OutputPort, Array]


def _end_slopes(block: DistributedBlock) -> Iterator[tuple[OutputPort, Array]]:
    """Yield the slope at each end, and the components whose condition there gives it."""
    terms = terms_of_block(block)
    for z, end in terms.ends.items():
        diffuses = cast(Profile, terms.conductivity).magnitude.diagonal() > 0
        yield block.slope(z), end.dirichlet | diffuses


@remembered(8)
def watch_list(graph: CouplingGraph) -> WatchList:
    """Return what to compare."""
    pdes = {block.name: block for block in blocks_of(graph, DistributedBlock)}
    lumped = blocks_of(graph, LumpedBlock)
    downstream = graph.to_networkx().subgraph(block.name for block in lumped)
    end_slopes = {port: rows for block in pdes.values() for port, rows in _end_slopes(block)}
    ports: list[OutputPort] = list(end_slopes)
    fed_by, neighbours = defaultdict(list), nx.Graph()
    for coupling in graph.couplings:
        source, target = coupling.source, coupling.target.block
        if source.block.name not in pdes:
            continue
        if isinstance(source, Flux):  # it is as accurate as the slope that it is made from
            source = pdes[source.block.name].slope(source.z)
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
    # A sampled law may keep counters and flags, which jump as a switch does. So only the outputs
    # of these are compared.
    with_states = [
        b.name for b in lumped if b.n_states and not isinstance(b, SampledLaw | Relay | PWM)
    ]
    groups = list(nx.connected_components(neighbours))
    stacks = stacks_of(pdes.values())
    walls = [{layer.block.name for layer in stack} for stack in stacks if len(stack) > 1]
    return WatchList(ports, with_states, dict(fed_by), groups, walls, end_slopes)


@remembered(8)
def watched_rows(model: Model) -> tuple[Array, Array]:
    """Return C and D of all watched ports, one below the other."""
    watched, readouts = watch_list(model.graph), [Readout(0)]
    for port in watched.ports:
        rows = watched.only_rows.get(port, np.ones(port.size))
        readouts.append(np.diag(rows).astype(float) @ Readout.of(port))
    on_states, on_free = zip(*map(model.read, readouts), strict=True)
    return np.vstack(on_states), np.vstack(on_free)


@remembered(8)
def defect_rows(model: Model) -> dict[tuple[str, float], tuple[Array, Array]]:
    """Return C and D of the defect at each end, by the PDE's name and the end's z."""
    rows = {}
    for name, part in model.fields.items():
        for port, own_slope, lengths in part.end_defects():
            C, D = model.read(Readout.of(port))
            C[:, model.states[name]] -= own_slope
            rows[name, port.z] = lengths[:, None] * C, lengths[:, None] * D
    return rows
