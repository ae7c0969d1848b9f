"""A sampled compensator as C99, with no dependencies and no allocation."""

import re
import textwrap
from collections.abc import Mapping
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import TypeAlias

import numpy as np
from scipy.linalg import block_diag

from ...numerics.arrays import Array
from ..starting import start_of
from .c_names import SIGNATURE, choose_name

SignalNames: TypeAlias = tuple[tuple[str, ...], tuple[str, ...]] | None
"""The inputs and the outputs that u and y gather, or None if each is one signal."""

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


def _order_of_signals(signals: SignalNames) -> str:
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


def _holding_last_sample(matrices: Mapping[str, Array]) -> dict[str, Array]:
    """Return the controller with further states that keep the last y, as what it expects next."""
    order, size = matrices["B"].shape
    grown = dict(matrices)
    grown["A"] = block_diag(matrices["A"], np.zeros((size, size)))
    grown["B"] = np.vstack([matrices["B"], np.eye(size)])
    grown["C"] = np.pad(matrices["C"], [(0, 0), (0, size)])
    for name in matrices.keys() & {"B_applied", "B_reference"}:
        grown[name] = np.pad(matrices[name], [(0, size), (0, 0)])
    return grown | {"C_expected": np.eye(size, order + size, order)}


def _constants(matrices: Mapping[str, Array]) -> dict[str, Array]:
    """Return all the arrays that the C code reads."""
    inputs, outputs = matrices["D"].shape
    constants = {"u_operating": np.zeros(inputs), "y_operating": np.zeros(outputs), **matrices}
    C_held = constants.pop("C_held", np.eye(outputs))
    if "B_reference" in matrices:
        constants["held"] = C_held.argmax(axis=1)
    start = start_of(*(matrices[key] for key in ("A", "B", "C", "D", "B_applied")), is_sampled=True)
    for key, value in start._asdict().items():
        constants[f"start_{key}"] = value
    return constants


def c_files(
    matrices: Mapping[str, Array],
    sample_time: float,
    delay: float,
    path: Path,
    title: str,
    signals: SignalNames,
) -> dict[str, str]:
    """Return the text of the source file `path` and of its header, by file name."""
    predicts = "C_expected" in matrices
    if not predicts:
        matrices = _holding_last_sample(matrices)
    matrices = _constants(matrices)
    name = choose_name(path)
    inputs, outputs = matrices["D"].shape
    fields = {
        "title": _comment(title)[:_LONGEST_TITLE] or "An output-feedback controller",
        "order": _order_of_signals(signals),
        "signature": SIGNATURE,
        "name": name,
        "NAME": name.upper(),
        "states": len(matrices["A"]),
        "inputs": inputs,
        "outputs": outputs,
        "signals": f"#define {name.upper()}_SIGNALS {inputs}\n" if inputs == outputs else "",
        "period": repr(float(sample_time)),
        "delay": repr(float(delay)),
        "references": len(matrices.get("held", ())),
        "replaced": "predicted" if predicts else "held",
        "matrices": "\n".join(_definition(key, values) for key, values in matrices.items()),
    }
    for key, lines in _REFERENCE.items():
        fields[key] = Template(lines).substitute(fields) if "B_reference" in matrices else ""

    def filled(template: str) -> str:
        return Template((files(__package__) / template).read_text("ascii")).substitute(fields)

    return {path.name: filled("controller.c.in"), f"{name}.h": filled("controller.h.in")}
