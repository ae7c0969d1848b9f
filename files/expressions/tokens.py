"""Split an expression into numbers, names and operators, however it was typed or pasted."""

import re
import unicodedata
from dataclasses import dataclass

from ...errors import PlantFileError

_SPELLINGS: dict[str, str | int | None] = {
    **dict.fromkeys("−–—‐‑﹣", "-"),
    **dict.fromkeys("×·⋅∗∙", "*"),
    **dict.fromkeys("÷∕⁄", "/"),
    **dict.fromkeys("\u200b\ufeff", ""),
    "ˆ": "^",
    "’": "'",
    "√": "sqrt",
}
_SYNONYMS = {"**": "^", "π": "pi"}
_SUPERSCRIPTS = re.compile("[⁻⁰¹²³⁴-⁹]+")
# A prefix such as "np." is dropped, and so is the dot of MATLAB's .* ./ and .^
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
    text = _SUPERSCRIPTS.sub(lambda found: f"^({found[0]})", text)
    text = text.translate(str.maketrans(_SPELLINGS))
    text = unicodedata.normalize("NFKC", text)
    # NFKC turns a superscript minus into the Unicode minus, not into the keyboard's.
    return text.replace("−", "-").strip()


def tokenise(text: str) -> list[Token]:
    """Return the tokens of normalised text, and a last one of the kind "end"."""
    tokens = []
    position = 0
    after_space = False
    while position < len(text):
        found = _TOKEN.match(text, position)
        if not found or not found.lastgroup:
            raise PlantFileError(f"{text[position]!r} has no meaning in an expression.")
        kind = found.lastgroup
        if kind != "space":
            word = _SYNONYMS.get(found[kind], found[kind])
            tokens.append(Token(kind, word, position, after_space))
        position = found.end()
        after_space = kind == "space"
    return [*tokens, Token("end", "", len(text), False)]
