"""What a picture of a graph says: its boxes and arrows, in order from left to right."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import networkx as nx

from ...blocks.block import Block, Signal
from ...blocks.distributed.distributed_block import DistributedBlock
from ...blocks.lumped.ode import ODE
from ...blocks.ports import Field, Integral, Port, Slope, Source
from ..coupling import Coupling
from .stability import own_stability

VERDICT = {True: "stable", False: "not stable", None: ""}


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
            style = {True: "", False: ', style="dashed,bold"', None: ", style=rounded"}[box.stable]
            shape = style if box.note else ", shape=plaintext"
            lines.append(
                f"  {quoted(box.name)} "
                f"[label={quoted(box.name, box.note, VERDICT[box.stable])}{shape}];"
            )
        for (source, target), labels in self.arrows.items():
            lines.append(f"  {quoted(source)} -> {quoted(target)} [label={quoted(*labels)}];")
        # Graphviz reads character references, and with them any file or console takes the text.
        return "\n".join([*lines, "}", ""]).replace("→", "&rarr;").replace("∫", "&int;")


def _place(port: Port) -> str:
    if isinstance(port, Integral | Source):
        return "∫ dz" if isinstance(port, Integral) else "profile"
    z = getattr(port, "z", None)
    return "" if z is None else f"{'slope at ' * isinstance(port, Slope)}z = {z:.4g}"


def arrow_label(coupling: Coupling | None) -> str:
    """Say where on a PDE a coupling reads and writes."""
    if coupling is None or isinstance(coupling.source, Field):
        return "along z"
    places = " → ".join(filter(None, map(_place, (coupling.source, coupling.target))))
    return f"{'d/dt ' * coupling.derivative}{places}".strip()


def _box(name: str, block: Block, component: int | None, stable: bool | None) -> Box:
    if isinstance(block, Signal):
        return Box(name)
    if not isinstance(block, ODE | DistributedBlock):
        return Box(name, note=block.describe())
    if isinstance(block, ODE):
        size, note = str(block.n_states), f"ODE, order {block.n_states}"
    else:
        size, note = r"\infty", f"PDE, n = {block.size}" if component is None else "PDE component"
    symbol = (
        block.symbol
        if component is None or not block.symbol
        else f"{{{block.symbol}}}_{{{component + 1}}}"
    )
    title = rf"\Sigma_{{{size}}}" + "^{s}" * bool(stable) + (f"({symbol})" if symbol else "")
    return Box(name, title, note if block.is_linear else f"nonlinear {note}", stable)


def _left_to_right(network: nx.DiGraph, first: list[str], last: list[str]) -> list[str]:
    """Order the nodes so that arrows are short and point right, by moving one at a time."""
    search = nx.DiGraph(network)
    search.add_edges_from((0, node) for node in [*first, *network])
    finished = list(nx.dfs_postorder_nodes(search, 0))
    order = [node for node in reversed(finished[:-1]) if node not in first + last]

    def cost(middle: list[str]) -> float:
        place = {node: k for k, node in enumerate(first + middle + last)}
        return sum(abs(place[b] - place[a]) + 1.5 * (place[b] < place[a]) for a, b in network.edges)

    for node in order * 2 if len(order) <= 30 else []:
        others = [other for other in order if other != node]
        order = min(
            [order, *([*others[:k], node, *others[k:]] for k in range(len(order)))], key=cost
        )
    return first + order + last


def describe(
    network: nx.MultiDiGraph,
    couplings: Sequence[Coupling],
    inputs: Sequence[str],
    outputs: Sequence[str],
    like: Diagram | None = None,
) -> Diagram:
    """Return the diagram of a graph's network, in the order of `like` if that has its boxes."""
    arrows: dict[Any, list[str]] = defaultdict(list)
    for source, target, coupling in network.edges(data="coupling"):
        labels = arrows[source, target]
        labels += {arrow_label(coupling)} - {"", *labels}
    boxes = {}
    nodes_of_block = defaultdict(list)
    for name, block in network.nodes(data="block"):
        nodes_of_block[block.name].append(name)
    for names in nodes_of_block.values():
        block = network.nodes[names[0]]["block"]
        for name, stable in zip(names, own_stability(block, couplings, len(names)), strict=True):
            boxes[name] = _box(name, block, network.nodes[name].get("component"), stable)
    order = [box.name for box in like.boxes] if like else []
    if sorted(order) != sorted(boxes):
        ends = [name for name in outputs if not network.out_degree(name)]
        order = _left_to_right(nx.DiGraph(network), list(inputs), ends)
    return Diagram(
        [boxes[name] for name in order], {pair: sorted(labels) for pair, labels in arrows.items()}
    )
