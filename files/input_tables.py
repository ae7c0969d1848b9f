"""The inputs of a simulation in a plant file: numbers, expressions in t, and waveforms."""

from typing import Any

import numpy as np

from ..errors import PlantFileError
from ..sim import waveforms
from .expressions.functions import Formula
from .sections import Section, without_none

INPUT_KINDS = {
    "step": ("start", "height"),
    "pulse": ("start", "width", "height"),
    "table": ("timepts", "values", "hold", "file"),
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
    arguments: dict[str, Any]
    if kind == "table":
        axis = next((key for key in _TIMES if key in table), _TIMES[0])
        times, values = table.points(axis)
        arguments = {"timepts": times, "values": values, "hold": table.flag("hold")}
    else:
        for key in _NEEDED.get(kind, ()):
            table.require(key)
        arguments = {key: table.number(key) for key in ("start", "width", "period")}
        arguments |= {key: table.get(key, table.array) for key in ("height", "deviation")}
        if kind == "noise":
            arguments["seed"] = table.whole("seed", 0, _LARGEST_SEED) or 0
    with table.about(""):
        return getattr(waveforms, kind)(**without_none(**arguments))
