"""The columns of a log, a data frame or a dict of arrays, as the values of signals."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

import numpy as np

from ..errors import ModelError, expect
from ..numerics.arrays import Array
from ..support.headings import SECONDS_IN, is_time, name_and_unit
from ..support.names import unknown_name
from .waveforms import Waveform, table

Column: TypeAlias = str | int
Columns: TypeAlias = Mapping[str, Column | Sequence[Column]]
"""For the name of each signal, its column, or a list with a column for each component."""


class Table(Protocol):
    """A `Log`, a data frame or a dict of arrays."""

    def __getitem__(self, column: Any, /) -> Any:
        """Return a column."""


@dataclass(frozen=True, eq=False)
class Record:
    """One test. Each signal has a row for each component, and an output has NaN in its gaps."""

    time: Array
    inputs: dict[str, Array]
    outputs: dict[str, Array]

    @property
    def measured(self) -> Array:
        """The rows of all outputs."""
        return np.vstack(list(self.outputs.values()))

    def waveforms(self, hold: bool) -> dict[str, Waveform]:
        """Return the inputs, without the rows at which nothing changes."""
        found = {}
        for name, values in self.inputs.items():
            changes = np.diff(values).any(axis=0)
            is_kept = np.append(True, changes) | (np.append(changes, False) & (not hold))
            found[name] = table(self.time[is_kept], values[:, is_kept], hold=hold)
        return found


def record_of(log: Table, inputs: Columns, outputs: Columns, time: Column | None = None) -> Record:
    """Return the signals of a log. A row with no time is left out."""
    if not hasattr(log, "__getitem__") or isinstance(log, str | Sequence | np.ndarray):
        raise ModelError(
            "Expected a log from read_log, a data frame or a dict of arrays, but got "
            f"{type(log).__name__}."
        )
    times = _times(log, time)
    rows = np.flatnonzero(np.isfinite(times))
    if len(rows) < 2 or (np.diff(times[rows]) < 0).any() or not np.ptp(times[rows]):
        raise ModelError("A log needs at least two rows, with times that increase.")

    def signals(columns: Columns, what: str) -> dict[str, Array]:
        expect(columns, Mapping, f'`{what}` as a dict from signals to columns, such as {{"u": 1}}')
        found = {}
        for name, own in columns.items():
            listed: Any = own if isinstance(own, list | tuple) else [own]
            found[name] = np.array([_numbers(log, key, len(times))[rows] for key in listed])
        return found

    filled = {name: _without_gaps(values) for name, values in signals(inputs, "inputs").items()}
    return Record(times[rows], filled, signals(outputs, "outputs"))


def _headings(log: Any) -> list[Any]:
    return list(log.columns if hasattr(log, "columns") else log)


def _column(log: Any, key: Column) -> Any:
    if hasattr(log, "lines"):  # a `Log` finds its own columns, and names them in its errors
        return log[key]
    headings = _headings(log)
    if key in headings:
        return log[key]
    if isinstance(key, int) and -len(headings) <= key < len(headings):
        return log[headings[key]]
    raise ModelError(unknown_name("column", str(key), map(str, headings)))


def _unmasked(column: Any) -> Any:
    return np.ma.filled(column.astype(float), np.nan) if np.ma.isMaskedArray(column) else column


def _numbers(log: Table, key: Column, length: int) -> Array:
    expect(key, str | int, "a column's heading or its place")
    column = _column(log, key)
    try:
        values = np.array(_unmasked(column), dtype=float)
    except (TypeError, ValueError):
        raise ModelError(f"The column {key!r} of the log does not hold numbers.") from None
    if values.shape != (length,):
        raise ModelError(f"The column {key!r} must have {length} rows, as the time has.")
    if not np.isfinite(values).any():
        raise ModelError(f"The column {key!r} of the log is empty.")
    return np.where(np.isfinite(values), values, np.nan)


def _times(log: Any, key: Column | None) -> Array:
    """Return a log's times. Dates, and a unit in the heading, are turned into seconds."""
    if key is None and hasattr(log, "lines"):
        return np.asarray(log.time)
    if key is None:
        key = next((h for h in _headings(log) if is_time(str(h).strip()) or h == "timepts"), None)
    # A data frame's index is its time, unless it only counts the rows.
    has_index = hasattr(log, "index") and type(log.index).__name__ != "RangeIndex"
    if key is None and not has_index:
        raise ModelError('The log has no column "time". Say which one it is, with `time`.')
    values = np.asarray(log.index if key is None else _unmasked(_column(log, key)))
    heading = getattr(log.index, "name", "") if key is None else key
    seconds = SECONDS_IN.get(name_and_unit(str(heading).strip())[1].lower(), 1.0)
    try:
        if values.dtype.kind in "mMO" and not isinstance(values[0], int | float):
            return np.array([(own - values[0]) / np.timedelta64(1, "s") for own in values], float)
        return seconds * np.array(values, dtype=float).reshape(len(values))
    except (TypeError, ValueError, IndexError):
        raise ModelError("The time of a log must be a list of numbers or of dates.") from None


def _without_gaps(values: Array) -> Array:
    """Return rows in which each gap has the value before it, or at the start the first one."""
    is_known = np.isfinite(values)
    places = np.where(is_known, np.arange(values.shape[1]), is_known.argmax(axis=1)[:, None])
    return np.take_along_axis(values, np.maximum.accumulate(places, axis=1), axis=1)
