"""Write a compensator as numpy arrays, for MATLAB, or as C."""

from __future__ import annotations

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import ModelError
from .c_code import c_files
from .files import staged

if TYPE_CHECKING:
    from .compensator import Compensator

COMPENSATOR_FORMAT = 1


def _arrays(compensator: Compensator) -> dict[str, Any]:
    names = ("A", "B", "C", "D", "B_applied", "B_reference", "D_reference")
    matrices = {name: getattr(compensator, name) for name in names}
    return {
        "format": COMPENSATOR_FORMAT,
        "sample_time": compensator.sample_time or 0.0,
        "uses_derivative": int(compensator.uses_derivative),
    } | {name: matrix for name, matrix in matrices.items() if matrix is not None}


def export(compensator: Compensator, path: str | PathLike[str], title: str) -> None:
    """Write the kind of file that the path's ending names."""
    path = Path(path)
    kind = path.suffix.lower()
    if kind not in (".npz", ".mat", ".c"):
        raise ModelError(f"The file's name must end in .npz, .mat or .c, but is {path.name}.")
    with staged(path.parent) as folder:
        if kind == ".c":
            for name, text in c_files(compensator, path, title).items():
                (folder / name).write_text(text, encoding="ascii")
            return
        with (folder / path.name).open("wb") as stream:
            if kind == ".npz":
                np.savez(stream, **_arrays(compensator))
            else:
                from scipy.io import savemat  # slow to import

                savemat(
                    stream,
                    {
                        name: np.asarray(value, float)
                        for name, value in _arrays(compensator).items()
                    },
                )
