"""A log's table, whose columns are read as numbers or times when they are asked for."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from itertools import islice
from pathlib import Path

import numpy as np

from ...errors import LogFileError, ModelError
from ...numerics.arrays import Array
from ...support.headings import SECONDS_IN, is_date, is_index, is_time, mentions_time, name_and_unit
from ...support.names import unknown_name
from ..decoding import LONGEST_VALUE
from .cells import DECIMAL_MARKS, as_number, date_and_clock, is_gap, is_number, marks_of
from .layout import table_in
from .rows import rows_of, text_of, too_many_rows
from .time_stamps import DATE_ORDERS, seconds_of

_MOST_HEADINGS_SHOWN = 20  # in a message
_CELLS_JUDGED = 1000  # what kind a column is of is judged on its first cells that are no gaps
_COLUMNS_JUDGED = 100  # the time is looked for among the first of them
_DATE, _CLOCK = (True, False), (False, True)  # the parts that a column of time stamps may have
_NAMES_OF_SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", " ": "spaces"}


@contextmanager
def naming_the_file(path: Path) -> Iterator[None]:
    """Put a file's name before the errors that arise within."""
    try:
        yield
    except ModelError as error:
        raise LogFileError(f"{ascii(path.name)[:LONGEST_VALUE]}: {error}") from None


class Sheet:
    """The table in a file. The options are those of `read_log`. Places are counted from 0.

    Attributes
    ----------
    headings, units : list of str
        One for each column, which is empty if the file gives none.
    lines : list of int
        The line of the file on which each row stands, counted from 1.
    cut_off : Row or None
        The whole cells of a last row that was cut off. It is not a part of the columns.
    notes : list of str
        What was left out or assumed, so far.
    """

    def __init__(
        self,
        path: Path,
        most_rows: int,
        separator: str | None = None,
        decimal: str | None = None,
        date_order: str | None = None,
    ) -> None:
        _check_options(separator, decimal, date_order)
        self._decimal, self._date_order = decimal, date_order
        self.notes: list[str] = []
        text = text_of(path, most_rows, self.notes)
        rows, self._separator = rows_of(text, separator)
        parted_by = _NAMES_OF_SEPARATORS.get(self._separator, repr(self._separator))
        self.notes.append(f"Its columns are parted by {parted_by}.")
        table = table_in(rows, self._separator, text.rpartition("\n")[2], self.notes)
        if len(table.rows) > most_rows:
            raise too_many_rows(most_rows)
        self._rows = [row.cells for row in table.rows]
        self.lines = [row.line for row in table.rows]
        self.cut_off = table.cut_off

        count = 0
        for cells in [table.headings, *self._rows]:
            if any(cells[count:]):
                count = max(k + 1 for k, cell in enumerate(cells) if cell)
        if count < 2:
            raise LogFileError("it needs at least two columns. If it has them, say the separator.")
        self.headings = (table.headings + [""] * count)[:count]
        below = (table.units + [""] * count)[:count]
        self.units = [
            unit or name_and_unit(heading)[1]
            for heading, unit in zip(self.headings, below, strict=True)
        ]
        for place in filter(self._counts_days, range(count)):
            self.units[place] = self.units[place] or "days"

    def settle_last_row(self, needed: Sequence[int]) -> None:
        """Take in a last row that was cut off if it has the `needed` columns, or else note it."""
        row, self.cut_off = self.cut_off, None
        if row and max(needed) < len(row.cells):
            self._rows.append(row.cells)
            self.lines.append(row.line)
        elif row:
            self.notes.append(f"The last row, line {row.line}, was cut off and is left out.")

    def cells(self, place: int) -> list[str]:
        """Return a column as it is written."""
        return [cells[place] if place < len(cells) else "" for cells in self._rows]

    def name_of(self, place: int) -> str:
        """Name a column in a message."""
        heading = self.headings[place][:LONGEST_VALUE]
        return f"column '{heading}'" if heading else f"column {place + 1} (counted from 1)"

    def has_numbers(self, place: int) -> bool:
        """Say whether at least half of a column's different cells, gaps aside, are numbers."""
        return self._is_mostly(place, is_number)

    def is_blank(self, place: int) -> bool:
        """Say whether a column has only gaps, and at least one that is marked as such."""
        written = [cell for cell in self.cells(place) if cell]
        return bool(written) and all(map(is_gap, written))

    def _has_time_stamps(self, place: int) -> bool:
        return self._is_mostly(place, lambda cell: date_and_clock(cell) is not None)

    def _is_mostly(self, place: int, is_of_kind: Callable[[str], bool]) -> bool:
        column = (cells[place] for cells in self._rows if place < len(cells))
        written = islice((cell for cell in column if cell and not is_gap(cell)), _CELLS_JUDGED)
        kinds = [is_of_kind(cell) for cell in set(written)]
        return any(kinds) and 2 * sum(kinds) >= len(kinds)

    def is_row_number(self, place: int) -> bool:
        """Say whether a column is headed as an index, and counts the rows."""
        if not any(self.headings) or not is_index(self.headings[place]):
            return False
        cells = self.cells(place)
        return all(map(str.isdecimal, cells)) and bool((np.diff(np.array(cells, float)) == 1).all())

    def numbers(self, place: int) -> Array:
        """Return a column with NaN for each cell that is no number."""
        cells = self.cells(place)
        marks = {cell: marks_of(cell) for cell in dict.fromkeys(cells)}
        decimal = self._decimal or self._decimal_mark(place, marks)
        values = {}
        for cell, own in marks.items():
            if own and decimal not in own:
                raise LogFileError(
                    f"line {self.lines[cells.index(cell)]} has {cell[:LONGEST_VALUE]}, but the "
                    f"decimal mark of {self.name_of(place)} is '{decimal}'."
                )
            values[cell] = as_number(cell, decimal) if own else np.nan
        column = np.array([values[cell] for cell in cells])
        column[np.isinf(column)] = np.nan
        gaps = np.flatnonzero(np.isnan(column))
        if len(gaps):
            self.notes.append(
                f"There are {len(gaps)} gap(s) in {self.name_of(place)}, from line "
                f"{self.lines[gaps[0]]} on."
            )
        return column

    def _decimal_mark(self, place: int, marks: dict[str, list[str]]) -> str:
        """Return the mark that a column shows, or else the one that the whole table shows."""
        certain = [own[0] for own in marks.values() if len(own) == 1]
        numbers = [cell for cell, own in marks.items() if own]
        unclear = [cell for cell in numbers if "." in cell or "," in cell]
        if certain or not unclear:
            return certain[0] if certain else "."
        if len(self._certain_marks) == 1:
            return next(iter(self._certain_marks))
        # Spreadsheets use semicolons just where the comma is the decimal mark.
        usual = "," if self._separator == ";" else "."
        is_fixed_format = all(usual in cell for cell in numbers)
        has_only_points = self._separator == "," and not any("," in cell for cell in unclear)
        if has_only_points or (is_fixed_format and not self._certain_marks):
            if not has_only_points:
                self.notes.append(f"In {unclear[0]}, '{usual}' is taken as the decimal mark.")
            return usual
        raise LogFileError(
            f"{unclear[0]} in {self.name_of(place)} can be read in two ways: its mark may be the "
            'decimal mark, or stand between thousands. Say decimal = "." or decimal = ",".'
        )

    @cached_property
    def _certain_marks(self) -> set[str]:
        """The decimal marks of those numbers in the whole table that have only one reading."""
        columns = (self.cells(k) for k in self._numeric_places)
        cells = {cell for column in columns for cell in column if "." in cell or "," in cell}
        return {own[0] for own in map(marks_of, cells) if len(own) == 1}

    @property
    def _numeric_places(self) -> list[int]:
        usual_width = int(np.median([len(cells) for cells in self._rows]))
        return [k for k in range(min(usual_width, len(self.headings))) if self.has_numbers(k)]

    @cached_property
    def time_place(self) -> int:
        """The column that is headed as the time, or else the first one that can be it."""
        places = range(min(len(self.headings), _COLUMNS_JUDGED))
        usable = [k for k in places if self.has_numbers(k) or self._has_time_stamps(k)]
        headed = [k for k in usable if is_time(self.headings[k])]
        if not headed and (0 not in usable or self.is_row_number(0)):
            headed = [
                k for k in usable if mentions_time(self.headings[k]) or self._has_time_stamps(k)
            ]
        # A column of whole days comes last, since the others tell more.
        return min(
            headed, key=lambda k: self._counts_days(k) or self._parts_in(k) == _DATE, default=0
        )

    def _counts_days(self, place: int) -> bool:
        """Say whether a column has dates as plain numbers, which a spreadsheet counts in days."""
        return is_date(self.headings[place]) and self.has_numbers(place)

    def seconds_in_unit(self, place: int) -> float:
        """Return the seconds in one unit of `times`: 1, unless its column names another unit."""
        if self._has_time_stamps(place):
            return 1.0
        return SECONDS_IN.get(self.units[place].lower(), 1.0)

    def times(self, place: int) -> Array:
        """Return a column of numbers as it stands, or one of time stamps in seconds."""
        if self._has_time_stamps(place):
            cells, unit = self._whole_stamps(place), self.units[place]
            times = seconds_of(cells, self.lines, unit, self._date_order, self.notes)
        elif self.has_numbers(place):
            times = self.numbers(place)
        else:
            example = ascii(self.cells(place)[0])[:LONGEST_VALUE]
            raise LogFileError(
                f"{self.name_of(place)} is taken as the time, but line {self.lines[0]} has "
                f"{example} there, which is no number, date or clock time. Name the time's column."
            )
        known = np.flatnonzero(~np.isnan(times))
        steps = np.diff(times[known])
        if (steps < 0).any():
            first = int((steps < 0).argmax())
            before, after = known[first], known[first + 1]
            cells = self.cells(place)
            raise LogFileError(
                f"the time runs back at line {self.lines[after]}, from {cells[before]} to "
                f"{cells[after]} in {self.name_of(place)}."
            )
        if (steps == 0).any():
            line = self.lines[known[(steps == 0).argmax() + 1]]
            self.notes.append(f"Two rows at one time are a step, as at line {line}.")
        return times

    def _whole_stamps(self, place: int) -> list[str]:
        """Return a column's time stamps, joined with their parts that stand in other columns."""
        own = self._parts_in(place)
        nearest = sorted(
            range(min(len(self.headings), _COLUMNS_JUDGED)), key=lambda k: abs(k - place)
        )
        parts = [place]
        if own in (_DATE, _CLOCK):
            other = [k for k in nearest if self._parts_in(k) == own[::-1]][:1]
            parts = [place, *other] if own == _DATE else [*other, place]
        after = parts[-1] + 1
        if {cell.lower() for cell in self.cells(after)} <= {"am", "pm"}:
            parts.append(after)
        rows = zip(*map(self.cells, parts), strict=True)
        stamps = [" ".join(cells) if all(cells) else "" for cells in rows]
        if self.headings[after : after + 1] == ["ms"]:
            return [
                f"{stamp}.{ms:0>3}" for stamp, ms in zip(stamps, self.cells(after), strict=True)
            ]
        return stamps

    def _parts_in(self, place: int) -> tuple[bool, bool]:
        """Say whether a column has dates, and whether it has clock times."""
        if not self._has_time_stamps(place):
            return False, False
        stamps = list(filter(None, map(date_and_clock, self.cells(place)[:_CELLS_JUDGED])))
        return any(date for date, _ in stamps), any(clock for _, clock in stamps)


def place_of(name: str, headings: Sequence[str], units: Sequence[str]) -> int:
    """Return the place of the column with a heading, which may be given without its unit."""
    wanted = name.strip()
    bare = [name_and_unit(heading)[0] for heading in headings]
    tries = [(wanted, headings), (wanted, bare), (wanted, units)]
    if len(wanted) > 1:  # t and T are different quantities
        tries += [(wanted.lower(), [text.lower() for text in texts]) for texts in (headings, bare)]
    for text, texts in tries:
        places = [k for k, other in enumerate(texts) if other == text and text]
        if len(places) > 1:
            raise LogFileError(f"it has {len(places)} columns '{name}'. Pick one by its number.")
        if places:
            return places[0]
    if not any(headings):
        raise LogFileError(f"it has no headings, so no column '{name}'. Pick one by its number.")
    shown = [heading[:LONGEST_VALUE] for heading in headings[:_MOST_HEADINGS_SHOWN]]
    raise LogFileError(unknown_name("column", name[:LONGEST_VALUE], shown))


def _check_options(separator: object, decimal: object, date_order: object) -> None:
    is_character = isinstance(separator, str) and len(separator) == 1
    if separator is not None and not (
        is_character and re.fullmatch(r'[^\w"\r\n.]', str(separator))
    ):
        raise LogFileError(
            f'separator must be one character, such as ";", "\\t" or " ", but is {separator!r}.'
        )
    if decimal not in (None, *DECIMAL_MARKS):
        raise LogFileError(f'decimal must be "." or ",", but is {decimal!r}.')
    if date_order not in (None, *DATE_ORDERS):
        raise LogFileError(f'date_order must be "dmy", "mdy" or "ymd", but is {date_order!r}.')
