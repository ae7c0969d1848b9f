"""Turn a joint round where the way it was built would lose digits."""

from dataclasses import replace

import numpy as np

from ...blocks.block import with_fields
from ...blocks.distributed.forms.diffusing import DiffusingBlock, with_joint
from ...blocks.distributed.forms.distributed_block import terms_of_block
from ...blocks.distributed.forms.ends import free_end
from ...blocks.ports import InputPort, OutputPort
from ...graph.coupling import Coupling
from ...graph.graph import CouplingGraph, blocks_of, graph_of

# A joint pulls the second layer's value toward the first's, with a force that is proportional to
# the second's conductance. Rounding in that force acts as a false flux. So where the second
# conducts this many times better, as a foil does on insulation, the first takes the value instead.
_WIDEST_RATIO = 100


def with_stable_joints(graph: CouplingGraph) -> CouplingGraph:
    """Return a graph with the same solutions, in which the poorer conductor is given the value."""
    for name in [block.name for block in blocks_of(graph, DiffusingBlock)]:
        if graph[name].left_bc.joined_to in graph.blocks:
            graph = _turned(graph, graph[graph[name].left_bc.joined_to], graph[name])
    return graph


def _between(graph: CouplingGraph, source: OutputPort, target: InputPort) -> list[Coupling]:
    keys = source.key, target.key, 0
    return [c for c in graph.couplings if (c.source.key, c.target.key, c.derivative) == keys]


def _turned(graph: CouplingGraph, first: DiffusingBlock, second: DiffusingBlock) -> CouplingGraph:
    value, slope = first.at(first.length), second.slope(second.start)
    joint = _between(graph, value, second.left) + _between(graph, slope, first.right)
    if not first.is_linear and terms_of_block(first).laws:
        return graph  # its port takes a flux, and not a slope
    if len(joint) != 2 or not np.array_equal(joint[0].gain, np.eye(first.size)):
        return graph  # the user has changed it
    ratio = joint[1].gain
    widths = (first.length - first.start) / (second.length - second.start)
    if ratio.diagonal().min() * widths < _WIDEST_RATIO:
        return graph

    # x2 = x1 + a and x1_z = ratio x2_z + b become x1 = x2 - a and x2_z = ratio^-1 (x1_z - b).
    inverse = np.linalg.inv(ratio)
    couplings = [
        Coupling(second.at(second.start), first.right, np.eye(first.size)),
        Coupling(first.slope(first.length), second.left, inverse),
    ]
    for coupling in (c for c in graph.couplings if c not in joint):
        if coupling.target.key == second.left.key:
            coupling = replace(coupling, target=first.right, gain=-coupling.gain)
        elif coupling.target.key == first.right.key:
            coupling = replace(coupling, target=second.left, gain=-inverse @ coupling.gain)
        couplings.append(coupling)
    given = with_fields(first, right_bc=replace(second.left_bc, joined_to=None))
    return graph_of(
        [*graph.blocks.values(), given, with_joint(second, left_bc=free_end(second.size))],
        couplings,
    )
