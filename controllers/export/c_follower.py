"""A follower as C99, with no dependencies and no allocation."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ...errors import ModelError
from ...numerics.arrays import Array
from ..following.planner import ITERATIONS_PER_UNKNOWN, MISS, RESERVE, TOLERANCE
from .c_text import common_fields, definition, filled, order_of, write_c

if TYPE_CHECKING:
    from ..following.steering import Steering

_NO_LIMIT = 1e308  # C99 has infinity only in a library
_DOUBLE = 8  # bytes


def export_follower(
    follower: Steering, path: Path, title: str, controlled: Sequence[str]
) -> list[Path]:
    """Write the source file `path` and its header. `controlled` names what the set-point is for."""
    if path.suffix.lower() != ".c":
        raise ModelError(f"A follower is written as C, so the name must end in .c: {path.name}.")
    model, planner = follower.model, follower.planner
    constants = _constants(follower)
    unknowns, n_known = planner.rows.shape[1], model.B_known.shape[1]
    vectors = {"reference": controlled} | ({"known": list(follower.known)} if n_known else {})
    fields = common_fields(follower.compensator, path, title or "A follower of set-points")
    fields |= {
        "order": fields["order"] + order_of(vectors),
        "feedback_states": follower.compensator.order,
        "model_states": len(model.A),
        "references": len(model.C_controlled),
        "known": n_known,
        "kept": len(model.C_kept),
        "slacks": len(planner.slacks),
        "previews": len(planner.previews),
        "preview": repr(float(constants["previews"][-1])),
        "rows": len(planner.rows),
        "unknowns": unknowns,
        "iterations": ITERATIONS_PER_UNKNOWN * unknowns,
        "patience": planner.patience,
        "tolerance": repr(TOLERANCE),
        "later": repr(float(planner.later)),
        "reserve": repr(RESERVE if planner.is_unstable else 0.0),
        "miss": repr(MISS),
        "kilobytes": round(sum(values.size for values in constants.values()) * _DOUBLE / 1000),
        "matrices": "\n".join(definition(key, values) for key, values in constants.items()),
        "known_parameter": f",\n        const double known[{fields['NAME']}_KNOWN]" * bool(n_known),
        "known_argument": "known" if n_known else "state->known",
    }
    return write_c("follower", fields | {"solver": filled("solver.c.in", fields)}, path)


def _constants(follower: Steering) -> dict[str, Array]:
    """Return all the arrays that the C code reads. C has no empty ones, so those get a zero."""
    control, model, planner = follower.compensator, follower.model, follower.planner
    unknowns = planner.rows.shape[1]
    arrays = {
        "u_operating": control.operating_point[0],
        "y_operating": control.operating_point[1],
        "reference_operating": follower.point.controlled,
        "known_operating": follower.point.known,
        "first_limits": np.array([*follower.limits, *follower.rate_limits]),
        "kept_bounds": follower.bounds - follower.point.kept,
        **{f"feedback_{name}": getattr(control, name) for name in "ABCD"},
        **{f"model_{name}": getattr(model, name) for name in ("A", "B", "B_known", "C")},
        "model_C_controlled": model.C_controlled,
        "settling": follower.settling,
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
    for name, values in arrays.items():
        if not values.size:
            arrays[name] = np.zeros(np.maximum(values.shape, 1))
        elif values.dtype.kind == "f":
            arrays[name] = values.clip(-_NO_LIMIT, _NO_LIMIT)
    return arrays
