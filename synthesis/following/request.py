"""What a user asks of a follower, checked against the plant."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import networkx as nx
import numpy as np

from ...controllers.compensator import Compensator, held_places, signals_of
from ...controllers.running import as_rate_limits
from ...errors import ModelError, expect
from ...graph.graph import CouplingGraph
from ...graph.readout import Readout
from ...numerics.arrays import Array, as_positive, as_real
from ...support.names import unknown_name
from .watched import Watched, as_range, controlled_in, kept_in, watched

LEAST = "least"


@dataclass(frozen=True, eq=False)
class Request:
    """The arguments of `Design.following`. `bounds` has the lower and the upper ones as rows."""

    limits: tuple[Array, Array]
    rate_limits: tuple[Array, Array]
    controlled: tuple[Watched, ...]
    kept: tuple[Watched, ...]
    bounds: Array
    known: dict[str, int]
    settling_time: float | str | None
    preview: float | None

    def bounds_by_label(self) -> dict[str, Array]:
        """Return the two rows of bounds of each quantity that is kept."""
        labels = np.array([item.label for item in self.kept for _ in range(item.size)])
        return {item.label: self.bounds[:, labels == item.label] for item in self.kept}


def request_of(
    given: CouplingGraph,
    control: Compensator,
    *,
    limits: Any = None,
    rate_limits: Any = None,
    controlled: Any = None,
    keep: Any = None,
    known: Any = None,
    settling_time: Any = None,
    preview: Any = None,
) -> Request:
    """Check the arguments of `Design.following`."""
    plant, u, y = signals_of(given, control)
    size = control.sizes[0]
    if controlled is None:
        held = np.eye(control.sizes[1])[held_places(control)]
        label = ", ".join(control.signals[1]) if control.signals else y
        label += "" if control.held is None else f" (entries {list(control.held)})"
        wanted: tuple[Watched, ...] = (
            Watched(label, len(held), held @ Readout.of(plant[y].output)),
        )
    else:
        wanted = controlled_in(plant, controlled)
    kept, lower, upper = kept_in(plant, {} if keep is None else keep)
    if isinstance(settling_time, str) and settling_time != LEAST:
        raise ModelError(f'settling_time must be a time or "{LEAST}", but is {settling_time!r}.')
    if settling_time is not None and not isinstance(settling_time, str):
        settling_time = as_positive(settling_time, "settling_time")
    if preview is not None and (np.ndim(preview) or as_real(preview, "preview") < 0):
        raise ModelError(f"preview must be a time, or zero, but is {preview!r}.")
    if isinstance(rate_limits, int | float):
        rate_limits = (-as_positive(rate_limits, "rate_limits"), rate_limits)
    rates = as_range((None, None) if rate_limits is None else rate_limits, size, "rate_limits")
    return Request(
        as_range((None, None) if limits is None else limits, size, "limits"),
        as_rate_limits(*rates, size),
        wanted,
        kept,
        np.array([lower, upper]),
        _known_sizes(plant, u, known),
        settling_time,
        None if preview is None else float(preview),
    )


def _known_sizes(plant: CouplingGraph, u: str, known: Any) -> dict[str, int]:
    names = [] if known is None else [known] if isinstance(known, str) else known
    expect(names, list | tuple, "`known` as the name of a signal, or a list of names")
    signals = [name for name in plant if plant[name].is_signal]
    moved = nx.descendants(plant.to_networkx(), u) | {u}
    for name in names:
        if name not in signals:
            raise ModelError(unknown_name("signal", name, set(signals) - moved))
        if name in moved:
            raise ModelError(f"'{name}' is moved by the controller, so it is no disturbance.")
    if len(set(names)) < len(names):
        raise ModelError("`known` names a signal twice.")
    return {name: watched(plant, name, "known").size for name in names}
