"""Turn dates and clock times into seconds since the first row."""

import re
from contextlib import suppress
from datetime import date

import numpy as np
from dateutil import parser

from ...errors import LogFileError
from ...numerics.arrays import Array
from .cells import CLOCK, NUMERIC_DATE, date_and_clock

DATE_ORDERS = ("dmy", "mdy", "ymd")

_DAY = 86400
_CENTURY = 2000  # of a year with two digits. It matters only for leap days.


def seconds_of(
    cells: list[str], lines: list[int], unit: str, order: str | None, notes: list[str]
) -> Array:
    """Return the seconds since the first time stamp, with NaN for a cell that is none.

    `unit` is what the heading gives, such as "mm:ss", and `order` one of `DATE_ORDERS`.
    """
    stamps = {k: parts for k, parts in enumerate(map(date_and_clock, cells)) if parts}
    places = list(stamps)
    dates = {stamps[k][0]: lines[k] for k in reversed(places)}  # each with its first line
    has_dates = any(dates)
    if has_dates and "" in dates:
        raise LogFileError(f"line {dates['']} has a time with no date, and other lines have one.")

    has_no_hours = not has_dates and unit.lower().startswith(("mm:ss", "m:ss", "min"))
    clocks = [_seconds_of_day(stamps[k][1], lines[k], has_no_hours) for k in places]
    whole, fractions = np.transpose(clocks)  # apart, so that a fraction keeps its digits
    if has_dates:
        days = _day_numbers(dates, order)
        whole += _DAY * np.array([days[stamps[k][0]] for k in places])
    else:
        # A clock that falls by more than half a day has passed midnight.
        midnights = np.cumsum(np.diff(whole, prepend=whole[0]) < -_DAY / 2)
        whole += _DAY * midnights
        if midnights[-1]:
            notes.append(f"The clock passes midnight at line {lines[places[midnights.argmax()]]}.")
        if re.fullmatch(r"\d+:\d\d", cells[places[0]]) and not has_no_hours:
            notes.append('The clock is read as hours and minutes, unless its unit is "mm:ss".')
    notes.append(f"The time is counted from {cells[places[0]]}.")
    seconds = np.full(len(cells), np.nan)
    seconds[places] = (whole - whole[0]) + (fractions - fractions[0])
    return seconds


def _seconds_of_day(clock: str, line: int, has_no_hours: bool) -> tuple[int, float]:
    """Return the whole seconds since midnight, less the zone's offset, and their fraction."""
    found = CLOCK.fullmatch(clock)
    if not found:  # a date alone
        return 0, 0.0
    hours, minutes, seconds = (int(found[key] or 0) for key in ("first", "second", "third"))
    if max(minutes, seconds) > 60:  # which a leap second may be
        raise LogFileError(f"line {line} has {clock}, which is no time.")
    if not found["third"] and (has_no_hours or found["fraction"]):
        hours, minutes, seconds = 0, hours, minutes
    if found["half"]:
        hours = hours % 12 + (12 if found["half"].lower() == "p" else 0)
    if found["zone"]:
        sign, digits = found["zone"][0], found["zone"][1:].replace(":", "")
        hours -= int(sign + digits[:2])
        minutes -= int(sign + (digits[2:] or "0"))
    return 3600 * hours + 60 * minutes + seconds, float(f"0.{found['fraction'] or 0}")


def _day_numbers(dates: dict[str, int], order: str | None) -> dict[str, int]:
    """Return a number for each date, if all orders that suit the dates give the same intervals."""
    readings = {}
    for trial in [order] if order else DATE_ORDERS:
        days = {text: _day_number(text, trial) for text in dates}
        if all(days.values()):
            readings[trial] = days
    if not readings:
        orders = [order] if order else DATE_ORDERS
        invalid = [[text for text in dates if not _day_number(text, trial)] for trial in orders]
        fewest: list[str] = min(invalid, key=len)
        text = min(fewest, key=dates.__getitem__)
        raise LogFileError(f"line {dates[text]} has {text}, which is no date like the others.")
    intervals = {tuple(np.diff(list(days.values()))) for days in readings.values()}
    if len(intervals) > 1:
        first = min(dates, key=dates.__getitem__)
        options = " or ".join(f'"{trial}"' for trial in readings)
        raise LogFileError(
            f"in dates such as {first}, the day and the month or the year could be swapped. Say "
            f"their order, with date_order = {options}."
        )
    return next(iter(readings.values()))


def _day_number(text: str, order: str) -> int:
    """Return the number of a date's day, or 0 if there is no such date in this order."""
    found = NUMERIC_DATE.fullmatch(text)
    with suppress(ValueError, OverflowError):
        if not found:  # the month is a word
            return parser.parse(text, dayfirst=True).toordinal()
        fields = dict(zip(order, found.group(1, 3, 4), strict=True))
        if len(fields["y"]) > 1:
            year = int(fields["y"]) + (_CENTURY if len(fields["y"]) == 2 else 0)
            return date(year, int(fields["m"]), int(fields["d"])).toordinal()
    return 0
