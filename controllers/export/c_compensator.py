"""A sampled compensator as C99, with no dependencies and no allocation."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from string import Template
from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import block_diag

from ...numerics.arrays import Array
from ..starting import start_of
from .c_text import common_fields, definition, write_c

if TYPE_CHECKING:
    from ..compensator import Compensator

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


def export_compensator(control: Compensator, path: Path, title: str) -> list[Path]:
    """Write the source file `path` and its header."""
    predicts = control.C_expected is not None
    matrices = _constants(control if predicts else _holding_last_sample(control))
    fields = common_fields(control, path, title)
    inputs, outputs = control.sizes
    fields |= {
        "states": len(matrices["A"]),
        "signals": f"#define {fields['NAME']}_SIGNALS {inputs}\n" if inputs == outputs else "",
        "references": len(matrices.get("held", ())),
        "replaced": "predicted" if predicts else "held",
        "matrices": "\n".join(definition(key, values) for key, values in matrices.items()),
    }
    for key, lines in _REFERENCE.items():
        fields[key] = Template(lines).substitute(fields) if "B_reference" in matrices else ""
    return write_c("controller", fields, path)
