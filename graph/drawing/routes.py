"""The way of each arrow through the columns, and the order within each that has few crossings.

An arrow hops from pin to pin across the channel between two columns. In each column that it passes
it has a lane, which takes a place among the boxes. An arrow that closes a loop turns round at both
of its ends.
"""

from collections import defaultdict
from collections.abc import Hashable
from itertools import combinations, pairwise
from typing import NamedTuple, TypeAlias

import numpy as np

from .diagram import Diagram, Ends

LEFT, RIGHT = -1, 1
_SWEEPS = 12  # more seldom find a better order
_JUST_AFTER = 1e-3  # added to a sort key, it puts a node directly below another

Node: TypeAlias = Hashable
"""The name of a box, or a lane as the pair of its arrow's ends and its column."""


class Pin(NamedTuple):
    """Where an arrow meets a node. `end` is 0 where it leaves, and 1 where it arrives."""

    node: Node
    side: int
    arrow: Ends
    end: int


class Routes:
    """The `hops` of each arrow, the nodes of each of the `columns` from the top, and their pins."""

    def __init__(self, diagram: Diagram) -> None:
        self._diagram = diagram
        self.column_of: dict[Node, int] = {b.name: diagram.columns[b.name] for b in diagram.boxes}
        self.hops = {arrow: self._hops(arrow) for arrow in diagram.arrows}
        self.partner: dict[Pin, Pin] = {}
        for first, second in (hop for hops in self.hops.values() for hop in hops):
            self.partner |= {first: second, second: first}
        self.pins: dict[tuple[Node, int], list[Pin]] = defaultdict(list)
        for pin in self.partner:
            self.pins[pin.node, pin.side].append(pin)
        self.columns: list[list[Node]] = [[] for _ in range(max(self.column_of.values()) + 1)]
        for node, column in self.column_of.items():
            self.columns[column].append(node)
        self._untangle()

    def _hops(self, arrow: Ends) -> list[tuple[Pin, Pin]]:
        """Return an arrow's hops, and give it a lane in each column that it passes."""
        source, target = arrow
        first, last = self.column_of[source], self.column_of[target]
        if source == target:
            return [(Pin(source, RIGHT, arrow, 0), Pin(source, RIGHT, arrow, 1))]
        heading = RIGHT if first < last else LEFT
        has_opposite = (target, source) in self._diagram.arrows
        turns = first == last or (first > last and not has_opposite)
        if turns:  # it leaves to the right, and runs back past its source and its target
            outward = RIGHT
            passed = range(first, last - 1, -1)
        else:
            outward = heading
            passed = range(first + heading, last, heading)
        pins = [Pin(source, outward, arrow, 0)]
        for column in passed:
            lane = arrow, column
            self.column_of[lane] = column
            pins += [Pin(lane, -heading, arrow, 1), Pin(lane, heading, arrow, 0)]
        pins.append(Pin(target, -outward, arrow, 1))
        return list(zip(pins[::2], pins[1::2], strict=True))

    def is_turn(self, pin: Pin) -> bool:
        """Say whether a pin's hop stays on one side of its channel."""
        return self.partner[pin].side == pin.side

    def neighbours(self, node: Node, side: int) -> list[Node]:
        """Return the node that each pin on one side of a node leads to."""
        return [self.partner[pin].node for pin in self.pins[node, side]]

    def _sort_pins(self) -> dict[Pin, float]:
        """Order each node's pins, on a PDE along z, and return every pin's place in its column."""
        index = {node: k for column in self.columns for k, node in enumerate(column)}

        def key(pin: Pin) -> tuple[float, ...]:
            z = None
            if isinstance(pin.node, str):
                z = self._diagram.places.get(pin.arrow, (None, None))[pin.end]
            other = index[self.partner[pin].node]
            # Turns that go up come first, and those that go down last. Their order is reversed,
            # so that one lies inside another.
            turn = np.sign(other - index[pin.node]) if self.is_turn(pin) else 0
            arrives = pin.end == 1
            points_left = arrives == (pin.side == RIGHT)
            return z or 0.0, turn, -other if turn else other, points_left

        places: dict[Pin, float] = {}
        for pins in self.pins.values():
            pins.sort(key=key)
            places |= {pin: index[pin.node] + (k + 0.5) / len(pins) for k, pin in enumerate(pins)}
        return places

    def _crossings(self) -> int:
        places = self._sort_pins()
        count = 0
        for column in self.columns:
            pins = [pin for node in column for pin in self.pins[node, RIGHT]]
            ends = [places[self.partner[pin]] for pin in pins if not self.is_turn(pin)]
            count += sum(1 for upper, lower in combinations(ends, 2) if upper > lower)
        return count

    def _follow(self, column: list[Node], side: int, places: dict[Pin, float]) -> None:
        """Sort a column by the mean place of each node's neighbours on one side."""
        keys: dict[Node, float] = {}
        for node in column:
            pins = [pin for pin in self.pins[node, side] if not self.is_turn(pin)]
            if pins:
                keys[node] = float(np.mean([places[self.partner[pin]] for pin in pins]))
        # A box with no neighbours stays below the node above it. Such a lane stays beside its box.
        for above, node in pairwise([None, *column]):
            if isinstance(node, str):
                keys.setdefault(node, keys.get(above, -1.0) + _JUST_AFTER)
        for node in column:
            if node not in keys:
                box = self.partner[self.pins[node, side][0]].node
                is_below = column.index(node) > column.index(box)
                keys[node] = keys[box] + (_JUST_AFTER if is_below else -_JUST_AFTER) / 2
        column.sort(key=keys.__getitem__)

    def _untangle(self) -> None:
        """Sort the columns from the right and the left in turn, and keep the best order."""
        best = self.columns
        fewest = np.inf
        for sweep in range(_SWEEPS):
            side = LEFT if sweep % 2 else RIGHT
            for column in self.columns if side == LEFT else reversed(self.columns):
                self._follow(column, side, self._sort_pins())
            crossings = self._crossings()
            if crossings <= fewest:
                best = [list(column) for column in self.columns]
                fewest = crossings
        self.columns = best
        self._sort_pins()
