"""Where the boxes, arrows and labels of a graph with parallel branches go, in inches.

Each pin has a strip of its own beside its box, for a label. The upright part of each hop has a
track of its own, between the strips of two columns. So no label can meet another, or a line.
"""

from collections import defaultdict
from itertools import accumulate, pairwise

import numpy as np
from scipy.optimize import isotonic_regression

from .diagram import Diagram, Ends
from .geometry import BOX_HEIGHT, LINE, SMALL, Arrow, Frame, Placed, Point, least_width, text_width
from .routes import LEFT, RIGHT, Node, Pin, Routes

_SIGNAL_HEIGHT = 0.3
_STATIC_HEIGHT = 0.56  # of a box without a title, such as a gain
_LANE_HEIGHT = 0.02
_GAP = 0.2  # between two nodes of a column
_PIN = 0.14  # the height of a pin's strip, without its label
_BARE_STRIP = 0.16  # the width of a strip without a label, which has room for an arrowhead
_TRACK = 0.1  # the distance between two tracks
_LABEL_GAP = 0.05  # between an arrow and its label
# The largest move that makes a hop straight. It is below half of the gap, so neighbours stay apart.
_NUDGE = 0.09
_STRAIGHT = 1e-3  # a hop that climbs less than this needs no track
# The heights are found by this many sweeps toward the mean of each node's neighbours, and then
# toward their median, which makes arrows straight.
_SWEEPS_TO_MEAN = 12
_SWEEPS_TO_MEDIAN = 12


def _median(levels: list[float], present: float) -> float:
    """Return the middle one of sorted levels; of two, the one nearer to the present level."""
    middle = levels[(len(levels) - 1) // 2], levels[len(levels) // 2]
    return min(middle, key=lambda level: abs(level - present))


class GridLayout:
    """Boxes in columns. Here a depth counts downward."""

    def __init__(self, diagram: Diagram) -> None:
        self._diagram = diagram
        self._routes = Routes(diagram)
        self._boxes = {box.name: box for box in diagram.boxes}
        self._labels = {self._labelled_pin(ends): lines for ends, lines in diagram.arrows.items()}
        self._heights: dict[Node, float] = {}
        self._offsets: dict[Pin, float] = {}  # below the middle of the pin's node
        for node in self._routes.column_of:
            self._spread_pins(node)
        self._depths = self._stacked()
        for hops in self._routes.hops.values():
            for first, second in hops:
                self._straighten(first, second)

    def _labelled_pin(self, ends: Ends) -> Pin:
        """Return the pin at the PDE that a label speaks of, or else the one at the arrow's head."""
        source, target = self._diagram.places.get(ends, (None, None))
        hops = self._routes.hops[ends]
        return hops[0][0] if source is not None and target is None else hops[-1][1]

    def _least_height(self, node: Node) -> float:
        if not isinstance(node, str):
            return _LANE_HEIGHT
        box = self._boxes[node]
        if box.title:
            return BOX_HEIGHT
        return _STATIC_HEIGHT if box.note else _SIGNAL_HEIGHT

    def _spread_pins(self, node: Node) -> None:
        """Centre the pins on each side of a node, and make the node tall enough for them."""
        height = self._least_height(node)
        for side in (LEFT, RIGHT):
            pins = self._routes.pins[node, side]
            if not pins:
                continue
            distances = [self._pin_distance(upper, lower) for upper, lower in pairwise(pins)]
            depths = list(accumulate(distances, initial=0.0))  # below the first pin
            span = depths[-1]
            for pin, depth in zip(pins, depths, strict=True):
                self._offsets[pin] = depth - span / 2
            if isinstance(node, str):
                # The first pin's strip lies above it, and the box has as much room below the last.
                height = max(height, span + 2 * self._strip_height(pins[0]) - _PIN / 2)
        self._heights[node] = height

    def _pin_distance(self, upper: Pin, lower: Pin) -> float:
        """Return how far apart two pins are that follow each other on one side of a node.

        On an ODE or a PDE they are as far apart as their branches, which keeps the arrows straight.
        """
        distance = self._strip_height(lower)
        has_title = isinstance(upper.node, str) and self._boxes[upper.node].title
        if has_title and self._routes.partner[upper].node != self._routes.partner[lower].node:
            return max(distance, (self._branch_room(upper) + self._branch_room(lower)) / 2)
        return distance

    def _branch_room(self, pin: Pin) -> float:
        """Return the height that the neighbour at a pin needs, or zero if it is not a branch.

        A branch is a neighbour that faces only this pin's node.
        """
        routes = self._routes
        neighbour = routes.partner[pin].node
        if set(routes.neighbours(neighbour, -pin.side)) != {pin.node}:
            return 0.0
        further_pins = routes.neighbours(pin.node, pin.side).count(neighbour) - 1
        return self._least_height(neighbour) + _GAP - _PIN * further_pins

    def _strip_height(self, pin: Pin) -> float:
        return _PIN + LINE * len(self._diagram.arrows[pin.arrow])

    def _straight_depths(self, node: Node, depths: dict[Node, float]) -> list[float]:
        """Return, in order, the depths of a node at which one of its hops would be straight."""
        routes = self._routes
        pins = routes.pins[node, LEFT] + routes.pins[node, RIGHT]
        partners = {pin: routes.partner[pin] for pin in pins if not routes.is_turn(pin)}
        if not partners:
            return [depths[node]]
        return sorted(
            depths[other.node] + self._offsets[other] - self._offsets[pin]
            for pin, other in partners.items()
        )

    def _stacked(self) -> dict[Node, float]:
        """Return the depth of each node's middle: in order, and near to what it is linked with."""
        columns = self._routes.columns
        depths = dict.fromkeys(self._routes.column_of, 0.0)
        for sweep in range(_SWEEPS_TO_MEAN + _SWEEPS_TO_MEDIAN):
            goes_right = sweep % 2 == 1
            for column in columns if goes_right else reversed(columns):
                depths |= self._best_depths(column, depths, to_mean=sweep < _SWEEPS_TO_MEAN)
        return depths

    def _best_depths(
        self, column: list[Node], depths: dict[Node, float], *, to_mean: bool
    ) -> dict[Node, float]:
        """Return one column's depths nearest to those that its hops ask for, with no overlap."""
        wanted, weights = [], []
        for node in column:
            levels = self._straight_depths(node, depths)
            wanted.append(np.mean(levels) if to_mean else _median(levels, depths[node]))
            weights.append(self._heights[node] * len(levels))
        steps = [(self._heights[a] + self._heights[b]) / 2 + _GAP for a, b in pairwise(column)]
        least = np.array(list(accumulate(steps, initial=0.0)))
        # With the least distances taken off, the depths only have to rise.
        found = isotonic_regression(wanted - least, weights=weights).x + least
        return dict(zip(column, found.tolist(), strict=True))

    def _straighten(self, first: Pin, second: Pin) -> None:
        """Remove a hop's small step, by moving a lane, or a pin that is alone on its side."""
        for pin, other in [(second, first), (first, second)]:
            step = self._y(pin) - self._y(other)
            if abs(step) > _NUDGE or len(self._routes.pins[pin.node, pin.side]) > 1:
                continue
            if isinstance(pin.node, str):
                self._offsets[pin] += step
                return
            if pin is second:
                self._depths[pin.node] += step
                return

    def _y(self, pin: Pin) -> float:
        return -self._depths[pin.node] - self._offsets[pin]

    def _strip_width(self, column: int, side: int) -> float:
        if not 0 <= column < len(self._routes.columns):
            return 0.0
        pins = (p for node in self._routes.columns[column] for p in self._routes.pins[node, side])
        widths = [text_width("\n".join(self._labels.get(pin, ())), SMALL) for pin in pins]
        return max(widths, default=0.0) + _BARE_STRIP

    def _track_order(self, pin: Pin) -> tuple[int, float]:
        """Return the key that sorts the hops of a channel from left to right, so that few cross.

        First come turns at the left column, then hops that rise, hops that fall, and turns at the
        right column. The shortest turn lies nearest to its column.
        """
        other = self._routes.partner[pin]
        if self._routes.is_turn(pin):
            length = abs(self._y(pin) - self._y(other))
            return (0, length) if pin.side == RIGHT else (3, -length)
        left, right = (pin, other) if pin.side == RIGHT else (other, pin)
        if self._y(right) >= self._y(left):
            return 1, -self._y(left)
        return 2, self._y(left)

    def _tracks(self, pins: list[Pin]) -> dict[Pin, int]:
        """Return the track of each hop in one channel that is not straight, by its first pin."""
        tracks: dict[Pin, int] = {}
        spans: dict[Pin, tuple[float, float]] = {}
        for pin in sorted(pins, key=self._track_order):
            low, high = sorted([self._y(pin), self._y(self._routes.partner[pin])])
            if high - low <= _STRAIGHT:
                continue
            taken = [
                tracks[other]
                for other, (other_low, other_high) in spans.items()
                if other_low < high + _TRACK and low < other_high + _TRACK
            ]
            tracks[pin] = max(taken, default=-1) + 1
            spans[pin] = low, high
        return tracks

    def _hops_by_channel(self) -> dict[int, list[Pin]]:
        """Return the first pin of each hop. A channel has the number of the column to its right."""
        in_channel = defaultdict(list)
        for hops in self._routes.hops.values():
            for pin, _ in hops:
                column = self._routes.column_of[pin.node]
                channel = column + 1 if pin.side == RIGHT else column
                in_channel[channel].append(pin)
        return in_channel

    def _frame(self, node: Node, x: float, width: float) -> Frame:
        """Return a node's frame in the column that begins at x. A signal's holds just its pins."""
        y = -self._depths[node]
        half = self._heights[node] / 2
        inset = 0.0
        if isinstance(node, str) and not self._boxes[node].note:  # a signal
            pins = self._routes.pins[node, LEFT] + self._routes.pins[node, RIGHT]
            reach = max((abs(self._offsets[pin]) for pin in pins), default=0.0)
            half = max(_SIGNAL_HEIGHT, 2 * reach + _PIN) / 2
            inset = (width - least_width(self._boxes[node])) / 2
        return Frame(x + inset, x + width - inset, y - half, y + half)

    def placed(self) -> Placed:
        """Return where everything is."""
        in_channel = self._hops_by_channel()
        frames: dict[Node, Frame] = {}
        upright: dict[Pin, float] = {}  # the x of each hop's upright part
        x = 0.0
        # An empty column at the end gives the last one a channel to its right.
        for number, column in enumerate([*self._routes.columns, []]):
            tracks = self._tracks(in_channel[number])
            x += self._strip_width(number - 1, RIGHT)
            upright |= {pin: x + _TRACK * (track + 0.5) for pin, track in tracks.items()}
            x += _TRACK * (max(tracks.values(), default=0) + 1) + self._strip_width(number, LEFT)
            boxes = [self._boxes[node] for node in column if isinstance(node, str)]
            width = max(map(least_width, boxes), default=0.0)
            frames |= {node: self._frame(node, x, width) for node in column}
            x += width
        arrows = [self._arrow(ends, frames, upright) for ends in self._diagram.arrows]
        bottom = min(-depth - self._heights[node] / 2 for node, depth in self._depths.items())
        top = max(-depth + self._heights[node] / 2 for node, depth in self._depths.items())
        return Placed({name: frames[name] for name in self._boxes}, arrows, x, bottom, top)

    def _arrow(self, ends: Ends, frames: dict[Node, Frame], upright: dict[Pin, float]) -> Arrow:
        def point(pin: Pin) -> Point:
            frame = frames[pin.node]
            return frame.right if pin.side == RIGHT else frame.left, self._y(pin)

        path = []
        for first, second in self._routes.hops[ends]:
            start, end = point(first), point(second)
            if first in upright:
                path += [start, (upright[first], start[1]), (upright[first], end[1]), end]
            else:
                path += [start, (end[0], start[1])]
        pin = self._labelled_pin(ends)
        label = "\n".join(self._diagram.arrows[ends])
        x, y = point(pin)
        middle = x + pin.side * (text_width(label, SMALL) + _BARE_STRIP) / 2
        return Arrow(ends, path, label, (middle, y + _LABEL_GAP), side=1)
