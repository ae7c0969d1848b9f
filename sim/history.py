"""The past of the signals that enter dead times."""

from bisect import bisect_right
from collections.abc import Callable, Mapping

import numpy as np

from ..numerics import legendre
from ..numerics.arrays import Array
from .dynamics import Dynamics

_TERMS = 6
_MOST_ECHOES = 20_000


class History:
    """One polynomial for each step that the solver took."""

    def __init__(self, dynamics: Dynamics, past: Mapping[str, Array], start: float) -> None:
        self._dynamics, self._past, self._times = dynamics, past, [start]
        self._series: list[list[Array]] = []

    def record(self, end: float, at: Callable[[float], tuple[Array, Array]]) -> None:
        """Add the step up to `end`, on which `at(t)` gives X and w."""
        start, dynamics = self._times[-1], self._dynamics
        if dynamics.delays:
            samples = [at(t) for t in start + (end - start) * legendre.gauss(_TERMS)[0]]
            inputs = (
                [dynamics.input_of(delay, *sample) for sample in samples]
                for delay in dynamics.delays
            )
            self._series.append([legendre.projection(_TERMS) @ np.array(rows) for rows in inputs])
            self._times.append(end)

    def fill(self, t: float, w: Array) -> Array:
        """Write the dead times' outputs at t into w."""
        for k, delay in enumerate(self._dynamics.delays):
            then, place = t - delay.time, self._dynamics.model.free[delay.name]
            index = min(bisect_right(self._times, then), len(self._series)) - 1
            if index < 0:
                w[place] = self._past.get(delay.name, 0.0)
            else:
                start, end = self._times[index : index + 2]
                w[place] = (
                    legendre.values((then - start) / (end - start), _TERMS) @ self._series[index][k]
                )
        return w


def echoes(events: Array, delays: list[float], end: float) -> Array:
    """Return the times at which the events come out of the dead times, again and again."""
    found, fresh = np.zeros(0), events
    while len(fresh) and delays and len(found) < _MOST_ECHOES:
        fresh = np.unique(np.add.outer(fresh, delays))
        fresh = fresh[(fresh < end) & (np.diff(fresh, prepend=-np.inf) > 1e-13 * abs(end))]
        found = np.concatenate([found, fresh])
    return found
