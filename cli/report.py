"""The figures of a run, and one page that holds everything."""

from base64 import b64encode
from collections.abc import Callable, Iterable, Sequence
from html import escape
from importlib.resources import files
from pathlib import Path

from matplotlib.figure import Figure

from .. import __version__
from ..compensator.design import Design, solution_of
from ..compensator.reporting.summary import headline, leading_modes, remarks, spectra_by_half
from ..files.plant_file import PlantFile
from ..numerics.arrays import format_number, format_numbers
from ..sim.response import Response
from ..support.figures import as_bytes, panels

_CREDIT = (
    "The method is that of Deutscher and Gehring, Output Feedback Control of Coupled Linear "
    "Parabolic ODE-PDE-ODE Systems."
)


def surfaces(response: Response) -> Figure:
    """Draw each component of the PDE."""
    size = response.graph["pde"].size
    columns = min(size, 3 if size != 4 else 2)
    figure, axes = panels(
        None, -(-size // columns), columns, (4.8, 3.9), subplot_kw={"projection": "3d"}
    )
    for component, ax in enumerate(axes.flat):
        if component < size:
            response.plot_surface("pde", component, ax=ax)
            ax.set_title(f"$x_{{{component + 1}}}(z, t)$")
        else:
            ax.remove()
    return figure


def _lines(response: Response, symbols: dict[str, str]) -> Figure:
    names = [name for name in symbols if name in response.graph]
    figure, (axes,) = panels(None, 1, len(names), (4.8, 3.0))
    for name, ax in zip(names, axes, strict=True):
        response.plot(name, ax=ax)
        ax.set_ylabel(f"{name} ${symbols[name]}$" if name != symbols[name] else f"${name}$")
        for k, text in enumerate(ax.get_legend().get_texts() if ax.get_legend() else []):
            text.set_text(f"${{{symbols[name]}}}_{{{',' * ('_' in symbols[name])}{k + 1}}}$")
    return figure


def _figures(result: Design, response: Response) -> dict[str, tuple[str, Callable[[], Figure]]]:
    figures: dict[str, tuple[str, Callable[[], Figure]]] = {
        "states": ("The PDE's states", lambda: surfaces(response)),
        "odes": (
            "The ODEs' states",
            lambda: _lines(response, {"sensor": "w_0", "actuator": "w_1"}),
        ),
        "norm": (
            "The norm beside the promised decay",
            lambda: response.plot_norm(decay_rate=result.decay_rate),
        ),
        "inputs": ("The inputs and outputs", lambda: _lines(response, {"u": "u", "y": "y"})),
        "steps": ("The steps of both chains", result.plot_steps),
    }
    if "sensor" not in result.plant and "actuator" not in result.plant:
        del figures["odes"]
    return figures


def _image(description: str, data: bytes) -> str:
    width = int.from_bytes(data[16:20]) * 96 // 130  # from the PNG's header, in CSS pixels
    source = f"data:image/png;base64,{b64encode(data).decode()}"
    return f'<img alt="{escape(description)}" width="{width}" src="{source}">'


def _table(head: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    return "\n".join(
        [
            "<table>",
            line("th", head) if head else "",
            *(line("td", row) for row in rows),
            "</table>",
        ]
    )


def _checks(result: Design) -> str:
    conditions = (
        (c.name, "holds" if c.holds else "FAILS", c.statement)
        for half in (result.feedback, result.observer)
        for c in half.conditions
    )
    residuals = (
        (c.name, "ok" if c.passed else "FAILED", f"{c.residual:.1e}") for c in result.verify()
    )
    return (
        _table(["Condition", "Result", "Statement"], conditions)
        + "<p>Each step's change of coordinates, checked against its two graphs:</p>"
        + _table(["Step", "Result", "Relative residual"], residuals)
    )


def _spectra(result: Design) -> str:
    columns = []
    for title, check in zip(
        ("Feedback", "Observer"), spectra_by_half(solution_of(result)), strict=True
    ):
        values = zip(check.blocks, check.assigned, check.achieved, strict=True)
        rows = ((block, format_number(a, 6), format_number(b, 6)) for block, a, b in values)
        columns.append(
            f"<div><h3>{title}</h3>{_table(['Block', 'Assigned', 'Achieved'], rows)}</div>"
        )
    return f'<div class="columns">{"".join(columns)}</div>'


def write_report(file: PlantFile, result: Design, response: Response, folder: Path) -> None:
    """Write each figure as a PNG file, and report.html, which needs no other file."""
    images = {}
    for name, (description, draw) in _figures(result, response).items():
        (folder / f"{name}.png").write_bytes(data := as_bytes(draw, "png"))
        images[name] = _image(description, data)

    def picture(description: str, draw: Callable[[], Figure]) -> str:
        return _image(description, as_bytes(draw, "png"))

    sections = {
        "Plant": picture("The plant's block diagram", result.plant.draw)
        + "<p>Its leading eigenvalues are "
        + f"{format_numbers(leading_modes(solution_of(result)), 6)}.</p>"
        + "".join(f"<p>{escape(note)}</p>" for note in file.notes),
        "Steps": images.pop("steps"),
        "Checks": _checks(result),
        "Spectra": picture("The eigenvalues", result.plot_spectra) + _spectra(result),
        "Robustness": picture("Singular values", result.plot_singular_values),
        "Response": "".join(images.values()),
    }
    page = [
        '<!DOCTYPE html>\n<html lang="en">\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{escape(result.name)}</title>",
        f"<style>\n{(files(__package__) / 'report.css').read_text()}</style>",
        f"<h1>{escape(result.name)}</h1>",
        "<nav>"
        + " ".join(f'<a href="#{title.lower()}">{title}</a>' for title in sections)
        + "</nav>",
        _table([], (line.split("  ", 1) for line in headline(solution_of(result)))),
        *(f'<p class="remark">{escape(remark)}</p>' for remark in remarks(solution_of(result))),
        *(f'<h2 id="{title.lower()}">{title}</h2>\n{body}' for title, body in sections.items()),
        f"<footer>Made by pdeblocks {__version__}. {_CREDIT}</footer>\n</html>\n",
    ]
    (folder / "report.html").write_text("\n".join(page), encoding="utf-8", errors="replace")
