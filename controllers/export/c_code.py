"""A sampled compensator as C99, with no dependencies and no allocation."""

from __future__ import annotations

import re
import textwrap
from dataclasses import replace
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import block_diag

from ...numerics.arrays import Array
from ..starting import start_of
from .c_names import SIGNATURE, choose_name

if TYPE_CHECKING:
    from ..compensator import Compensator

# The title is one line of a comment, and C99 promises only lines of limited length.
_LONGEST_TITLE = 200
# A double takes up to 24 characters, so three of them fill a line of readable width.
_NUMBERS_PER_LINE = 3

# The lines that only a controller with a set-point has.
_REFERENCE = {
    "reference_field": (
        "    double reference[${NAME}_REFERENCES]; /* set-point; y_operating after init */\n"
    ),
    "reference_init": (
        "    for (int i = 0; i < ${NAME}_REFERENCES; ++i) {\n"
        "        state->reference[i] = y_operating[held[i]];\n"
        "    }\n"
    ),
    "reference_terms": (
        "    for (int k = 0; k < ${NAME}_REFERENCES; ++k) {\n"
        "        double reference = state->reference[k] - y_operating[held[k]];\n"
        "        if (!is_usable(state->reference[k])) {\n"
        "            reference = sample[held[k]];\n"
        "            status |= ${NAME}_BAD_REFERENCE;\n"
        "        }\n"
        "        for (int i = 0; i < INPUTS; ++i) {\n"
        "            demand[i] += D_reference[i][k] * reference;\n"
        "        }\n"
        "        for (int i = 0; i < STATES; ++i) {\n"
        "            next[i] += B_reference[i][k] * reference;\n"
        "        }\n"
        "    }\n"
    ),
}


def _comment(text: str) -> str:
    """Return a text that cannot end its comment, splice a line or form a trigraph."""
    return re.sub(r"[^A-Za-z0-9 .,:;()=+_-]", "_", text)


def _order_of_signals(signals: tuple[tuple[str, ...], ...] | None) -> str:
    """Return the lines of the header's comment that say what u and y gather."""
    if signals is None:
        return ""
    lines = [""]
    for vector, names in zip("uy", signals, strict=True):
        lines += textwrap.wrap(_comment(f"{vector} holds, in this order: {', '.join(names)}"))
    return "".join(f" * {line}".rstrip() + "\n" for line in lines)


def _definition(name: str, values: Array) -> str:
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


def _holding_last_sample(control: Compensator) -> Compensator:
    """Return the controller with further states that keep the last y, as what it expects next."""
    order, size = control.B.shape
    below = [(0, size), (0, 0)]
    return replace(
        control,
        A=block_diag(control.A, np.zeros((size, size))),
        B=np.vstack([control.B, np.eye(size)]),
        C=np.pad(control.C, [(0, 0), (0, size)]),
        B_applied=np.pad(control.B_applied, below),
        B_reference=None if control.B_reference is None else np.pad(control.B_reference, below),
        C_expected=np.eye(size, order + size, order),
    )


def _constants(control: Compensator) -> dict[str, Array]:
    """Return all the arrays that the C code reads."""
    constants = dict(zip(("u_operating", "y_operating"), control.operating_point, strict=True))
    for name in ("A", "B", "C", "D", "B_applied", "B_reference", "D_reference", "C_expected"):
        if getattr(control, name) is not None:
            constants[name] = getattr(control, name)
    if control.B_reference is not None:
        constants["held"] = np.array(control.held or range(control.sizes[1]))
    return constants | {f"start_{key}": value for key, value in start_of(control)._asdict().items()}


def c_files(control: Compensator, path: Path, title: str) -> dict[str, str]:
    """Return the text of the source file `path` and of its header, by file name."""
    predicts = control.C_expected is not None
    matrices = _constants(control if predicts else _holding_last_sample(control))
    name = choose_name(path)
    inputs, outputs = control.sizes
    fields = {
        "title": _comment(title)[:_LONGEST_TITLE] or "An output-feedback controller",
        "order": _order_of_signals(control.signals),
        "signature": SIGNATURE,
        "name": name,
        "NAME": name.upper(),
        "states": len(matrices["A"]),
        "inputs": inputs,
        "outputs": outputs,
        "signals": f"#define {name.upper()}_SIGNALS {inputs}\n" if inputs == outputs else "",
        "period": repr(float(control.sample_time or 0)),
        "delay": repr(float(control.delay)),
        "references": len(matrices.get("held", ())),
        "replaced": "predicted" if predicts else "held",
        "matrices": "\n".join(_definition(key, values) for key, values in matrices.items()),
    }
    for key, lines in _REFERENCE.items():
        fields[key] = Template(lines).substitute(fields) if "B_reference" in matrices else ""

    def filled(template: str) -> str:
        return Template((files(__package__) / template).read_text("ascii")).substitute(fields)

    return {path.name: filled("controller.c.in"), f"{name}.h": filled("controller.h.in")}
