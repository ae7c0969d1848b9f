"""Read a saved design. `compensator.reporting.archive` describes the format."""

import json
import zipfile
from os import PathLike
from typing import Any

import numpy as np

from ..compensator.design import Design, design_of
from ..compensator.reporting.archive import ARRAY_KINDS, DESIGN_FORMAT
from ..compensator.reporting.design_schema import RECORDS
from ..compensator.solution import Solution
from ..errors import DesignFileError
from ..numerics.arrays import Array

_MOST_BYTES = 2**30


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
        return flat.astype(ARRAY_KINDS[kind]).reshape(shape)[()]
    if form == "map":
        return {_read(key, built, numbers): _read(value, built, numbers) for key, value in content}
    return {"tuple": tuple, "list": list}[form](_read(entry, built, numbers) for entry in content)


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
    if not isinstance(built[-1], Solution):
        raise TypeError("the last record is no design")
    return design_of(built[-1])
