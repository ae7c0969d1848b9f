"""Write a whole design as one .npz file with no pickle.

It holds `format`, `numbers` (all arrays, end to end) and `records` (JSON text). Each record is a
tag and its fields, which may refer to earlier records; the last is the design.
"""

import json
from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import ModelError
from ...numerics.arrays import Array
from ...support.atomic_files import staged
from ..halves.chain_half import ChainHalf
from ..halves.recorded_half import recorded
from ..solution import Solution
from ..synthesis import RESOLUTIONS, Synthesis
from ..tuning.tuning import UnsavedTuning, as_tunings
from .design_schema import RECORDS

DESIGN_FORMAT = 1
ARRAY_KINDS = {"f": float, "c": complex, "i": int, "u": int, "b": bool}


class _Writer:
    def __init__(self) -> None:
        self.records: list[list[Any]] = []
        self.numbers: list[Array] = []
        self._filled, self._seen = 0, dict[int, tuple[int, Any]]()

    def write(self, item: Any) -> Any:
        if item is None or isinstance(item, bool | int | float | str):
            return item
        if (
            isinstance(item, np.ndarray | np.generic | complex)
            and np.asarray(item).dtype.kind in ARRAY_KINDS
        ):
            return self._array(np.asarray(item))
        if isinstance(item, list | tuple):
            return {
                "tuple" if isinstance(item, tuple) else "list": [
                    self.write(entry) for entry in item
                ]
            }
        if isinstance(item, Mapping):
            return {"map": [[self.write(key), self.write(value)] for key, value in item.items()]}
        if id(item) not in self._seen:
            tag = next(
                (tag for tag, record in RECORDS.items() if isinstance(item, record.kind)), None
            )
            if tag is None:
                raise ModelError(
                    f"A {type(item).__name__} cannot be saved. A step's results may be numbers, "
                    "text, arrays, profiles, kernels and readouts, and lists and dicts of these."
                )
            self.records.append([tag, *map(self.write, RECORDS[tag].take_apart(item))])
            self._seen[id(item)] = len(self.records) - 1, item
        return {"record": self._seen[id(item)][0]}

    def _array(self, array: Array) -> Any:
        kind = array.dtype.kind
        self.numbers.append(
            np.ravel([array.real, array.imag] if kind == "c" else array).astype(float)
        )
        start, self._filled = self._filled, self._filled + len(self.numbers[-1])
        return {"array": [kind, start, self._filled, array.shape]}


def _without_code(solution: Solution) -> Solution:
    """Return a solution with plain data in the place of objects of the user's own classes."""
    resolutions = [*RESOLUTIONS, solution.outcome.resolution]
    feedback, observer = (
        half if isinstance(half, ChainHalf) else recorded(half, resolutions)
        for half in solution.halves
    )
    tunings = [
        tuning if isinstance(tuning, UnsavedTuning) else UnsavedTuning(type(tuning).__name__)
        for tuning in as_tunings(solution.settings.tuning)
    ]
    return replace(
        solution,
        synthesis=Synthesis(solution.synthesis.plant, feedback, observer),
        settings=replace(solution.settings, tuning=tunings),
    )


def write_archive(solution: Solution, path: str | PathLike[str]) -> None:
    """Write a design."""
    writer, path = _Writer(), Path(path)
    writer.write(_without_code(solution))
    records = np.frombuffer(json.dumps(writer.records).encode(), np.uint8)
    with staged(path.parent) as folder, (folder / path.name).open("wb") as stream:
        np.savez_compressed(
            stream, format=DESIGN_FORMAT, numbers=np.concatenate(writer.numbers), records=records
        )
