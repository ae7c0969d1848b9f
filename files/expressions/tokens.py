"""Split an expression into numbers, names and operators, however it was typed or pasted."""

import re
import unicodedata
from dataclasses import dataclass

from ...errors import PlantFileError

MOST_CHARACTERS = 20_000

_SPELLINGS: dict[str, str | int | None] = {
    **dict.fromkeys("−–—‐‑﹣", "-"),
    **dict.fromkeys("×·⋅∗∙", "*"),
    **dict.fromkeys("÷∕⁄", "/"),
    **dict.fromkeys("\u200b\ufeff", ""),
    "ˆ": "^",
    "’": "'",
    "√": "sqrt",
}
_TOKEN = re.compile(
    r"""(?P<number>(?:[0-9]+(?:\.(?![*/^])[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?(?:[ij](?!\w))?)
      | (?:(?:np|numpy|math)\.)?(?P<name>π|[^\W\dπ][^\Wπ]*)
      | \.?(?P<operator>\*\*|[*/^'])
      | (?P<mark>[-+(),;\[\]\n])
      | (?P<space>[^\S\n]+)""",
    re.VERBOSE,
)


@dataclass(frozen=True)
class Token:
    """One piece of an expression, with its place in the text."""

    kind: str
    text: str
    start: int
    after_space: bool


def normalise(text: str) -> str:
    """Replace typographic characters by those on a keyboard."""
    text = re.sub("[⁻⁰¹²³⁴-⁹]+", lambda found: f"^({found[0]})", text)
    return (
        unicodedata.normalize("NFKC", text.translate(str.maketrans(_SPELLINGS)))
        .replace("−", "-")
        .strip()
    )


def tokenise(text: str) -> list[Token]:
    """Return the tokens of normalised text, and a last one of the kind "end"."""
    tokens, position, after_space = [], 0, False
    while position < len(text):
        found = _TOKEN.match(text, position)
        if not found or not found.lastgroup:
            raise PlantFileError(f"{text[position]!r} has no meaning in an expression.")
        word = found[found.lastgroup]
        if found.lastgroup != "space":
            tokens.append(
                Token(
                    found.lastgroup, {"**": "^", "π": "pi"}.get(word, word), position, after_space
                )
            )
        position, after_space = found.end(), found.lastgroup == "space"
    return [*tokens, Token("end", "", len(text), False)]
