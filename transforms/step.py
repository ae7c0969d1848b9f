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
from .message_terms import FEEDBACK, MessageTerms
from .pictures import difference_lines, draw_stages

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Condition:
    """Something that a step checked.

    Attributes
    ----------
    name : str
        The assumption, lemma or theorem, or "Convergence".
    statement : str
        What was found, as a sentence.
    holds : bool
        Whether the condition is met. A design's summary repeats those that are not.
    notable : bool
        Whether the summary repeats it even though it is met.
    """

    name: str
    statement: str
    holds: bool = True
    notable: bool = False


class Step:
    """What a transformation did: the graphs before and after, and the change between them.

    ``step["K"]`` is the result of that name. Each argument is also an attribute.

    Parameters
    ----------
    name : str
        The name in summaries and messages.
    before : CouplingGraph
        The graph that the step was applied to.
    change : Change
        The change of coordinates, such as a `Shift` or a `Volterra`.
    results : mapping, optional
        What the step solved for, by name.
    assigned : mapping, optional
        The eigenvalues that the final system is meant to have, by block name. A design is checked
        against them.
    conditions : list of Condition
        What the step checked.
    after : CouplingGraph, optional
        The graph in the new coordinates. By default it follows from the change.

    Examples
    --------
    >>> plant = pb.standard_plant(Lambda=1, F1=-2, B=1, C1=1)
    >>> step = pb.Step("doubling", plant, pb.Similarity(plant["actuator"], 2.0), {"T": 2.0})
    >>> step["T"], pb.verify(step).passed
    (2.0, True)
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
        self.name = name
        self.before = before
        self.change = change
        self.after = change.rewrite(before) if after is None else after
        self.results = MappingProxyType(dict(results or {}))
        self.assigned = MappingProxyType(dict(assigned or {}))
        self.conditions = tuple(conditions)

    def __getstate__(self) -> dict[str, Any]:
        # A read-only view of a dict does not pickle, and a user's step may give functions.
        state = dict(vars(self))
        state["results"] = portable(dict(self.results))
        state["assigned"] = dict(self.assigned)
        return state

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
            what = f"result of the step '{self.name}' named"
            raise ModelError(unknown_name(what, name, self.results))
        return self.results[name]

    @property
    def removed(self) -> list[str]:
        """The couplings and terms that are gone, in words."""
        return difference(self.before, self.after)[0]

    @property
    def added(self) -> list[str]:
        """The couplings and terms that are new, in words."""
        return difference(self.before, self.after)[1]

    def draw(self, *, expand: bool = False, ax: Axes | None = None) -> Figure:
        """Draw the graph before the step above the graph after it.

        Parameters
        ----------
        expand : bool
            Give each component of a PDE a box of its own.
        ax : matplotlib axes, optional
            Where to draw. By default, in a new figure.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return draw_stages(self.before, [(caption_of(self), self.after)], expand, ax)

    def _repr_svg_(self) -> str:
        return as_svg(self.draw)

    def __repr__(self) -> str:
        heading = self.name
        if self.results:
            heading += f": {', '.join(self.results)}"
        return in_ascii("\n  ".join([heading, *difference_lines(self.removed, self.added)]))


def caption_of(step: Step) -> str:
    """Return the text above a step's picture: its name, and what it removed and added."""
    removed, added = difference(step.before, step.after, as_drawn=True)
    return "\n".join([step.name, *difference_lines(removed, added)])


class Transformation(HoldsFunctions, ABC):
    """A rule that rewrites a graph. A subclass needs its parameters and `apply`.

    Examples
    --------
    >>> class DoubleActuator(pb.Transformation):
    ...     def apply(self, graph):
    ...         return pb.Step(self.name, graph, pb.Similarity(graph["actuator"], 2.0))
    >>> step = DoubleActuator().apply(pb.standard_plant(Lambda=1, F1=-2, B=1, C1=1))
    >>> step.name, pb.verify(step).passed
    ('double_actuator', True)
    """

    _terms: MessageTerms = FEEDBACK
    _name = ""

    @property
    def name(self) -> str:
        """The step's name in a pipeline: by default the class name, in snake case."""
        return self._name or _snake_case(type(self).__name__)

    @abstractmethod
    def apply(self, graph: CouplingGraph) -> Step:
        """Return the step for a graph.

        Parameters
        ----------
        graph : CouplingGraph
            The plant, or the graph after the step before. It is left as it is.

        Returns
        -------
        Step

        Raises
        ------
        DesignError
            If the graph is not what the step needs. The message says what is missing.
        """


def _snake_case(class_name: str) -> str:
    """Turn "HopfCole" into "hopf_cole"."""
    return re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", class_name).lower()


T = TypeVar("T", bound=Transformation)


def message_terms_of(transformation: Transformation) -> MessageTerms:
    """Return what a transformation's messages call things: as the feedback, or as the observer."""
    return transformation._terms


def with_message_terms(transformation: T, terms: MessageTerms, name: str = "") -> T:
    """Return a copy of a transformation that uses other terms, and another name, in messages."""
    twin = copy(transformation)
    vars(twin).update(_terms=terms, _name=name)  # a frozen dataclass refuses an assignment
    return twin
