"""A transformation, and the step that it returns."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, TypeVar

from ..errors import ModelError
from ..graph.difference import difference
from ..graph.drawing.diagram import in_ascii
from ..graph.graph import CouplingGraph
from ..numerics.arrays import Array
from ..support.figures import as_svg
from ..support.names import unknown_name
from ..support.pickling import HoldsFunctions, portable, unwrapped
from .changes.change import Change
from .message_terms import FEEDBACK, Words
from .pictures import draw_steps, step_lines

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Condition:
    """Something that a step checked. The summary repeats it if it fails or is `notable`."""

    name: str
    statement: str
    holds: bool = True
    notable: bool = False


class Step:
    """What a transformation did: the graphs `before` and `after`, and the `change` between them.

    `step["K"]` is one of the `results`, the things that the step solved for. `assigned` gives,
    by block name, the eigenvalues that it means the final system to have. `after` follows from
    the change, and needs to be given only if it was found in another way.
    """

    dual: Step | None = None
    """For an observer's step, the feedback step on the dual graph, which `change` belongs to."""

    def __init__(
        self,
        name: str,
        before: CouplingGraph,
        change: Change,
        results: Mapping[str, Any] | None = None,
        *,
        assigned: Mapping[str, Array] | None = None,
        conditions: Sequence[Condition] = (),
        after: CouplingGraph | None = None,
    ) -> None:
        self.name, self.before, self.change = name, before, change
        self.after = change.rewrite(before) if after is None else after
        self.results = MappingProxyType(dict(results or {}))
        self.assigned = MappingProxyType(dict(assigned or {}))
        self.conditions = tuple(conditions)

    def __getstate__(self) -> dict[str, Any]:
        # A read-only view of a dict does not pickle, and a user's step may give functions.
        return vars(self) | {"results": portable(dict(self.results)), "assigned": {**self.assigned}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.results = MappingProxyType(unwrapped(state["results"]))
        self.assigned = MappingProxyType(state["assigned"])

    def __contains__(self, name: object) -> bool:
        return name in self.results

    def __iter__(self) -> Iterator[str]:
        return iter(self.results)

    def __getitem__(self, name: str) -> Any:
        if name not in self.results:
            raise ModelError(
                unknown_name(f"result of the step '{self.name}' named", name, self.results)
            )
        return self.results[name]

    @property
    def removed(self) -> list[str]:
        """The couplings and terms that are gone, in words."""
        return difference(self.before, self.after)[0]

    @property
    def added(self) -> list[str]:
        """The couplings and terms that are new, in words."""
        return difference(self.before, self.after)[1]

    def draw(self, *, expand: bool = False, ax: Any = None) -> Figure:
        """Draw the graph before the step above the graph after it."""
        return draw_steps(self.before, [self], expand, ax)

    def _repr_svg_(self) -> str:
        return as_svg(self.draw)

    def __repr__(self) -> str:
        return in_ascii("\n  ".join(step_lines(self)))


class Transformation(HoldsFunctions, ABC):
    """A rule that rewrites a graph. A subclass needs its parameters and `apply`."""

    _words: Words = FEEDBACK
    _name = ""

    @property
    def name(self) -> str:
        """The step's name in a pipeline: by default the class name, in snake case."""
        return self._name or re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", type(self).__name__).lower()

    @abstractmethod
    def apply(self, graph: CouplingGraph) -> Step:
        """Return the step for this graph, or raise a DesignError that says what is missing."""


T = TypeVar("T", bound=Transformation)


def terms_of(step: Transformation) -> Words:
    """Return what a step's messages call things: the feedback's terms, or the observer's."""
    return step._words


def speaking(step: T, words: Words, name: str = "") -> T:
    """Return a copy of a step that uses other terms, and another name, in its messages."""
    twin = copy(step)
    vars(twin).update(_words=words, _name=name)
    return twin
