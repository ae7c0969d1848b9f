"""Write a whole design as one .npz file with no pickle.

It holds `format`, `numbers` (all arrays, end to end) and `records` (JSON text). Each record is a
tag and its fields, which may refer to earlier records; the last is the design, or a follower.
"""

import json
from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ...blocks.distributed.derived.recorded import recorded_block
from ...blocks.distributed.forms.distributed_block import DistributedBlock
from ...errors import ModelError
from ...numerics.arrays import Array
from ...support.atomic_files import staged
from ...synthesis.design import Design
from ...synthesis.following.follower import Follower
from ...synthesis.halves.chain_half import ChainHalf
from ...synthesis.models.polynomial import SIZES
from ...synthesis.tuning.user_tuning import UnsavedTuning, as_tunings
from .recorded_half import recorded
from .schema import RECORDS

DESIGN_FORMAT = 1
# The type that an array is read back as, by numpy's letter for its kind.
ARRAY_KINDS = {"f": float, "c": complex, "i": int, "u": int, "b": bool}


class _Writer:
    """Collects the records and the numbers of an object, and of all that it refers to."""

    def __init__(self) -> None:
        self.records: list[list[Any]] = []
        self.numbers: list[Array] = []
        self._count = 0  # of the numbers so far
        self._places: dict[int, int] = {}  # from an object's id to the place of its record
        self._written: list[Any] = []  # kept alive, or another object could be given the same id

    def write(self, item: Any) -> Any:
        """Return the JSON data that stands for a value in a record."""
        if item is None or isinstance(item, bool | int | float | str):
            return item
        if isinstance(item, np.ndarray | np.generic | complex):
            array = np.asarray(item)
            if array.dtype.kind in ARRAY_KINDS:
                return {"array": self._array(array)}
        if isinstance(item, tuple):
            return {"tuple": [self.write(entry) for entry in item]}
        if isinstance(item, list):
            return {"list": [self.write(entry) for entry in item]}
        if isinstance(item, Mapping):
            return {"map": [[self.write(key), self.write(value)] for key, value in item.items()]}
        return {"record": self._record(item)}

    def _record(self, item: Any) -> int:
        """Return the place of an object's record, and write that if the object is new."""
        if id(item) not in self._places:
            plain = recorded_block(item) if _is_users_pde(item) else item
            tag = _tag_of(plain)
            fields = [self.write(field) for field in RECORDS[tag].take_apart(plain)]
            self._places[id(item)] = len(self.records)
            self.records.append([tag, *fields])
            self._written.append(item)
        return self._places[id(item)]

    def _array(self, array: Array) -> list[Any]:
        """Store an array's numbers, and return its kind, their start and end, and its shape."""
        kind = array.dtype.kind
        parts = [array.real, array.imag] if kind == "c" else [array]
        flat = np.ravel(parts).astype(float)
        start = self._count
        self.numbers.append(flat)
        self._count += len(flat)
        return [kind, start, self._count, array.shape]


def _is_users_pde(item: Any) -> bool:
    """Say whether an object is a PDE of a class that the format does not know."""
    if not isinstance(item, DistributedBlock):
        return False
    return all(type(item) is not record.kind for record in RECORDS.values())


def _tag_of(item: Any) -> str:
    for tag, record in RECORDS.items():
        if isinstance(item, record.kind):
            return tag
    raise ModelError(
        f"A {type(item).__name__} cannot be saved. A step's results may be numbers, "
        "text, arrays, profiles, kernels and readouts, and lists and dicts of these."
    )


def _without_code(design: Design) -> Design:
    """Return a design with plain data in the place of objects of the user's own classes."""
    feedback, observer = (
        half if isinstance(half, ChainHalf) else recorded(half, [*SIZES, design.resolution])
        for half in (design.models.pair.feedback, design.models.pair.observer)
    )
    tunings = [
        tuning if isinstance(tuning, UnsavedTuning) else UnsavedTuning(type(tuning).__name__)
        for tuning in as_tunings(design.wish.tuning)
    ]
    plain = copy(design)
    pair = replace(design.models.pair, feedback=feedback, observer=observer)
    plain.models = replace(design.models, pair=pair)
    plain.wish = replace(design.wish, tuning=tunings)
    if design.follower:
        plain.follower = replace(design.follower, design=_without_code(design.follower.design))
    return plain


def write_design(design: Design, path: str | PathLike[str]) -> None:
    """Write a design."""
    _write(_without_code(design), Path(path))


def write_follower(follower: Follower, path: str | PathLike[str]) -> None:
    """Write a follower with its design."""
    _write(replace(follower, design=_without_code(follower.design)), Path(path))


def _write(item: Design | Follower, path: Path) -> None:
    writer = _Writer()
    writer.write(item)
    records = np.frombuffer(json.dumps(writer.records).encode(), np.uint8)
    with staged(path.parent) as folder, (folder / path.name).open("wb") as stream:
        np.savez_compressed(
            stream, format=DESIGN_FORMAT, numbers=np.concatenate(writer.numbers), records=records
        )
