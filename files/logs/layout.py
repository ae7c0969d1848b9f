"""Find the table in a log's rows: below a preamble, headings and units, and above a footer."""

import re
from collections import Counter
from typing import NamedTuple

from ...errors import LogFileError
from ...support.headings import are_units, is_index, is_time
from .cells import is_gap, is_number, is_value
from .rows import Row

# The shape of the table is judged on about this many rows, which are spread over the whole file.
_ROWS_JUDGED = 1000
# This many numbers with the same count of decimals show that a program wrote the column.
_ROWS_OF_ONE_FORMAT = 5


class Table(NamedTuple):
    """The rows of data, with the cells above them, which may be none.

    `cut_off` has the whole cells of a last row that was cut off, and is not among the `rows`.
    """

    headings: list[str]
    units: list[str]
    rows: list[Row]
    cut_off: Row | None


def table_in(rows: list[Row], separator: str, last_line: str, notes: list[str]) -> Table:
    """Return the table, and note which lines were left out. `last_line` has no line end."""
    labels = [_labels_of(row) for row in rows]
    usual = _usual_labels(rows)
    places = [k for k, own in enumerate(labels) if own == usual]
    width = _usual_width([rows[k] for k in _spread(places)])
    start = _first_row(rows, places, width)
    headings, units, preamble = _head(rows[:start], rows[start], width, separator)
    _note_left_out(preamble, "above the table", notes)

    # Comments, messages and repeated headings may lie between the rows of data.
    body, remarks = [], []
    head = [row.cells for row in rows[:start]]
    end = 1 + places[-1]
    for k, row in enumerate(rows[start:end], start):
        if labels[k] == usual or (labels[k] is not None and row.cells not in head):
            body.append(row)
        elif row.cells in head or not _could_head(row, width):
            remarks.append(row)
        elif _begins_footer(row, body[-1]):
            end = k
            break
        else:
            raise LogFileError(
                f"line {row.line} has only text, in the middle of the table. If another table "
                "begins there, save each in a file of its own. Otherwise begin the line with #."
            )
    _note_left_out(remarks, "within the table", notes)
    _note_left_out(rows[end:], "below the table", notes)

    open_line = last_line if end == len(rows) else ""
    cut_off = body.pop() if _is_cut_off(body, width, open_line) else None
    if cut_off and open_line:
        cut_off.cells.pop()
    for row in body if separator == " " else ():
        if len(row.cells) < width:
            raise LogFileError(
                f"line {row.line} lacks a cell, and spaces do not show which. Write NaN for it."
            )
    for row in body if headings else ():
        if len(row.cells) > len(headings) and any(map(is_number, row.cells[len(headings) :])):
            raise _more_columns_than_headings(row, separator)
    return Table(headings, units, body, cut_off)


def _begins_footer(text: Row, last: Row) -> bool:
    """Say whether a row of text heads a summary: it stands apart, and names no time."""
    return text.line > last.line + 1 and not any(map(is_time, text.cells))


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
    data = set(places)
    for place, row in enumerate(rows[: places[-1]]):
        if place not in data and _could_head(row, 2) and any(map(is_time, row.cells)):
            return next(k for k in places if k > place)
    for place in places[:-1]:
        if len(rows[place].cells) > 1 and not _could_head(rows[place + 1], width):
            return place
    return places[-1]


def _head(
    above: list[Row], first: Row, width: int, separator: str
) -> tuple[list[str], list[str], list[Row]]:
    """Return the headings, the units and the other rows, of those above the `first` row of data."""
    texts = [_without_hash(row, width, separator) for row in above]
    wide = [k for k, cells in enumerate(texts) if _filled(cells) >= width]
    if not wide and above and _could_head(above[-1], 2):
        # R gives its row numbers no heading, and a space parts a date from its clock time.
        is_unheaded = first.cells[0] == "1" or not is_number(first.cells[0])
        if separator == "," or _filled(texts[-1]) != width - 1 or not is_unheaded:
            raise _more_columns_than_headings(first, separator)
        return ["", *texts[-1]], [], above[:-1]
    if not wide:
        return [], [], above

    def rank(k: int) -> tuple[bool, bool, bool, bool, int]:
        is_all_text = not any(map(is_value, texts[k]))
        is_under_headings = k - 1 in wide and are_units(texts[k])
        # A row such as "Mode,Time" of a preamble has the word as its value, and not at its start.
        leading = texts[k][1:2] if is_index(texts[k][0]) else texts[k][:1]
        names_time = any(map(is_time, leading)) and not is_under_headings
        return is_all_text, names_time, not above[k].is_comment, not is_under_headings, k

    best = max(wide, key=rank)
    below = texts[best + 1] if best + 1 < len(above) else []
    has_units = len(below) > 1 and (are_units(below) or not any(map(is_value, below)))
    others = above[:best] + above[best + 1 + has_units :]
    return texts[best], [cell.strip("[]()") for cell in below] if has_units else [], others


def _more_columns_than_headings(row: Row, separator: str) -> LogFileError:
    hint = " Does it use commas both between columns and as the decimal mark?"
    return LogFileError(
        f"line {row.line} has more columns than its headings.{hint if separator == ',' else ''}"
    )


def _without_hash(row: Row, width: int, separator: str) -> list[str]:
    """Return the cells of a row that may hold headings. A lone hash may head the row numbers."""
    first, *others = row.cells
    if first not in ("#", "%"):
        return [first.lstrip("#% "), *others]
    return others if separator == " " and _filled(others) >= width else row.cells


def _is_cut_off(rows: list[Row], width: int, open_line: str) -> bool:
    """Say whether the last row lacks cells, or its `open_line` the end of its last cell."""
    *earlier, last = (row.cells for row in rows)
    if not earlier:
        return False
    if len(last) < min(width, *map(len, earlier)) or open_line.count('"') % 2:
        return True
    before = [cells[len(last) - 1] for cells in earlier if len(cells) >= len(last)]
    before = before[-_ROWS_JUDGED:]
    if not open_line or not before or not all(map(is_number, before)):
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
