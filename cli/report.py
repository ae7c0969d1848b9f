"""One page that holds everything about a run."""

from collections.abc import Sequence
from html import escape
from pathlib import Path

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
from ..support.figures import as_bytes
from ..synthesis.design import Design
from .chain_viewer import chain_viewer
from .figures import figures_of
from .page import drawn, html_table, image, page

_CREDIT = (
    "The method is that of Deutscher and Gehring, Output Feedback Control of Coupled Linear "
    "Parabolic ODE-PDE-ODE Systems."
)
_DIGITS = 6  # of an eigenvalue, as in the printed summary


def write_report(file: PlantFile, result: Design, response: Response, folder: Path) -> None:
    """Write each figure as a PNG file, and report.html, which needs no other file."""
    images = {}
    for name, (description, draw) in figures_of(file, result, response).items():
        png = as_bytes(draw, "png")
        (folder / f"{name}.png").write_bytes(png)
        images[name] = image(description, png)
    steps = images.pop("steps")
    sections = {
        "Response": images.pop("inputs") + "".join(images.values()),
        "Robustness": _robustness(result),
        "Plant": _plant(file.plant, result, file.notes),
        "Steps": _steps(result, steps),
        "Checks": _checks(result),
        "Spectra": drawn("The eigenvalues", result.plot_spectra) + _spectra(result),
    }
    (folder / "report.html").write_text(_page(result, sections), encoding="utf-8", errors="replace")


def _robustness(result: Design) -> str:
    text = drawn("Singular values", result.plot_singular_values)
    if result.wish.has_aims:
        text += drawn("The responses to steps", result.plot_responses)
    if result.wish.others:
        table = on_all_plants(result)
        text += f'<div class="scroll"><pre>{escape(repr(table))}</pre></div>'
        text += drawn("The sensitivity and the noise gain at each operating point", table.plot)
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
    parts = [drawn("The plant's block diagram", plant.draw)]
    if _is_worth_drawing_along_z(plant):
        parts.append(drawn("The plant along z", plant.draw_along_z))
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
    listed = html_table(["Condition", "Result", "Statement"], conditions) if conditions else ""
    return (
        listed
        + "<p>Each step's change of coordinates, checked against its two graphs:</p>"
        + html_table(["Step", "Result", "Relative residual"], residuals)
    )


def _spectra(result: Design) -> str:
    feedback, observer = spectra_by_half(result)
    columns = _spectrum("Feedback", feedback) + _spectrum("Observer", observer)
    return f'<div class="columns">{columns}</div>'


def _spectrum(title: str, check: SpectrumCheck) -> str:
    assigned = [format_number(value, _DIGITS) for value in check.assigned]
    achieved = [format_number(value, _DIGITS) for value in check.achieved]
    rows = zip(check.blocks, assigned, achieved, strict=True)
    return f"<div><h3>{title}</h3>{html_table(['Block', 'Assigned', 'Achieved'], rows)}</div>"


def _figures(figures: list[str], paragraphs: list[str]) -> list[str]:
    """Return a table of lines that each have a label and a value, and the remarks on it."""
    table = html_table([], [line.split("  ", 1) for line in figures])
    return [table, *(f'<p class="remark">{escape(remark)}</p>' for remark in paragraphs)]


def _page(result: Design, sections: dict[str, str]) -> str:
    """Return the whole page, from the HTML of each section by its title."""
    lines = []
    if result.follower:
        own = following.headline(result.follower), following.remarks(result.follower)
        lines += ["<h3>Follower</h3>", *_figures(*own), "<h3>Its compensator alone</h3>"]
    lines += _figures(headline(result), remarks(result))
    return page(result.name, lines, sections, _CREDIT)
