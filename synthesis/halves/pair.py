"""Both halves of a design, with the plant that they are for."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...graph.bundles import Signals, bundle_names, with_usual_signals
from ...graph.graph import CouplingGraph
from ...graph.signals import beside_loop, control_input, control_view, measured_output
from ...numerics.arrays import Array
from ...support.caches import remembered
from .half_design import HalfDesign


@dataclass(frozen=True, eq=False)
class ControlledPlant:
    """A plant as it was `given`, and as a `graph` whose u and y gather the `signals`, if any."""

    given: CouplingGraph
    signals: Signals | None
    graph: CouplingGraph

    @classmethod
    def of(cls, plant: CouplingGraph, signals: Signals | None) -> ControlledPlant:
        """Gather the signals that were picked."""
        return cls(plant, signals, with_usual_signals(plant, signals))

    @cached_property
    def names(self) -> tuple[str, str]:
        """The names of y and of u in a closed loop."""
        if self.signals:
            u, y = bundle_names(self.given)
            return y, u
        return measured_output(self.graph), control_input(self.graph)

    @property
    def sizes(self) -> tuple[int, int]:
        """The sizes of u and of y."""
        graph = self.graph
        return graph[control_input(graph)].size, graph[measured_output(graph)].size


@dataclass(frozen=True, eq=False)
class Pair:
    """A state feedback and an observer, and the name of their `method`."""

    plant: ControlledPlant
    feedback: HalfDesign
    observer: HalfDesign
    method: str
    asked_rate: float | None = None  # the halves may be faster

    @cached_property
    def assigned(self) -> Array:
        """The eigenvalues of both halves."""
        return np.concatenate([self.feedback.spectrum.assigned, self.observer.spectrum.assigned])

    @cached_property
    def left_out(self) -> tuple[str, ...]:
        """The plant's blocks beside the loop that the halves were designed without."""
        beside = beside_loop(self.plant.graph) - set(self.feedback.start)
        return tuple(name for name in self.plant.graph if name in beside)

    @cached_property
    def view(self) -> CouplingGraph:
        """The plant without the blocks that are left out."""
        return _view(self.plant.graph, self.left_out)


@remembered(4)  # so that a redesign gets the very graph of the design before it, and its models
def _view(plant: CouplingGraph, left_out: tuple[str, ...]) -> CouplingGraph:
    return control_view(plant, without=left_out)
