"""Fit a plant file's parameters, and write the file anew with a page on the fit."""

import sys
from collections.abc import Mapping, Sequence
from html import escape
from itertools import count
from pathlib import Path
from typing import Any

from ..errors import ModelError, gathered_warnings
from ..files.decoding import read_toml
from ..files.fit_table import with_values
from ..files.logs.log import Log, read_log
from ..files.plant_file import PlantFile, fit_request, read_plant_file
from ..studies.fitting.fit import fitted
from ..studies.fitting.parameters import Parameters
from ..studies.fitting.result import Fit, Reading, notes_of, with_error
from ..support.atomic_files import staged
from ..support.figures import as_bytes
from .page import drawn, html_table, image, page

_DIGITS = 8  # of a value in the new file, which is more than any log gives


def fit_file(
    path: Path, overrides: Mapping[str, str], paths: Sequence[Path], output: Path
) -> tuple[Fit, list[str]]:
    """Return the fit, and the names of the files that were written."""
    if (output / path.name).resolve() == path.resolve():
        raise ModelError("the new file would take its place. Choose another folder with -o.")
    file = read_plant_file(path, overrides)
    request, text = fit_request(file), read_toml(path)[1]
    with_values(text, request.guess, path, output)  # so that it does not fail after a long fit
    time = request.time - 1 if isinstance(request.time, int) else request.time
    logs = [read_log(own, time=time) for own in paths]

    def file_for(values: Mapping[str, float]) -> PlantFile:
        return read_plant_file(path, {**overrides, **values})

    def initial(**values: float) -> dict[str, Any]:
        return fit_request(file_for(values)).initial

    steps = count()
    with gathered_warnings():  # the result says all of them
        result = fitted(
            lambda **values: file_for(values).plant,
            Reading(request.inputs, request.outputs, request.hold, None),
            logs,
            Parameters(request.guess, request.bounds),
            initial if request.initial else None,
            lambda rms: print(f"Step {next(steps)}: residuals of {rms:.4g}", file=sys.stderr),
        )
    values = {name: float(f"{value:.{_DIGITS}g}") for name, value in result.values.items()}
    picture = as_bytes(result.plot, "png")
    with staged(output) as folder:
        changed = with_values(text, {**overrides, **values}, path, output)
        (folder / path.name).write_text(changed, encoding="utf-8", newline="")
        (folder / "fit.png").write_bytes(picture)
        html = _page(file.name, result, request.guess, picture, dict(zip(paths, logs, strict=True)))
        (folder / "fit.html").write_text(html, encoding="utf-8", errors="replace")
    return result, [path.name, "fit.html", "fit.png"]


def _page(
    name: str, result: Fit, guess: Mapping[str, float], picture: bytes, logs: Mapping[Path, Log]
) -> str:
    rows = [(key, with_error(result, key), f"{guess[key]:.4g}") for key in guess]
    top = [
        html_table(["Parameter", "Value and standard error", "Guess"], rows),
        f"<p>The residuals are {result.rms:.3g} (rms). {' '.join(notes_of(result))}</p>",
        *(f'<p class="remark">{escape(doubt)}</p>' for doubt in result.doubts),
    ]
    read = [
        f"<h3>{escape(path.name)}</h3><pre>{escape(repr(log))}</pre>" for path, log in logs.items()
    ]
    sections = {
        "Match": image("The logs beside the model", picture),
        "Plant": drawn("The plant's block diagram", result.plant.draw),
        "Logs": f'<div class="scroll">{"".join(read)}</div>',
    }
    return page(f"{name}: fit", top, sections)
