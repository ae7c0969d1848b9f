"""What a picture of a graph says: its boxes and arrows."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import networkx as nx

from ...blocks.block import Block, Signal
from ...blocks.distributed.derived.dead_time import DeadTimePipe
from ...blocks.distributed.forms.distributed_block import DistributedBlock
from ...blocks.lumped.gain import Gain, Sum
from ...blocks.lumped.ode import ODE
from ...support.names import subscripted
from ..coupling import Coupling
from ..stacks import joints_of
from .columns import columns_of
from .labels import arrow_label, detailed_label, gain_in_words, position_of
from .stability import STABLE, UNKNOWN, Verdict, own_stability

# Graphviz reads character references, so a user's & must be one.
_DOT_ESCAPES = str.maketrans({"\\": "\\\\", '"': '\\"', "\n": "\\n", "&": "&amp;"})
_DOT_STYLE = {True: "", False: ', style="dashed,bold"', None: ", style=rounded"}

# An arrow that points left costs as much as this much more length, counted in boxes.
_COST_OF_POINTING_LEFT = 1.5
_LONGEST_ROW = 8  # boxes; a longer chain is laid out in columns
_ARRANGING_PASSES = 2  # each moves every box of a row to its best place

# The paper's plant has u and y, and an actuator, a PDE and a sensor.
_SIGNALS_IN_PAPER = 2
_BLOCKS_IN_PAPER = 3

Ends: TypeAlias = tuple[str, str]
"""The source and the target of an arrow."""


def in_ascii(text: str) -> str:
    """Spell the labels' symbols out, for consoles whose code page lacks them."""
    return text.replace("→", "->").replace("∫", "int")


@dataclass(frozen=True)
class Box:
    """A node. A signal has neither a title nor a note.

    `title` is mathtext. The user's `symbol` follows it, with the number of a `component`.
    """

    name: str
    title: str = ""
    note: str = ""
    verdict: Verdict = UNKNOWN
    label: str = ""  # the name as the picture writes it
    symbol: str = ""
    component: int | None = None


@dataclass(frozen=True)
class Diagram:
    """Boxes, and the labels of the arrow between each pair that has one.

    The boxes stand in their order in one row if `is_row`. `places` has the z at which an arrow
    leaves and enters a PDE, and `gains` its couplings in words. Otherwise each box has one of the
    `columns`.
    """

    boxes: list[Box]
    arrows: dict[Ends, list[str]]
    is_row: bool = True
    places: dict[Ends, tuple[float | None, float | None]] = field(default_factory=dict)
    gains: dict[Ends, list[str]] = field(default_factory=dict)
    columns: dict[str, int] = field(default_factory=dict)

    def has_new(self, ends: Ends, before: Diagram) -> bool:
        """Say whether an arrow, or one of its labels, is missing in an earlier diagram."""
        old = before.arrows.get(ends)
        return old is None or not set(self.arrows[ends]) <= set(old)

    def to_dot(self) -> str:
        """Return the diagram in the DOT language."""

        def quoted(*lines: str) -> str:
            return '"' + "\\n".join(line.translate(_DOT_ESCAPES) for line in lines if line) + '"'

        lines = ["digraph {", "  rankdir=LR;", "  node [shape=box];"]
        for box in self.boxes:
            style = _DOT_STYLE[box.verdict.is_stable] if box.note else ", shape=plaintext"
            label = quoted(box.name, box.note, box.verdict.word)
            lines.append(f"  {quoted(box.name)} [label={label}{style}];")
        for (source, target), labels in self.arrows.items():
            # As references, our own symbols suit any file or console.
            label = quoted(*labels).replace("→", "&rarr;").replace("∫", "&int;")
            lines.append(f"  {quoted(source)} -> {quoted(target)} [label={label}];")
        return "\n".join([*lines, "}", ""])


def _box(name: str, block: Block, component: int | None, verdict: Verdict) -> Box:
    label = name if component is None else subscripted(block.name, component)
    if isinstance(block, Signal):
        return Box(name, label=label)
    if isinstance(block, ODE):
        order = str(block.n_states)
        note = f"ODE, order {order}"
    elif isinstance(block, DistributedBlock) and not isinstance(block, DeadTimePipe):
        order = r"\infty"
        note = f"PDE, n = {block.size}" if component is None else "PDE component"
    elif type(block) is Gain and block.matrix.size == 1:
        return Box(name, note=f"gain {block.matrix.item():.4g}", label=label)
    else:
        return Box(name, note=block.describe(), label=label)
    title = rf"\Sigma_{{{order}}}"
    if verdict == STABLE:
        title += "^{s}"
    note = note if block.is_linear else f"nonlinear {note}"
    return Box(name, title, note, verdict, label, str(block.symbol or ""), component)


def _boxes(network: nx.MultiDiGraph, couplings: Sequence[Coupling]) -> dict[str, Box]:
    """Return the box of each node."""
    nodes_of_block = defaultdict(list)
    for name, block in network.nodes(data="block"):
        nodes_of_block[block.name].append(name)
    joints = joints_of(block for _, block in network.nodes(data="block"))
    boxes = {}
    for names in nodes_of_block.values():
        block = network.nodes[names[0]]["block"]
        is_layer = block.name in {*joints, *joints.values()}
        verdicts = own_stability(block, couplings, len(names), is_layer=is_layer)
        for name, verdict in zip(names, verdicts, strict=True):
            boxes[name] = _box(name, block, network.nodes[name].get("component"), verdict)
    return boxes


def _arrows(
    network: nx.MultiDiGraph, joints: dict[str, str], *, detailed: bool
) -> dict[Ends, list[str]]:
    """Return the labels for each pair of nodes that has an edge."""
    labels = defaultdict(set)
    for source, target, coupling in network.edges(data="coupling"):
        if detailed:
            is_summed = _is_summed(network, target, coupling)
            label = detailed_label(coupling, joints, is_summed=is_summed)
        else:
            label = arrow_label(coupling, joints)
        labels[source, target].add(label)
    return {ends: sorted(found - {""}) for ends, found in labels.items()}


def _is_summed(network: nx.MultiDiGraph, target: str, coupling: Coupling | None) -> bool:
    """Say whether a coupling adds to others, at a signal or a lumped block."""
    block = network.nodes[target]["block"]
    if coupling is None or isinstance(block, DistributedBlock):
        return False
    written = coupling.gain.any(axis=1)
    return isinstance(block, Sum) or any(
        other is not coupling
        and other.target.key == coupling.target.key
        and other.gain[written].any()
        for _, _, other in network.in_edges(target, data="coupling")
    )


def _left_to_right(network: nx.DiGraph, first: list[str], last: list[str]) -> list[str]:
    """Order the nodes so that arrows are short and point right, by moving one at a time."""
    root = 0  # a node ahead of all others, which no block can have as its name
    search = nx.DiGraph(network)
    search.add_node(root)
    search.add_edges_from((root, node) for node in [*first, *network])
    finished = list(nx.dfs_postorder_nodes(search, root))
    order = [node for node in reversed(finished) if node not in [root, *first, *last]]

    def cost(middle: list[str]) -> float:
        place = {node: k for k, node in enumerate(first + middle + last)}
        lengths = [place[target] - place[source] for source, target in network.edges]
        return sum(length if length >= 0 else _COST_OF_POINTING_LEFT - length for length in lengths)

    for node in order * _ARRANGING_PASSES:
        others = [other for other in order if other != node]
        moves = [[*others[:k], node, *others[k:]] for k in range(len(order))]
        order = min([order, *moves], key=cost)
    return first + order + last


def describe(
    network: nx.MultiDiGraph,
    couplings: Sequence[Coupling],
    inputs: Sequence[str],
    outputs: Sequence[str],
    like: Diagram | None = None,
    *,
    detailed: bool = False,
) -> Diagram:
    """Return the diagram of a graph's network, arranged as `like` is if that has its boxes.

    With `detailed`, the labels give signs, scalar gains, and where a profile acts.
    """
    boxes = _boxes(network, couplings)
    columns = columns_of(network, inputs)
    is_row = _suits_a_row(network, columns, like)
    order = [box.name for box in like.boxes] if like else []
    if like and sorted(order) == sorted(boxes):
        is_row = like.is_row
    elif is_row:
        ends = [name for name in outputs if not network.out_degree(name)]
        order = _left_to_right(nx.DiGraph(network), list(inputs), ends)
    else:
        order = list(network)
    joints = joints_of(block for _, block in network.nodes(data="block"))
    places = {}
    gains = defaultdict(list)
    for source, target, coupling in network.edges(data="coupling"):
        if coupling is not None:
            places[source, target] = position_of(coupling.source), position_of(coupling.target)
            gains[source, target].append(gain_in_words(coupling, joints))
    arrows = _arrows(network, joints, detailed=detailed)
    return Diagram([boxes[name] for name in order], arrows, is_row, places, dict(gains), columns)


def _suits_a_row(network: nx.MultiDiGraph, columns: dict[str, int], like: Diagram | None) -> bool:
    """Say whether a graph is a short chain, or else has the blocks of the paper's plant."""
    is_chain = len(set(columns.values())) == len(columns)
    if is_chain and len(columns) <= _LONGEST_ROW:
        return True
    blocks = {block.name: block for _, block in network.nodes(data="block")}.values()
    pdes = [block for block in blocks if isinstance(block, DistributedBlock)]
    signals = [block for block in blocks if isinstance(block, Signal)]
    is_small = len(signals) <= _SIGNALS_IN_PAPER and len(blocks) - len(signals) <= _BLOCKS_IN_PAPER
    follows_a_row = like is not None and like.is_row
    return len(pdes) == 1 and (is_small or follows_a_row)
