"""Choose the name that a C export's header, type and functions go by."""

import re
from hashlib import sha256
from pathlib import Path

SIGNATURE = "Written by pdeblocks"

# C99 promises that linkers tell names apart by 31 characters, and "_manual" needs seven.
_LONGEST = 24
# A name with a digest has that length too: its beginning, an underscore, and the digest.
_DIGEST = 8
_BEFORE_DIGEST = _LONGEST - _DIGEST - 1
_DEFINITION = re.compile(r"^void (\w+)_init\(\1_state \*state\)\s*\{", re.MULTILINE)


def choose_name(path: Path) -> str:
    """Return a name for the source file at `path` that no other export in its folder has.

    It is the file's name, made into an identifier and shortened. If that is taken, it is the whole
    identifier, or else one that ends in a digest. A file that is written again keeps its name.
    """
    whole = re.sub(r"[^A-Za-z0-9]+", "_", path.stem).strip("_")
    short = _identifier(whole[:_LONGEST])
    if path.suffix.lower() != ".c":  # its sources have a folder of their own
        return short
    digest = sha256(ascii(path.stem).encode()).hexdigest()
    candidates = [short, _identifier(whole), f"{short[:_BEFORE_DIGEST]}_{digest[:_DIGEST]}"]
    present = _defined_name(path)
    if present in candidates:
        candidates.insert(0, present)

    # Macros are in upper case, and so are file names to some systems.
    others = (file for file in path.parent.glob("*.[cC]") if not _is_same_file(file, path))
    taken = {_defined_name(file).upper() for file in others}
    for name in candidates:
        header = _text(path.with_name(f"{name}.h"))
        is_users_header = bool(header) and SIGNATURE not in header and name != path.stem
        if name.upper() not in taken and not is_users_header:
            return name
    return f"{short}_{digest}"


def _identifier(word: str) -> str:
    """Return a word that begins with a letter, as a name in C must."""
    return word if word[:1].isalpha() else f"controller_{word}".rstrip("_")


def _is_same_file(first: Path, second: Path) -> bool:
    return first.exists() and second.exists() and first.samefile(second)


def _defined_name(source: Path) -> str:
    """Return the name of the controller in a source file, or "" if it has none."""
    found = _DEFINITION.search(_text(source))
    return found[1] if found else ""


def _text(path: Path) -> str:
    """Return a file's text, or "" if it cannot be read."""
    try:
        return path.read_text("ascii", errors="replace") if path.is_file() else ""
    except OSError:
        return ""
