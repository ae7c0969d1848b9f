"""What a picture of a graph says: its boxes and arrows, in order from left to right."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import networkx as nx

from ...blocks.block import Block, Signal
from ...blocks.distributed.distributed_block import DistributedBlock
from ...blocks.lumped.ode import ODE
from ...blocks.ports import Field, Flux, Integral, NamedInput, NamedOutput, Port, Slope, Source
from ..coupling import Coupling
from .stability import own_stability

VERDICT = {True: "stable", False: "not stable", None: ""}
_DOT_STYLE = {True: "", False: ', style="dashed,bold"', None: ", style=rounded"}

# An arrow that points left costs as much as this much more length, counted in boxes.
_COST_OF_POINTING_LEFT = 1.5
# The search for a good order tries each box in each place, which is slow for more boxes than this.
_MOST_BOXES_TO_ARRANGE = 30
_ARRANGING_PASSES = 2


def in_ascii(text: str) -> str:
    """Spell the labels' symbols out, for consoles whose code page lacks them."""
    return text.replace("→", "->").replace("∫", "int")


@dataclass(frozen=True)
class Box:
    """A node. `title` is mathtext; a signal has neither a title nor a note."""

    name: str
    title: str = ""
    note: str = ""
    stable: bool | None = None


@dataclass(frozen=True)
class Diagram:
    """Boxes from left to right, and the labels of the arrow between each pair that has one."""

    boxes: list[Box]
    arrows: dict[tuple[str, str], list[str]]

    def to_dot(self) -> str:
        """Return the diagram in the DOT language."""

        def quoted(*lines: str) -> str:
            escaped = (line.replace("\\", "\\\\").replace('"', '\\"') for line in lines if line)
            return '"' + "\\n".join(escaped) + '"'

        lines = ["digraph {", "  rankdir=LR;", "  node [shape=box];"]
        for box in self.boxes:
            style = _DOT_STYLE[box.stable] if box.note else ", shape=plaintext"
            label = quoted(box.name, box.note, VERDICT[box.stable])
            lines.append(f"  {quoted(box.name)} [label={label}{style}];")
        for (source, target), labels in self.arrows.items():
            lines.append(f"  {quoted(source)} -> {quoted(target)} [label={quoted(*labels)}];")
        # Graphviz reads character references, and with them any file or console takes the text.
        return "\n".join([*lines, "}", ""]).replace("→", "&rarr;").replace("∫", "&int;")


def _place(port: Port) -> str:
    """Say where on a PDE a port is; nothing for a port of a lumped block."""
    if isinstance(port, Integral):
        return "∫ dz"
    if isinstance(port, Source):
        return "profile"
    if isinstance(port, NamedInput | NamedOutput):
        return port.name
    if isinstance(port, Flux):
        return f"flux at z = {port.z:.4g}"
    if isinstance(port, Slope):
        return f"slope at z = {port.z:.4g}"
    return f"z = {port.z:.4g}" if hasattr(port, "z") else ""


def arrow_label(coupling: Coupling | None) -> str:
    """Say where on a PDE a coupling reads and writes."""
    if coupling is None or isinstance(coupling.source, Field):
        return "along z"
    places = [_place(coupling.source), _place(coupling.target)]
    derivatives = "d/dt " * coupling.derivative
    return (derivatives + " → ".join(place for place in places if place)).strip()


def _box(name: str, block: Block, component: int | None, stable: bool | None) -> Box:
    if isinstance(block, Signal):
        return Box(name)
    if isinstance(block, ODE):
        order = str(block.n_states)
        note = f"ODE, order {order}"
    elif isinstance(block, DistributedBlock):
        order = r"\infty"
        note = f"PDE, n = {block.size}" if component is None else "PDE component"
    else:
        return Box(name, note=block.describe())
    title = rf"\Sigma_{{{order}}}"
    if stable:
        title += "^{s}"
    if block.symbol and component is not None:
        title += f"({{{block.symbol}}}_{{{component + 1}}})"
    elif block.symbol:
        title += f"({block.symbol})"
    return Box(name, title, note if block.is_linear else f"nonlinear {note}", stable)


def _boxes(network: nx.MultiDiGraph, couplings: Sequence[Coupling]) -> dict[str, Box]:
    """Return the box of each node."""
    nodes_of_block = defaultdict(list)
    for name, block in network.nodes(data="block"):
        nodes_of_block[block.name].append(name)
    boxes = {}
    for names in nodes_of_block.values():
        block = network.nodes[names[0]]["block"]
        for name, stable in zip(names, own_stability(block, couplings, len(names)), strict=True):
            boxes[name] = _box(name, block, network.nodes[name].get("component"), stable)
    return boxes


def _arrows(network: nx.MultiDiGraph) -> dict[tuple[str, str], list[str]]:
    """Return the labels for each pair of nodes that has an edge."""
    labels = defaultdict(set)
    for source, target, coupling in network.edges(data="coupling"):
        labels[source, target].add(arrow_label(coupling))
    return {ends: sorted(found - {""}) for ends, found in labels.items()}


def _left_to_right(network: nx.DiGraph, first: list[str], last: list[str]) -> list[str]:
    """Order the nodes so that arrows are short and point right, by moving one at a time."""
    root = 0  # a node ahead of all others, which no block can have as its name
    search = nx.DiGraph(network)
    search.add_edges_from((root, node) for node in [*first, *network])
    finished = list(nx.dfs_postorder_nodes(search, root))
    order = [node for node in reversed(finished) if node not in [root, *first, *last]]

    def cost(middle: list[str]) -> float:
        place = {node: k for k, node in enumerate(first + middle + last)}
        lengths = [place[target] - place[source] for source, target in network.edges]
        return sum(length if length >= 0 else _COST_OF_POINTING_LEFT - length for length in lengths)

    if len(order) <= _MOST_BOXES_TO_ARRANGE:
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
) -> Diagram:
    """Return the diagram of a graph's network, in the order of `like` if that has its boxes."""
    boxes = _boxes(network, couplings)
    order = [box.name for box in like.boxes] if like else []
    if sorted(order) != sorted(boxes):
        ends = [name for name in outputs if not network.out_degree(name)]
        order = _left_to_right(nx.DiGraph(network), list(inputs), ends)
    return Diagram([boxes[name] for name in order], _arrows(network))
