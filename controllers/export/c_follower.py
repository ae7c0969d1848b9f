"""A follower as C99, with no dependencies and no allocation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import block_diag

from ...numerics.arrays import Array
from ..following.planner import ITERATIONS_PER_UNKNOWN, MISS, NEAR, RESERVE, TOLERANCE
from .c_text import common_fields, definitions, filled, order_of
from .fmu_variables import follower_interface
from .precision import DOUBLE, SINGLE, Precision
from .rounding import Origin, terms_for
from .terms import Terms
from .writing import require_code_ending, write_code

if TYPE_CHECKING:
    from ..following.steering import Steering

# The solver's thresholds, which its C code explains. `none` can be squared without overflow. The
# others suit the digits of a wide number: 16 in a double, and 14 in a pair of floats.
_THRESHOLDS = {
    DOUBLE: {"none": 1e150, "dependent": 1e-26, "cancelled": 1e-8},
    SINGLE: {"none": 1e18, "dependent": 1e-22, "cancelled": 1e-2},
}
_WIDE_TYPES = {DOUBLE: "double", SINGLE: "struct { float high, low; }"}
_WIDE = (
    "from_situation", "from_reference", "rows", "offsets", "scales", "ends", "end_offsets", "slacks"
)  # fmt: skip
_WIDE_BYTES = 8


def export_follower(
    follower: Steering,
    path: Path,
    title: str,
    precision: Precision,
    controlled: Sequence[str],
    origin: Origin | None,
) -> list[Path]:
    """Write the source file `path` and its header, or an FMU of them.

    `controlled` names what the set-point is for.
    """
    require_code_ending(path)
    model, planner = follower.model, follower.planner
    # The set-point does not pass through the feedback.
    feedback = replace(follower.compensator, B_reference=None, D_reference=None)
    terms = terms_for(feedback, precision, origin)
    constants = _constants(follower, terms)
    numbers = _THRESHOLDS[precision] | {
        "tolerance": TOLERANCE,
        "preview": constants["previews"][-1],
        "later": planner.later,
        "reserve": RESERVE if planner.is_unstable else 0.0,
        "miss": MISS,
        "near": NEAR,
    }
    narrow_bytes = np.dtype(precision.numpy_type).itemsize
    size = sum(
        own.size * (_WIDE_BYTES if name in _WIDE else narrow_bytes)
        for name, own in constants.items()
    )
    unknowns, n_known = planner.rows.shape[1], model.B_known.shape[1]
    vectors = {"reference": controlled} | ({"known": list(follower.known)} if n_known else {})
    fields = common_fields(
        follower.compensator, path, title or "A follower of set-points", precision
    )
    known_array = f"const {precision.c_type} known[{fields['NAME']}_KNOWN]"
    fields |= {key: precision.literal(value) for key, value in numbers.items()}
    fields |= {
        "order": fields["order"] + order_of(vectors),
        "feedback_states": len(terms.A_change),
        "copies": terms.copies,
        "model_states": len(model.A),
        "references": len(model.C_controlled),
        "known": n_known,
        "kept": len(model.C_kept),
        "slacks": len(planner.slacks),
        "previews": len(planner.previews),
        "rows": len(planner.rows),
        "unknowns": unknowns,
        "iterations": ITERATIONS_PER_UNKNOWN * unknowns,
        "patience": planner.patience,
        "kilobytes": round(size / 1000),
        "matrices": definitions(constants, precision, _WIDE),
        "wide_type": _WIDE_TYPES[precision],
        "wide_numbers": filled(f"wide_{precision.c_type}.c.in", {}),
        "known_parameter": f",\n        {known_array}" if n_known else "",
        "known_argument": "known" if n_known else "state->known",
    }
    fields["solver"] = filled("solver.c.in", fields)
    return write_code("follower", fields, path, follower_interface(follower, controlled, origin))


def _constants(follower: Steering, feedback: Terms) -> dict[str, Array]:
    """Return all the arrays that the C code reads. C has no empty ones, so those get a zero."""
    control, model, planner = follower.compensator, follower.model, follower.planner
    unknowns, n = planner.rows.shape[1], len(model.A)
    arrays = {
        "u_operating": control.operating_point[0],
        "y_operating": control.operating_point[1],
        "reference_operating": follower.point.controlled,
        "known_operating": follower.point.known,
        "first_limits": np.array([*follower.limits, *follower.rate_limits]),
        "kept_bounds": follower.bounds - follower.point.kept,
        **{f"feedback_{name}": getattr(feedback, name) for name in ("A_change", "B", "C", "D")},
        "model_A_change": model.A - np.eye(n),
        **{f"model_{name}": getattr(model, name) for name in ("B", "B_known", "C")},
        "model_C_controlled": model.C_controlled,
        "settling": block_diag(feedback.to_states, np.eye(n)) @ follower.settling,
        "previews": planner.previews * follower.period,
        "from_situation": planner.from_situation,
        "from_reference": planner.from_reference,
        "rows": planner.rows,
        "offsets": planner.offsets,
        "scales": 1 / planner.lengths,
        "sources": planner.sources,
        "ends": planner.ends[:, :unknowns],
        "end_offsets": planner.ends[:, unknowns:],
        "slacks": planner.slacks,
        "gains": planner.gains,
        "steady_input": planner.steady,
        "steady_kept": planner.steady_kept,
        "reach": planner.reach,
    }
    return {
        name: values if values.size else np.zeros(np.maximum(values.shape, 1))
        for name, values in arrays.items()
    }
