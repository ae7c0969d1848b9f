"""The past of the signals that enter dead times."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from ...blocks.block import argument_of
from ...blocks.lumped.timing import Delay
from ...numerics.arrays import Array, as_vector
from ...numerics.functions import legendre
from ...support.pickling import HoldsFunctions
from ..instants import MOST_EVENTS, Timeline
from ..modelling.dynamics import Dynamics

# The Legendre terms on one step: degree five, the highest order of the solvers' stiff methods.
TERMS = 6
# For a single time, the polynomials are found much sooner from powers than by their recurrence.
_POWERS = np.arange(TERMS)
_NODES = legendre.gauss(TERMS)[0]
_FROM_POWERS = np.linalg.solve((_NODES[:, None] - 0.5) ** _POWERS, legendre.values(_NODES, TERMS))
# Where in a step its series is tested: in the middle, and just inside the ends, which may be jumps.
_CHECKS = np.array([0.002, 0.5, 0.998])
_PLACES = np.concatenate([_NODES, _CHECKS])
_AT_CHECKS = legendre.values(_CHECKS, TERMS)
# A series may miss by this many times the solver's rtol, since the states have errors of that size.
_SLACK = 10
# A smaller tolerance than this would take rounding for a fault of the series.
_LEAST_RTOL = 1e-12
# No halving fits a series to a jump. So it ends after this many, or when a step is this many units
# in the last place of t.
_MOST_HALVINGS = 24
_NARROWEST_UNITS = 1e3
# Several dead times can multiply the echoes of a jump. Later ones are left to the solver to find.
_MOST_ECHOES = 20_000
# Each pass through a state moves a jump into a higher derivative. After this many, it harms no
# step.
_ROUNDS_OF_ECHOES = 3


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
            from_middle = (t - start) / (end - start) - 0.5
            return np.asarray(from_middle**_POWERS @ _FROM_POWERS @ self.series[index])
        value = self.given
        if callable(value):
            value = value(min(t - self.origin, 0.0))
        return as_vector(value, argument_of(self.delay, "The past"), self.delay.size)

    def values(self, t: Array) -> Array:
        """Return a row of values for each time."""
        if self.series or callable(self.given):
            return np.reshape([self.at(time) for time in t.tolist()], (len(t), self.delay.size))
        return np.tile(self.at(self.origin), (len(t), 1))

    @property
    def degree(self) -> int | None:
        """The highest degree of any series, or None if a user's function has yet to leave."""
        if callable(self.given) and self.times[-1] - self.times[0] < self.delay.time:
            return None
        is_used = np.reshape(self.series, (-1, TERMS, self.delay.size)).any(axis=(0, 2))
        return int(np.flatnonzero(is_used).max(initial=0))

    def followed_by(self, times: Array, series: Array, jumps: Array) -> Past:
        """Return a copy that goes on with further series, without those that have left."""
        kept = max(bisect_right(self.times, times[-1] - self.delay.time) - 1, 0)
        return replace(
            self,
            given=self.given if times[0] == self.times[-1] and not kept else 0.0,
            times=[*self.times[kept:-1], *times.tolist()],
            series=[*self.series[kept:], *series],
            jumps=jumps,
        )

    def until(self, now: float) -> Past:
        """Return a copy that ends at `now`. A run that failed may have gone a little further."""
        count = bisect_left(self.times, now)
        if count == 0:
            return replace(self, times=self.times[:1], series=[])
        if now >= self.times[-1]:
            return replace(self, times=list(self.times), series=list(self.series))
        # The step that holds `now` is cut there, and needs a new series.
        start = self.times[count - 1]
        nodes = start + (now - start) * legendre.gauss(TERMS)[0]
        last = legendre.projection(TERMS) @ np.array([self.at(t) for t in nodes])
        if not self.series[count - 1][1:].any():  # a held value stays one, without rounding
            last = self.series[count - 1]
        times = [*self.times[:count], now]
        return replace(self, times=times, series=[*self.series[: count - 1], last])

    def ending_at(self, now: float) -> Past:
        """Return a copy that is shifted in time, so that it ends at `now`."""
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
    """The inputs of all dead times, as polynomials on the solver's steps or on parts of them.

    It `is_held` if all that enters them, and all that has, is constant between two jumps. `hold`
    then adds the steps, and not `record`. It is recorded up to the time `now`.
    """

    def __init__(
        self, dynamics: Dynamics, pasts: Mapping[str, Past], start: float, has_held_inputs: bool
    ) -> None:
        self._dynamics = dynamics
        self.now = start
        self.pasts = {
            delay.name: pasts.get(delay.name, Past(delay, 0.0)).ending_at(start)
            for delay in dynamics.delays
        }
        for past in self.pasts.values():
            past.at(start)  # so that a bad value is refused before the run
        self.is_held = has_held_inputs and all(past.degree == 0 for past in self.pasts.values())
        sizes = [delay.size for delay in dynamics.delays]
        self._columns = [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]
        self._peaks: Array = np.zeros(sum(sizes))

    def record(self, end: float, at: Callable[[Array], Array], rtol: float, depth: int = 0) -> None:
        """Add the step up to `end`, on which `at` gives a row of all inputs for each time.

        The solver watches only the states, and a signal can change much faster than they do. So a
        step is halved until a series fits; `depth` counts the halvings.
        """
        if self.is_held:
            return
        start = self.now
        samples = at(start + (end - start) * _PLACES)
        series = legendre.projection(TERMS) @ samples[:TERMS]
        self._peaks = np.maximum(self._peaks, abs(samples).max(axis=0))
        missed = abs(_AT_CHECKS @ series - samples[TERMS:])
        allowed = _SLACK * max(rtol, _LEAST_RTOL) * self._peaks
        is_wide = end - start > _NARROWEST_UNITS * np.spacing(abs(end))
        if depth < _MOST_HALVINGS and is_wide and (missed > allowed).any():
            self.record((start + end) / 2, at, rtol, depth + 1)
            self.record(end, at, rtol, depth + 1)
            return
        for past, own in zip(self.pasts.values(), self._columns, strict=True):
            past.series.append(series[:, own])
            past.times.append(end)
        self.now = end

    def hold(self, end: float, X: Array, w: Array) -> None:
        """Add the step up to `end`, on which what enters the dead times is constant."""
        for delay in self._dynamics.delays:
            past = self.pasts[delay.name]
            series = np.zeros((TERMS, delay.size))
            series[0] = self._dynamics.input_of(delay, X, w)
            past.series.append(series)
            past.times.append(end)
        self.now = end

    def cut(self, end: float) -> None:
        """End the last step earlier than was planned, as a relay may."""
        if end < self.now:
            for past in self.pasts.values():
                past.times[-1] = end
            self.now = end

    def fill(self, t: float, w: Array) -> Array:
        """Write the dead times' outputs at t into w."""
        for delay in self._dynamics.delays:
            w[self._dynamics.model.free[delay.name]] = self.pasts[delay.name].at(t - delay.time)
        return w

    @cached_property
    def passes_jumps_on(self) -> bool:
        """Whether a jump that leaves a dead time can enter one again, with no state in between."""
        dynamics, model = self._dynamics, self._dynamics.model
        jumping = list(model.places(delay.name for delay in dynamics.delays))
        for block in dynamics.static:
            if dynamics.inputs[block.name][1][:, jumping].any():
                jumping += list(model.places([block.name]))
        return any(dynamics.inputs[delay.name][1][:, jumping].any() for delay in dynamics.delays)

    def with_echoes(self, events: Array, timeline: Timeline) -> Array:
        """Return the events, and the times at which they leave the dead times again and again."""
        if not self.pasts:
            return events
        earlier = np.concatenate([past.jumps for past in self.pasts.values()])
        return timeline.including(events, self.echoes_of(np.append(earlier, events[:-1]), timeline))

    def echoes_of(self, jumps: Array, timeline: Timeline) -> Array:
        """Return the times at which some jumps leave the dead times again and again.

        All of these count as jumps from now on, for a run that goes on from this one.
        """
        if not self.pasts:
            return np.zeros(0)
        delays = [delay.time for delay in self._dynamics.delays]
        if self.passes_jumps_on:
            rounds = np.inf
        elif self.is_held:
            rounds = 1
        else:
            rounds = _ROUNDS_OF_ECHOES
        most = MOST_EVENTS if self.is_held else _MOST_ECHOES
        echoes = _echoes(jumps, delays, timeline, rounds, most)
        for past in self.pasts.values():
            known = np.concatenate([past.jumps, jumps, echoes])
            past.jumps = known[known > self.now - max(delays)]
        return echoes


def _echoes(
    jumps: Array, delays: list[float], timeline: Timeline, rounds: float, most: int
) -> Array:
    """Return the times within a run that follow a jump after one or more of the dead times."""
    found = np.zeros(0)
    while len(jumps) and len(found) < most and rounds > 0:
        rounds -= 1
        jumps = timeline.without_repeats(np.unique(np.add.outer(jumps, delays)))
        jumps = jumps[jumps < timeline.end]
        found = np.concatenate([found, jumps[jumps > timeline.start]])
    return found
