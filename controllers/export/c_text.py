"""What all exports to C share: comments, constant arrays, and the filling of templates."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Collection, Mapping, Sequence
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import TYPE_CHECKING, Any

import numpy as np

from ...numerics.arrays import Array
from .c_names import SIGNATURE, choose_name
from .precision import Precision

if TYPE_CHECKING:
    from ..compensator import Compensator

# The title is one line of a comment, and C99 promises only lines of limited length.
_LONGEST_TITLE = 200
# A double takes up to 24 characters, so three of them fill a line of readable width.
_NUMBERS_PER_LINE = 3


def fields_of_file(path: Path, title: str, period: float, precision: Precision) -> dict[str, Any]:
    """Return what every template needs."""
    name = choose_name(path)
    return precision.fields() | {
        "title": _comment(title)[:_LONGEST_TITLE],
        "signature": SIGNATURE,
        "name": name,
        "NAME": name.upper(),
        "period": precision.literal(period),
        "numbers": filled("numbers.c.in", precision.fields()),
    }


def common_fields(
    control: Compensator, path: Path, title: str, precision: Precision
) -> dict[str, Any]:
    """Return what the templates of every controller need."""
    title = title or "An output-feedback controller"
    fields = fields_of_file(path, title, control.sample_time or 0, precision)
    return fields | {
        "order": order_of(dict(zip("uy", control.signals or (), strict=False))),
        "inputs": control.sizes[0],
        "outputs": control.sizes[1],
        "delay": precision.literal(control.delay),
        "numbers": f"{fields['numbers']}\n{filled('feedback.c.in', fields)}",
    }


def filled(template: str, fields: Mapping[str, Any]) -> str:
    """Return the text of a template in this folder."""
    return Template((files(__package__) / template).read_text("ascii")).substitute(fields)


def _comment(text: str) -> str:
    """Return a text that cannot end its comment, splice a line or form a trigraph."""
    return re.sub(r"[^A-Za-z0-9 .,:;()=+_-]", "_", text)


def order_of(vectors: Mapping[str, Sequence[str]]) -> str:
    """Return the lines of the header's comment that say what some vectors gather."""
    lines = [""] if vectors else []
    for vector, names in vectors.items():
        lines += textwrap.wrap(_comment(f"{vector} holds, in this order: {', '.join(names)}"))
    return "".join(f" * {line}".rstrip() + "\n" for line in lines)


def definitions(
    constants: Mapping[str, Array], precision: Precision, wide: Collection[str] = ()
) -> str:
    """Return vectors and matrices as constant arrays of C. Those in `wide` keep more digits."""
    texts = []
    for name, values in constants.items():
        precision.require_in_range(values)
        table = np.atleast_2d(values)
        if values.dtype.kind == "i":
            kind, rows = "int", [_row(list(map(str, row))) for row in table]
        elif name in wide:
            kind, rows = "wide", [_row(precision.wide_literals(row)) for row in table]
        else:
            kind, rows = "real", [_row(precision.literals(row)) for row in table]
        shape = "".join(f"[{size}]" for size in values.shape)
        body = f"\n{rows[0]}" if values.ndim == 1 else " {\n" + ",\n".join(rows) + ",\n}"
        texts.append(f"static const {kind} {name}{shape} ={body};\n")
    return "\n".join(texts)


def _row(numbers: list[str]) -> str:
    starts = range(0, len(numbers), _NUMBERS_PER_LINE)
    lines = [", ".join(numbers[start : start + _NUMBERS_PER_LINE]) for start in starts]
    return "    {" + ",\n     ".join(lines) + "}"
