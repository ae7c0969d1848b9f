"""The past of the signals that enter dead times."""

from bisect import bisect_right
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from ..numerics import legendre
from ..numerics.arrays import Array
from .dynamics import Dynamics

_TERMS = 6
_CHECKS = np.array([0.002, 0.5, 0.998])
_MOST_HALVINGS = 24
_MOST_ECHOES = 20_000


@dataclass(frozen=True, eq=False)
class Past:
    """What entered a dead time before a run, and when it jumped; times count from the start."""

    value: Callable[[float], Array]
    jumps: Array


class History:
    """The inputs of all dead times, as polynomials on the solver's steps or on parts of them."""

    def __init__(self, dynamics: Dynamics, past: Mapping[str, Past], start: float) -> None:
        self._dynamics, self._past, self._times = dynamics, past, [start]
        self._series: list[Array] = []
        ends = np.cumsum([delay.size for delay in dynamics.delays])
        sizes = zip(dynamics.delays, ends, strict=True)
        self._columns = {delay.name: slice(end - delay.size, end) for delay, end in sizes}
        self._peaks: Array = np.zeros(sum(delay.size for delay in dynamics.delays))
        self.jumps = start + np.concatenate([np.zeros(0), *(p.jumps for p in past.values())])

    def record(
        self, end: float, at: Callable[[float], tuple[Array, Array]], rtol: float, depth: int = 0
    ) -> None:
        """Add the step up to `end`, on which `at(t)` gives X and w."""
        start, dynamics = self._times[-1], self._dynamics
        if not dynamics.delays:
            return
        moments = (at(t) for t in start + (end - start) * np.r_[legendre.gauss(_TERMS)[0], _CHECKS])
        samples = np.array(
            [
                np.concatenate([dynamics.input_of(d, X, w) for d in dynamics.delays])
                for X, w in moments
            ]
        )
        series = legendre.projection(_TERMS) @ samples[:_TERMS]
        self._peaks = np.maximum(self._peaks, abs(samples).max(axis=0))
        missed = abs(legendre.values(_CHECKS, _TERMS) @ series - samples[_TERMS:])
        # The solver watches only the states, and a signal can be far livelier than they are.
        is_wide = depth < _MOST_HALVINGS and end - start > 1e3 * np.spacing(abs(end))
        if is_wide and (missed > 10 * max(rtol, 1e-12) * self._peaks).any():
            self.record((start + end) / 2, at, rtol, depth + 1)
            self.record(end, at, rtol, depth + 1)
        else:
            self._series.append(series)
            self._times.append(end)

    def _entered(self, name: str, t: float) -> Array:
        columns = self._columns[name]
        index = min(bisect_right(self._times, t), len(self._series)) - 1
        if index >= 0:
            start, end = self._times[index : index + 2]
            return (
                legendre.values((t - start) / (end - start), _TERMS)
                @ self._series[index][:, columns]
            )
        if name in self._past:
            return self._past[name].value(min(t - self._times[0], 0.0))
        return np.zeros(columns.stop - columns.start)

    def fill(self, t: float, w: Array) -> Array:
        """Write the dead times' outputs at t into w."""
        for delay in self._dynamics.delays:
            w[self._dynamics.model.free[delay.name]] = self._entered(delay.name, t - delay.time)
        return w

    def as_past(self, name: str, now: float) -> Past:
        """Return a dead time's history, for a run that goes on from `now`."""
        recent = self.jumps - now > -self._dynamics.model.graph[name].time
        return Past(lambda t: self._entered(name, now + t), self.jumps[recent] - now)


def echoes(events: Array, delays: list[float], start: float, end: float) -> Array:
    """Return the times at which the events come out of the dead times, again and again."""
    found, fresh = np.zeros(0), events
    while len(fresh) and delays and len(found) < _MOST_ECHOES:
        fresh = np.unique(np.add.outer(fresh, delays))
        fresh = fresh[(fresh < end) & (np.diff(fresh, prepend=-np.inf) > 1e-13 * abs(end))]
        found = np.concatenate([found, fresh[fresh > start]])
    return found
