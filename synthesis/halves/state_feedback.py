"""The state feedback that a pipeline makes."""

from functools import cached_property

from ...graph.dead_times import with_transports
from ...graph.graph import CouplingGraph
from ...graph.readout import Readout
from .chain_half import ChainHalf


class StateFeedback(ChainHalf):
    """A chain of feedback steps, with its law. It is made by `design_feedback` or `design`.

    Attributes
    ----------
    plant : CouplingGraph
        The plant that it was designed for.
    start : CouplingGraph
        The graph before the first step.
    steps : tuple of Step
        The steps. ``feedback["K"]`` is one of their results.
    """

    @property
    def law(self) -> Readout:
        """The input as a readout of the plant's ports, some of them differentiated in time."""
        return self.form.law

    @cached_property
    def closed_loop(self) -> CouplingGraph:
        """The plant under the law."""
        return self.form.under_law(with_transports(self.plant), self.law)
