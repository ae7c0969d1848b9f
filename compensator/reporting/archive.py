"""Save and load a whole design, as one .npz file with no pickle.

It holds `format`, `numbers` (all arrays, end to end) and `records` (JSON text). Each record is a
tag and its fields, which may refer to earlier records; the last is the design.
"""

import json
import zipfile
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import DesignFileError, ModelError
from ...numerics.arrays import Array
from ...support.atomic_files import staged
from ..design import Design
from .design_schema import RECORDS

DESIGN_FORMAT = 1
_MOST_BYTES = 2**30
_KINDS = {"f": float, "c": complex, "i": int, "u": int, "b": bool}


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
            and np.asarray(item).dtype.kind in _KINDS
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


def _read(item: Any, built: list[Any], numbers: Array) -> Any:
    if not isinstance(item, dict):
        return item
    ((form, content),) = item.items()
    if form == "record":
        return built[content]
    if form == "array":
        kind, start, end, shape = content
        flat = numbers[start:end]
        flat = [1, 1j] @ flat.reshape(2, -1) if kind == "c" else flat
        return flat.astype(_KINDS[kind]).reshape(shape)[()]
    if form == "map":
        return {_read(key, built, numbers): _read(value, built, numbers) for key, value in content}
    return {"tuple": tuple, "list": list}[form](_read(entry, built, numbers) for entry in content)


def save(design: Design, path: str | PathLike[str]) -> None:
    """Write a design."""
    writer, path = _Writer(), Path(path)
    writer.write(design)
    records = np.frombuffer(json.dumps(writer.records).encode(), np.uint8)
    with staged(path.parent) as folder, (folder / path.name).open("wb") as stream:
        np.savez_compressed(
            stream, format=DESIGN_FORMAT, numbers=np.concatenate(writer.numbers), records=records
        )


def load(path: str | PathLike[str]) -> Design:
    """Return a design that was saved, whole and without solving anything again."""
    try:
        with open(path, "rb") as stream:
            return _load(stream)
    except DesignFileError as error:
        raise DesignFileError(f"{path}: {error}") from None
    except (FileNotFoundError, PermissionError, IsADirectoryError, NotADirectoryError) as error:
        raise DesignFileError(f"{path}: it cannot be read: {error.strerror}.") from None
    except Exception as error:  # whatever a damaged file makes the decoders or the classes raise
        raise DesignFileError(f"{path}: it is damaged, or is not a design.npz.") from error


def _load(stream: Any) -> Design:
    if sum(entry.file_size for entry in zipfile.ZipFile(stream).infolist()) > _MOST_BYTES:
        raise DesignFileError("it unpacks to more than the limit of 1 GiB.")
    stream.seek(0)
    with np.load(stream, allow_pickle=False) as arrays:
        if "records" not in arrays and "A" in arrays:
            raise DesignFileError(
                "it holds only a compensator's matrices. The design is in design.npz."
            )
        if (version := int(arrays["format"])) != DESIGN_FORMAT:
            raise DesignFileError(
                f"expected format {DESIGN_FORMAT}, but found {version}. Please upgrade pdeblocks."
            )
        numbers, records = arrays["numbers"], json.loads(arrays["records"].tobytes())
    built: list[Any] = []
    for tag, *fields in records:
        built.append(RECORDS[tag].put_together([_read(field, built, numbers) for field in fields]))
    if not isinstance(built[-1], Design):
        raise TypeError("the last record is no design")
    return built[-1]
