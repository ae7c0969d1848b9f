"""Tell what one cell of a log holds: a number, a date, a clock time, a gap or text."""

import re

DECIMAL_MARKS = (".", ",")


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    """Return the pattern of a number with these marks. Spaces and apostrophes may group it too."""
    grouped = rf"[1-9]\d{{0,2}}(?:[{thousands} '’\xa0\u202f]\d{{3}})+"
    # Fortran and numpy write "3." for 3, but a comma at the end is a separator.
    fraction = r"\.\d*" if decimal == "." else r",\d+"
    unsigned = rf"(?:{grouped}|\d+)(?:{fraction})?|[{decimal}]\d+"
    return re.compile(rf"[-+−]? ?(?:{unsigned})(?:[eE][-+−]?\d+)?")


_NUMBERS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_GROUPING = dict.fromkeys(" '’\xa0\u202f")
_TO_PYTHON = {
    ".": str.maketrans(_GROUPING | {"−": "-", ",": None}),
    ",": str.maketrans(_GROUPING | {"−": "-", ".": None, ",": "."}),
}

# The errors of spreadsheets, such as #N/A, #NV and #DIV/0!, and what loggers write for no value.
_GAP = re.compile(
    r"#[^\sa-z]+[!?]|#\w/\w( N/A)?|#NV|#YOK|#{2,}|(?i:[-+]?(nan|inf)|n/?a|null|none)|-+"
)

CLOCK = re.compile(
    r"""(?P<first>\d{1,4}) : (?P<second>\d\d) (?: : (?P<third>\d\d) )?
        (?: [.,:] (?P<fraction>\d+) )?
        \s* (?: (?P<half>[ap]) \.?m\.? )?
        \s* (?: Z | UTC | GMT )? (?P<zone> [-+] \d\d (?: :?\d\d )? )?""",
    re.VERBOSE | re.IGNORECASE,
)
NUMERIC_DATE = re.compile(r"(\d{4}|\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d?)")
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?"
_WEEKDAY = r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6},?\s+"
_WORDED_DATE = re.compile(
    rf"(?:{_WEEKDAY})?(?:\d{{1,4}}\.?[-/ ]?{_MONTH}|{_MONTH}[-/ ]+\d\d?),?[-/ ]*\d{{1,4}}",
    re.IGNORECASE,
)
_BEFORE_CLOCK = re.compile(r"(?:^|,?[ T_]+)(?=\d{1,4}:\d\d)")


def marks_of(cell: str) -> list[str]:
    """Return the decimal marks with which a cell is a number: none, one or both."""
    if cell.isascii() and cell.isdecimal():  # which is much quicker to find
        return list(DECIMAL_MARKS)
    return [mark for mark, pattern in _NUMBERS.items() if pattern.fullmatch(cell)]


def is_number(cell: str) -> bool:
    """Say whether a cell is a number with either decimal mark."""
    return bool(_NUMBERS["."].fullmatch(cell) or _NUMBERS[","].fullmatch(cell))


def as_number(cell: str, decimal: str) -> float:
    """Return the value of a cell that is a number with this decimal mark."""
    return float(cell.translate(_TO_PYTHON[decimal]))


def is_gap(cell: str) -> bool:
    """Say whether a cell is a sign for a missing value."""
    return bool(_GAP.fullmatch(cell))


def date_and_clock(cell: str) -> tuple[str, str] | None:
    """Return the two parts of a time stamp, of which one may be empty. None if the cell is none."""
    between = _BEFORE_CLOCK.search(cell)
    date, clock = (cell[: between.start()], cell[between.end() :]) if between else (cell, "")
    has_date = NUMERIC_DATE.fullmatch(date) or _WORDED_DATE.fullmatch(date)
    if (date and not has_date) or (clock and not CLOCK.fullmatch(clock)) or not cell:
        return None
    return date, clock


def is_value(cell: str) -> bool:
    """Say whether a cell is a number, a date or a clock time."""
    return is_number(cell) or date_and_clock(cell) is not None
