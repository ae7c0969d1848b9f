"""A chain as HTML in which a reader steps through the graphs. It needs no script."""

from collections.abc import Sequence
from dataclasses import replace
from html import escape
from itertools import groupby

from ..graph.difference import difference
from ..graph.drawing.diagram import Box, Diagram, Ends
from ..graph.drawing.geometry import LINE, NAME, SMALL, TITLE, Arrow, Frame, Placed, note_of
from ..graph.drawing.layout import laid_out
from ..transforms.chain import Chain
from ..transforms.pictures import rows_of_stages
from ..transforms.step import Step

_UNITS = 72  # to an inch, so that a font's size in points is its size in the picture
_PIXELS = 96  # to an inch
_MARGIN = 0.1  # inches
_BOX_CLASS = {True: "stable", False: "unstable", None: "neutral"}


def _text(x: float, y: float, text: str, size: float, kind: str = "") -> str:
    """Return centred lines, of which the first has its middle at (x, y) in inches."""
    return "".join(
        f'<text class="{kind}" x="{x * _UNITS:.1f}" y="{(LINE * k - y) * _UNITS:.1f}" '
        f'font-size="{size:g}">{escape(line)}</text>'
        for k, line in enumerate(text.splitlines())
    )


def _box(box: Box, frame: Frame) -> str:
    x, y = (frame.left + frame.right) / 2, (frame.bottom + frame.top) / 2
    if not box.note:
        return _text(x, y, box.label, TITLE, "signal")
    width, height = (frame.right - frame.left) * _UNITS, (frame.top - frame.bottom) * _UNITS
    return (
        f'<rect class="{_BOX_CLASS[box.verdict.is_stable]}" x="{frame.left * _UNITS:.1f}" '
        f'y="{-frame.top * _UNITS:.1f}" width="{width:.1f}" height="{height:.1f}"/>'
        + _text(x, y + LINE, box.label, NAME)
        + _text(x, y - LINE / 2, note_of(box), SMALL, "note")
    )


def _angle_of_head(right: float, up: float) -> int:
    """Return the clockwise angle in degrees of an arrow's last stretch, to a quarter turn."""
    if abs(right) > abs(up):
        return 0 if right > 0 else 180
    return 90 if up < 0 else 270


def _arrow(arrow: Arrow, labels: Sequence[str], gain: str, classes: str) -> str:
    points = " ".join(f"{x * _UNITS:.1f},{-y * _UNITS:.1f}" for x, y in arrow.path)
    (x0, y0), (x1, y1) = arrow.path[-2:]
    angle = _angle_of_head(x1 - x0, y1 - y0)
    place = f"translate({x1 * _UNITS:.1f} {-y1 * _UNITS:.1f}) rotate({angle})"
    separator = "\n" if "\n" in arrow.label else ", "
    label = separator.join(labels)
    x, y = arrow.anchor
    first_line = y + LINE * (label.count("\n") + 0.5 if arrow.side > 0 else -0.5)
    return (
        f'<g class="edge {classes}" tabindex="0"><title>{escape(gain)}</title>'
        f'<polyline class="reach" points="{points}"/><polyline points="{points}"/>'
        f'<path d="M0 0L-7 -2.6V2.6z" transform="{place}"/>{_text(x, first_line, label, SMALL)}</g>'
    )


def _stage(diagram: Diagram, before: Diagram, placed: Placed, step: Step | None) -> str:
    """Return a graph, with the arrows that it has gained and lost since the one before it."""
    shapes = [_box(box, placed.frames[box.name]) for box in diagram.boxes]
    gains = []
    for number, arrow in enumerate(placed.arrows):
        labels, old = diagram.arrows.get(arrow.ends), before.arrows.get(arrow.ends)
        if labels is not None:
            kind = "new" if diagram.has_new(arrow.ends, before) else ""
            gain = "\n".join(diagram.gains[arrow.ends])
        elif old is not None:
            kind = "gone"
            labels = old
            gain = f"{' -> '.join(arrow.ends)}: removed by this step"
        else:
            continue
        shapes.append(_arrow(arrow, labels, gain, f"e{number} {kind}"))
        gains.append(f'<pre class="gain g{number}">{escape(gain)}</pre>')
    width, height = placed.width + 2 * _MARGIN, placed.top - placed.bottom + 2 * _MARGIN
    view = " ".join(f"{v * _UNITS:.1f}" for v in (-_MARGIN, -placed.top - _MARGIN, width, height))
    removed, added = difference(step.before, step.after, as_drawn=True) if step else ([], [])
    changes = [("Removed", removed), ("Added", added)]
    return (
        f'<div class="stage"><div class="scroll"><svg viewBox="{view}" '
        f'width="{width * _PIXELS:.0f}" height="{height * _PIXELS:.0f}">'
        f"{''.join(shapes)}</svg></div>"
        f'<div class="gains">{"".join(gains)}</div>'
        + "".join(f"<p><b>{word}:</b> {escape(', '.join(own))}</p>" for word, own in changes if own)
        + "</div>"
    )


def _common_layouts(diagrams: Sequence[Diagram]) -> list[Placed]:
    """Lay out together all graphs in a row that have the same boxes, so that nothing jumps."""
    layouts = []
    for _, same in groupby(diagrams, lambda diagram: [box.name for box in diagram.boxes]):
        run = list(same)
        arrows: dict[Ends, list[str]] = {}
        for diagram in run:
            for ends, labels in diagram.arrows.items():
                arrows[ends] = sorted({*arrows.get(ends, []), *labels})
        widest = [
            max(boxes, key=lambda box: len(box.verdict.word))
            for boxes in zip(*(d.boxes for d in run), strict=True)
        ]
        layouts += laid_out([replace(run[0], boxes=widest, arrows=arrows)]) * len(run)
    return layouts


def chain_viewer(chain: Chain, name: str) -> str:
    """Return a button for each step, and the graph after the one that is chosen."""
    stages = [(step.name, step.after) for step in chain.steps]
    diagrams = [diagram for _, diagram in rows_of_stages(chain.start, stages, expand=False)]
    layouts = _common_layouts(diagrams)
    parts = []
    for number, chosen in enumerate([None, *chain.steps]):
        title = escape(chosen.name) if chosen else "plant"
        checked = "" if chosen else " checked"
        parts += [
            f'<input type="radio" name="{name}" id="{name}-{number}"{checked}>',
            f'<label for="{name}-{number}">{title}</label>',
            _stage(diagrams[number], diagrams[max(number - 1, 0)], layouts[number], chosen),
        ]
    pointing = ", ".join(
        f"#{name} .stage:has(.e{k}:hover) .g{k}, "
        f"#{name} .stage:not(:has(.edge:hover)):has(.e{k}:focus) .g{k}"
        for k in range(max(len(placed.arrows) for placed in layouts))
    )
    style = f"<style>{pointing} {{ display: block; }}</style>"
    return f'{style}<div class="chain" id="{name}">{"".join(parts)}</div>'
