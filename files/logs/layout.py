"""Find the table in a log's rows: below a preamble, headings and units, and above a footer."""

import re
from collections import Counter
from typing import NamedTuple

from ...errors import LogFileError
from .cells import is_gap, is_number, is_value
from .headings import are_units, is_time
from .rows import Row

# The shape of the table is judged on about this many rows, which are spread over the whole file.
_ROWS_JUDGED = 1000
# This many numbers with the same count of decimals show that a program wrote the column.
_ROWS_OF_ONE_FORMAT = 5


class Table(NamedTuple):
    """The rows of data, with the cells above them. Both of those lists may be empty."""

    headings: list[str]
    units: list[str]
    rows: list[Row]


def table_in(rows: list[Row], notes: list[str], *, has_last_line_end: bool) -> Table:
    """Return the table, and note which lines were left out."""
    labels = _usual_labels(rows)
    places = [k for k, row in enumerate(rows) if _labels_of(row) == labels]
    width = _usual_width([rows[k] for k in _spread(places)])
    start = _first_row(rows, places, width)
    end = 1 + max(k for k in places if k >= start)

    headings, units, preamble = _head(rows[:start], width)
    _note_left_out(preamble, "above the table", notes)
    body = _without_remarks(rows[start:end], [headings, units], width, notes)
    if _is_cut_off(body, width, may_end_in_a_cell=end == len(rows) and not has_last_line_end):
        notes.append(f"The last row, line {body.pop().line}, was cut off and is left out.")
    _note_left_out(rows[end:], "below the table", notes)
    return Table(headings, units, body)


def _spread(places: list[int]) -> list[int]:
    return places[:: 1 + len(places) // _ROWS_JUDGED]


def _labels_of(row: Row) -> int | None:
    """Return the number of cells up to the last text before a row's first value or gap.

    That is 0 in most tables, and 1 for "Serial,12345" or "Mean,20.5". It is None for a comment,
    and for a row that is all text.
    """
    labels = 0
    for place, cell in enumerate(row.cells):
        if is_value(cell) or (is_gap(cell) and any(map(_is_data, row.cells[place + 1 :]))):
            return None if row.is_comment else labels
        if cell:
            labels = place + 1
    return None


def _is_data(cell: str) -> bool:
    """Say whether a cell is a value, or a gap that cannot be part of a ruled line."""
    return is_value(cell) or (is_gap(cell) and bool(cell.strip("-#")))


def _usual_labels(rows: list[Row]) -> int:
    """Return the fewest labels with which several rows of several values begin."""
    judged = [rows[k] for k in _spread(list(range(len(rows))))]
    found = [(_labels_of(row), sum(map(is_value, row.cells))) for row in judged]
    full = Counter(labels for labels, count in found if labels is not None and count > 1)
    repeated = [labels for labels, count in full.items() if count > 1]
    any_labels = [labels for labels, _ in found if labels is not None]
    if not any_labels:
        raise LogFileError("it has no row of numbers.")
    return min(repeated or any_labels)


def _usual_width(rows: list[Row]) -> int:
    """Return the number of cells up to the last value, as most rows have it."""
    widths = Counter(
        1 + max(k for k, cell in enumerate(row.cells) if is_value(cell) or is_gap(cell))
        for row in rows
    )
    return max(widths, key=lambda width: (widths[width], width))


def _filled(cells: list[str]) -> int:
    """Return the number of cells up to the last that is not empty."""
    return max((k + 1 for k, cell in enumerate(cells) if cell), default=0)


def _could_head(row: Row, width: int) -> bool:
    """Say whether a row is all text, and reaches over the whole table."""
    return not row.is_comment and _labels_of(row) is None and _filled(row.cells) >= max(width, 2)


def _first_row(rows: list[Row], places: list[int], width: int) -> int:
    """Return the place of the first row of data. Rows of a preamble may look like such rows."""
    for place, row in enumerate(rows[: places[-1]]):
        if _could_head(row, width) and any(map(is_time, row.cells)):
            return next(k for k in places if k > place)
    for place in places[:-1]:
        if len(rows[place].cells) >= width and not _could_head(rows[place + 1], width):
            return place
    return places[-1]


def _head(above: list[Row], width: int) -> tuple[list[str], list[str], list[Row]]:
    """Return the headings, the units and the other rows, of those above the data."""
    texts = [_without_hash(row, width) for row in above]
    wide = [k for k, cells in enumerate(texts) if _filled(cells) >= width]
    if not wide:
        if above and _could_head(above[-1], 2):
            raise more_columns_than_headings(above[-1].line)
        return [], [], above

    def rank(k: int) -> tuple[bool, bool, bool, bool, int]:
        is_all_text = not any(map(is_value, texts[k]))
        is_under_headings = k - 1 in wide and are_units(texts[k])
        names_time = any(map(is_time, texts[k])) and not is_under_headings
        return is_all_text, names_time, not above[k].is_comment, not is_under_headings, k

    best = max(wide, key=rank)
    below = texts[best + 1] if best + 1 < len(above) else []
    has_units = len(below) > 1 and not any(map(is_value, below))
    others = above[:best] + above[best + 1 + has_units :]
    return texts[best], [cell.strip("[]()") for cell in below] if has_units else [], others


def more_columns_than_headings(line: int) -> LogFileError:
    """Return the error for numbers that have no heading, in a table that has headings."""
    return LogFileError(
        f"its rows have more columns than its headings, as at line {line}. Does it use commas both "
        "between columns and as the decimal mark?"
    )


def _without_hash(row: Row, width: int) -> list[str]:
    """Return the cells of a row that may hold headings. A lone hash may head the row numbers."""
    first, *others = row.cells
    if first in ("#", "%") and _filled(others) >= width:
        return others
    if first == "#":
        return row.cells
    return [first.lstrip("#% ") if first != "%" else first, *others]


def _without_remarks(
    rows: list[Row], head: list[list[str]], width: int, notes: list[str]
) -> list[Row]:
    """Return the rows of data. Comments, messages and repeated headings may lie between them."""
    kept, remarks = [], []
    for row in rows:
        is_repeated = [cell.strip("[]()") for cell in row.cells] in head or row.cells in head
        if not is_repeated and _labels_of(row) is not None:
            kept.append(row)
        elif not is_repeated and _could_head(row, width):
            raise LogFileError(
                f"line {row.line} has only text, in the middle of the table. If another table "
                "begins there, save each in a file of its own. Otherwise begin the line with #."
            )
        else:
            remarks.append(row)
    _note_left_out(remarks, "within the table", notes)
    return kept


def _is_cut_off(rows: list[Row], width: int, *, may_end_in_a_cell: bool) -> bool:
    """Say whether the last row lacks cells, or the end of its last number."""
    *earlier, last = (row.cells for row in rows)
    if not earlier:
        return False
    if len(last) < min(width, *map(len, earlier)):
        return True
    before = [cells[len(last) - 1] for cells in earlier if len(cells) >= len(last)]
    before = before[-_ROWS_JUDGED:]
    if not may_end_in_a_cell or not before or not all(map(is_number, before)):
        return False
    if not is_number(last[-1]):
        return not _is_data(last[-1])
    tails = {_tail_length(cell) for cell in before}
    has_one_format = len(before) >= _ROWS_OF_ONE_FORMAT and len(tails) == 1
    return has_one_format and _tail_length(last[-1]) < min(tails)


def _tail_length(number: str) -> int:
    """Return the number of characters from the last mark in a number to its end."""
    tail = re.search(r"[.,][^.,]*$", number)
    return len(tail[0]) if tail else 0


def _note_left_out(rows: list[Row], where: str, notes: list[str]) -> None:
    if len(rows) == 1:
        notes.append(f"Line {rows[0].line}, {where}, is left out.")
    elif rows:
        notes.append(f"{len(rows)} lines {where} are left out, from line {rows[0].line} on.")
