"""Read a saved design. `writing` and `schema` describe the format."""

import json
import zipfile
from os import PathLike
from typing import Any, BinaryIO

import numpy as np

from ...errors import DesignFileError
from ...numerics.arrays import Array
from ...synthesis.design import Design
from ...synthesis.following.follower import Follower
from .schema import RECORDS
from .writing import ARRAY_KINDS, DESIGN_FORMAT

# A small compressed file can unpack to more than the memory holds, so its size is checked first.
_MOST_BYTES = 2**30


def load(path: str | PathLike[str]) -> Any:
    """Return a design or a follower that was saved, whole and without solving anything again.

    The file holds only numbers and text, so loading it runs no code.

    Parameters
    ----------
    path : str or path
        A file from `Design.save` or `Follower.save`, or the design.npz of the command line.

    Returns
    -------
    Design or Follower
        Whichever was saved.

    Raises
    ------
    DesignFileError
        If the file cannot be read, is damaged, or has a newer format.

    Examples
    --------
    >>> design = pb.design(pb.standard_plant(Lambda=1.0, A=5.0), 2.0)
    >>> design.save("rod.npz")
    >>> loaded = pb.load("rod.npz")
    >>> np.array_equal(loaded.compensator.A, design.compensator.A)
    True
    """
    try:
        with open(path, "rb") as stream:
            records, numbers = _unpack(stream)
        return _rebuild(records, numbers)
    except DesignFileError as error:
        raise DesignFileError(f"{path}: {error}") from None
    except (FileNotFoundError, PermissionError, IsADirectoryError, NotADirectoryError) as error:
        raise DesignFileError(f"{path}: it cannot be read: {error.strerror}.") from None
    except Exception as error:  # whatever a damaged file makes the decoders or the classes raise
        raise DesignFileError(f"{path}: it is damaged, or is not a design.npz.") from error


def _unpack(stream: BinaryIO) -> tuple[list[Any], Array]:
    """Return the records and the numbers of a file, after checking its size and its format."""
    size = sum(entry.file_size for entry in zipfile.ZipFile(stream).infolist())
    if size > _MOST_BYTES:
        raise DesignFileError("it unpacks to more than the limit of 1 GiB.")
    stream.seek(0)
    with np.load(stream, allow_pickle=False) as arrays:
        if "records" not in arrays and "A" in arrays:
            raise DesignFileError(
                "it holds only a compensator's matrices. The design is in design.npz."
            )
        version = int(arrays["format"])
        if version != DESIGN_FORMAT:
            raise DesignFileError(
                f"expected format {DESIGN_FORMAT}, but found {version}. Please upgrade pdeblocks."
            )
        return json.loads(arrays["records"].tobytes()), arrays["numbers"]


def _rebuild(records: list[Any], numbers: Array) -> Design | Follower:
    """Build the object of each record in turn, and return the last."""
    built: list[Any] = []
    for tag, *fields in records:
        values = [_read(field, built, numbers) for field in fields]
        built.append(RECORDS[tag].put_together(values))
    if not isinstance(built[-1], Design | Follower):
        raise TypeError("the last record is no design")
    return built[-1]


def _read(item: Any, built: list[Any], numbers: Array) -> Any:
    """Return the value of a field: a plain one, or one that is written as {form: content}."""
    if not isinstance(item, dict):
        return item
    ((form, content),) = item.items()
    if form == "record":
        return built[content]
    if form == "array":
        kind, start, end, shape = content
        return _array(numbers[start:end], kind, shape)
    if form == "map":
        return {_read(key, built, numbers): _read(value, built, numbers) for key, value in content}
    container = {"tuple": tuple, "list": list}[form]
    return container(_read(entry, built, numbers) for entry in content)


def _array(flat: Array, kind: str, shape: list[int]) -> Any:
    """Return an array from its stored numbers, or a scalar if it has no axes."""
    if kind == "c":
        real, imaginary = flat.reshape(2, -1)
        flat = real + 1j * imaginary
    array: Array = flat.astype(ARRAY_KINDS[kind]).reshape(shape)
    return array if shape else array[()]
