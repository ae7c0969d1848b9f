"""The inputs of a simulation in a plant file: numbers, expressions in t, and waveforms."""

from typing import Any

import numpy as np

from ..errors import InputWarning, PlantFileError, warn
from ..sim import waveforms
from .expressions.functions import Formula
from .logs.columns import Points, picked_place, points_of
from .values.sections import Section, without_none

INPUT_KINDS = {
    "step": ("start", "height"),
    "pulse": ("start", "width", "height"),
    "table": ("timepts", "values", "hold", "file", "separator", "decimal", "date_order", "seconds"),
    "noise": ("deviation", "period", "seed"),
}
_NEEDED = {"pulse": ("start", "width"), "noise": ("deviation", "period")}
_TIMES = ("timepts", "times", "time", "t")  # all of these are understood
_LARGEST_SEED = 2**32


def read_input(inputs: Section, name: str) -> Any:
    """Return one signal's value as `simulate` takes it."""
    if inputs.get(name, lambda value: isinstance(value, dict)):
        return _waveform(inputs, name)

    def convert(value: Any) -> Any:
        law = inputs.law(value, {"t": None})
        varies = any(isinstance(entry, Formula) for entry in law.entries)
        return law if varies else np.real(law.entries)

    return inputs.get(name, convert)


def _waveform(inputs: Section, name: str) -> waveforms.Waveform:
    given = inputs.within(name)
    kind = given.choice("kind", INPUT_KINDS)
    if kind is None and ("file" in given or "values" in given):
        kind = "table"
    if kind is None:
        with given.about("kind"):
            raise PlantFileError(f"this key is needed. It is one of {', '.join(INPUT_KINDS)}.")
    keys = ["kind", *INPUT_KINDS[kind]]
    if kind == "table":
        keys += _TIMES
    table = inputs.within(name, keys)
    if kind == "table":
        return _table(table)
    for key in _NEEDED.get(kind, ()):
        table.require(key)
    arguments: dict[str, Any] = {key: table.number(key) for key in ("start", "width", "period")}
    arguments |= {key: table.get(key, table.array) for key in ("height", "deviation")}
    if kind == "noise":
        arguments["seed"] = table.whole("seed", 0, _LARGEST_SEED) or 0
    with table.about(""):
        return getattr(waveforms, kind)(**without_none(**arguments))


def _table(table: Section) -> waveforms.Waveform:
    axis = next((key for key in _TIMES if key in table), _TIMES[0])
    points = _logged_points(table, axis) if "file" in table else table.listed_points(axis)
    hold, file = bool(table.flag("hold")), table.text("file") or ""
    with table.about(""):
        return waveforms.table_from(*points, hold=hold, file=file)


def _logged_points(table: Section, axis: str) -> Points:
    """Return columns of a log. A plant may have any unit of time, so that is kept by default."""
    time, picked, in_seconds = table.columns(axis), table.columns("values"), table.flag("seconds")
    with table.sheet() as sheet:
        place = picked_place(sheet, time[0]) if time else sheet.time_place
        times, values = points_of(sheet, place, sheet.times, picked)
        unit = sheet.seconds_in_unit(place)
        if unit != 1 and in_seconds is None:
            warn(
                f"The times in {table.text('file')} are in {sheet.units[place]}, and are taken as "
                "they stand. Say seconds = true if the plant's unit is the second, and otherwise "
                "seconds = false.",
                InputWarning,
            )
        return Points(times * unit if in_seconds else times, values)
