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

_SIGNAL_HEIGHT, _STATIC_HEIGHT, _LANE_HEIGHT = 0.3, 0.56, 0.02
_GAP = 0.2  # between two nodes of a column
_PIN = 0.14  # the height of a pin's strip, without its label
_BARE_STRIP = 0.16  # the width of a strip without a label, which has room for an arrowhead
_TRACK = 0.1
_NUDGE = 0.09  # less than half of the gap, so two neighbours cannot meet
_STRAIGHT = 1e-3  # a hop that climbs less than this needs no track
# The heights are found by so many sweeps toward the mean of each node's neighbours, and then
# toward their median, which makes arrows straight.
_SWEEPS_TO_MEAN, _SWEEPS_TO_MEDIAN = 12, 12


def _median(levels: list[float], present: float) -> float:
    """Return the middle one of sorted levels; of two, the one nearer to the present level."""
    middle = levels[(len(levels) - 1) // 2], levels[len(levels) // 2]
    return min(middle, key=lambda level: abs(level - present))


class GridLayout:
    """Boxes in columns. Here a depth counts downward."""

    def __init__(self, diagram: Diagram) -> None:
        self._diagram, self._routes = diagram, Routes(diagram)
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
        return BOX_HEIGHT if box.title else _STATIC_HEIGHT if box.note else _SIGNAL_HEIGHT

    def _spread_pins(self, node: Node) -> None:
        """Give each pin its height. A box with branches grows, to keep their arrows straight."""
        routes, height = self._routes, self._least_height(node)
        for side in (LEFT, RIGHT):
            pins = routes.pins[node, side]
            others = [routes.partner[pin].node for pin in pins]
            is_block = isinstance(node, str) and self._boxes[node].title
            rooms, depths = [], [0.0]
            for other in others:  # a branch is a neighbour that has only this node on that side
                facing = {routes.partner[pin].node for pin in routes.pins[other, -side]}
                own = _PIN * (others.count(other) - 1)
                rooms.append(self._least_height(other) + _GAP - own if facing == {node} else 0.0)
            for k in range(1, len(pins)):
                room = (
                    (rooms[k - 1] + rooms[k]) / 2 if is_block and others[k - 1] != others[k] else 0
                )
                depths.append(depths[-1] + max(self._strip_height(pins[k]), room))
            self._offsets |= {pin: d - depths[-1] / 2 for pin, d in zip(pins, depths, strict=False)}
            if pins and isinstance(node, str):
                height = max(height, depths[-1] + 2 * self._strip_height(pins[0]) - _PIN / 2)
        self._heights[node] = height

    def _strip_height(self, pin: Pin) -> float:
        return _PIN + LINE * len(self._diagram.arrows[pin.arrow])

    def _straight_depths(self, node: Node, depths: dict[Node, float]) -> list[float]:
        """Return, in order, the depths of a node at which one of its hops would be straight."""
        routes = self._routes
        pins = routes.pins[node, LEFT] + routes.pins[node, RIGHT]
        partners = {pin: routes.partner[pin] for pin in pins if not routes.is_turn(pin)}
        return sorted(
            depths[other.node] + self._offsets[other] - self._offsets[pin]
            for pin, other in partners.items()
        ) or [depths[node]]

    def _stacked(self) -> dict[Node, float]:
        """Return the depth of each node's middle: in order, and near to what it is linked with."""
        routes, depths = self._routes, dict.fromkeys(self._routes.column_of, 0.0)
        for sweep in range(_SWEEPS_TO_MEAN + _SWEEPS_TO_MEDIAN):
            for column in routes.columns[:: 1 if sweep % 2 else -1]:
                wanted, weights = [], []
                for node in column:
                    levels = self._straight_depths(node, depths)
                    is_early = sweep < _SWEEPS_TO_MEAN
                    wanted.append(np.mean(levels) if is_early else _median(levels, depths[node]))
                    weights.append(self._heights[node] * len(levels))
                steps = (
                    (self._heights[a] + self._heights[b]) / 2 + _GAP for a, b in pairwise(column)
                )
                least = np.array(list(accumulate(steps, initial=0.0)))
                # With the least distances taken off, the depths only have to rise.
                found = isotonic_regression(wanted - least, weights=weights).x + least
                depths |= dict(zip(column, found.tolist(), strict=True))
        return depths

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

    def _tracks(self, pins: list[Pin]) -> dict[Pin, int]:
        """Return the track of each hop in one channel, by its first pin, so that few cross."""
        routes = self._routes

        def order(pin: Pin) -> tuple[int, float]:
            other = routes.partner[pin]
            # From left to right: turns at the left column, hops that rise, hops that fall, and
            # turns at the right column. The shortest turn lies nearest to its column.
            if routes.is_turn(pin):
                return -1 if pin.side == RIGHT else 2, pin.side * abs(self._y(pin) - self._y(other))
            left, right = (pin, other) if pin.side == RIGHT else (other, pin)
            falls = self._y(right) < self._y(left)
            return int(falls), self._y(left) if falls else -self._y(left)

        tracks: dict[Pin, int] = {}
        spans: dict[Pin, list[float]] = {}
        for pin in sorted(pins, key=order):
            low, high = spans[pin] = sorted([self._y(pin), self._y(routes.partner[pin])])
            if high - low > _STRAIGHT:
                beside = [
                    t
                    for p, t in tracks.items()
                    if spans[p][0] < high + _TRACK and low < spans[p][1] + _TRACK
                ]
                tracks[pin] = max(beside, default=-1) + 1
        return tracks

    def placed(self) -> Placed:
        """Return where everything is."""
        routes = self._routes
        in_channel = defaultdict(list)  # a channel has the number of the column to its right
        for pin, _ in (hop for hops in routes.hops.values() for hop in hops):
            in_channel[routes.column_of[pin.node] + (pin.side == RIGHT)].append(pin)
        frames: dict[Node, Frame] = {}
        upright: dict[Pin, float] = {}
        x = 0.0
        for number, column in enumerate([*routes.columns, []]):
            tracks = self._tracks(in_channel[number])
            x += self._strip_width(number - 1, RIGHT)
            upright |= {pin: x + _TRACK * (track + 0.5) for pin, track in tracks.items()}
            x += _TRACK * (max(tracks.values(), default=0) + 1) + self._strip_width(number, LEFT)
            boxes = [self._boxes[node] for node in column if isinstance(node, str)]
            width = max(map(least_width, boxes), default=0.0)
            for node in column:
                y, half = -self._depths[node], self._heights[node] / 2
                is_signal = isinstance(node, str) and not self._boxes[node].note
                inset = (width - least_width(self._boxes[str(node)])) / 2 if is_signal else 0.0
                if is_signal:  # its frame holds just its pins
                    pins = routes.pins[node, LEFT] + routes.pins[node, RIGHT]
                    reach = max((abs(self._offsets[pin]) for pin in pins), default=0.0)
                    half = max(_SIGNAL_HEIGHT, 2 * reach + _PIN) / 2
                frames[node] = Frame(x + inset, x + width - inset, y - half, y + half)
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
        pin, label = self._labelled_pin(ends), "\n".join(self._diagram.arrows[ends])
        x, y = point(pin)
        middle = x + pin.side * (text_width(label, SMALL) + _BARE_STRIP) / 2
        return Arrow(ends, path, label, (middle, y + 0.05), 1)
