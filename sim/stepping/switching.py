"""The instants at which relays and PWMs switch, which are found only as a run goes on."""

from collections.abc import Callable
from math import floor, ulp

import numpy as np

from ...blocks.lumped.switches import PWM, past_threshold
from ...errors import SimulationError
from ...numerics.arrays import Array
from ..instants import MOST_EVENTS, Timeline
from ..modelling.dynamics import Dynamics

# The pace of the relays is judged on this many of their last switches.
_RECENT_SWITCHES = 200


class Switching:
    """The relays and PWMs of one run."""

    def __init__(self, dynamics: Dynamics, timeline: Timeline) -> None:
        self._dynamics, self._timeline = dynamics, timeline
        self._pwms = [block for block in dynamics.sampled if isinstance(block, PWM)]
        self.is_needed = bool(self._pwms or dynamics.relays)
        self._recent: list[float] = []

    def end_pulses(self, t: float, X: Array) -> float:
        """Set each PWM's output in X to that just after t, and return when the next pulse ends."""
        later = t + self._timeline.margin(t)
        following = np.inf
        for pwm in self._pwms:
            duty, output = X[self._dynamics.model.states[pwm.name]].reshape(2, -1)
            ends = (floor(later / pwm.period) + duty) * pwm.period
            output[:] = np.where(ends > later, pwm.on, pwm.off)
            following = min(following, ends[ends > later].min(initial=np.inf))
        return following

    def due_relays(self, t: float, X: Array, known: Array) -> list[str]:
        """Return the relays whose input has passed the level at which they switch."""
        dynamics = self._dynamics
        if not dynamics.relays:
            return []
        passed = _past_thresholds(dynamics, t, X, known)
        return [relay.name for relay, by in zip(dynamics.relays, passed, strict=True) if by > 0]

    def has_switched(self, t: float, before: Array, after: Array) -> bool:
        """Say whether any switch's output differs between two states, and count the relays'."""
        states, names = self._dynamics.model.states, []
        for block in [*self._dynamics.relays, *self._pwms]:
            output = slice(states[block.name].stop - block.n_outputs, states[block.name].stop)
            if (before[output] != after[output]).any():
                names.append(block.name)
        relays = [relay.name for relay in self._dynamics.relays if relay.name in names]
        if relays:
            self.count_switch(t, relays)
        return bool(names)

    def count_switch(self, t: float, names: list[str]) -> None:
        """Note that relays switch, and stop the run if at this pace it would never end."""
        self._recent = [*self._recent[-_RECENT_SWITCHES:], t]
        interval = (t - self._recent[0]) / _RECENT_SWITCHES
        if (
            len(self._recent) > _RECENT_SWITCHES
            and interval * MOST_EVENTS <= self._timeline.end - t
        ):
            pace = f"switches every {interval:.2g}" if interval else "switches itself back at once"
            raise SimulationError(
                f"the relay '{names[0]}' chatters: it {pace}. Give it more hysteresis, or put a "
                "lag or a SampleHold before it",
                t,
            )


def _past_thresholds(dynamics: Dynamics, t: float, X: Array, known: Array) -> list[float]:
    w, states = dynamics.complete(t, X, known), dynamics.model.states
    return [
        past_threshold(relay, X[states[relay.name]], dynamics.input_of(relay, X, w)).max()
        for relay in dynamics.relays
    ]


def past_any_threshold(dynamics: Dynamics, t: float, X: Array, known: Array) -> float:
    """Return a number that changes continuously, and is positive once any relay has to switch."""
    return max(_past_thresholds(dynamics, t, X, known))


def first_positive(function: Callable[[float], float], start: float, end: float) -> float:
    """Return the first time after `start` at which a function is positive, as it is at `end`."""
    from scipy.optimize import brentq  # slow to import

    nudge = ulp(max(abs(start), abs(end)))
    root = brentq(function, start, end, xtol=nudge, disp=False) if function(start) < 0 else start
    while root + nudge < end and function(root + nudge) <= 0:
        nudge *= 2
    return min(root + nudge, end)
