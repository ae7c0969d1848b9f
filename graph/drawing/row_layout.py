"""Where the boxes, arrows and labels of a chain go, in inches.

The boxes stand in one row. Neighbours are joined straight; every other arrow has a lane of its
own, above the row if it points right and below if it points left. So no label can meet another.
"""

from itertools import pairwise

import numpy as np

from .diagram import Box, Diagram, Ends
from .geometry import BOX_HEIGHT, LINE, SMALL, Arrow, Frame, Placed, Point, least_width, text_width

_LANE = 0.3  # the distance between two lanes
_STUB = 0.16  # the distance between the ends of two arrows on one box
_STUB_MARGIN = 0.1  # between the outermost of these ends and the box's edge
_FIRST_LANE = 0.2  # between the row and the nearest lane
_LANE_MARGIN = 0.05  # kept free at each end of an arrow in a lane
_LANE_LABEL_GAP = 0.04  # between a lane and its label
_PAST_LANE = 0.06  # how far the picture reaches past the outermost lane, or its label
_SIGNAL_HALF_HEIGHT = 0.16
_SHORTEST_GAP = 0.42  # between two boxes
_BESIDE_LABEL = 0.24  # what a gap has beyond the width of its label
_OFF_CENTRE = 0.07  # of each of two straight arrows that point opposite ways
_LABEL_GAP = 0.05  # between a straight arrow and its label
_BELOW_LABELS = 0.1  # the room that is counted below the labels of straight arrows


class RowLayout:
    """The `spans` in x of the boxes, the `arrows`, and the extent of it all."""

    def __init__(
        self, diagram: Diagram, gaps: list[float] | None = None, widths: list[float] | None = None
    ) -> None:
        self.boxes = diagram.boxes
        self._labels = diagram.arrows
        self._index = {box.name: k for k, box in enumerate(self.boxes)}
        # The arrows that need a lane. The shortest come first, and so get the nearest lanes.
        self._routed = [ends for ends in diagram.arrows if self._distance(ends) != 1]
        self._routed.sort(key=self._distance)
        self.widths = widths or [self._width(box) for box in self.boxes]
        self.gaps = gaps or [self._gap(a.name, b.name) for a, b in pairwise(self.boxes)]
        self.spans = {}
        x = 0.0
        for box, width, gap in zip(self.boxes, self.widths, [*self.gaps, 0.0], strict=False):
            self.spans[box.name] = (x, x + width)
            x = x + width + gap
        self.width = x
        self.top, self.bottom = BOX_HEIGHT / 2, -BOX_HEIGHT / 2
        self._lanes: dict[tuple[int, int], list[Point]] = {}
        self.arrows = [self._straight(ends) for ends in diagram.arrows if ends not in self._routed]
        self.arrows += [self._in_lane(ends) for ends in self._routed]

    def placed(self) -> Placed:
        """Return where everything is."""
        half = BOX_HEIGHT / 2
        frames = {name: Frame(*span, -half, half) for name, span in self.spans.items()}
        return Placed(frames, self.arrows, self.width, self.bottom, self.top)

    def _distance(self, ends: Ends) -> int:
        source, target = ends
        return abs(self._index[source] - self._index[target])

    def _side(self, ends: Ends) -> int:
        """Return +1, for above the row, unless an arrow points left."""
        return 1 if self._index[ends[0]] <= self._index[ends[1]] else -1

    def _stubs(self, name: str, side: int) -> list[tuple[Ends, int]]:
        """Return the arrows' ends on one side of a box, so that nested lanes do not cross.

        Each is an arrow, with 0 for its source or 1 for its target.
        """
        stubs = [(ends, which) for ends, which in self._stubs_on(side) if ends[which] == name]

        def key(stub: tuple[Ends, int]) -> tuple[int, int]:
            ends, which = stub
            distance = self._index[ends[1 - which]] - self._index[name]
            if distance == 0:  # a self-loop, whose source comes first
                return 0, which
            return int(np.sign(distance)), -distance

        return sorted(stubs, key=key)

    def _stubs_on(self, side: int) -> list[tuple[Ends, int]]:
        """Return both ends of every arrow that has its lane on one side of the row."""
        arrows = [ends for ends in self._routed if self._side(ends) == side]
        return [(ends, which) for ends in arrows for which in (0, 1)]

    def _width(self, box: Box) -> float:
        stubs = max(len(self._stubs(box.name, side)) for side in (1, -1))
        width = max(least_width(box), stubs * _STUB)
        loop_label = text_width(", ".join(self._labels.get((box.name, box.name), [])), SMALL)
        if loop_label:  # it stands between the two ends of the self-loop
            width = max(width, loop_label + (stubs - 2) * _STUB + 2 * _STUB_MARGIN)
        return width

    def _gap(self, a: str, b: str) -> float:
        labels = [label for ends in [(a, b), (b, a)] for label in self._labels.get(ends, [])]
        return max([_SHORTEST_GAP, *(text_width(label, SMALL) + _BESIDE_LABEL for label in labels)])

    def _reach_to(self, y: float) -> None:
        """Make the picture tall enough to hold y."""
        self.top = max(self.top, y)
        self.bottom = min(self.bottom, y)

    def _straight(self, ends: Ends) -> Arrow:
        side = self._side(ends)
        has_opposite = ends[::-1] in self._labels
        y = _OFF_CENTRE * side if has_opposite else 0.0
        source, target = self.spans[ends[0]], self.spans[ends[1]]
        start, end = (source[1], target[0]) if side > 0 else (source[0], target[1])
        lines = self._labels[ends]
        reach = abs(y) + _LABEL_GAP + LINE * len(lines)
        self._reach_to(side * reach)
        return Arrow(
            ends,
            [(start, y), (end, y)],
            "\n".join(lines),
            ((start + end) / 2, y + _LABEL_GAP * side),
            side,
        )

    def _stub_x(self, ends: Ends, which: int) -> float:
        name = ends[which]
        stubs = self._stubs(name, self._side(ends))
        left, right = self.spans[name]
        place = stubs.index((ends, which))
        if ((name, name), 0) not in stubs:
            return (left + right) / 2 + (place - (len(stubs) - 1) / 2) * _STUB
        # A self-loop takes the middle of its box, and pushes the other arrows to the edges.
        if place <= stubs.index(((name, name), 0)):
            return left + _STUB_MARGIN + place * _STUB
        return right - _STUB_MARGIN - (len(stubs) - 1 - place) * _STUB

    def _in_lane(self, ends: Ends) -> Arrow:
        side = self._side(ends)
        label = ", ".join(self._labels[ends])
        start, end = self._stub_x(ends, 0), self._stub_x(ends, 1)
        middle = self._label_x(ends, start, end)
        half = text_width(label, SMALL) / 2
        low = min(start, end, middle - half) - _LANE_MARGIN
        high = max(start, end, middle + half) + _LANE_MARGIN
        y = side * (self._half_height() + _FIRST_LANE + _LANE * self._take_lane(side, low, high))
        label_height = LINE if label else 0.0
        self._reach_to(y + side * (_PAST_LANE + label_height))
        first, last = (side * self._half_height_of(name) for name in ends)
        path = [(start, first), (start, y), (end, y), (end, last)]
        return Arrow(ends, path, label, (middle, y + _LANE_LABEL_GAP * side), side)

    def _take_lane(self, side: int, low: float, high: float) -> int:
        """Return the nearest lane that is free from x = low to high, and mark it as taken."""
        lane = 0
        while any(a <= high and low <= b for a, b in self._lanes.get((side, lane), [])):
            lane += 1
        self._lanes.setdefault((side, lane), []).append((low, high))
        return lane

    def _half_height(self) -> float:
        """Return half the height of the row, with the labels of its straight arrows."""
        lines = [len(labels) for ends, labels in self._labels.items() if ends not in self._routed]
        return max(BOX_HEIGHT / 2, _BELOW_LABELS + LINE * max(lines, default=0))

    def _half_height_of(self, name: str) -> float:
        is_signal = not self.boxes[self._index[name]].note
        return _SIGNAL_HALF_HEIGHT if is_signal else BOX_HEIGHT / 2

    def _label_x(self, ends: Ends, start: float, end: float) -> float:
        """Return the middle of the widest stretch of a lane that no other arrow can cross."""
        others = [self._stub_x(*stub) for stub in self._stubs_on(self._side(ends))]
        cuts = sorted(x for x in others if min(start, end) <= x <= max(start, end))
        left, right = max(pairwise(cuts), key=lambda pair: pair[1] - pair[0])
        return (left + right) / 2
