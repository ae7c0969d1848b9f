"""Make an observer's step of a feedback step, by applying it to the dual graph."""

from collections.abc import Mapping
from copy import copy
from typing import Any

from ..blocks.block import with_fields
from ..graph.graph import CouplingGraph, extended
from ..graph.rewriting.dual import dual
from ..support.breakdown import designing
from .message_terms import OBSERVER
from .step import Step, Transformation, with_message_terms


class Dual(Transformation):
    """Turn any feedback step into an observer step, by applying it to the dual graph.

    State feedback on the dual graph is output injection on the graph itself. The graphs of the
    step are those of the observer's error. The feedback step, with its results, is ``step.dual``.

    Parameters
    ----------
    transformation : Transformation
        The feedback step.

    Examples
    --------
    >>> plant = pb.standard_plant(Lambda=1, A=4)
    >>> observer = pb.design_observer(plant, pb.Pipeline(pb.Dual(pb.ModalFeedback(3.0))))
    >>> print(round(observer.spectrum.decay_rate, 2))
    3.0
    """

    def __init__(self, transformation: Transformation) -> None:
        self.transformation = transformation

    @property
    def name(self) -> str:
        """The feedback step's name. A subclass is named after its class."""
        return self.transformation.name if type(self) is Dual else super().name

    @designing()
    def apply(self, graph: CouplingGraph) -> Step:
        """Apply the feedback step to the dual graph, and return the dual of the result.

        Parameters
        ----------
        graph : CouplingGraph
            The plant, or the graph after the observer's step before.

        Returns
        -------
        Step
        """
        feedback_step = apply_to_dual(self, graph)
        return as_observer_step(self.name, graph, feedback_step, feedback_step.results, {})

    def __repr__(self) -> str:
        inner = repr(self.transformation)
        if type(self) is Dual:
            return f"Dual({inner})"
        arguments = inner[inner.index("(") :]
        return type(self).__name__ + arguments


def apply_to_dual(step: Dual, graph: CouplingGraph) -> Step:
    """Return the feedback step on the dual graph. Its messages are in the observer's terms."""
    return with_message_terms(step.transformation, OBSERVER, step.name).apply(dual(graph))


def as_observer_step(
    name: str,
    graph: CouplingGraph,
    feedback_step: Step,
    results: Mapping[str, Any],
    new_symbols: Mapping[str, str],
) -> Step:
    """Return the step on `graph` that a feedback step on its dual stands for.

    A block keeps the symbol that it has in `graph`, unless `new_symbols` has one for its name.
    """
    symbols = {block.name: block.symbol for block in graph.blocks.values()}
    symbols.update(new_symbols)
    relabelled = [
        with_fields(block, symbol=symbols.get(block.name, block.symbol))
        for block in feedback_step.after.blocks.values()
    ]
    inner = copy(feedback_step)
    inner.after = extended(feedback_step.after, relabelled)
    step = Step(
        name,
        graph,
        inner.change,
        results,
        assigned=inner.assigned,
        conditions=inner.conditions,
        after=dual(inner.after),
    )
    step.dual = inner
    return step
