"""One page that holds everything about a run."""

from base64 import b64encode
from collections.abc import Callable, Iterable, Sequence
from html import escape
from importlib.resources import files
from pathlib import Path

from matplotlib.figure import Figure

from .. import __version__
from ..blocks.distributed.forms.distributed_block import DistributedBlock
from ..files.plant_file import PlantFile
from ..graph.graph import CouplingGraph
from ..graph.stacks import stacks_of
from ..loops.spectrum_check import SpectrumCheck
from ..numerics.arrays import format_number, format_numbers
from ..reports import following
from ..reports.summary import (
    headline,
    leading_modes,
    method_line,
    on_all_plants,
    remarks,
    spectra_by_half,
)
from ..sim.results.response import Response
from ..studies.results import html_row
from ..support.figures import as_bytes
from ..synthesis.design import Design
from .chain_viewer import chain_viewer
from .figures import figures_of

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
    for name, (description, draw) in figures_of(file, result, response).items():
        png = as_bytes(draw, "png")
        (folder / f"{name}.png").write_bytes(png)
        images[name] = _image(description, png)
    steps = images.pop("steps")
    sections = {
        "Response": images.pop("inputs") + "".join(images.values()),
        "Robustness": _robustness(result),
        "Plant": _plant(file.plant, result, file.notes),
        "Steps": _steps(result, steps),
        "Checks": _checks(result),
        "Spectra": _drawn("The eigenvalues", result.plot_spectra) + _spectra(result),
    }
    (folder / "report.html").write_text(_page(result, sections), encoding="utf-8", errors="replace")


def _image(description: str, png: bytes) -> str:
    width = int.from_bytes(png[_WIDTH_IN_PNG]) * _CSS_DPI // _PICTURE_DPI
    source = f"data:image/png;base64,{b64encode(png).decode()}"
    return f'<img alt="{escape(description)}" width="{width}" src="{source}">'


def _drawn(description: str, draw: Callable[[], Figure]) -> str:
    return _image(description, as_bytes(draw, "png"))


def _table(head: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    first = html_row("th", head) if head else ""
    body = [html_row("td", row) for row in rows]
    return "\n".join(['<div class="scroll"><table>', first, *body, "</table></div>"])


def _robustness(result: Design) -> str:
    text = _drawn("Singular values", result.plot_singular_values)
    if result.wish.has_aims:
        text += _drawn("The responses to steps", result.plot_responses)
    if result.wish.others:
        table = on_all_plants(result)
        text += f'<div class="scroll"><pre>{escape(repr(table))}</pre></div>'
        text += _drawn("The sensitivity and the noise gain at each operating point", table.plot)
    return text


def _steps(result: Design, picture: str) -> str:
    return (
        f"<p>{escape(method_line(result))}</p>"
        "<p>Choose a step. The arrows that it adds are orange, and those that it removes are "
        "dashed. Point at an arrow, or tap it, to see its gain.</p>"
        f"<h3>Feedback</h3>{chain_viewer(result.feedback, 'feedback')}"
        f"<h3>Observer</h3>{chain_viewer(result.observer, 'observer')}"
        f"<details><summary>All steps in one picture</summary>{picture}</details>"
    )


def _is_worth_drawing_along_z(plant: CouplingGraph) -> bool:
    """Say whether a plant has joined PDEs, or a PDE that is met anywhere but at its ends."""
    if any(len(stack) > 1 for stack in stacks_of(plant.blocks.values())):
        return True
    ports = [port for coupling in plant.couplings for port in (coupling.source, coupling.target)]
    return any(
        getattr(port, "z", None) not in (port.block.start, port.block.length)
        for port in ports
        if isinstance(port.block, DistributedBlock)
    )


def _plant(plant: CouplingGraph, result: Design, notes: Sequence[str]) -> str:
    modes = format_numbers(leading_modes(result), _DIGITS)
    parts = [_drawn("The plant's block diagram", plant.draw)]
    if _is_worth_drawing_along_z(plant):
        parts.append(_drawn("The plant along z", plant.draw_along_z))
    parts.append(f"<p>Its leading eigenvalues are {modes}.</p>")
    parts += [f"<p>{escape(note)}</p>" for note in notes]
    return "".join(parts)


def _checks(result: Design) -> str:
    conditions = [
        (condition.name, "holds" if condition.holds else "FAILS", condition.statement)
        for condition in [*result.feedback.conditions, *result.observer.conditions]
    ]
    residuals = [
        (check.name, "ok" if check.passed else "FAILED", f"{check.residual:.1e}")
        for check in result.verify()
    ]
    listed = _table(["Condition", "Result", "Statement"], conditions) if conditions else ""
    return (
        listed
        + "<p>Each step's change of coordinates, checked against its two graphs:</p>"
        + _table(["Step", "Result", "Relative residual"], residuals)
    )


def _spectra(result: Design) -> str:
    feedback, observer = spectra_by_half(result)
    columns = _spectrum("Feedback", feedback) + _spectrum("Observer", observer)
    return f'<div class="columns">{columns}</div>'


def _spectrum(title: str, check: SpectrumCheck) -> str:
    assigned = [format_number(value, _DIGITS) for value in check.assigned]
    achieved = [format_number(value, _DIGITS) for value in check.achieved]
    rows = zip(check.blocks, assigned, achieved, strict=True)
    return f"<div><h3>{title}</h3>{_table(['Block', 'Assigned', 'Achieved'], rows)}</div>"


def _figures(figures: list[str], paragraphs: list[str]) -> list[str]:
    """Return a table of lines that each have a label and a value, and the remarks on it."""
    table = _table([], [line.split("  ", 1) for line in figures])
    return [table, *(f'<p class="remark">{escape(remark)}</p>' for remark in paragraphs)]


def _page(result: Design, sections: dict[str, str]) -> str:
    """Return the whole page, from the HTML of each section by its title."""
    style = (files(__package__) / "report.css").read_text()
    links = " ".join(f'<a href="#{title.lower()}">{title}</a>' for title in sections)
    lines = [
        '<!DOCTYPE html>\n<html lang="en">\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{escape(result.name)}</title>",
        f"<style>\n{style}</style>",
        f"<h1>{escape(result.name)}</h1>",
        f"<nav>{links}</nav>",
    ]
    if result.follower:
        own = following.headline(result.follower), following.remarks(result.follower)
        lines += ["<h3>Follower</h3>", *_figures(*own), "<h3>Its compensator alone</h3>"]
    lines += _figures(headline(result), remarks(result))
    for title, body in sections.items():
        lines.append(f'<h2 id="{title.lower()}">{title}</h2>\n{body}')
    lines.append(f"<footer>Made by pdeblocks {__version__}. {_CREDIT}</footer>\n</html>\n")
    return "\n".join(lines)
