"""Decide which times are one instant, as 3 * 0.1 and 0.3 are."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..errors import ModelError
from ..numerics.arrays import Array

# The most samples of one block, or draws of one noise, in a run. Each is stored, and costs a step.
MOST_EVENTS = 2_000_000

# Two short calculations of one time, such as k * period and a typed decimal, differ by a few
# units in the last place.
_ROUNDING_UNITS = 8
# A time that was added up from some 10,000 steps is off by this fraction of its size.
_DRIFT = 1e-12
# Times that lie further apart than this fraction of a run's shortest interval are never one
# instant.
_FRACTION_OF_SHORTEST = 1e-6


def rounding(times: Array | float) -> Array:
    """Return how far each time may be from the decimal that was meant."""
    return np.asarray(_ROUNDING_UNITS * np.spacing(np.abs(times)))


def distinct(times: Array) -> tuple[Array, Array]:
    """Return increasing times without repeats of an instant, and each one's place among those."""
    is_new = np.append(True, times[1:] - times[:-1] > rounding(times[1:]))
    return times[is_new], np.cumsum(is_new) - 1


class Timeline:
    """A run's output times, and the `margin` within which any two times are one instant.

    `durations` are the run's own intervals: periods, dead times and the widths of pulses.
    """

    def __init__(self, outputs: Array, durations: Iterable[float]) -> None:
        self.outputs = outputs
        self.start = float(outputs[0])
        self.end = float(outputs[-1])
        largest = max(abs(self.start), abs(self.end))
        shortest = min([np.diff(outputs).min(initial=np.inf), *durations])
        self._least_margin = float(rounding(largest))
        self._drift = min(_DRIFT, _FRACTION_OF_SHORTEST * shortest / largest)

    def margin(self, t: Any) -> Any:
        """Return how near to t, or to each of several t, another time is the same instant."""
        return self._least_margin + self._drift * abs(t)

    def including(self, instants: Array, times: Array) -> Array:
        """Add to sorted instants those of the times that are new instants within the run.

        A time that is the same instant as an output time is replaced by that.
        """
        times = np.unique(times[(times > self.start) & (times < self.end)])
        if len(times) == 0:
            return instants
        outputs = nearest(self.outputs, times)
        is_output = abs(outputs - times) <= self.margin(times)
        times = np.where(is_output, outputs, times)
        is_new = abs(nearest(instants, times) - times) > self.margin(times)
        return np.union1d(instants, self.without_repeats(times[is_new]))

    def without_repeats(self, times: Array) -> Array:
        """Return sorted times without those that are the same instant as the one before."""
        return times[np.diff(times, prepend=-np.inf) > self.margin(times)]

    def multiples(self, period: float, what: str) -> Array:
        """Return the multiples of a period that fall into the run."""
        first = self.start - self.margin(self.start)
        last = self.end + self.margin(self.end)
        return multiples(period, first, last, what)


def nearest(instants: Array, times: Array) -> Array:
    """Return for each time the nearest of the sorted instants."""
    after = np.minimum(np.searchsorted(instants, times), len(instants) - 1)
    before = np.maximum(after - 1, 0)
    is_before = abs(instants[before] - times) < abs(instants[after] - times)
    return np.asarray(instants[np.where(is_before, before, after)])


def multiples(period: float, start: float, end: float, what: str) -> Array:
    """Return the multiples of a period from the start to the end."""
    first, last = np.ceil(start / period), np.floor(end / period)
    if last - first > MOST_EVENTS:
        raise ModelError(
            f"{what} would change {last - first:.3g} times, and the limit is {MOST_EVENTS:,}. "
            "Simulate a shorter time, and go on from its response."
        )
    return period * np.arange(first, last + 1)
