"""The parts of a page that needs no other file."""

from base64 import b64encode
from collections.abc import Callable, Iterable, Mapping, Sequence
from html import escape
from importlib.resources import files

from matplotlib.figure import Figure

from .. import __version__
from ..studies.results import html_row
from ..support.figures import as_bytes

# A picture keeps its size in inches on the page: CSS counts 96 pixels to one, and `as_bytes` 130.
_CSS_DPI = 96
_PICTURE_DPI = 130
_WIDTH_IN_PNG = slice(16, 20)  # the bytes of the file's header that hold the width


def image(description: str, png: bytes) -> str:
    """Return a picture that lies in the page itself."""
    width = int.from_bytes(png[_WIDTH_IN_PNG]) * _CSS_DPI // _PICTURE_DPI
    source = f"data:image/png;base64,{b64encode(png).decode()}"
    return f'<img alt="{escape(description)}" width="{width}" src="{source}">'


def drawn(description: str, draw: Callable[[], Figure]) -> str:
    """Return the same for a function that draws it."""
    return image(description, as_bytes(draw, "png"))


def html_table(head: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Return a table of texts, which scrolls sideways on a narrow screen."""
    first = html_row("th", head) if head else ""
    body = [html_row("td", row) for row in rows]
    return "\n".join(['<div class="scroll"><table>', first, *body, "</table></div>"])


def page(title: str, top: Sequence[str], sections: Mapping[str, str], credit: str = "") -> str:
    """Return a whole page, from the HTML of its top and of each section by its title."""
    style = (files(__package__) / "report.css").read_text()
    links = " ".join(f'<a href="#{name.lower()}">{name}</a>' for name in sections)
    lines = [
        '<!DOCTYPE html>\n<html lang="en">\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{escape(title)}</title>",
        f"<style>\n{style}</style>",
        f"<h1>{escape(title)}</h1>",
        f"<nav>{links}</nav>",
        *top,
        *(f'<h2 id="{name.lower()}">{name}</h2>\n{body}' for name, body in sections.items()),
        f"<footer>Made by pdeblocks {__version__}. {credit}</footer>\n</html>\n",
    ]
    return "\n".join(lines)
