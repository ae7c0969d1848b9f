"""The equation that a solver gets between two instants at which something jumps."""

from collections.abc import Callable, Sequence

import numpy as np

from ...numerics.arrays import Array
from ...support.caches import remembered
from ..instants import Timeline
from ..modelling.bands import Band, variables_of
from ..modelling.dynamics import Dynamics
from ..modelling.model import Model
from ..modelling.short_delays import AGES, name_of_pipe
from .forcing import Forcing
from .history import History
from .switching import first_positive, past_any_threshold

# A dead time limits each step to its own length. If it fits into an interval more often than this,
# it gets a pipe beside it, and the steps are free.
_MOST_DEAD_TIMES = 100

Interpolant = Callable[[Array | float], Array]


class Interval:
    """The inputs as they are inside a `span` of time, whatever jumps at its ends.

    `dynamics` may have further states behind the model's own, for the pipes of short dead times.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        known: Callable[[float], Array],
        forcing: Forcing,
        history: History,
        timeline: Timeline,
        span: tuple[float, float],
        first_state: Array,
    ) -> None:
        self._first_state = first_state
        self._known, self._forcing, self._history, self.span = known, forcing, history, span
        start, end = span
        # The inputs are read a margin away from both ends, but in at least half of the interval.
        self._first = start + min(timeline.margin(start), (end - start) / 4)
        self._last = end - min(timeline.margin(end), (end - start) / 4)
        is_fixed = not forcing.varying and history.is_held
        self._fixed = known((start + end) / 2) if is_fixed else None

        delays = [] if history.is_held else dynamics.delays
        self._piped = [delay for delay in delays if end - start > _MOST_DEAD_TIMES * delay.time]
        names = tuple(delay.name for delay in self._piped)
        self.dynamics = _with_pipes(dynamics, names) if names else dynamics
        # Without a pipe, a dead time can only give what entered it before the step.
        self.longest_step = min((d.time for d in delays if d.name not in names), default=np.inf)
        self.first_step = min((delay.time for delay in self._piped), default=None)

    def extended_start(self) -> Array:
        """Return the first state, with what the pipes hold."""
        pasts = [self._history.pasts[delay.name] for delay in self._piped]
        held = [past.values(self.span[0] - AGES * past.delay.time).ravel() for past in pasts]
        return np.concatenate([self._first_state, *held])

    def exactly_held(self, X: Array) -> Array:
        """Return a state, or rows of them, with no rounding in what blocks hold.

        A solver's linear algebra may move a constant by a digit, but a relay is either on or off.
        """
        X = X.copy()
        for block in self.dynamics.held:
            own = self.dynamics.model.states[block.name]
            X[..., own] = self._first_state[own]
        return X

    def known(self, t: float, X: Array) -> Array:
        """Return the entries of w that inputs and dead times supply."""
        if self._fixed is not None:
            return self._fixed
        t = min(max(t, self._first), self._last)
        return self._without_pipes(t, X, self._known(t))

    def _without_pipes(self, t: float, X: Array, w: Array) -> Array:
        """Change w so that a dead time and its pipe add up to the past, where that is known."""
        model = self.dynamics.model
        for delay in self._piped:
            pipe = name_of_pipe(delay.name)
            if t - delay.time <= self._history.now:
                w[model.free[delay.name]] -= model.wired[pipe].C @ X[model.states[pipe]]
            else:
                w[model.free[delay.name]] = 0
        return w

    def at(self, interpolant: Interpolant, times: Array) -> Array:
        """Return the inputs of all dead times within a step, with a row for each time."""
        dynamics = self.dynamics
        states = interpolant(times)[: dynamics.model.size]
        inside = times.clip(self._first, self._last)
        free = self._forcing(inside)
        for t, later, X, w in zip(times, inside, states.T, free, strict=True):
            w[:] = dynamics.complete(
                t, X, self._without_pipes(later, X, self._history.fill(later, w))
            )
        return np.concatenate([dynamics.input_of(d, states, free.T) for d in dynamics.delays]).T

    def across(self, bands: Sequence[Band], t: float, X: Array) -> Array:
        """Return where each variable of some bands is: 0 at a band's start, and 1 at its end."""
        X = X[: self.dynamics.model.size]
        w = self.dynamics.complete(t, X, self.known(t, X))
        values = [variables_of(self.dynamics, band.block, X, w)[band.variable] for band in bands]
        return np.concatenate(
            [(x - b.low) / (b.high - b.low) for x, b in zip(values, bands, strict=True)]
        )

    def _past_threshold(self, t: float, X: Array) -> float:
        return past_any_threshold(self.dynamics, t, self.exactly_held(X), self.known(t, X))

    def has_to_switch(self, t: float, X: Array) -> bool:
        """Say whether the input of a relay has passed the level at which it switches."""
        return bool(self.dynamics.relays) and self._past_threshold(t, X) > 0

    def first_switch(self, interpolant: Interpolant, start: float, end: float) -> float:
        """Return the instant within a step at which that happens."""
        return first_positive(lambda t: self._past_threshold(t, interpolant(t)), start, end)


@remembered(8)
def _with_pipes(dynamics: Dynamics, names: tuple[str, ...]) -> Dynamics:
    model = dynamics.model
    return Dynamics(Model(model.graph, model.bases, piped=names), dynamics.known_ahead)
