"""The columns of a log that a plant file picks: for an input over time, or a profile along z."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...errors import LogFileError
from ...numerics.arrays import Array
from ..decoding import LONGEST_VALUE
from .sheet import Sheet, place_of

# These bound the time and the memory that a plant file can ask for. The manual lists them.
MOST_ROWS = 100_001
_MOST_COLUMNS = 60


class Points(NamedTuple):
    """Times or places, and a row of values for each component."""

    axis: Array
    values: Array


def picked_place(sheet: Sheet, column: str | int) -> int:
    """Return the place of a column that is given by its heading, or counted from 1."""
    if isinstance(column, str):
        return place_of(column, sheet.headings, sheet.units)
    count = len(sheet.headings)
    if not 1 <= column <= count:
        raise LogFileError(f"it has {count} column(s), counted from 1, so no column {column}.")
    return column - 1


def points_of(
    sheet: Sheet, place: int, read: Callable[[int], Array], picked: Sequence[str | int] | None
) -> Points:
    """Return the axis, which `read` gives from its place, with columns that have no gaps.

    By default these are all other columns of numbers, but for one that numbers the rows.
    """
    others = [k for k in range(len(sheet.headings)) if k != place]
    if len(picked or others) > _MOST_COLUMNS:
        raise LogFileError(
            f"{len(picked or others):,} columns of values are more than the limit of "
            f"{_MOST_COLUMNS}. Pick some, with `values`."
        )
    if picked:
        places = [picked_place(sheet, column) for column in picked]
    else:
        numeric = [k for k in others if sheet.has_numbers(k) or sheet.is_blank(k)]
        places = [k for k in numeric if k > place or not sheet.is_row_number(k)] or others
    sheet.settle_last_row([place, *places])
    axis = read(place)
    values = [sheet.numbers(k) for k in places]
    for k, column in zip([place, *places], [axis, *values], strict=True):
        _refuse_gaps(sheet, k, column)
    return Points(axis, np.array(values))


def _refuse_gaps(sheet: Sheet, place: int, column: Array) -> None:
    gaps = np.flatnonzero(np.isnan(column))
    if len(gaps):
        cell = sheet.cells(place)[gaps[0]]
        found = ascii(cell)[:LONGEST_VALUE] if cell else "nothing"
        raise LogFileError(
            f"line {sheet.lines[gaps[0]]} has a gap in {sheet.name_of(place)}: {found} stands for "
            "a number. Fill it in, or remove that row."
        )
