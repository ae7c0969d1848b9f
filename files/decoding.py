"""Read a TOML file as editors really save it."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from ..errors import PlantFileError

# Far more than a plant needs. It bounds the time spent on a file that was given by mistake.
_MOST_BYTES = 256 * 1024
# A message quotes no more characters than this of a line, and of a value.
_LONGEST_LINE = 100
LONGEST_VALUE = 60

# The mark of UTF-32 begins with that of UTF-16, so it is tried first.
_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
# What "surrogateescape" leaves in the place of bytes that are not UTF-8.
_UNDECODED = re.compile("[\udc80-\udcff]")
# The TOML parser's time grows with the square of a dotted key's length.
_MOST_KEY_PARTS = 40
_KEY_PART = r"""\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.){0,99}+"|'[^'\n]{0,99}+')[ \t]*+"""
_LONG_KEY = re.compile(f"(?:{_KEY_PART}){{{_MOST_KEY_PARTS}}}")
# What a word processor or a PDF puts in the place of the keyboard's characters.
_TYPOGRAPHY = str.maketrans(
    {"−": "-", "–": "-", "“": '"', "”": '"', "„": '"', "\xa0": " ", "\ufeff": "", "\u200b": ""}
)
# For a line that is not TOML: the first pattern that it matches gives the advice.
_ADVICE = [
    (r"^%|\s%", "A comment begins with #."),
    (r";$", "A line does not end with a semicolon."),
    (r"=\s*(True|False|TRUE|FALSE)$", "Write true or false in lower case."),
    (r"^[^\"']*([^\w.]\.\d|\d\.(?![\d*/^]))", "A decimal point needs a digit on each side."),
    (r"=", 'Put expressions, complex numbers and MATLAB matrices in quotes, as in "2*z".'),
]


def _encoding_of(data: bytes) -> str | None:
    """Return the kind of UTF-16 or UTF-32 that the bytes are in, or None if they are in neither."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    # In UTF-16, every second byte of Latin text is zero. Half of that fraction is taken as the
    # sign.
    if data.count(0) > len(data) / 4:
        return "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    return None


def decode(data: bytes) -> str:
    """Return the text; bytes of an unknown code page stay as surrogates."""
    encoding = _encoding_of(data)
    try:
        text = data.decode(encoding) if encoding else data.decode("utf-8-sig", "surrogateescape")
    except UnicodeError:
        raise PlantFileError("it is not a text file.") from None
    text = re.sub(r"\r+\n?", "\n", text)
    return text.rstrip("\x1a")  # with which DOS programs end a file


def with_windows_code_page(text: str) -> str:
    """Return a text in which bytes that are not UTF-8 are read as Western Windows writes them."""
    if not _UNDECODED.search(text):
        return text
    return text.encode(errors="surrogateescape").decode("cp1252", "replace")


def _advice_on(line: str) -> str:
    """Return a sentence on how to mend a line that is not TOML, or "" if there is none."""
    code = line.partition("#")[0].strip()
    if re.search(r"=\s*[-+]?\d+,\d", code):
        return f"Use a decimal point: {code.replace(',', '.')}"
    for pattern, advice in _ADVICE:
        if re.search(pattern, code):
            return advice
    return ""


def _syntax_error(error: Exception, text: str) -> PlantFileError:
    """Return the TOML parser's complaint with the line that it means, and advice."""
    number = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(number[1]) - 1].strip() if number else ""
    if not line:
        return PlantFileError(f"it is not valid TOML: {error}.")
    quote = line.encode(errors="replace").decode()[:_LONGEST_LINE]
    message = f"it is not valid TOML: {error} in {quote!r}. {_advice_on(line)}"
    return PlantFileError(message.rstrip())


def _parse_toml(text: str) -> dict[str, Any]:
    """Parse the text as it is. If that fails, replace its typographic characters and try again."""
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        return tomllib.loads(text.translate(_TYPOGRAPHY))


def read_toml(path: Path) -> tuple[dict[str, Any], str]:
    """Return a file's tables, and its text."""
    try:
        with path.open("rb") as stream:
            data = stream.read(_MOST_BYTES + 1)
    except OSError as error:
        raise PlantFileError(f"it cannot be read: {error.strerror}.") from None
    if len(data) > _MOST_BYTES:
        raise PlantFileError(f"it is larger than the limit of {_MOST_BYTES // 1024} KiB.")
    text = decode(data)
    if _LONG_KEY.search(text):
        raise PlantFileError(f"it has a key with more than {_MOST_KEY_PARTS} parts.")
    try:
        return _parse_toml(text), text
    except ValueError as error:
        raise _syntax_error(error, text) from None
    except RecursionError:
        raise PlantFileError("its lists or tables are nested too deeply.") from None


def shown_name(name: str) -> str:
    """Return a name from a file as a message quotes it: in ASCII, and not too long."""
    return ascii(name)[1:-1][:LONGEST_VALUE]


def check_decoded(text: str) -> str:
    """Refuse a value with characters of an unknown code page. In a comment they do no harm."""
    if _UNDECODED.search(text):
        shown = _UNDECODED.sub("?", text)[:LONGEST_VALUE]
        raise PlantFileError(
            f"{shown!r} has characters of an unknown code page. Save the file as UTF-8."
        )
    return text
