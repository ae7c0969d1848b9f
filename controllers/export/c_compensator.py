"""A sampled compensator as C99, with no dependencies and no allocation."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from string import Template
from typing import TYPE_CHECKING, cast

import numpy as np
from scipy.linalg import block_diag

from ...numerics.arrays import Array
from ..starting import start_of
from .c_text import common_fields, definitions
from .fmu_variables import controller_interface
from .precision import SINGLE, Precision
from .rounding import terms_for
from .terms import Terms, set_point_places
from .writing import write_code

if TYPE_CHECKING:
    from ..compensator import Compensator

# The lines that only a controller with a set-point has.
_REFERENCE = {
    "reference_field": (
        "    $real reference[${NAME}_REFERENCES]; /* set-point; y_operating after init */\n"
    ),
    "reference_init": (
        "    for (int i = 0; i < ${NAME}_REFERENCES; ++i) {\n"
        "        state->reference[i] = y_operating[held[i]];\n"
        "    }\n"
    ),
    "reference_reading": (
        "    for (int k = 0; k < ${NAME}_REFERENCES; ++k) {\n"
        "        v[OUTPUTS + k] = state->reference[k] - y_operating[held[k]];\n"
        "        if (!is_usable(state->reference[k])) {\n"
        "            v[OUTPUTS + k] = v[held[k]];\n"
        "            status |= ${NAME}_BAD_REFERENCE;\n"
        "        }\n"
        "        v[held[k]] -= v[OUTPUTS + k];\n"
        "    }\n"
    ),
}
# Doubles need no carry, and the layout of their state is a released format.
_WITHOUT_CARRY = {"carry": "0", "and_carry": "", "carry_field": ""}
_WITH_CARRY = {
    "carry": "state->carry",
    "and_carry": "state->carry[i] = ",
    "carry_field": "    float carry[${NAME}_STATES]; /* what was rounded off xi */\n",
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


def _constants(control: Compensator, terms: Terms) -> dict[str, Array]:
    """Return all the arrays that the C code reads."""
    constants = dict(zip(("u_operating", "y_operating"), control.operating_point, strict=True))
    constants |= {name: getattr(terms, name) for name in ("A_change", "B", "C", "D")}
    constants["B_applied"] = terms.to_states @ control.B_applied
    constants["C_expected"] = cast(Array, control.C_expected) @ terms.from_states
    if held := set_point_places(control):
        constants["held"] = np.array(held)
    start = start_of(control)._asdict()
    return constants | {f"start_{key}": terms.to_states @ value for key, value in start.items()}


def export_compensator(
    control: Compensator, path: Path, title: str, precision: Precision
) -> list[Path]:
    """Write the source file `path` and its header, or an FMU of them."""
    whole = _holding_last_sample(control) if control.C_expected is None else control
    terms = terms_for(whole, precision, control.origin)
    constants = _constants(whole, terms)
    fields = common_fields(control, path, title, precision)
    inputs, outputs = control.sizes
    fields |= {
        "states": len(terms.A_change),
        "copies": terms.copies,
        "signals": f"#define {fields['NAME']}_SIGNALS {inputs}\n" if inputs == outputs else "",
        "references": len(constants.get("held", ())),
        "replaced": "held" if control.C_expected is None else "predicted",
        "matrices": definitions(constants, precision),
    }
    lines = _REFERENCE if "held" in constants else dict.fromkeys(_REFERENCE, "")
    for key, own in (lines | (_WITH_CARRY if precision == SINGLE else _WITHOUT_CARRY)).items():
        fields[key] = Template(own).substitute(fields)
    return write_code("controller", fields, path, controller_interface(control, control.origin))
