"""Write a compensator's matrices as numpy arrays, for MATLAB, or as C."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import ModelError
from ...numerics.arrays import Array
from ...support.atomic_files import staged
from .c_code import SignalNames, c_files

# Format 2 has these further entries. A reader of format 1 would run a wrong controller without
# them, so a file has the format 1 only if it has none of them.
_OF_FORMAT_2 = {"u_operating", "y_operating", "C_held", "delay"}


def export(
    path: str | PathLike[str],
    matrices: Mapping[str, Array],
    sample_time: float | None,
    uses_derivative: bool,
    title: str,
    delay: float,
    signals: SignalNames,
) -> list[Path]:
    """Write the kind of file that the path's ending names, and return all that was written."""
    path = Path(path)
    kind = path.suffix.lower()
    if kind not in (".npz", ".mat", ".c"):
        raise ModelError(f"The file's name must end in .npz, .mat or .c, but is {path.name}.")
    if kind == ".c":
        if not sample_time:
            raise ModelError("C code needs a sampled compensator. Use design.sampled(sample_time).")
        texts = c_files(matrices, sample_time, delay, path, title, signals)
        with staged(path.parent) as folder:
            for name, text in texts.items():
                (folder / name).write_text(text, encoding="ascii")
        return [path.with_name(name) for name in texts]

    arrays: dict[str, Any] = {
        "sample_time": sample_time or 0.0,
        "uses_derivative": int(uses_derivative),
        **matrices,
    }
    if delay:
        arrays["delay"] = delay
    arrays["format"] = 2 if arrays.keys() & _OF_FORMAT_2 else 1
    with staged(path.parent) as folder, (folder / path.name).open("wb") as stream:
        if kind == ".npz":
            np.savez(stream, **arrays)
        else:
            from scipy.io import savemat  # slow to import

            savemat(stream, {name: np.asarray(value, float) for name, value in arrays.items()})
    return [path]
