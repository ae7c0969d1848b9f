"""Draw block diagrams with matplotlib."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import FancyBboxPatch, Polygon

from ...numerics.arrays import Array
from ...support.figures import new_figure, plain, shown_once
from .diagram import Box, Diagram
from .geometry import NAME, SMALL, TITLE, Arrow, Frame, Placed, note_of, text_width, title_of
from .layout import laid_out

Rows: TypeAlias = Sequence[tuple[str, Diagram]]
"""Diagrams, each after its caption."""

_INK = "#222222"
_NEW = "#b4500a"  # the colour of an arrow that the diagram above does not have
_MARGIN = 0.15  # inches around the picture
_CAPTION_LINE = 0.165  # the height of a line of a caption, in inches
_HEAD_LENGTH = 0.1  # of an arrow, in inches
_HEAD_HALF_WIDTH = 0.036
# The look of a box, by whether its block is stable.
_STYLES: dict[bool | None, dict[str, Any]] = {
    True: {"facecolor": "#e4eff8", "linewidth": 1.1, "boxstyle": "square,pad=0"},
    False: {
        "facecolor": "#fdeee6",
        "linewidth": 1.8,
        "boxstyle": "square,pad=0",
        "linestyle": (0, (3, 1.4)),
    },
    None: {"facecolor": "#f3f3f3", "linewidth": 1.1, "boxstyle": "round,pad=0,rounding_size=0.12"},
}
# A signal at which so many arrows meet that it is taller than this gets an outline.
_TALL_SIGNAL = 0.34
_JUNCTION: dict[str, Any] = _STYLES[None] | {"facecolor": "white", "edgecolor": "#999999"}


class _Pen:
    """Draws in inches at an offset, with fonts and lines scaled to the room that the axes have."""

    def __init__(self, ax: Any, scale: float) -> None:
        self.ax = ax
        self.scale = scale
        self.offset = np.zeros(2)

    def text(self, x: float, y: float, text: str, size: float, **style: Any) -> None:
        if text:
            style = {"ha": "center", "va": "center", "color": _INK} | style
            self.ax.text(*(self.offset + (x, y)), text, size=size * self.scale, **style)

    def box(self, box: Box, frame: Frame, *, is_row: bool) -> None:
        x, y = (frame.left + frame.right) / 2, (frame.bottom + frame.top) / 2
        size = frame.right - frame.left, frame.top - frame.bottom
        corner = tuple(self.offset + (frame.left, frame.bottom))
        if not box.note:
            if not is_row and size[1] > _TALL_SIGNAL:
                self.ax.add_patch(FancyBboxPatch(corner, *size, **_JUNCTION))
            self.text(x, y, plain(box.label), TITLE, style="italic", family="serif")
            return
        style = _STYLES[box.verdict.is_stable]
        style = style | {"linewidth": style["linewidth"] * self.scale}
        self.ax.add_patch(FancyBboxPatch(corner, *size, edgecolor=_INK, **style))
        if box.title:
            self.text(x, y + 0.25, title_of(box), TITLE, math_fontfamily="cm")
        self.text(x, y if box.title else y + 0.1, plain(box.label), NAME)
        below = y - (0.13 if box.title else 0.05)
        self.text(x, below, plain(note_of(box)), SMALL, va="top", color="#555555")

    def caption(self, caption: str) -> None:
        """Draw an arrow down to the next diagram, and beside it a title above its details."""
        title, _, details = caption.partition("\n")
        x, y = 0.42, -0.13  # the top left corner of the text
        corner = {"ha": "left", "va": "top"}
        self.text(0.12, -_room_of_caption(caption) / 2, r"$\Downarrow$", 20, math_fontfamily="cm")
        self.text(x, y, plain(title), NAME - 1, weight="bold", **corner)
        self.text(x, y - _CAPTION_LINE, plain(details), NAME - 1.5, linespacing=1.35, **corner)

    def arrow(self, arrow: Arrow, colour: str) -> None:
        path = self.offset + np.array(arrow.path)
        along = np.sign(path[-1] - path[-2])
        base = path[-1] - _HEAD_LENGTH * along
        across = _HEAD_HALF_WIDTH * along[::-1]
        self.ax.add_patch(
            Polygon([path[-1], base + across, base - across], facecolor=colour, linewidth=0)
        )
        width = (1.0 if colour == _INK else 1.7) * self.scale
        self.ax.plot(
            *np.vstack([path[:-1], base]).T, color=colour, linewidth=width, solid_capstyle="butt"
        )
        backing = {"facecolor": "white", "linewidth": 0, "pad": 0}
        self.text(
            *arrow.anchor,
            plain(arrow.label),
            SMALL,
            va="bottom" if arrow.side > 0 else "top",
            color=colour,
            bbox=backing,
        )


def _room_of_caption(caption: str) -> float:
    return _CAPTION_LINE * (caption.count("\n") + 1) + 0.26 if caption else 0


def _size(rows: Rows, layouts: Sequence[Placed]) -> Array:
    """Return the width and the height of a picture with its margins, in inches."""
    captions = [caption for caption, _ in rows]
    widths = [*(row.width for row in layouts), *(0.5 + text_width(c, NAME - 1) for c in captions)]
    height = sum(map(_room_of_caption, captions)) + sum(row.top - row.bottom for row in layouts)
    return np.array([max(0.3, *widths), height]) + 2 * _MARGIN


def size_of_rows(rows: Rows) -> Array:
    """Return the width and the height, in inches, of what `draw_rows` draws."""
    return _size(rows, laid_out([diagram for _, diagram in rows]))


def draw_rows(rows: Rows, ax: Any) -> Figure:
    """Draw diagrams below each other, each after its caption. An arrow that is new stands out."""
    layouts = laid_out([diagram for _, diagram in rows])
    extent = _size(rows, layouts)
    if ax is None:
        ax = new_figure(extent[0], extent[1], layout=None).add_axes((0, 0, 1, 1))
    room = ax.get_position(original=True).size * ax.figure.bbox.size / ax.figure.dpi
    ax.set(
        xlim=(-_MARGIN, extent[0] - _MARGIN), ylim=(_MARGIN - extent[1], _MARGIN), aspect="equal"
    )
    ax.set_axis_off()

    pen = _Pen(ax, scale=float((room / extent).min()))
    before = rows[0][1]
    for (caption, diagram), layout in zip(rows, layouts, strict=True):
        if caption:
            pen.caption(caption)
        pen.offset -= (0, _room_of_caption(caption) + layout.top)
        for box in diagram.boxes:
            pen.box(box, layout.frames[box.name], is_row=diagram.is_row)
        for arrow in layout.arrows:
            pen.arrow(arrow, _NEW if diagram.has_new(arrow.ends, before) else _INK)
        pen.offset += (0, layout.bottom)
        before = diagram
    return shown_once(ax.figure)
