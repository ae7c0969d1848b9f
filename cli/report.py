"""The figures of a run, and one page that holds everything."""

from base64 import b64encode
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from html import escape
from importlib.resources import files
from math import ceil
from pathlib import Path

from matplotlib.figure import Figure

from .. import __version__
from ..compensator.design import Design, solution_of
from ..compensator.judging.spectrum_check import SpectrumCheck
from ..compensator.reporting.summary import (
    headline,
    leading_modes,
    method_line,
    remarks,
    spectra_by_half,
)
from ..files.plant_file import PlantFile
from ..numerics.arrays import format_number, format_numbers
from ..sim.results.response import Response
from ..studies.results import html_row
from ..support.figures import as_bytes, panels

_CREDIT = (
    "The method is that of Deutscher and Gehring, Output Feedback Control of Coupled Linear "
    "Parabolic ODE-PDE-ODE Systems."
)
# A picture keeps its size in inches on the page: CSS counts 96 pixels to one, and `as_bytes` 130.
_CSS_DPI = 96
_PICTURE_DPI = 130
_WIDTH_IN_PNG = slice(16, 20)  # the bytes of the file's header that hold the width
_DIGITS = 6  # of an eigenvalue, as in the printed summary


def write_report(file: PlantFile, result: Design, response: Response, folder: Path) -> None:
    """Write each figure as a PNG file, and report.html, which needs no other file."""
    images = {}
    for name, (description, draw) in _figures(result, response).items():
        png = as_bytes(draw, "png")
        (folder / f"{name}.png").write_bytes(png)
        images[name] = _image(description, png)
    steps = images.pop("steps")
    sections = {
        "Plant": _plant(result, file.notes),
        "Steps": steps,
        "Checks": _checks(result),
        "Spectra": _drawn("The eigenvalues", result.plot_spectra) + _spectra(result),
        "Robustness": _drawn("Singular values", result.plot_singular_values)
        + _drawn("The responses to steps", result.plot_responses),
        "Response": "".join(images.values()),
    }
    (folder / "report.html").write_text(_page(result, sections), encoding="utf-8", errors="replace")


def surfaces(response: Response) -> Figure:
    """Draw each component of the PDE."""
    size = response.graph["pde"].size
    columns = 2 if size == 4 else min(size, 3)  # four make a square
    rows = ceil(size / columns)
    figure, axes = panels(None, rows, columns, (4.8, 3.9), subplot_kw={"projection": "3d"})
    for component, ax in enumerate(axes.flat):
        if component < size:
            response.plot_surface("pde", component, ax=ax)
            ax.set_title(f"$x_{{{component + 1}}}(z, t)$")
        else:
            ax.remove()
    return figure


def _lines(response: Response, symbols: dict[str, str]) -> Figure:
    """Draw a panel over time for each of these blocks that the graph has."""
    names = [name for name in symbols if name in response.graph]
    figure, (axes,) = panels(None, 1, len(names), (4.8, 3.0))
    for name, ax in zip(names, axes, strict=True):
        symbol = symbols[name]
        response.plot(name, ax=ax)
        ax.set_ylabel(f"${name}$" if name == symbol else f"{name} ${symbol}$")
        legend = ax.get_legend()
        if legend:
            comma = "," if "_" in symbol else ""  # between two subscripts
            for number, text in enumerate(legend.get_texts(), start=1):
                text.set_text(f"${{{symbol}}}_{{{comma}{number}}}$")
    return figure


def _figures(result: Design, response: Response) -> dict[str, tuple[str, Callable[[], Figure]]]:
    """Return, by the name of its file, each figure's description and the function that draws it."""
    odes = partial(_lines, response, {"sensor": "w_0", "actuator": "w_1"})
    norm = partial(response.plot_norm, decay_rate=result.decay_rate)
    signals = partial(_lines, response, {"u": "u", "y": "y"})
    figures: dict[str, tuple[str, Callable[[], Figure]]] = {
        "states": ("The PDE's states", partial(surfaces, response)),
        "odes": ("The ODEs' states", odes),
        "norm": ("The norm beside the promised decay", norm),
        "inputs": ("The inputs and outputs", signals),
        "steps": ("The steps of both chains", result.plot_steps),
    }
    if "sensor" not in result.plant and "actuator" not in result.plant:
        del figures["odes"]
    return figures


def _image(description: str, png: bytes) -> str:
    width = int.from_bytes(png[_WIDTH_IN_PNG]) * _CSS_DPI // _PICTURE_DPI
    source = f"data:image/png;base64,{b64encode(png).decode()}"
    return f'<img alt="{escape(description)}" width="{width}" src="{source}">'


def _drawn(description: str, draw: Callable[[], Figure]) -> str:
    return _image(description, as_bytes(draw, "png"))


def _table(head: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    first = html_row("th", head) if head else ""
    body = [html_row("td", row) for row in rows]
    return "\n".join(["<table>", first, *body, "</table>"])


def _plant(result: Design, notes: Sequence[str]) -> str:
    modes = format_numbers(leading_modes(solution_of(result)), _DIGITS)
    return (
        _drawn("The plant's block diagram", result.plant.draw)
        + f"<p>Its leading eigenvalues are {modes}.</p>"
        + "".join(f"<p>{escape(note)}</p>" for note in notes)
    )


def _checks(result: Design) -> str:
    conditions = [
        (condition.name, "holds" if condition.holds else "FAILS", condition.statement)
        for condition in [*result.feedback.conditions, *result.observer.conditions]
    ]
    residuals = [
        (check.name, "ok" if check.passed else "FAILED", f"{check.residual:.1e}")
        for check in result.verify()
    ]
    return (
        _table(["Condition", "Result", "Statement"], conditions)
        + "<p>Each step's change of coordinates, checked against its two graphs:</p>"
        + _table(["Step", "Result", "Relative residual"], residuals)
    )


def _spectra(result: Design) -> str:
    feedback, observer = spectra_by_half(solution_of(result))
    columns = _spectrum("Feedback", feedback) + _spectrum("Observer", observer)
    return f'<div class="columns">{columns}</div>'


def _spectrum(title: str, check: SpectrumCheck) -> str:
    assigned = [format_number(value, _DIGITS) for value in check.assigned]
    achieved = [format_number(value, _DIGITS) for value in check.achieved]
    rows = zip(check.blocks, assigned, achieved, strict=True)
    return f"<div><h3>{title}</h3>{_table(['Block', 'Assigned', 'Achieved'], rows)}</div>"


def _page(result: Design, sections: dict[str, str]) -> str:
    """Return the whole page, from the HTML of each section by its title."""
    solution = solution_of(result)
    style = (files(__package__) / "report.css").read_text()
    links = " ".join(f'<a href="#{title.lower()}">{title}</a>' for title in sections)
    figures = [line.split("  ", 1) for line in headline(solution)]  # each a label and its value
    lines = [
        '<!DOCTYPE html>\n<html lang="en">\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{escape(result.name)}</title>",
        f"<style>\n{style}</style>",
        f"<h1>{escape(result.name)}</h1>",
        f"<nav>{links}</nav>",
        f"<p>{escape(method_line(solution))}</p>",
        _table([], figures),
    ]
    for remark in remarks(solution):
        lines.append(f'<p class="remark">{escape(remark)}</p>')
    for title, body in sections.items():
        lines.append(f'<h2 id="{title.lower()}">{title}</h2>\n{body}')
    lines.append(f"<footer>Made by pdeblocks {__version__}. {_CREDIT}</footer>\n</html>\n")
    return "\n".join(lines)
