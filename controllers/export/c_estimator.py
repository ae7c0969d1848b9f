"""An estimator as C99, with no dependencies and no allocation."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from .c_text import definitions, fields_of_file, order_of
from .fmu_variables import estimator_interface
from .precision import SINGLE, Precision
from .rounding import fault_of_filter, refuse_if
from .writing import require_code_ending, write_code

if TYPE_CHECKING:
    from ..estimator import Estimator


def export_estimator(
    estimator: Estimator, path: Path, title: str, precision: Precision
) -> list[Path]:
    """Write the source file `path` and its header, or an FMU of them."""
    require_code_ending(path)
    A_change = estimator.A - np.eye(estimator.order)
    if precision == SINGLE:
        refuse_if(fault_of_filter(A_change, estimator.B, estimator.C, estimator.D))
    y, known, estimates = estimator.operating_point
    constants = {
        "v_operating": np.append(y, known),
        "estimates_operating": estimates,
        "A_change": A_change,
        **{name: getattr(estimator, name) for name in ("B", "C", "D", "C_expected")},
        "D_expected": np.pad(estimator.D_expected, [(0, 0), (len(y), 0)]),
        "start_gain": estimator.start_gain,
    }
    vectors = {"y": estimator.inputs, "known": estimator.known, "estimates": estimator.outputs}
    listed = {
        vector: [name if size == 1 else f"{name} ({size} entries)" for name, size in own.items()]
        for vector, own in vectors.items()
        if own
    }
    fields = fields_of_file(path, title or "An estimator", estimator.sample_time, precision) | {
        "order": order_of(listed),
        "states": estimator.order,
        "outputs": len(y),
        "known": len(known),
        "estimates": len(estimates),
        "matrices": definitions(constants, precision),
    }
    return write_code("estimator", fields, path, estimator_interface(estimator))
