"""Split a log's text into rows of cells, with the separator that suits the whole table."""

import csv
import re
from codecs import BOM_UTF16_BE, BOM_UTF16_LE
from collections import Counter
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from ...errors import LogFileError
from ..decoding import decode, with_windows_code_page
from .cells import is_gap, is_number, is_value

# If two separators read a table equally well, the earlier one here is taken.
SEPARATORS = ("\t", ";", "|", ",", " ")

# These bound the time and the memory that a file can ask for. The manual lists them.
_MOST_BYTES = 64 * 1024**2
_LONGEST_PREAMBLE = 1000  # lines
# The separator is judged on about this many lines, which are spread over the whole file.
_LINES_JUDGED = 1000
_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # the first bytes of .xlsx and of .xls
_LINE_WITH_DIGIT = re.compile(r"^[^#\n\d]*\d", re.MULTILINE)
_COMMENT_AFTER_NUMBER = re.compile(r'(?<=\d) +# [^"]*$')
_OTHER_SEPARATOR = re.compile("[,;|]")
# Between spaces, a cell is a quoted text, or a word with perhaps a unit in brackets after it.
_SPACED_CELL = re.compile(r'"([^"]*)"|(\S+(?: [(\[][^\s()\[\]]*[)\]])?)')


class Row(NamedTuple):
    """The cells of a row, and the number of the line on which it begins, counted from 1."""

    line: int
    cells: list[str]

    @property
    def is_comment(self) -> bool:
        """Whether the row begins with a hash that is no sign of a gap, as that of #N/A is."""
        first = self.cells[0]
        return first.startswith("#") and not (is_gap(first) and any(self.cells[1:]))


def text_of(path: Path, most_rows: int, notes: list[str]) -> str:
    """Return a file's text, unless it has far more rows than the limit."""
    try:
        if not path.is_file():
            raise LogFileError("there is no such file.")
        with path.open("rb") as stream:
            data = stream.read(_MOST_BYTES + 1)
    except OSError as error:
        raise LogFileError(f"it cannot be read: {error.strerror}.") from None
    if len(data) > _MOST_BYTES:
        raise LogFileError(f"it is larger than the limit of {_MOST_BYTES // 1024**2} MiB.")
    if data.startswith(_WORKBOOK_MARKS):
        raise LogFileError("it is a workbook. Save its sheet as CSV.")
    is_cut_in_a_character = data.startswith((BOM_UTF16_LE, BOM_UTF16_BE)) and len(data) % 2
    unicode = decode(data[:-1] if is_cut_in_a_character else data)
    text = with_windows_code_page(unicode)
    if text != unicode:
        notes.append("It is not UTF-8, and was read in the Western code page of Windows.")
    if next(islice(_LINE_WITH_DIGIT.finditer(text), most_rows + _LONGEST_PREAMBLE, None), None):
        raise too_many_rows(most_rows)
    return text.replace("\0", "")  # a logger that lost its power leaves these at the end


def too_many_rows(most_rows: int) -> LogFileError:
    """Return the error for a table that is too long."""
    return LogFileError(f"it has more than the limit of {most_rows:,} rows.")


def rows_of(text: str, separator: str | None) -> tuple[list[Row], str]:
    """Return the rows that hold anything, and the separator: the given one, or else the best."""
    lines = [
        _COMMENT_AFTER_NUMBER.sub("", line) if "#" in line else line for line in text.split("\n")
    ]
    declared = re.fullmatch(r'"?sep=(.)"?', lines[0], re.IGNORECASE)  # as Excel understands it
    if declared:
        lines[0] = ""
    separator = separator or (declared[1] if declared else _best_separator(lines))
    for k, line in enumerate(lines):
        if separator == "\t" and "\t" not in line and all(map(is_number, line.split())):
            lines[k] = "\t".join(line.split())  # a row that was typed with spaces
    return [row for row in _split(lines, separator) if any(row.cells)], separator


def _split(lines: list[str], separator: str) -> list[Row]:
    if separator == " ":
        return [
            Row(number, [quoted or word for quoted, word in _SPACED_CELL.findall(line)])
            for number, line in enumerate(lines, start=1)
        ]
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=separator, skipinitialspace=True)
    rows = []
    first = 1
    try:
        for cells in reader:
            if reader.line_num > first:
                _check_quote(lines[first - 1 : reader.line_num], first, separator, len(cells))
            rows.append(Row(first, [cell.strip() for cell in cells]))
            first = reader.line_num + 1
    except csv.Error:
        raise LogFileError(f"line {first} has an endless cell. Is a quote left open?") from None
    return rows


def _check_quote(lines: list[str], first: int, separator: str, count: int) -> None:
    """Refuse a quoted text over several lines, if it has swallowed rows of `count` cells."""
    later = (line.split(separator) for line in lines[1:])
    has_row = any(len(cells) >= count and is_value(cells[0].strip()) for cells in later)
    if has_row or "".join(lines).count('"') % 2:
        raise LogFileError(f"line {first} opens a quote that is not closed before the next row.")


def _best_separator(lines: list[str]) -> str:
    """Return the separator that suits the most lines. Lines of several values count first."""
    full: Counter[str] = Counter()
    others: Counter[str] = Counter()
    has_only_numbers = True
    for line in lines[:: 1 + len(lines) // _LINES_JUDGED]:
        values = {separator: _values_in(line, separator) for separator in SEPARATORS}
        digits = {key: sum(map(str.isdigit, "".join(cells))) for key, cells in values.items()}
        # A separator suits a line if no other leaves more of its digits in numbers and times.
        for separator in SEPARATORS:
            if digits[separator] == max(digits.values()) > 0:
                (full if len(values[separator]) > 1 else others)[separator] += 1
        has_only_numbers = has_only_numbers and all(map(is_number, values[","]))
    best = max(SEPARATORS, key=(full or others).__getitem__)
    if best == "," and full[" "] == full[","] > 0 and has_only_numbers:
        raise LogFileError(
            "its columns may be parted by commas, or by spaces with decimal commas. Say which, "
            'with separator = "," or separator = " ".'
        )
    return best


def _values_in(line: str, separator: str) -> list[str]:
    """Return the numbers and times into which a separator parts a line."""
    if separator not in line or line.startswith("#"):
        return []
    cells = _split([line], separator)[0].cells
    # A space is not the separator if it leaves another one within a cell, as in "10:00:00,1".
    leaves_another = any(_OTHER_SEPARATOR.search(cell) and not is_number(cell) for cell in cells)
    if len(cells) < 2 or (separator == " " and leaves_another):
        return []
    return [cell for cell in cells if is_value(cell)]
