"""What is fed into a signal from outside, as a function of time."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import ModelError
from ..numerics.arrays import Array, as_count, as_positive, as_real

MOST_EVENTS = 2_000_000
_BATCH = 1024


@dataclass(frozen=True, eq=False, repr=False)
class Piecewise:
    """A waveform on one run: polynomials of `degree` between `breaks`, right-continuous.

    `values(t)` has a row for each time. The degree is None where nothing is known of it.
    """

    values: Callable[[Array], Array]
    breaks: Array
    degree: int | None


@dataclass(frozen=True, eq=False, repr=False)
class Waveform:
    """An input with known corners, which no solver steps over. Waveforms add and scale."""

    _make: Callable[[float, float, int], Piecewise]

    def __add__(self, other: Any) -> Waveform:
        def make(start: float, end: float, size: int) -> Piecewise:
            a, b = (as_waveform(w)._make(start, end, size) for w in (self, other))
            degree = None if a.degree is None or b.degree is None else max(a.degree, b.degree)
            return Piecewise(
                lambda t: a.values(t) + b.values(t), np.union1d(a.breaks, b.breaks), degree
            )

        return Waveform(make)

    __radd__ = __add__

    def __mul__(self, factor: float) -> Waveform:
        scale = _number(factor, "A waveform's factor")

        def make(start: float, end: float, size: int) -> Piecewise:
            own = self._make(start, end, size)
            return Piecewise(lambda t: scale * own.values(t), own.breaks, own.degree)

        return Waveform(make)

    __rmul__ = __mul__

    def __neg__(self) -> Waveform:
        return self * -1

    def __sub__(self, other: Any) -> Waveform:
        return self + -as_waveform(other)

    def __rsub__(self, other: Any) -> Waveform:
        return -self + other


def _sized(rows: Array, size: int) -> Array:
    if rows.shape[1] not in (1, size):
        raise ModelError(f"it has {rows.shape[1]} components, but the signal has {size}.")
    return np.broadcast_to(rows, (len(rows), size))


def _staircase(times: Array, levels: Array) -> Waveform:
    """Return the waveform that is levels[k] before times[k], and the last level after them all."""

    def make(start: float, end: float, size: int) -> Piecewise:
        rows = _sized(levels, size)
        return Piecewise(lambda t: rows[np.searchsorted(times, t, side="right")], times, 0)

    return Waveform(make)


def _number(value: Any, what: str) -> float:
    if (time := as_real(value, what)).ndim:
        raise ModelError(f"{what} must be one number, but is {value!r}.")
    return float(time)


def step(start: float = 0.0, height: Any = 1.0) -> Waveform:
    """Return the input that is zero before `start`, and `height` from then on."""
    levels = np.outer([0, 1], as_real(height, "height"))
    return _staircase(np.array([_number(start, "start")]), levels)


def pulse(start: float, width: float, height: Any = 1.0) -> Waveform:
    """Return the input that is `height` from `start` for the time `width`, and zero otherwise."""
    times = _number(start, "start") + np.array([0, as_positive(width, "width")])
    return _staircase(times, np.outer([0, 1, 0], as_real(height, "height")))


def table(timepts: Any, values: Any, *, hold: bool = False) -> Waveform:
    """Return the input through the given points: linear in between, or constant with `hold`.

    Time is the last axis of `values`. The first and last values continue beyond the table.
    """
    times, rows = as_real(timepts, "timepts"), np.atleast_2d(as_real(values, "values")).T
    if times.ndim != 1 or not times.size or (np.diff(times) <= 0).any():
        raise ModelError("The timepts of a table must be a list of increasing times.")
    if rows.ndim != 2 or len(rows) != len(times):
        raise ModelError(
            f"A table with {len(times)} times needs as many values along its last axis."
        )
    if hold:
        return _staircase(times[1:], rows)

    def make(start: float, end: float, size: int) -> Piecewise:
        columns = _sized(rows, size).T
        return Piecewise(lambda t: np.array([np.interp(t, times, c) for c in columns]).T, times, 1)

    return Waveform(make)


def noise(deviation: Any, period: float, *, seed: int) -> Waveform:
    """Return Gaussian noise, drawn anew every `period` and for each component, and held."""
    sizes, period = as_real(deviation, "deviation").reshape(1, -1), as_positive(period, "period")
    seed = as_count(seed, "seed", 0, 2**63)

    def make(start: float, end: float, size: int) -> Piecewise:
        times = multiples(period, start - period, end, "The noise")
        # Each draw belongs to its instant, so that a run which is continued sees the same noise.
        batch, place = np.divmod(np.round(times / period).astype(int), _BATCH)
        streams = (np.random.default_rng([seed, k % 2**32]) for k in np.unique(batch).tolist())
        draws = np.vstack([stream.standard_normal((_BATCH, size)) for stream in streams])
        levels = draws[(batch - batch[0]) * _BATCH + place] * _sized(sizes, size)
        return _staircase(times[1:], levels)._make(start, end, size)

    return Waveform(make)


def multiples(period: float, start: float, end: float, what: str) -> Array:
    """Return the multiples of a period from the start to the end, but for rounding."""
    slack = 8 * np.spacing(max(abs(start), abs(end)))
    first, last = np.ceil((start - slack) / period), np.floor((end + slack) / period)
    if last - first > MOST_EVENTS:
        raise ModelError(
            f"{what} would change {last - first:.3g} times; the limit is {MOST_EVENTS:,}."
        )
    return period * np.arange(first, last + 1)


def as_waveform(value: Any) -> Waveform:
    """Return a waveform for a waveform, a function of t, or constant numbers."""
    if isinstance(value, Waveform):
        return value
    if not callable(value):
        return _staircase(np.zeros(0), as_real(value, "it").reshape(1, -1))

    def make(start: float, end: float, size: int) -> Piecewise:
        def values(t: Array) -> Array:
            rows = as_real([value(time) for time in t.tolist()], "An input function's value")
            return _sized(rows.reshape(len(t), -1), size)

        values(np.array([start]))
        return Piecewise(values, np.zeros(0), None)

    return Waveform(make)
