"""A chain of steps as text, and as the paper's Figs. 1 and 2."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from ..graph.graph import CouplingGraph, diagram_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .step import Step


def _listed(head: str, items: Sequence[str], width: int) -> list[str]:
    lines = [head]
    for item in items:
        if len(lines[-1]) + len(item) > width and lines[-1] != head:
            lines.append(" " * len(head))
        lines[-1] += f" {item},"
    return [*lines[:-1], lines[-1][:-1]] if items else []


def step_lines(step: Step, width: int = 88) -> list[str]:
    """Return a step's name, what it solved for, and what it removed and added."""
    solved = f": {', '.join(step.results)}" if step.results else ""
    return [
        step.name + solved,
        *_listed("removed", step.removed, width),
        *_listed("added", step.added, width),
    ]


def draw_steps(start: CouplingGraph, steps: Sequence[Step], expand: bool, ax: Any) -> Figure:
    """Draw the first graph, and below it each step with the graph that it made."""
    from ..graph.drawing.render import draw_rows

    rows = [("", diagram_of(start, expand))]
    for step in steps:
        rows.append(
            (
                "\n".join([step.name, *step_lines(step)[1:]]),
                diagram_of(step.after, expand, rows[-1][1]),
            )
        )
    return draw_rows(rows, ax)
