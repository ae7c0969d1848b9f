"""What a column's heading says: its name, its unit, and whether it is the time or an index."""

import re

_UNITS_OF_TIME = {
    1e-9: "ns nanoseconds",
    1e-6: "us µs μs usec micros microseconds",
    1e-3: "ms msec millis millisecond milliseconds",
    1.0: "s sec secs second seconds sek sekunden",
    60.0: "min mins mn minute minutes minuten",
    3600.0: "h hr hrs hour hours std stunden",
    86400.0: "d day days tage",
}
SECONDS_IN = {unit: seconds for seconds, units in _UNITS_OF_TIME.items() for unit in units.split()}

_TIME_WORDS = (
    "time times timestamp datetime date clock elapsed uptime seconds secs sec minutes hours millis "
    "zeit uhrzeit zeitstempel datum temps heure tiempo tempo tijd tid"
)
# These may stand beside a word for the time. Any other, as in "dead time", means something else.
_QUALIFIERS = (
    "stamp of day and in test run log sample total rel relative abs absolute local utc gmt"
)
_INDEX = re.compile(r"|#|n[or]?\.?|i|id|idx|index|row|record|scan|sample|count|unnamed: 0", re.I)
# A unit stands in brackets, or after a slash, a comma or the word "in".
_UNIT = re.compile(r"\s*(?:[(\[]([^()\[\]]*)[)\]]|(?:/|,| in )\s*([^/,]+))$")


def name_and_unit(heading: str) -> tuple[str, str]:
    """Part a heading such as "Time (min)", "T / °C" or "time_ms"."""
    found = _UNIT.search(heading)
    if found:
        return heading[: found.start()], (found[1] or found[2] or "").strip(" .")
    words = re.split(r"[\s_.]+|(?<=[a-z])(?=[A-Z])", heading.rstrip("."))
    if words[-1].lower() in SECONDS_IN and (len(words) > 1 or len(heading) > 1):
        return " ".join(words[:-1]) or heading, words[-1]
    return heading, ""


def _words_of(name: str) -> set[str]:
    return set(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()))


def is_time(heading: str) -> bool:
    """Say whether a heading names the time. The letter t may be a temperature, as T_min is."""
    name, unit = name_and_unit(heading)
    if name == "t":
        return not unit or unit.lower() in SECONDS_IN or ":" in unit
    if name == "T":
        return unit.lower() in SECONDS_IN and bool(_UNIT.search(heading))
    words = _words_of(name) - set(_QUALIFIERS.split())
    return bool(words) and words <= set(_TIME_WORDS.split())


def mentions_time(heading: str) -> bool:
    """Say whether a heading may name the time, as "Process time" and "dead time" both may."""
    return any(word.endswith(("time", "zeit")) for word in _words_of(heading))


def is_date(heading: str) -> bool:
    """Say whether a heading names a date, with or without its time."""
    return heading.lower().startswith(("date", "datum"))


def is_index(heading: str) -> bool:
    """Say whether a heading is one that a column of row numbers has."""
    return bool(_INDEX.fullmatch(heading))


def are_units(cells: list[str]) -> bool:
    """Say whether a row looks like the units under the headings."""
    return any(
        cell.lower() in SECONDS_IN or cell.startswith(("[", "(", "°", "%")) for cell in cells
    )
