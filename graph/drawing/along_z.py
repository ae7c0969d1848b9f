"""Draw each PDE as a bar along z, with what acts on it above and what reads it below."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from ...blocks.block import Block
from ...blocks.distributed.forms.diffusing import ends_of
from ...blocks.distributed.forms.distributed_block import DistributedBlock, terms_of_block
from ...blocks.ports import Exchange, Field, InputPort, Integral, Port, Source
from ...errors import ModelError
from ...numerics.arrays import Array
from ...support.figures import Panels, new_figure, panels, plain
from ..coupling import Coupling
from ..stacks import Layer, joints_of, stacks_of
from .geometry import SMALL, text_width
from .labels import position_of, profile_shape

# In inches.
_LENGTH = 7.5  # of the bar
_HALF_BAR = 0.2  # half of its height
_PROFILE = 0.45  # the height of a profile
_MARKER = 0.25  # the room for a triangle that marks a point
_MARKER_OFFSET = 0.06  # from the bar to the middle of that triangle
_ROW = 0.2  # the height of a row of labels
_LABEL_GAP = 0.05  # kept free beside a label, and before the first row
_AXIS = 0.65  # the room for the axis below the labels

_EXCHANGE = 0.25  # the height of an exchange, as a fraction of that of a profile
_SIDE = 0.12  # the margin beside the bar, as a fraction of its length
_NAME = 9.0  # the font size of a layer's name, in points
_LAYER_COLOURS = ("#e4eff8", "#c9dcec")
_LONGEST_NAME = 48  # characters; a longer label is cut


class _Mark(NamedTuple):
    """A sensor or an actuator at z. One with a profile has its points and its sizes."""

    name: str
    z: float
    shape: tuple[Array, Array] | None = None


class _Label(NamedTuple):
    """A mark, with the z of its label's middle, and the label's row, counted from the bar."""

    mark: _Mark
    middle: float
    row: int


def _mark(port: Port, name: str, layer: Layer) -> _Mark:
    block, offset = layer
    if isinstance(port, Field | Exchange):
        z = np.array([block.start, block.length]) + offset
        return _Mark(f"exchange with {name}", z.mean(), (z, np.full(2, _EXCHANGE)))
    place = position_of(port)
    if place is None:  # a port of the block's own, such as an inlet
        place = _place_of_named(port, block)
        name = f"{name} ({port.label})"
    if isinstance(port, Source | Integral):
        z, sizes = profile_shape(port)
        return _Mark(name, place + offset, (z + offset, sizes))
    return _Mark(name, place + offset)


def _place_of_named(port: Port, block: DistributedBlock) -> float:
    """Return where the weak form has a port's first component, or else the middle of the block."""
    terms = terms_of_block(block)
    by_label = terms.inputs if isinstance(port, InputPort) else terms.outputs
    acting = [term for term in by_label.get(port.label, []) if term.matrix.any()]
    if not acting:
        return float(block.start + block.length) / 2
    return min(acting, key=lambda term: np.flatnonzero(term.matrix)[0]).z


def _marks(stack: list[Layer], couplings: Sequence[Coupling]) -> tuple[list[_Mark], list[_Mark]]:
    """Return the actuators and the sensors of a wall. Its joints are neither."""
    layers = {layer.block.name: layer for layer in stack}
    joints = joints_of(layer.block for layer in stack)
    actuators, sensors = [], []
    for coupling in couplings:
        source, target = coupling.source.block.name, coupling.target.block.name
        are_neighbours = joints.get(source) == target or joints.get(target) == source
        if are_neighbours and getattr(coupling.target, "z", None) in ends_of(coupling.target.block):
            continue
        if target in layers:
            actuators.append(_mark(coupling.target, source, layers[target]))
        if source in layers and not isinstance(coupling.source, Field):
            sensors.append(_mark(coupling.source, target, layers[source]))
    return actuators, sensors


def _short(name: str) -> str:
    return name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}…"


def _before_rows(marks: list[_Mark]) -> float:
    """Return the distance from the middle of the bar to the first row of labels on one side."""
    has_profile = any(mark.shape for mark in marks)
    return _HALF_BAR + (_PROFILE if has_profile else _MARKER) + _LABEL_GAP


def _height_of_rows(labels: list[_Label]) -> float:
    return _ROW * max((label.row + 1 for label in labels), default=0)


class _Wall:
    """One stack of layers, with a row for each label such that no two meet."""

    def __init__(self, stack: list[Layer], couplings: Sequence[Coupling]) -> None:
        self._stack = stack
        self._start = stack[0].block.start + stack[0].offset
        self._span = stack[-1].block.length + stack[-1].offset - self._start
        above, below = _marks(stack, couplings)
        # A layer that is too thin for its name has it below the bar.
        self._thin = [
            _Mark(block.name, offset + (block.start + block.length) / 2)
            for block, offset in stack
            if text_width(block.name, _NAME) > (block.length - block.start) / self._span * _LENGTH
        ]
        self._above = self._in_rows(above)
        self._below = self._in_rows([*self._thin, *below])
        self._rows_begin = {+1: _before_rows(above), -1: _before_rows(below)}
        self.top = self._rows_begin[+1] + _height_of_rows(self._above)
        self.bottom = -self._rows_begin[-1] - _height_of_rows(self._below)

    def _in_rows(self, marks: list[_Mark]) -> list[_Label]:
        """Put each mark's label into the first row that has room for it."""
        low = self._start - _SIDE * self._span
        high = self._start + (1 + _SIDE) * self._span
        labels = []
        ends: dict[int, float] = {}  # of the last label in each row
        for mark in sorted(marks, key=lambda mark: mark.z):
            half = (text_width(_short(mark.name), SMALL) / 2 + _LABEL_GAP) * self._span / _LENGTH
            middle = float(np.clip(mark.z, low + half, high - half))
            row = 0
            while row in ends and ends[row] >= middle - half:
                row += 1
            ends[row] = middle + half
            labels.append(_Label(mark, middle, row))
        return labels

    def draw(self, ax: Any) -> None:
        """Draw the wall. The horizontal axis is z, and the vertical one is in inches."""
        self._draw_layers(ax)
        for side, labels in [(+1, self._above), (-1, self._below)]:
            for number, label in enumerate(labels):
                self._draw_label(ax, label, side, f"C{number % 10}")  # matplotlib's ten colours
        self._draw_axis(ax)

    def _draw_layers(self, ax: Any) -> None:
        for number, (block, offset) in enumerate(self._stack):
            ends = np.array([block.start, block.length]) + offset
            colour = _LAYER_COLOURS[number % 2]
            ax.fill_between(ends, -_HALF_BAR, _HALF_BAR, facecolor=colour, edgecolor="#222222")
            if all(mark.name != block.name for mark in self._thin):
                ax.text(ends.mean(), 0, plain(block.name), size=_NAME, ha="center", va="center")

    def _draw_label(self, ax: Any, label: _Label, side: int, colour: str) -> None:
        """Draw a label, its line to the bar, and its profile or its triangle."""
        mark = label.mark
        y = side * (self._rows_begin[side] + _ROW * (label.row + 0.5))
        edge = side * _HALF_BAR
        if any(mark is thin for thin in self._thin):
            ax.plot([mark.z, mark.z], [0, y], color="#555555", lw=0.6)
        else:
            ax.plot([mark.z, mark.z], [edge, y], color=colour, lw=0.6)
            if mark.shape:
                z, sizes = mark.shape
                outline = edge + side * _PROFILE * sizes
                ax.fill_between(z, edge, outline, color=colour, alpha=0.35, lw=0)
            else:
                triangle = "v" if side > 0 else "^"
                ax.plot(mark.z, side * (_HALF_BAR + _MARKER_OFFSET), triangle, color=colour)
        text = plain(_short(mark.name))
        backing = {"facecolor": "white", "linewidth": 0, "pad": 0.5}
        ax.text(label.middle, y, text, size=SMALL, ha="center", va="center", bbox=backing)

    def _draw_axis(self, ax: Any) -> None:
        ends = np.array([self._start, self._start + self._span])
        is_slab = getattr(self._stack[0].block, "geometry", "slab") == "slab"
        ax.set(xlim=ends + np.array([-_SIDE, _SIDE]) * self._span, ylim=(self.bottom, self.top))
        ticks = ax.get_xticks()
        slack = 1e-9 * self._span  # so that rounding drops no tick at an end
        ax.set_xticks(ticks[(ticks >= ends[0] - slack) & (ticks <= ends[1] + slack)])
        ax.set(xlabel="$z$" if is_slab else "radius $z$", yticks=[])
        ax.spines[["left", "right", "top"]].set_visible(False)
        ax.spines["bottom"].set_bounds(*ends)


def draw_along_z(
    blocks: Sequence[Block], couplings: Sequence[Coupling], ax: Panels | None
) -> Figure:
    """Draw a panel for each wall, and for each PDE that has no joint."""
    walls = [_Wall(stack, couplings) for stack in stacks_of(blocks)]
    if not walls:
        raise ModelError("The graph has no PDE, and so no z axis.")
    if ax is None:
        heights = [wall.top - wall.bottom for wall in walls]
        height = sum(heights) + _AXIS * len(walls) + _ROW
        figure = new_figure(_LENGTH * (1 + 2 * _SIDE), height, layout=None)
        top = height - _ROW
        ax = []
        for own in heights:
            ax.append(figure.add_axes((0, (top - own) / height, 1, own / height)))
            top -= own + _AXIS
    figure, axes = panels(ax, len(walls), 1)
    for wall, panel in zip(walls, axes.flat, strict=True):
        wall.draw(panel)
    return figure
