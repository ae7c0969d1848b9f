"""The observer that a pipeline makes."""

from dataclasses import fields
from functools import cached_property
from typing import Any

from ...graph.graph import CouplingGraph
from ...support.breakdown import designing
from ...transforms.backstepping.observer.gains import ObserverGains
from ...transforms.backstepping.observer.injection import error_graph, estimator_graph, injection
from .chain_half import ChainHalf

_GAIN_NAMES = tuple(field.name for field in fields(ObserverGains))


class Observer(ChainHalf):
    """A chain of observer steps, with its gains. It is made by `design_observer` or `design`.

    Attributes
    ----------
    plant : CouplingGraph
        The plant that it was designed for.
    start : CouplingGraph
        The graph of the estimation error before the first step.
    steps : tuple of Step
        The steps. ``observer["P"]`` is one of their results, and ``observer["L"]`` is
        ``observer.gains.L``.
    """

    is_observer = True

    @cached_property
    def _injection(self) -> CouplingGraph:
        with designing():
            return injection(self.form.restating.graph, self.form.traced_law(pointwise=True))

    @cached_property
    def gains(self) -> ObserverGains:
        """The gains of the observer in the paper's structure, in the plant's own coordinates.

        They belong to the equation that is divided by its capacity, and in a sphere to v = z x. So
        do `error_dynamics` and `with_plant`.
        """
        return self.form.named_gains(self._injection)

    @cached_property
    def error_dynamics(self) -> CouplingGraph:
        """The graph of the estimation error, with the plant's names."""
        graph = error_graph(self.form.restating.graph, self._injection)
        return graph.without(*graph.inputs)

    @cached_property
    def with_plant(self) -> CouplingGraph:
        """The plant beside the observer, whose blocks and signals end in "_hat"."""
        return estimator_graph(self.form.observed(self.plant), self._injection)

    def __contains__(self, name: object) -> bool:
        return name in _GAIN_NAMES or super().__contains__(name)

    def __getitem__(self, name: str) -> Any:
        return getattr(self.gains, name) if name in _GAIN_NAMES else super().__getitem__(name)
