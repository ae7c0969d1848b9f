"""What steps did to a graph, as text and as the paper's Figs. 1 and 2."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from ..graph.drawing.diagram import Diagram
from ..graph.graph import CouplingGraph, diagram_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LINE_WIDTH = 88  # characters, so that an indented line still fits into 100 columns


def _wrapped_list(heading: str, items: Sequence[str]) -> list[str]:
    """Return "heading a, b, c" as lines, without breaking an item. No items give no lines."""
    if not items:
        return []
    lines = [heading]
    for item in items:
        is_full = len(lines[-1]) + len(item) > _LINE_WIDTH
        if is_full and lines[-1] != heading:
            lines.append(" " * len(heading))
        lines[-1] += f" {item},"
    lines[-1] = lines[-1].removesuffix(",")
    return lines


def difference_lines(removed: Sequence[str], added: Sequence[str]) -> list[str]:
    """Return the lines that list what a step removed and added."""
    return _wrapped_list("removed", removed) + _wrapped_list("added", added)


def draw_stages(
    start: CouplingGraph,
    stages: Sequence[tuple[str, CouplingGraph]],
    expand: bool,
    ax: Axes | None,
) -> Figure:
    """Draw the first graph, and below it each later graph after its caption."""
    from ..graph.drawing.render import draw_rows  # matplotlib is slow to import

    return draw_rows(rows_of_stages(start, stages, expand), ax)


def rows_of_stages(
    start: CouplingGraph, stages: Sequence[tuple[str, CouplingGraph]], expand: bool
) -> list[tuple[str, Diagram]]:
    """Return the diagram of each graph after its caption. The first has none."""
    rows = [("", diagram_of(start, expand))]
    for caption, graph in stages:
        rows.append((caption, diagram_of(graph, expand, like=rows[-1][1])))
    return rows
