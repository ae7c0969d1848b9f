"""Close a loop with a relay, and measure the cycle that it settles into."""

import numpy as np

from ..blocks.lumped.switches import Relay
from ..errors import ModelError
from ..graph.bundles import Signals, with_usual_signals
from ..graph.graph import CouplingGraph
from ..graph.signals import control_input, measured_output
from ..numerics.arrays import Array

# A cycle has settled if its ripple in the last quarter of a run exceeds that in the quarter before
# by at most this factor.
_STILL_GROWING = 1.1


def thermostat_loop(
    plant: CouplingGraph, relay: Relay, signals: Signals | None
) -> tuple[CouplingGraph, str, str]:
    """Return the plant under a relay that is fed with "r" - y, and the names of its u and y."""
    plant = with_usual_signals(plant, signals)
    u, y = control_input(plant), measured_output(plant)
    if not plant[u].size == plant[y].size == relay.n_inputs:
        raise ModelError(f"The relay needs '{u}' and '{y}' of its own size, {relay.n_inputs}.")
    loop = plant.connect("r", relay.input).connect(y, relay.input, -1)
    return loop.connect(relay.output, u), u, y


def ripple_of(time: Array, y: Array, quarter: int = 4) -> float:
    """Return the largest range of a component in one quarter of a run; by default the last."""
    ends = time[0] + np.ptp(time) * np.array([quarter - 1, quarter]) / 4
    first, last = time.searchsorted(ends).clip(0, len(time) - 1)
    return float(np.ptp(y[:, first : last + 1], axis=1).max())


def cycle_columns(time: Array, u: Array, y: Array) -> dict[str, float | bool]:
    """Return how often a relay has switched, and whether it cycles with a settled ripple."""
    changes = np.diff(u) != 0
    is_cycling = changes[:, time[1:] > (time[0] + time[-1]) / 2].any(axis=1).all()
    has_settled = ripple_of(time, y) <= _STILL_GROWING * ripple_of(time, y, 3)
    return {"switches": int(changes.sum()), "converged": bool(is_cycling and has_settled)}
