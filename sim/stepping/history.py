"""The past of the signals that enter dead times."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...blocks.block import argument_of
from ...blocks.lumped.timing import Delay
from ...numerics.arrays import Array, as_vector
from ...numerics.functions import legendre
from ...support.pickling import HoldsFunctions
from ..dynamics import Dynamics
from ..instants import Timeline

_TERMS = 6
_CHECKS = np.array([0.002, 0.5, 0.998])  # where in a step its polynomial is tested
_MOST_HALVINGS = 24
_MOST_ECHOES = 20_000


@dataclass(eq=False)
class Past(HoldsFunctions):
    """What has entered a dead time.

    It is the Legendre series `series[k]` from `times[k]` to `times[k + 1]`. Before these it is
    `given`: a constant, or a function of the time since `origin`. It jumps at the times `jumps`.
    """

    delay: Delay
    given: Any
    origin: float = 0.0
    times: list[float] = field(default_factory=lambda: [0.0])
    series: list[Array] = field(default_factory=list)
    jumps: Array = field(default_factory=lambda: np.zeros(0))

    def at(self, t: float) -> Array:
        """Return the value at a time; at a jump, the value after it."""
        index = min(bisect_right(self.times, t), len(self.series)) - 1
        if index >= 0:
            start, end = self.times[index : index + 2]
            local = (t - start) / (end - start)
            return np.asarray(legendre.values(local, _TERMS) @ self.series[index])
        value = self.given(min(t - self.origin, 0.0)) if callable(self.given) else self.given
        return as_vector(value, argument_of(self.delay, "The past"), self.delay.size)

    def until(self, now: float) -> Past:
        """Return a copy that ends at `now`. A run that failed may have gone a little further."""
        count = bisect_left(self.times, now)
        if count == 0 or count == len(self.times):
            return replace(self, times=self.times[: count or 1], series=self.series[:count])
        nodes = self.times[count - 1] + (now - self.times[count - 1]) * legendre.gauss(_TERMS)[0]
        last = legendre.projection(_TERMS) @ np.array([self.at(t) for t in nodes])
        return replace(
            self, times=[*self.times[:count], now], series=[*self.series[: count - 1], last]
        )

    def ending_at(self, now: float) -> Past:
        """Return a copy on a clock on which it ends at `now`."""
        shift = now - self.times[-1]
        earlier = [t + shift for t in self.times[:-1]] if shift else self.times[:-1]
        return replace(
            self,
            origin=self.origin + shift,
            times=[*earlier, now],
            series=list(self.series),
            jumps=self.jumps + shift,
        )


class History:
    """The inputs of all dead times, as polynomials on the solver's steps or on parts of them."""

    def __init__(self, dynamics: Dynamics, pasts: Mapping[str, Past], start: float) -> None:
        self._dynamics, self._now = dynamics, start
        self.pasts = {
            delay.name: pasts.get(delay.name, Past(delay, 0.0)).ending_at(start)
            for delay in dynamics.delays
        }
        for past in self.pasts.values():
            past.at(start)  # so that a bad value is refused before the run
        sizes = [delay.size for delay in dynamics.delays]
        self._splits = np.cumsum(sizes, dtype=int)[:-1]
        self._peaks: Array = np.zeros(sum(sizes))

    def record(
        self, end: float, at: Callable[[float], tuple[Array, Array]], rtol: float, depth: int = 0
    ) -> None:
        """Add the step up to `end`, on which `at(t)` gives X and w."""
        start, dynamics = self._now, self._dynamics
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
            return
        for past, own in zip(self.pasts.values(), np.hsplit(series, self._splits), strict=True):
            past.series.append(own)
            past.times.append(end)
        self._now = end

    def fill(self, t: float, w: Array) -> Array:
        """Write the dead times' outputs at t into w."""
        for delay in self._dynamics.delays:
            w[self._dynamics.model.free[delay.name]] = self.pasts[delay.name].at(t - delay.time)
        return w

    def with_echoes(self, events: Array, timeline: Timeline) -> Array:
        """Return the events, and the times at which they leave the dead times again and again.

        All of these count as jumps from now on, for a run that goes on from this one.
        """
        if not self.pasts:
            return events
        delays = [delay.time for delay in self._dynamics.delays]
        earlier = np.concatenate([past.jumps for past in self.pasts.values()])
        fresh, found = np.concatenate([earlier, events[:-1]]), np.zeros(0)
        while len(fresh) and len(found) < _MOST_ECHOES:
            fresh = np.unique(np.add.outer(fresh, delays))
            is_new = np.diff(fresh, prepend=-np.inf) > timeline.margin(fresh)
            fresh = fresh[is_new & (fresh < timeline.end)]
            found = np.concatenate([found, fresh[fresh > timeline.start]])
        events = timeline.including(events, found)
        jumps = np.union1d(earlier, events[:-1])
        for past in self.pasts.values():
            past.jumps = jumps[jumps > timeline.start - max(delays)]
        return events
