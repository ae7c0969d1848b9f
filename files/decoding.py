"""Read a TOML file as editors really save it."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from ..errors import PlantFileError

MOST_BYTES = 256 * 1024

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_UNDECODED = re.compile("[\udc80-\udcff]")
# The TOML parser's time grows with the square of a dotted key's length.
_LONG_KEY = re.compile(
    r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.){0,99}+"|'[^'\n]{0,99}+')[ \t]*+){40}"""
)
_TYPOGRAPHY = str.maketrans(
    {"−": "-", "–": "-", "“": '"', "”": '"', "„": '"', "\xa0": " ", "\ufeff": "", "\u200b": ""}
)


_ADVICE = [
    (r"^%|\s%", "A comment begins with #."),
    (r";$", "A line does not end with a semicolon."),
    (r"=\s*(True|False|TRUE|FALSE)$", "Write true or false in lower case."),
    (r"^[^\"']*([^\w.]\.\d|\d\.(?![\d*/^]))", "A decimal point needs a digit on each side."),
    (r"=", 'Put expressions, complex numbers and MATLAB matrices in quotes, as in "2*z".'),
]


def _decode(data: bytes) -> str:
    """Return the text; bytes of an unknown code page stay as surrogates."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and data.count(0) > len(data) / 4:
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding) if encoding else data.decode("utf-8-sig", "surrogateescape")
    except UnicodeError:
        raise PlantFileError("it is not a text file.") from None
    return re.sub(r"\r+\n?", "\n", text).rstrip("\x1a")


def _syntax_error(error: Exception, text: str) -> PlantFileError:
    found = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(found[1]) - 1].strip() if found else ""
    code, hint = line.partition("#")[0].strip(), ""
    if re.search(r"=\s*[-+]?\d+,\d", code):
        hint = f" Use a decimal point: {code.replace(',', '.')}"
    elif advice := next((advice for pattern, advice in _ADVICE if re.search(pattern, code)), ""):
        hint = f" {advice}"
    shown = line.encode(errors="replace").decode()[:100]
    return PlantFileError(f"it is not valid TOML: {error}{f' in {shown!r}' if line else ''}.{hint}")


def read_toml(path: Path) -> tuple[dict[str, Any], str]:
    """Return a file's tables, and its text."""
    try:
        with path.open("rb") as stream:
            data = stream.read(MOST_BYTES + 1)
    except OSError as error:
        raise PlantFileError(f"it cannot be read: {error.strerror}.") from None
    if len(data) > MOST_BYTES:
        raise PlantFileError(f"it is larger than the limit of {MOST_BYTES // 1024} KiB.")
    text = _decode(data)
    if _LONG_KEY.search(text):
        raise PlantFileError("it has a key with more than 40 parts.")
    try:
        try:
            return tomllib.loads(text), text
        except tomllib.TOMLDecodeError:
            return tomllib.loads(text.translate(_TYPOGRAPHY)), text
    except ValueError as error:
        raise _syntax_error(error, text) from None
    except RecursionError:
        raise PlantFileError("its lists or tables are nested too deeply.") from None


def check_decoded(text: str) -> str:
    """Refuse a value with characters of an unknown code page. In a comment they do no harm."""
    if _UNDECODED.search(text):
        shown = _UNDECODED.sub("?", text)[:60]
        raise PlantFileError(
            f"{shown!r} has characters of an unknown code page. Save the file as UTF-8."
        )
    return text
