"""Write a compensator's matrices as numpy arrays, for MATLAB, or as code."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ...errors import ModelError
from ...support.atomic_files import staged
from .c_compensator import export_compensator
from .precision import DOUBLE, Precision
from .writing import CODE_ENDINGS

if TYPE_CHECKING:
    from ..compensator import Compensator

_OF_FORMAT_1 = ("A", "B", "C", "D", "B_applied", "B_reference", "D_reference", "C_expected")


def export(control: Compensator, path: Path, title: str, precision: Precision) -> list[Path]:
    """Write the kind of file that the path's ending names, and return all that was written."""
    kind = path.suffix.lower()
    if kind in CODE_ENDINGS:
        if not control.sample_time:
            raise ModelError("C code needs a sampled compensator. Use design.sampled(sample_time).")
        return export_compensator(control, path, title, precision)
    if kind not in (".npz", ".mat"):
        raise ModelError(f"The file's name must end in .npz, .mat, .c or .fmu, but is {path.name}.")
    if precision != DOUBLE:
        raise ModelError(f"Single precision is for C and FMUs. A {kind} file holds doubles.")

    arrays = _entries(control)
    with staged(path.parent) as folder, (folder / path.name).open("wb") as stream:
        if kind == ".npz":
            np.savez(stream, **arrays)
        else:
            from scipy.io import savemat  # slow to import

            savemat(stream, {name: np.asarray(value, float) for name, value in arrays.items()})
    return [path]


def _entries(control: Compensator) -> dict[str, Any]:
    """Return the entries of a file, without those that the controller does not have."""
    # A reader of format 1 would run a wrong controller without these. So a file has the format 1
    # only if it has none of them.
    of_format_2 = {
        "u_operating": control.u_operating,
        "y_operating": control.y_operating,
        "C_held": None if control.held is None else np.eye(control.sizes[1])[list(control.held)],
        "delay": control.delay or None,
    }
    entries = {
        "sample_time": control.sample_time or 0.0,
        "uses_derivative": int(control.uses_derivative),
        **{name: getattr(control, name) for name in _OF_FORMAT_1},
        **of_format_2,
        "format": 1 if all(value is None for value in of_format_2.values()) else 2,
    }
    return {name: value for name, value in entries.items() if value is not None}
