"""What an estimator reads and gives, as signals of a graph."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import networkx as nx
import numpy as np

from ...blocks.block import Signal
from ...blocks.distributed.forms.diffusing import ends_of
from ...blocks.ports import OutputPort, Value
from ...errors import ModelError
from ...graph.coupling import couplings_into
from ...graph.dead_times import is_linear, with_transports
from ...graph.graph import CouplingGraph, extended
from ...graph.readout import Readout, substituted, sum_of
from ...numerics.arrays import Array
from ...support.names import unknown_name
from ..following.watched import watched

_POINTS = 21  # even ones, at which a whole PDE is estimated


def signal_names(plant: CouplingGraph, given: Any, what: str, allowed: Sequence[str]) -> list[str]:
    """Return one name or several as a list, if all are among those `allowed`."""
    names = list(given) if isinstance(given, list | tuple | Mapping) else [given]
    for name in names:
        if not isinstance(name, str) or name not in allowed:
            raise ModelError(f"In `{what}`: {unknown_name('such signal', name, allowed)}")
    if len(set(names)) < len(names):
        raise ModelError(f"`{what}` names a signal twice.")
    return names


@dataclass(frozen=True, eq=False)
class Request:
    """A linear plant with the names of its `measured` and `known` signals, and what to estimate."""

    plant: CouplingGraph
    measured: list[str]
    known: list[str]
    readouts: dict[str, Readout]
    points: dict[str, Array]

    @classmethod
    def of(cls, plant: CouplingGraph, measured: Any, known: Any, estimate: Any) -> "Request":
        """Check the user's arguments."""
        if not is_linear(plant):
            raise ModelError(
                "An estimator needs a linear plant. Make it for steady_state(plant).linearise(), "
                "and give that steady state to its method `about`."
            )
        readouts: dict[str, Readout] = {}
        points = {}
        for key in estimate if isinstance(estimate, list | tuple) else [estimate]:
            item = watched(plant, key, "estimate")
            if item.readout is None:
                block = plant[item.label]
                points[item.label] = np.linspace(block.start, block.length, _POINTS)
            readout = item.readout or _at_points(plant[item.label], points[item.label])
            labels = (item.label, *(f"{item.label} {k + 2}" for k in range(len(readouts))))
            label = next(own for own in labels if own not in readouts)
            readouts[label] = substituted(readout, partial(_given_value, plant))
        measured = signal_names(plant, measured, "measured", plant.outputs)
        if not readouts or not measured:
            raise ModelError("`measured` and `estimate` must each name at least one signal.")
        return cls(
            plant, measured, signal_names(plant, known, "known", plant.inputs), readouts, points
        )

    @property
    def estimated(self) -> list[str]:
        """The names of the signals that `graph` has for the estimates."""
        return [f"{label} (estimated)" for label in self.readouts]

    def graph(self) -> CouplingGraph:
        """Return the plant with those signals, and pipes for dead times."""
        graph = self.plant
        for name, readout in zip(self.estimated, self.readouts.values(), strict=True):
            signal = Signal(name, readout.size)
            graph = extended(graph, [signal], couplings_into(readout, signal.input))
        return with_transports(graph)

    def sizes(self, names: Sequence[str]) -> dict[str, int]:
        """Return the size of each of some signals."""
        return {name: self.plant[name].size for name in names}


def upstream(graph: CouplingGraph, names: Sequence[str]) -> set[str]:
    """Return some blocks, with all that act on them."""
    network = graph.to_networkx()
    return set(names).union(*(nx.ancestors(network, name) for name in names))


def _given_value(plant: CouplingGraph, port: OutputPort) -> Readout | None:
    """Return what is fed to an end whose value is given. A model has that only roughly."""
    block = plant[port.block.name]
    end = ends_of(block).get(port.z) if isinstance(port, Value) else None
    if end is None or not end.dirichlet.any():
        return None
    given = np.diag(end.dirichlet).astype(float)
    return given @ plant.into(block.boundary(port.z)) + (np.eye(port.size) - given) @ Readout.of(
        port
    )


def _at_points(block: Any, z: Array) -> Readout:
    """Return each component of a PDE at all points."""
    places = np.eye(block.size * len(z)).reshape(-1, block.size, len(z))
    parts = [places[:, :, k] @ Readout.of(block.at(point)) for k, point in enumerate(z.tolist())]
    return sum_of(len(places), parts)
