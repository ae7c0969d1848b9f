"""A logged test, as its user sees it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import LogFileError, expect
from ...numerics.arrays import Array, frozen
from ...support.headings import SECONDS_IN
from ...support.optional import require
from .sheet import Sheet, naming_the_file, place_of

# These bound the time and the memory that a file can ask for. The manual lists them.
_MOST_ROWS = 1_000_000
_MOST_CELLS = 20_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Log:
    """The table of a logged test. It is made by `read_log`.

    ``log["Power"]`` is a column by its heading, with or without its unit, and ``log[1]`` by its
    place, counted from 0. A column of numbers has NaN for each gap. Any other column holds its
    text. A loop over a log gives the names of its columns, and ``len`` the number of its rows.

    Attributes
    ----------
    time : ndarray
        The time of each row in seconds. Dates and clock times are counted from the first row.
    columns : tuple
        The heading of each column, or its place if it has none.
    units : tuple of str
        The unit of each column, from its heading or from a row of units; else it is empty.
    lines : ndarray
        The line of the file on which each row stands, counted from 1.
    notes : tuple of str
        How the file was read, and what was left out.
    """

    time: Array
    columns: tuple[str | int, ...]
    units: tuple[str, ...]
    lines: Array
    notes: tuple[str, ...]
    _values: tuple[Array, ...]

    def __getitem__(self, column: str | int) -> Array:
        headings = [name if isinstance(name, str) else "" for name in self.columns]
        return self._values[_place(column, headings, self.units)]

    def __contains__(self, column: str | int) -> bool:
        try:
            self[column]
        except LogFileError:
            return False
        return True

    def __iter__(self) -> Iterator[str | int]:
        return iter(self.columns)

    def __len__(self) -> int:
        return len(self.time)

    def to_pandas(self) -> Any:
        """Return all columns as a DataFrame whose index is `time`. This needs the package pandas.

        Returns
        -------
        pandas.DataFrame
        """
        pandas = require("pandas", "pandas")
        frame = pandas.DataFrame(dict(enumerate(self._values)), pandas.Index(self.time))
        return frame.set_axis(list(self.columns), axis="columns")

    def __repr__(self) -> str:
        first, last = np.nanmin(self.time), np.nanmax(self.time)
        lines = [
            f"Log of {len(self):,} row(s), from {first:g} to {last:g} s",
            f"  Columns: {', '.join(map(repr, self.columns))}",
            *(f"  {note}" for note in self.notes),
        ]
        return "\n".join(lines)


def read_log(
    path: str | PathLike[str],
    *,
    time: str | int | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
) -> Log:
    """Read a table of text, as a logger or a spreadsheet saved it.

    The separator, the decimal mark and the headings are found from the whole table. A preamble, a
    footer, comments and a last row that was cut off are left out, and the `notes` say so.

    Parameters
    ----------
    path : str or path
        A CSV file, or any other text with a row on each line.
    time : str or int, optional
        The column of the time, by its heading or its place. By default it is the column that is
        headed so, or else the first. A unit such as "min" or "ms" is turned into seconds.
    separator : str, optional
        The character between columns. " " stands for any run of spaces.
    decimal : {".", ","}, optional
        The decimal mark.
    date_order : {"dmy", "mdy", "ymd"}, optional
        The order of day, month and year.

    Returns
    -------
    Log

    Raises
    ------
    LogFileError
        If the time runs back, or if the file could be read in two ways. The message then names the
        argument that settles it.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("test.csv").write_text("Oven 7\\nTime [min];T\\n0;20,5\\n1;#N/A\\n2;1.200\\n")
    >>> log = pb.read_log("test.csv")
    >>> print(log.time.tolist(), log["T"].tolist())
    [0.0, 60.0, 120.0] [20.5, nan, 1200.0]
    """
    expect(path, str | PathLike, "the path of a file")
    with naming_the_file(Path(path)):
        sheet = Sheet(Path(path), _MOST_ROWS, separator, decimal, date_order)
        places = range(len(sheet.headings))
        if len(places) * len(sheet.lines) > _MOST_CELLS:
            raise LogFileError(
                f"its {len(sheet.lines):,} rows of up to {len(places):,} columns are more than the "
                f"limit of {_MOST_CELLS:,} cells."
            )
        sheet.settle_last_row(places)
        place = sheet.time_place if time is None else _place(time, sheet.headings, sheet.units)
        seconds = sheet.times(place) * sheet.seconds_in_unit(place)
        sheet.notes.append(f"The time is {sheet.name_of(place)}.")
        if sheet.seconds_in_unit(place) != 1:
            sheet.notes.append(f"Its unit is {sheet.units[place]}, and was turned into seconds.")
        elif sheet.has_numbers(place) and sheet.units[place].lower() not in ("", *SECONDS_IN):
            sheet.notes.append(f"Its unit {sheet.units[place]} is not known, and is taken as s.")
        values = tuple(frozen(_column(sheet, k)) for k in places)
    columns = tuple(heading or k for k, heading in enumerate(sheet.headings))
    notes = tuple(dict.fromkeys(sheet.notes))
    return Log(frozen(seconds), columns, tuple(sheet.units), frozen(sheet.lines), notes, values)


def _column(sheet: Sheet, place: int) -> Array:
    cells = sheet.cells(place)
    if sheet.has_numbers(place) or sheet.is_blank(place) or not any(cells):
        return sheet.numbers(place)
    return np.array(cells, dtype=object)


def _place(column: object, headings: Sequence[str], units: Sequence[str]) -> int:
    if isinstance(column, str):
        return place_of(column, headings, units)
    count = len(headings)
    if not isinstance(column, int | np.integer) or not -count <= column < count:
        raise LogFileError(f"The log has {count} column(s), counted from 0, so no {column!r}.")
    return int(column) % count
