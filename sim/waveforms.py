"""What is fed into a signal from outside, as a function of time."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import ModelError
from ..numerics.arrays import Array, as_count, as_positive, as_real
from ..support.pickling import HoldsFunctions
from .instants import multiples, rounding

_BATCH = 1024  # draws of noise from one stream; changing it changes every seed's noise


@dataclass(frozen=True, eq=False, repr=False)
class Piecewise:
    """A waveform on one run: polynomials of `degree` between `breaks`, right-continuous.

    `values(t)` has a row for each time. The degree is None where nothing is known of it.
    `shortest` is the length of the shortest piece that the user asked for.
    """

    values: Callable[[Array], Array]
    breaks: Array
    degree: int | None
    shortest: float = np.inf


class Waveform(ABC):
    """An input with known corners, which no solver steps over. Waveforms add and scale."""

    @abstractmethod
    def on_run(self, start: float, end: float, size: int) -> Piecewise:
        """Return the waveform between two times, for a signal of a size."""

    def __add__(self, other: Any) -> Waveform:
        return _Sum(self, as_waveform(other))

    __radd__ = __add__

    def __mul__(self, factor: float) -> Waveform:
        return _Scaled(self, _number(factor, "A waveform's factor"))

    __rmul__ = __mul__

    def __neg__(self) -> Waveform:
        return self * -1

    def __sub__(self, other: Any) -> Waveform:
        return self + -as_waveform(other)

    def __rsub__(self, other: Any) -> Waveform:
        return -self + other


@dataclass(frozen=True, eq=False, repr=False)
class _Sum(Waveform):
    first: Waveform
    second: Waveform

    def on_run(self, start: float, end: float, size: int) -> Piecewise:
        a, b = self.first.on_run(start, end, size), self.second.on_run(start, end, size)
        return Piecewise(
            lambda t: a.values(t) + b.values(t),
            np.union1d(a.breaks, b.breaks),
            None if a.degree is None or b.degree is None else max(a.degree, b.degree),
            min(a.shortest, b.shortest),
        )


@dataclass(frozen=True, eq=False, repr=False)
class _Scaled(Waveform):
    inner: Waveform
    factor: float

    def on_run(self, start: float, end: float, size: int) -> Piecewise:
        inner = self.inner.on_run(start, end, size)
        return Piecewise(
            lambda t: self.factor * inner.values(t), inner.breaks, inner.degree, inner.shortest
        )


@dataclass(frozen=True, eq=False, repr=False)
class _Staircase(Waveform):
    """levels[k] before times[k], and the last level after them all."""

    times: Array
    levels: Array

    def on_run(self, start: float, end: float, size: int) -> Piecewise:
        rows = _sized(self.levels, size)

        def values(t: Array) -> Array:
            return rows[np.searchsorted(self.times, t, side="right")]

        return Piecewise(values, self.times, 0, _shortest_gap(self.times))


@dataclass(frozen=True, eq=False, repr=False)
class _Polygon(Waveform):
    """Straight lines through the points (times[k], levels[k])."""

    times: Array
    levels: Array

    def on_run(self, start: float, end: float, size: int) -> Piecewise:
        components = _sized(self.levels, size).T

        def values(t: Array) -> Array:
            return np.array([np.interp(t, self.times, levels) for levels in components]).T

        return Piecewise(values, self.times, 1, _shortest_gap(self.times))


@dataclass(frozen=True, eq=False, repr=False)
class _Noise(Waveform):
    deviations: Array
    period: float
    seed: int

    def on_run(self, start: float, end: float, size: int) -> Piecewise:
        times = multiples(self.period, start - 2 * self.period, end + self.period, "The noise")
        # Each draw belongs to its instant, so that a run which is continued sees the same noise.
        batch, place = np.divmod(np.round(times / self.period).astype(int), _BATCH)
        streams = (np.random.default_rng([self.seed, k % 2**32]) for k in np.unique(batch).tolist())
        draws = np.vstack([stream.standard_normal((_BATCH, size)) for stream in streams])
        levels = draws[(batch - batch[0]) * _BATCH + place] * _sized(self.deviations, size)
        return _Staircase(times[1:], levels).on_run(start, end, size)


@dataclass(frozen=True, eq=False, repr=False)
class _Function(Waveform, HoldsFunctions):
    function: Callable[[float], Any]

    def on_run(self, start: float, end: float, size: int) -> Piecewise:
        def values(t: Array) -> Array:
            rows = as_real(
                [self.function(time) for time in t.tolist()], "An input function's value"
            )
            return _sized(rows.reshape(len(t), -1), size)

        values(np.array([start]))  # so that a wrong size is reported with the signal's name
        return Piecewise(values, np.zeros(0), None)


def _shortest_gap(times: Array) -> float:
    return float(np.diff(times).min(initial=np.inf))


def _sized(rows: Array, size: int) -> Array:
    if rows.shape[1] not in (1, size):
        raise ModelError(f"it has {rows.shape[1]} components, but the signal has {size}.")
    return np.broadcast_to(rows, (len(rows), size))


def _number(value: Any, what: str) -> float:
    number = as_real(value, what)
    if number.ndim:
        raise ModelError(f"{what} must be one number, but is {value!r}.")
    return float(number)


def step(start: float = 0.0, height: Any = 1.0) -> Waveform:
    """Return the input that is zero before `start`, and `height` from then on."""
    levels = np.outer([0, 1], as_real(height, "height"))
    return _Staircase(np.array([_number(start, "start")]), levels)


def pulse(start: float, width: float, height: Any = 1.0) -> Waveform:
    """Return the input that is `height` from `start` for the time `width`, and zero otherwise."""
    start, width = _number(start, "start"), as_positive(width, "width")
    if width <= rounding(start):
        raise ModelError(
            f"A pulse of width {width:g} at t = {start:g} is lost in the rounding of t. "
            "Make it wider and lower."
        )
    levels = np.outer([0, 1, 0], as_real(height, "height"))
    return _Staircase(np.array([start, start + width]), levels)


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
    return _Staircase(times[1:], rows) if hold else _Polygon(times, rows)


def noise(deviation: Any, period: float, *, seed: int) -> Waveform:
    """Return Gaussian noise, drawn anew every `period` and for each component, and held."""
    deviations = as_real(deviation, "deviation").reshape(1, -1)
    return _Noise(deviations, as_positive(period, "period"), as_count(seed, "seed", 0, 2**63))


def as_waveform(value: Any) -> Waveform:
    """Return a waveform for a waveform, a function of t, or constant numbers."""
    if isinstance(value, Waveform):
        return value
    if callable(value):
        return _Function(value)
    return _Staircase(np.zeros(0), as_real(value, "it").reshape(1, -1))
