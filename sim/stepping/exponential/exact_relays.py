"""Step a linear model exactly, and stop where the input of a relay passes its threshold."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ....numerics.arrays import Array
from ....numerics.linalg.assembly import dense
from ...modelling.dynamics import Dynamics
from ..forcing import Forcing
from ..interval import Interval
from ..stepper import Batch, Batches
from .exact import ExactStepper

# An input may pass a threshold and come back. So it is looked at this often in a run, and this
# often for each radian of the fastest mode that rings.
_LOOKS, _LOOKS_PER_RADIAN = 2000, 3
_MOST_LOOKS = 200_000
# After a jump, fast modes move too. It is then looked at after these fractions of the usual step.
_EARLY_LOOKS = 2.0 ** np.arange(-12, 0)
_LOOKS_AT_ONCE = 48


def times_to_look(dynamics: Dynamics, start: float, end: float) -> Array | None:
    """Return the times at which to look at the relays, or None if these would be too many."""
    modes = np.linalg.eigvals(dense(dynamics.model.A))
    ringing = modes.imag[modes.imag > abs(modes.real)].max(initial=0)
    count = max(_LOOKS, _LOOKS_PER_RADIAN * ringing * (end - start))
    return np.linspace(start, end, int(count) + 1) if count <= _MOST_LOOKS else None


class RelayStepper(ExactStepper):
    """Its `times` hold those at which to look. `interval` takes a span and its start."""

    def __init__(
        self,
        dynamics: Dynamics,
        forcing: Forcing,
        times: Array,
        known: Callable[[float], Array],
        interval: Callable[[tuple[float, float], Array], Interval],
    ) -> None:
        super().__init__(dynamics, forcing, times, known)
        self._looks, self._interval = times, interval
        self._early = _EARLY_LOOKS * np.diff(times).max()

    def across(self, X: Array, start: float, end: float) -> None:
        """Leave every interval to `advance`, since a relay may end it."""

    def advance(self, X: Array, start: float, end: float) -> Batches:
        """Yield the times after the start, until the end or a switch, with their states."""
        interval, early = self._interval((start, end), X), start + self._early
        inner = self._looks[self._looks.searchsorted(start) : self._looks.searchsorted(end)]
        times = np.unique(np.concatenate([[start, end], early[early < end], inner]))
        for first in range(0, len(times) - 1, _LOOKS_AT_ONCE):
            own = times[first : first + _LOOKS_AT_ONCE + 1]
            states = np.vstack([X, interval.exactly_held(self.states_at(own, X))])
            for k in range(1, len(own)):
                if interval.has_to_switch(own[k], states[k]):
                    state_at = partial(self._state_at, own[k - 1], states[k - 1])
                    now = interval.first_switch(state_at, own[k - 1], own[k])
                    last = interval.exactly_held(state_at(now))
                    yield Batch(np.append(own[1:k], now), np.vstack([states[1:k], last]), True)
                    return
            yield Batch(own[1:], states[1:], own[-1] == end)
            X = states[-1]

    def _state_at(self, start: float, X: Array, t: Array | float) -> Array:
        return X if t == start else self.states_at(np.array([start, t]), X)[0]
