"""Build the manual and the reference as one site: `make docs`."""

import re
from pathlib import Path
from typing import Any

import pdeblocks

project = "pdeblocks"
release = pdeblocks.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
templates_path = ["_templates"]
html_theme = "furo"
html_title = f"pdeblocks {release}"
html_show_copyright = False
myst_heading_anchors = 3
default_role = "py:obj"  # `name` links to that name's page, if it has one
add_module_names = False
autodoc_typehints = "none"  # the docstrings give the types, in words
autodoc_member_order = "groupwise"
napoleon_google_docstring = False
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_rtype = False


def _readme_as_front_page(app: Any, name: str, source: list[str]) -> None:
    """Show the README as the front page, and its tables of pages as the site's contents."""
    if name != "index":
        return
    text = (Path(__file__).parents[1] / "README.md").read_text("utf-8")
    text = re.sub(r"\]\((?!docs/)", "](../", text).replace("](docs/", "](")
    for caption, rows in re.findall(r"^\| (.*) \| \|\n\|---\|---\|\n((?:\|.*\n)+)", text, re.M):
        pages = re.findall(r"^\| \[(.*?)\]\((.*?)\)", rows, re.M)
        entries = "".join(f"{title} <{page}>\n" for title, page in pages)
        text += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{entries}```\n"
    source[0] = text


def setup(app: Any) -> None:
    """Connect the hook."""
    app.connect("source-read", _readme_as_front_page)
