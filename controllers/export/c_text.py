"""What all exports to C share: comments, constant arrays, and the filling of templates."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Mapping, Sequence
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import TYPE_CHECKING, Any

from ...numerics.arrays import Array
from ...support.atomic_files import staged
from .c_names import SIGNATURE, choose_name

if TYPE_CHECKING:
    from ..compensator import Compensator

# The title is one line of a comment, and C99 promises only lines of limited length.
_LONGEST_TITLE = 200
# A double takes up to 24 characters, so three of them fill a line of readable width.
_NUMBERS_PER_LINE = 3


def fields_of_file(path: Path, title: str, period: float) -> dict[str, Any]:
    """Return what every template needs."""
    name = choose_name(path)
    return {
        "title": _comment(title)[:_LONGEST_TITLE],
        "signature": SIGNATURE,
        "name": name,
        "NAME": name.upper(),
        "period": repr(float(period)),
        "numbers": filled("numbers.c.in", {}),
    }


def common_fields(control: Compensator, path: Path, title: str) -> dict[str, Any]:
    """Return what the templates of every controller need."""
    fields = fields_of_file(
        path, title or "An output-feedback controller", control.sample_time or 0
    )
    return fields | {
        "order": order_of(dict(zip("uy", control.signals or (), strict=False))),
        "inputs": control.sizes[0],
        "outputs": control.sizes[1],
        "delay": repr(float(control.delay)),
        "numbers": f"{fields['numbers']}\n{filled('limits.c.in', fields)}",
    }


def filled(template: str, fields: Mapping[str, Any]) -> str:
    """Return the text of a template in this folder."""
    return Template((files(__package__) / template).read_text("ascii")).substitute(fields)


def write_c(template: str, fields: Mapping[str, Any], path: Path) -> list[Path]:
    """Write the source file `path` and its header, both or neither."""
    names = {"c": path.name, "h": f"{fields['name']}.h"}
    with staged(path.parent) as folder:
        for kind, name in names.items():
            (folder / name).write_text(filled(f"{template}.{kind}.in", fields), encoding="ascii")
    return [path.with_name(name) for name in names.values()]


def _comment(text: str) -> str:
    """Return a text that cannot end its comment, splice a line or form a trigraph."""
    return re.sub(r"[^A-Za-z0-9 .,:;()=+_-]", "_", text)


def order_of(vectors: Mapping[str, Sequence[str]]) -> str:
    """Return the lines of the header's comment that say what some vectors gather."""
    lines = [""] if vectors else []
    for vector, names in vectors.items():
        lines += textwrap.wrap(_comment(f"{vector} holds, in this order: {', '.join(names)}"))
    return "".join(f" * {line}".rstrip() + "\n" for line in lines)


def definition(name: str, values: Array) -> str:
    """Return a matrix as a constant array of C, with every digit."""
    if values.ndim == 1:
        kind = "int" if values.dtype.kind == "i" else "double"
        return f"static const {kind} {name}[{len(values)}] =\n{_row(values.tolist())};\n"
    rows, columns = values.shape
    body = "".join(f"{_row(row.tolist())},\n" for row in values)
    return f"static const double {name}[{rows}][{columns}] = {{\n{body}}};\n"


def _row(numbers: list[float]) -> str:
    lines = []
    for start in range(0, len(numbers), _NUMBERS_PER_LINE):
        lines.append(", ".join(map(repr, numbers[start : start + _NUMBERS_PER_LINE])))
    return "    {" + ",\n     ".join(lines) + "}"
