"""The table [fit], and the copy of a plant file that has the fitted values."""

import os
import re
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import PlantFileError
from ..graph.graph import CouplingGraph
from ..support.names import unknown_name
from .block_tables import bound
from .decoding import shown_name
from .point_tables import read_states
from .values.sections import Section

FIT_KEYS = ("parameters", "inputs", "outputs", "bounds", "initial", "hold", "time")

_STRING = r"""(?:"[^"\n]*"|'[^'\n]*')"""  # in either kind of quotes


class FitRequest(NamedTuple):
    """The arguments of `fit`. `initial` is empty if the plant starts at rest."""

    guess: dict[str, float]
    inputs: dict[str, Any]
    outputs: dict[str, Any]
    bounds: dict[str, Any]
    initial: dict[str, Any]
    hold: bool
    time: str | int | None


def fit_options(section: Section, plant: CouplingGraph, values: Mapping[str, Any]) -> FitRequest:
    """Return what the table asks for. `values` are those of [parameters]."""

    def guess(given: Any) -> dict[str, float]:
        names = given if isinstance(given, list) else [given]
        for name in names:
            if not isinstance(name, str) or name not in values:
                raise PlantFileError(
                    unknown_name("entry of [parameters]", shown_name(str(name)), values)
                )
        return {name: values[name] for name in names}

    def pair(given: Any) -> Any:
        if not isinstance(given, list) or len(given) != 2:
            raise PlantFileError("expected [lower, upper].")
        return bound(section, given)

    section.require("outputs")
    bounds = section.within("bounds")
    return FitRequest(
        section.get("parameters", guess, required=True),
        _columns(section.within("inputs")),
        _columns(section.within("outputs")),
        {name: bounds.get(name, pair) for name in bounds},
        read_states(section.within("initial"), plant),
        section.flag("hold") is not False,
        next(iter(section.columns("time") or ()), None),
    )


def _columns(table: Section) -> dict[str, Any]:
    """Return each signal's columns. A file counts them from 1, and a `Log` from 0."""
    return {
        name: [own - 1 if isinstance(own, int) else own for own in table.columns(name) or ()]
        for name in table
    }


def with_values(text: str, values: Mapping[str, float | str], source: Path, folder: Path) -> str:
    """Return a file's text with other [parameters], for a copy in another folder.

    Comments and layout stay. The names of the files that it reads are changed to fit the folder.
    """
    for name, value in values.items():
        text = _with_value(text, name, value)

    def moved(found: re.Match[str]) -> str:
        if not (source.parent / found[2][1:-1]).is_file():
            return found[0]
        path = os.path.relpath(source.parent / found[2][1:-1], folder)
        return f'{found[1]}"{Path(path).as_posix()}"'

    return re.sub(rf"(\bfile\s*=\s*)({_STRING})", moved, text)


def _with_value(text: str, name: str, value: float | str) -> str:
    """Try each place that looks like the entry, and keep the one that changes just that."""
    written = repr(value)
    wanted = tomllib.loads(text)
    table = next(key for key in wanted if key.strip().lower() == "parameters")
    wanted[table][name] = value
    for found in re.finditer(rf"""{re.escape(name)}["']?\s*=\s*({_STRING}|[-+\w.]+)""", text):
        changed = text[: found.start(1)] + written + text[found.end(1) :]
        with suppress(tomllib.TOMLDecodeError):
            if tomllib.loads(changed) == wanted:
                return changed
    raise PlantFileError(
        f"The entry '{name}' of [parameters] was not found on one line of its own."
    )
