"""Where the boxes, arrows and labels of a chain go, in inches.

The boxes stand in one row. Neighbours are joined straight; every other arrow has a lane of its
own, above the row if it points right and below if it points left. So no label can meet another.
"""

from itertools import count, pairwise

import numpy as np

from .diagram import Box, Diagram
from .geometry import BOX_HEIGHT, LINE, SMALL, Arrow, Frame, Placed, Point, least_width, text_width

_LANE = 0.3  # the distance between two lanes
_STUB = 0.16  # the distance between the ends of two arrows on one box


class RowLayout:
    """The `spans` in x of the boxes, the `arrows`, and the extent of it all."""

    def __init__(
        self, diagram: Diagram, gaps: list[float] | None = None, widths: list[float] | None = None
    ) -> None:
        self.boxes, self._labels = diagram.boxes, diagram.arrows
        self._index = index = {box.name: k for k, box in enumerate(self.boxes)}
        self._routed = [
            ends for ends in diagram.arrows if abs(index[ends[0]] - index[ends[1]]) != 1
        ]
        self._routed.sort(key=lambda ends: abs(index[ends[0]] - index[ends[1]]))
        self.widths = widths or [self._width(box) for box in self.boxes]
        self.gaps = gaps or [self._gap(a.name, b.name) for a, b in pairwise(self.boxes)]
        self.spans, x = {}, 0.0
        for box, width, gap in zip(self.boxes, self.widths, [*self.gaps, 0.0], strict=False):
            self.spans[box.name] = (x, x + width)
            x = x + width + gap
        self.width, self.top, self.bottom = x, BOX_HEIGHT / 2, -BOX_HEIGHT / 2
        self._lanes: dict[tuple[int, int], list[Point]] = {}
        self.arrows = [self._straight(ends) for ends in diagram.arrows if ends not in self._routed]
        self.arrows += [self._in_lane(ends) for ends in self._routed]

    def placed(self) -> Placed:
        """Return where everything is."""
        half = BOX_HEIGHT / 2
        frames = {name: Frame(*span, -half, half) for name, span in self.spans.items()}
        return Placed(frames, self.arrows, self.width, self.bottom, self.top)

    def _side(self, ends: tuple[str, str]) -> int:
        return 1 if self._index[ends[0]] <= self._index[ends[1]] else -1

    def _stubs(self, name: str, side: int) -> list[tuple[tuple[str, str], int]]:
        """Return the arrows' ends on one side of a box, so that nested lanes do not cross."""
        here = self._index[name]
        stubs = [
            (e, k) for e in self._routed for k in (0, 1) if e[k] == name and self._side(e) == side
        ]

        def key(stub: tuple[tuple[str, str], int]) -> tuple[int, int]:
            distance = self._index[stub[0][1 - stub[1]]] - here
            return int(np.sign(distance)), -distance or stub[1]

        return sorted(stubs, key=key)

    def _width(self, box: Box) -> float:
        stubs = max(len(self._stubs(box.name, side)) for side in (1, -1))
        loop = text_width(", ".join(self._labels.get((box.name, box.name), [])), SMALL)
        return max(
            least_width(box),
            stubs * _STUB,
            loop + (stubs - 2) * _STUB + 0.2 if loop else 0,
        )

    def _gap(self, a: str, b: str) -> float:
        labels = [label for ends in [(a, b), (b, a)] for label in self._labels.get(ends, [])]
        return max([0.42, *(text_width(label, SMALL) + 0.24 for label in labels)])

    def _straight(self, ends: tuple[str, str]) -> Arrow:
        side = self._side(ends)
        has_opposite = ends[::-1] in self._labels
        y = 0.07 * side if has_opposite else 0.0
        source, target = self.spans[ends[0]], self.spans[ends[1]]
        start, end = (source[1], target[0]) if side > 0 else (source[0], target[1])
        lines = self._labels[ends]
        reach = abs(y) + 0.05 + LINE * len(lines)
        self.top, self.bottom = max(self.top, side * reach), min(self.bottom, side * reach)
        return Arrow(
            ends,
            [(start, y), (end, y)],
            "\n".join(lines),
            ((start + end) / 2, y + 0.05 * side),
            side,
        )

    def _stub_x(self, ends: tuple[str, str], which: int) -> float:
        name = ends[which]
        stubs, (left, right) = self._stubs(name, self._side(ends)), self.spans[name]
        place = stubs.index((ends, which))
        if ((name, name), 0) not in stubs:
            return (left + right) / 2 + (place - (len(stubs) - 1) / 2) * _STUB
        # A self-loop takes the middle of its box, and pushes the other arrows to the edges.
        if place <= stubs.index(((name, name), 0)):
            return left + 0.1 + place * _STUB
        return right - 0.1 - (len(stubs) - 1 - place) * _STUB

    def _in_lane(self, ends: tuple[str, str]) -> Arrow:
        side, label = self._side(ends), ", ".join(self._labels[ends])
        start, end = self._stub_x(ends, 0), self._stub_x(ends, 1)
        middle, half = self._label_x(ends, start, end), text_width(label, SMALL) / 2
        low, high = min(start, end, middle - half) - 0.05, max(start, end, middle + half) + 0.05

        def is_free(lane: int) -> bool:
            return all(b < low or high < a for a, b in self._lanes.get((side, lane), []))

        lane = next(filter(is_free, count()))
        self._lanes.setdefault((side, lane), []).append((low, high))
        tallest = max((len(v) for e, v in self._labels.items() if e not in self._routed), default=0)
        y = side * (max(BOX_HEIGHT / 2, 0.1 + LINE * tallest) + 0.2 + _LANE * lane)
        reach = y + side * (0.06 + LINE if label else 0.06)
        self.top, self.bottom = max(self.top, reach), min(self.bottom, reach)
        first, last = (
            side * (BOX_HEIGHT / 2 if self.boxes[self._index[n]].note else 0.16) for n in ends
        )
        return Arrow(
            ends,
            [(start, first), (start, y), (end, y), (end, last)],
            label,
            (middle, y + 0.04 * side),
            side,
        )

    def _label_x(self, ends: tuple[str, str], start: float, end: float) -> float:
        """Return the middle of the widest stretch of a lane that no other arrow can cross."""
        others = (
            self._stub_x(e, k)
            for e in self._routed
            if self._side(e) == self._side(ends)
            for k in (0, 1)
        )
        cuts = sorted(x for x in others if min(start, end) <= x <= max(start, end))
        left, right = max(pairwise(cuts), key=lambda pair: pair[1] - pair[0])
        return (left + right) / 2
