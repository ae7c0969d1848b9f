"""Parse expressions against a whitelist into trees of numpy calls. No code is ever run."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import erf

from ...errors import PlantFileError
from ...support.names import unknown_name
from .tokens import MOST_CHARACTERS, Token, normalise, tokenise

MOST_TOKENS = 400
DEEPEST = 30

_NUMPY = "sin cos tan sinh cosh tanh arcsin arccos arctan exp log log10 log2 sqrt abs sign"
FUNCTIONS: dict[str, np.ufunc] = {name: getattr(np, name) for name in _NUMPY.split()} | {
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "ln": np.log,
    "erf": erf,
    "min": np.minimum,
    "max": np.maximum,
}
CONSTANTS = {"pi": np.pi, "e": np.e, "i": 1j, "j": 1j}
_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide}


@dataclass(frozen=True, eq=False)
class OfZ:
    """A part of an expression that depends on z: a function of its arguments, or z itself."""

    function: np.ufunc | None = None
    arguments: tuple[Any, ...] = ()

    def __call__(self, z: Any) -> Any:
        """Evaluate at z."""
        if self.function is None:
            return z
        return self.function(*(a(z) if isinstance(a, OfZ) else a for a in self.arguments))


def _apply(function: np.ufunc, *arguments: Any) -> Any:
    if any(isinstance(argument, OfZ) for argument in arguments):
        if any(np.iscomplexobj(a) for a in arguments if not isinstance(a, OfZ)):
            raise PlantFileError("a function of z must be real.")
        return OfZ(function, arguments)
    with np.errstate(all="ignore"):
        value = function(*arguments)
    if not np.isfinite(value):
        raise PlantFileError(f"its value is not a finite number, but {value}.")
    return value


class _Parser:
    """Recursive descent. Inside brackets, as in MATLAB, a space separates entries."""

    def __init__(self, text: str, names: Mapping[str, Any]) -> None:
        self.text, self.tokens, self.names = (
            text,
            tokenise(text),
            {**CONSTANTS, "z": OfZ(), **names},
        )
        self.index = self.depth = self.entry_start = 0
        self.in_brackets = False

    @property
    def next(self) -> Token:
        return self.tokens[self.index]

    def take(self, *texts: str) -> str:
        """Pass the next token, and return its text, if that is one of these."""
        while not self.in_brackets and self.next.text == "\n":
            self.index += 1
        if self.next.text not in texts:
            return ""
        self.index += 1
        return self.tokens[self.index - 1].text

    def nested(self, parse: Callable[[], Any], in_brackets: bool) -> Any:
        outer, self.in_brackets, self.depth = self.in_brackets, in_brackets, self.depth + 1
        if self.depth > DEEPEST:
            raise PlantFileError(f"it is nested more than {DEEPEST} deep.")
        value = parse()
        self.in_brackets, self.depth = outer, self.depth - 1
        return value

    def unexpected(self, wanted: str) -> PlantFileError:
        token, text = self.next, self.text
        if token.text == "," and re.fullmatch(
            r"\d,\d", text[max(token.start - 1, 0) : token.start + 2]
        ):
            return PlantFileError(
                f"use a decimal point, not a comma: {re.sub(r'(?<=[0-9]),(?=[0-9])', '.', text)}"
            )
        before = self.tokens[self.index - 1]
        ends_value = self.index and (before.kind in ("name", "number") or before.text == ")")
        if (
            before.kind == "number"
            and token.kind == "name"
            and token.text not in {*self.names, *FUNCTIONS}
        ):
            return PlantFileError(f"'{token.text}' is no known name. Numbers take no units.")
        if ends_value and (token.kind in ("name", "number") or token.text == "("):
            return PlantFileError(
                f"a product needs a '*': {text[: token.start].rstrip()}*{text[token.start :]}"
            )
        found = f"{token.text!r} at character {token.start + 1}" if token.text else "the end"
        return PlantFileError(f"expected {wanted}, but found {found}.")

    def whole(self) -> Any:
        value = self.entry()
        if self.next.kind != "end":
            raise self.unexpected("an operator")
        return value

    def entry(self) -> Any:
        self.entry_start = self.index
        if not self.take("["):
            return self.sum()
        rows = self.nested(self.rows, True)
        if self.take("'"):
            if len({len(row) for row in rows}) > 1:
                raise PlantFileError("its rows have different lengths.")
            rows = [list(column) for column in zip(*rows, strict=True)]
        return rows[0] if len(rows) == 1 else rows

    def rows(self) -> list[list[Any]]:
        rows: list[list[Any]] = [[]]
        while not self.take("]"):
            if self.take(";", "\n"):
                rows.append([])
                continue
            rows[-1].append(self.entry())
            if (
                not self.take(",")
                and not self.next.after_space
                and self.next.text not in ("]", ";", "\n")
            ):
                raise self.unexpected("']'")
        return [row for row in rows if row]

    def starts_entry(self) -> bool:
        """Say whether a sign belongs to the next entry, as in [1 -2], unlike [1 - 2] and [1-2]."""
        return (
            self.in_brackets
            and self.next.after_space
            and not self.tokens[self.index + 1].after_space
        )

    def sum(self) -> Any:
        value = self.product()
        while not (self.next.text and self.starts_entry()) and (sign := self.take("+", "-")):
            value = _apply(_OPERATORS[sign], value, self.product())
        return value

    def product(self) -> Any:
        value = self.signed(self.power)
        while operator := self.take("*", "/"):
            value = _apply(_OPERATORS[operator], value, self.signed(self.power))
        return value

    def signed(self, parse: Callable[[], Any]) -> Any:
        negative = False
        while sign := self.take("+", "-"):
            negative ^= sign == "-"
        return _apply(np.negative, parse()) if negative else parse()

    def power(self) -> Any:
        value = self.atom()
        if self.take("^"):
            value = _apply(np.power, value, self.signed(self.atom))
            if self.take("^"):
                raise PlantFileError(
                    "MATLAB and Python read a^b^c differently. Write (a^b)^c or a^(b^c)."
                )
        return value

    def atom(self) -> Any:
        if self.index - self.entry_start > MOST_TOKENS:
            raise PlantFileError(f"it has more than {MOST_TOKENS} numbers, names and operators.")
        if self.take("("):
            return self.nested(lambda: self.arguments(1), False)[0]
        token = self.next
        if token.kind not in ("number", "name"):
            raise self.unexpected("a number, a name or '('")
        self.index += 1
        if token.kind == "number":
            return _apply(
                np.positive, float(token.text.rstrip("ij")) * (1j if token.text[-1] in "ij" else 1)
            )
        if token.text in self.names:
            return self.names[token.text]
        if token.text not in FUNCTIONS:
            raise PlantFileError(
                unknown_name("name or function", token.text, [*self.names, *FUNCTIONS])
            )
        if not self.take("("):
            raise PlantFileError(
                f"{token.text} needs its argument in parentheses, as in {token.text}(z)."
            )
        function = FUNCTIONS[token.text]
        return _apply(function, *self.nested(lambda: self.arguments(function.nin), False))

    def arguments(self, count: int) -> list[Any]:
        values = []
        for mark in "," * (count - 1) + ")":
            values.append(self.sum())
            if not self.take(mark):
                raise self.unexpected(f"'{mark}'")
        return values


def parse(text: str, names: Mapping[str, Any]) -> Any:
    """Return a number, a function of z, or nested lists of these."""
    shown = text if len(text) <= 60 else f"{text[:57]}..."
    try:
        if len(text) > MOST_CHARACTERS:
            raise PlantFileError(f"it is longer than {MOST_CHARACTERS:,} characters.")
        return _Parser(normalise(text), names).whole()
    except PlantFileError as error:
        raise PlantFileError(f"cannot read {shown!r}: {str(error)[:400]}") from None
    except TypeError:
        raise PlantFileError(
            f"cannot read {shown!r}: a function in it takes only real numbers."
        ) from None
