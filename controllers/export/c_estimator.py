"""An estimator as C99, with no dependencies and no allocation."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from .c_text import definition, fields_of_file, order_of, write_c

if TYPE_CHECKING:
    from ..estimator import Estimator


def export_estimator(estimator: Estimator, path: Path, title: str) -> list[Path]:
    """Write the source file `path` and its header."""
    y, known, estimates = estimator.operating_point
    constants = {
        "v_operating": np.append(y, known),
        "estimates_operating": estimates,
        **{name: getattr(estimator, name) for name in ("A", "B", "C", "D", "C_expected")},
        "D_expected": np.pad(estimator.D_expected, [(0, 0), (len(y), 0)]),
        "start_gain": estimator.start_gain,
    }
    vectors = {"y": estimator.inputs, "known": estimator.known, "estimates": estimator.outputs}
    listed = {
        vector: [name if size == 1 else f"{name} ({size} entries)" for name, size in own.items()]
        for vector, own in vectors.items()
        if own
    }
    fields = fields_of_file(path, title or "An estimator", estimator.sample_time) | {
        "order": order_of(listed),
        "states": estimator.order,
        "outputs": len(y),
        "known": len(known),
        "estimates": len(estimates),
        "matrices": "\n".join(definition(name, values) for name, values in constants.items()),
    }
    return write_c("estimator", fields, path)
