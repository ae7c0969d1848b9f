"""Read columns of numbers from a CSV file, as spreadsheets really save them."""

import csv
import re
from pathlib import Path

import numpy as np

from ..errors import PlantFileError
from ..numerics.arrays import Array
from ..support.names import unknown_name
from .decoding import LONGEST_VALUE, decode

# These bound the time and the memory that a file can ask for.
_MOST_BYTES = 8 * 1024**2
_MOST_ROWS = 100_001
_MOST_HEADINGS_SHOWN = 20  # in a message
_ZIP_MARK = b"PK\x03\x04"  # a workbook is a zip file, which begins with these bytes
_NUMBER = re.compile(r"[-+]?(\d[\d.,]*|[.,]\d+)([eE][-+]?\d+)?")
# What may stand between groups of digits, or around a number.
_IGNORED = str.maketrans({" ": "", "\xa0": "", "\u202f": "", "'": "", "’": "", "−": "-"})


def _text_of(path: Path) -> str:
    try:
        if not path.is_file():
            raise PlantFileError("there is no such file beside the plant file.")
        with path.open("rb") as stream:
            data = stream.read(_MOST_BYTES + 1)
    except (OSError, ValueError) as error:
        raise PlantFileError(f"it cannot be read: {getattr(error, 'strerror', error)}.") from None
    if len(data) > _MOST_BYTES:
        raise PlantFileError(f"it is larger than the limit of {_MOST_BYTES // 1024**2} MiB.")
    if data.startswith(_ZIP_MARK):
        raise PlantFileError("it is a workbook. Save its sheet as CSV.")
    return decode(data)


def _rows(text: str) -> tuple[list[tuple[int, list[str]]], str]:
    """Return the rows that hold anything, each with its line's number, and the delimiter."""
    lines = text.split("\n")
    last = next((line for line in reversed(lines) if re.search(r"\d", line)), "")
    delimiter = next((mark for mark in "\t;," if mark in last), " ")
    if lines[0].lower().startswith("sep=") and len(lines[0]) == len("sep=;"):
        delimiter, lines[0] = lines[0][-1], ""
    try:
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except (csv.Error, ValueError) as error:
        raise PlantFileError(f"it is no CSV file: {error}.") from None
    return [(n, row) for n, row in rows if any(row) and not row[0].startswith("#")], delimiter


def _is_grouped(cell: str, mark: str) -> bool:
    """Say whether a mark may stand between thousands, as the comma in 1,250 may."""
    return bool(re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+([^\d{mark}]\d*)?", cell))


def _decimal_mark(cells: list[str], delimiter: str) -> str:
    certain = [m for m in ".," if any(m in cell and not _is_grouped(cell, m) for cell in cells)]
    if len(certain) == 2:
        raise PlantFileError("it has both decimal points and decimal commas.")
    if certain:
        return certain[0]
    unclear = next((cell for cell in cells if "," in cell), None)
    if unclear is None:
        return "."
    if delimiter == ";":  # which spreadsheets use just where the comma is the decimal mark
        return ","
    raise PlantFileError(f"{unclear} can be read in two ways. Save it without a thousands mark.")


def _place(column: str | int, head: list[str], count: int) -> int:
    """Return the index of a column that is given by its heading, or counted from 1."""
    if isinstance(column, str):
        same = [k for k, name in enumerate(head) if name == column.strip()]
        if not same and len(column.strip()) > 1:  # t and T are different quantities
            same = [k for k, name in enumerate(head) if name.lower() == column.strip().lower()]
        if len(same) > 1:
            raise PlantFileError(f"it has {len(same)} columns '{column}'. Pick one by its number.")
        if not same:
            names = head[:_MOST_HEADINGS_SHOWN]
            shown = [name.encode(errors="replace").decode()[:LONGEST_VALUE] for name in names]
            raise PlantFileError(unknown_name("column", column, shown))
        return same[0]
    if not 1 <= column <= count:
        raise PlantFileError(f"it has {count} column(s), counted from 1, so no column {column}.")
    return column - 1


def _columns(text: str, first: str | int, others: list[str | int] | None) -> Array:
    rows, delimiter = _rows(text)
    is_data = [any(_NUMBER.fullmatch(cell.translate(_IGNORED)) for cell in row) for _, row in rows]
    if not any(is_data):
        raise PlantFileError("it has no row of numbers.")
    start = is_data.index(True)
    # Above the numbers there may be a title, the headings, and their units.
    heads = [row for _, row in rows[:start]]
    named = {c.strip() for c in [first, *(others or [])] if isinstance(c, str)}
    head = max(heads, key=lambda row: (len(named & set(row)), len(row)), default=[])
    rows = rows[start:]
    if len(rows) > _MOST_ROWS:
        raise PlantFileError(f"it has more than {_MOST_ROWS:,} rows.")
    count = max(k + 1 for _, row in rows for k, cell in enumerate(row) if cell)
    if head and count > len(head):
        raise PlantFileError(
            "its rows have more columns than its headings. "
            "Does it use commas both between columns and as the decimal mark?"
        )
    places = [_place(column, head, count) for column in [first, *(others or [])]]
    if not others:
        places += [k for k in range(count) if k != places[0]]
    if len(places) < 2:
        raise PlantFileError("it needs at least two columns.")
    cells = [
        (n, row[k].translate(_IGNORED) if k < len(row) else "") for n, row in rows for k in places
    ]
    mark = _decimal_mark([cell for _, cell in cells], delimiter)
    thousands_mark = "," if mark == "." else "."
    numbers = []
    for line, cell in cells:
        plain = cell.replace(thousands_mark, "").replace(",", ".")
        if not _NUMBER.fullmatch(plain) or plain.count(".") > 1:
            raise PlantFileError(f"line {line} has {ascii(cell)[:LONGEST_VALUE]} for a number.")
        numbers.append(float(plain))
    return np.reshape(numbers, (-1, len(places))).T


def read_columns(path: Path, first: str | int, others: list[str | int] | None) -> Array:
    """Return the first column and the others, by default all, as rows."""
    try:
        return _columns(_text_of(path), first, others)
    except PlantFileError as error:
        raise PlantFileError(f"{ascii(path.name)[:LONGEST_VALUE]}: {error}") from None
