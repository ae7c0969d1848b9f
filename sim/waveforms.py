"""What is fed into a signal from outside, as a function of time."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputWarning, ModelError, warn
from ..numerics.arrays import Array, as_count, as_positive, as_real
from ..support.pickling import HoldsFunctions
from .instants import multiples, rounding

_BATCH = 1024  # draws of noise from one stream; changing it changes every seed's noise
_STREAMS = 2**32  # a stream's number is taken modulo this, since a seed must not be negative
_LARGEST_SEED = 2**63


@dataclass(frozen=True, eq=False, repr=False)
class Piecewise:
    """A waveform on one run, as polynomials between breaks.

    Attributes
    ----------
    values : callable
        Gives a row for each of some times. At a break, it gives the value after it.
    breaks : ndarray
        The times of the jumps and corners.
    degree : int or None
        The degree of the polynomials; None for a user's function, of which nothing is known.
    shortest : float
        The length of the shortest piece that the user asked for.
    """

    values: Callable[[Array], Array]
    breaks: Array
    degree: int | None
    shortest: float = np.inf


def sum_of_pieces(values: Callable[[Array], Array], parts: Sequence[Piecewise]) -> Piecewise:
    """Return the waveform whose `values` are a weighted sum of some parts."""
    degrees = [part.degree for part in parts if part.degree is not None]
    return Piecewise(
        values,
        np.unique(np.concatenate([np.zeros(0), *(part.breaks for part in parts)])),
        max(degrees, default=0) if len(degrees) == len(parts) else None,
        min((part.shortest for part in parts), default=np.inf),
    )


class Waveform(ABC):
    """An input whose jumps and corners are known, so that no solver steps over them.

    `step`, `pulse`, `table` and `noise` make waveforms. A waveform can be multiplied by a number.
    Another waveform, a constant or a function of t can be added to it or subtracted from it.
    """

    @abstractmethod
    def on_run(self, start: float, end: float, size: int) -> Piecewise:
        """Return the waveform on one run.

        Parameters
        ----------
        start, end : float
            The first and the last time of the run.
        size : int
            The number of components of the signal.

        Returns
        -------
        Piecewise
        """

    def _tables(self) -> list[_Table]:
        """Return the tables that the waveform is made of."""
        return []

    def __add__(self, other: InputValue) -> Waveform:
        return _Sum(self, as_waveform(other))

    __radd__ = __add__

    def __mul__(self, factor: float) -> Waveform:
        return _Scaled(self, _number(factor, "A waveform's factor"))

    __rmul__ = __mul__

    def __neg__(self) -> Waveform:
        return self * -1

    def __sub__(self, other: InputValue) -> Waveform:
        return self + -as_waveform(other)

    def __rsub__(self, other: InputValue) -> Waveform:
        return -self + other


InputValue: TypeAlias = Waveform | Callable[[float], ArrayLike] | ArrayLike
"""What is fed into a signal: constant numbers, a function of t, or a waveform."""


@dataclass(frozen=True, eq=False, repr=False)
class _Sum(Waveform):
    first: Waveform
    second: Waveform

    def _tables(self) -> list[_Table]:
        return self.first._tables() + self.second._tables()

    def on_run(self, start: float, end: float, size: int) -> Piecewise:
        a = self.first.on_run(start, end, size)
        b = self.second.on_run(start, end, size)
        return sum_of_pieces(lambda t: a.values(t) + b.values(t), [a, b])


@dataclass(frozen=True, eq=False, repr=False)
class _Scaled(Waveform):
    inner: Waveform
    factor: float

    def _tables(self) -> list[_Table]:
        return self.inner._tables()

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
class _Table(Waveform):
    """The points (times[k], levels[k]), held or joined by straight lines, and their file if any."""

    times: Array
    levels: Array
    is_held: bool
    file: str

    def _tables(self) -> list[_Table]:
        return [self]

    def on_run(self, start: float, end: float, size: int) -> Piecewise:
        if self.is_held:
            return _Staircase(self.times[1:], self.levels).on_run(start, end, size)
        components = _sized(self.levels, size).T

        def values(t: Array) -> Array:
            return np.array([np.interp(t, self.times, levels) for levels in components]).T

        return Piecewise(values, self.times, 1, _shortest_gap(self.times))

    def is_left_by(self, start: float, end: float) -> bool:
        """Say whether a run is outside the times: wholly, or for a log in part.

        A typed table is often meant to end before the run does. What came after a log is unknown,
        but its last row stands for one more interval, and so does its first for one before it.
        """
        first, last = self.times[[0, -1]]
        if first == last:  # a constant, or a step
            return False
        if not self.file:
            return bool(end <= first or start > last)
        interval = np.median(np.diff(np.unique(self.times)))
        return bool(start <= first - interval or end >= last + interval)


@dataclass(frozen=True, eq=False, repr=False)
class _Noise(Waveform):
    deviations: Array
    period: float
    seed: int

    def on_run(self, start: float, end: float, size: int) -> Piecewise:
        # Some draws beyond both ends, so that the run is covered whatever the rounding.
        times = multiples(self.period, start - 2 * self.period, end + self.period, "The noise")
        # Each draw belongs to its instant, so that a run which is continued sees the same noise.
        counts = np.round(times / self.period).astype(int)
        batches = np.unique(counts // _BATCH).tolist()
        draws = np.vstack([self._draw(batch, size) for batch in batches])
        levels = draws[counts - batches[0] * _BATCH] * _sized(self.deviations, size)
        return _Staircase(times[1:], levels).on_run(start, end, size)

    def _draw(self, batch: int, size: int) -> Array:
        stream = np.random.default_rng([self.seed, batch % _STREAMS])
        return stream.standard_normal((_BATCH, size))


@dataclass(frozen=True, eq=False, repr=False)
class _Function(Waveform, HoldsFunctions):
    function: Callable[[float], Any]

    def on_run(self, start: float, end: float, size: int) -> Piecewise:
        def values(t: Array) -> Array:
            results = [self.function(time) for time in t.tolist()]
            rows = as_real(results, "An input function's value")
            return _sized(rows.reshape(len(t), -1), size)

        values(np.array([start]))  # so that a wrong size is reported with the signal's name
        return Piecewise(values, np.zeros(0), None)


def _shortest_gap(times: Array) -> float:
    return float(np.diff(np.unique(times)).min(initial=np.inf))


def _sized(rows: Array, size: int) -> Array:
    """Return rows with `size` components; one component stands for all."""
    if rows.shape[1] not in (1, size):
        raise ModelError(f"it has {rows.shape[1]} components, but the signal has {size}.")
    return np.broadcast_to(rows, (len(rows), size))


def _number(value: Any, what: str) -> float:
    number = as_real(value, what)
    if number.ndim:
        raise ModelError(f"{what} must be one number, but is {value!r}.")
    return float(number)


def step(start: float = 0.0, height: ArrayLike = 1.0) -> Waveform:
    """Return the input that is zero before `start`, and `height` from then on.

    Parameters
    ----------
    start : float
        The time of the jump.
    height : array_like
        A number, or a list with one for each component.

    Returns
    -------
    Waveform
        For the `inputs` of `simulate`. Waveforms add and scale.

    Examples
    --------
    >>> graph = pb.CouplingGraph().connect("u", "y")
    >>> pb.simulate(graph, [0, 1, 2], inputs={"u": 1 + pb.step(1.0, height=3.0)})["y"]
    array([[1., 4., 4.]])
    """
    levels = np.outer([0, 1], as_real(height, "height"))
    return _Staircase(np.array([_number(start, "start")]), levels)


def pulse(start: float, width: float, height: ArrayLike = 1.0) -> Waveform:
    """Return the input that is `height` from `start` for the time `width`, and zero otherwise.

    Parameters
    ----------
    start : float
        The time of the first jump.
    width : float
        How long the pulse lasts.
    height : array_like
        A number, or a list with one for each component.

    Returns
    -------
    Waveform
        For the `inputs` of `simulate`. Waveforms add and scale.
    """
    start = _number(start, "start")
    width = as_positive(width, "width")
    if width <= rounding(start):
        raise ModelError(
            f"A pulse of width {width:g} at t = {start:g} is lost in the rounding of t. "
            "Make it wider and lower."
        )
    levels = np.outer([0, 1, 0], as_real(height, "height"))
    return _Staircase(np.array([start, start + width]), levels)


def table(timepts: ArrayLike, values: ArrayLike, *, hold: bool = False) -> Waveform:
    """Return the input through given points. The first and last values go on beyond them.

    Parameters
    ----------
    timepts : array_like
        Increasing times. Two points at one time are a step.
    values : array_like
        A value for each time, or a row of them for each component.
    hold : bool
        Hold each value until the next time. By default the points are joined by straight lines.

    Returns
    -------
    Waveform
        For the `inputs` of `simulate`. Waveforms add and scale.
    """
    return table_from(timepts, values, hold=hold, file="")


def table_from(timepts: ArrayLike, values: ArrayLike, *, hold: bool, file: str) -> Waveform:
    """Return a `table` that knows the file from which it was read."""
    times = as_real(timepts, "timepts")
    rows = np.atleast_2d(as_real(values, "values")).T
    if times.ndim != 1 or not times.size:
        raise ModelError("The timepts of a table must be a list of increasing times.")
    if (np.diff(times) < 0).any():
        back = int((np.diff(times) < 0).argmax()) + 1
        raise ModelError(
            f"The timepts of a table must be increasing, but run back from {times[back - 1]:g} to "
            f"{times[back]:g} at point {back + 1}."
        )
    if rows.ndim != 2 or len(rows) != len(times):
        raise ModelError(
            f"A table with {len(times)} times needs as many values along its last axis."
        )
    return _Table(times, rows, hold, file)


def warn_of_tables(name: str, value: InputValue, start: float, end: float) -> None:
    """Warn if a run lies outside the times of a table that feeds the signal `name`."""
    for own in value._tables() if isinstance(value, Waveform) else ():
        if own.is_left_by(start, end):
            what = f"the table {own.file}".strip()
            warn(
                f"The run goes from t = {start:g} to {end:g}, but {what} for '{name}' only from "
                f"{own.times[0]:.10g} to {own.times[-1]:.10g}. Its first and last values stand in "
                "for the rest.",
                InputWarning,
            )


def noise(deviation: ArrayLike, period: float, *, seed: int) -> Waveform:
    """Return Gaussian noise, which is drawn at each multiple of a period and held in between.

    Parameters
    ----------
    deviation : array_like
        The standard deviation: a number, or a list with one for each component. The components
        are independent.
    period : float
        The time between two draws.
    seed : int
        The same seed gives the same noise, whatever the output times are.

    Returns
    -------
    Waveform
        For the `inputs` of `simulate`. Waveforms add and scale.
    """
    deviations = as_real(deviation, "deviation").reshape(1, -1)
    period = as_positive(period, "period")
    return _Noise(deviations, period, as_count(seed, "seed", 0, _LARGEST_SEED))


def as_waveform(value: InputValue) -> Waveform:
    """Return a waveform for a waveform, a function of t, or constant numbers."""
    if isinstance(value, Waveform):
        return value
    if callable(value):
        return _Function(value)
    return _Staircase(np.zeros(0), as_real(value, "it").reshape(1, -1))
