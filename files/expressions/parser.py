"""Parse expressions against a whitelist into trees of numpy calls. No code is ever run."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ...errors import DecimalCommaError, PlantFileError
from ...support.names import unknown_name
from .functions import CONSTANTS, FUNCTIONS, Formula, call
from .tokens import Token, normalise, tokenise

# Parsing and evaluating both recurse. These keep them within Python's limit of recursion.
_MOST_TOKENS = 400  # in one entry of a matrix
_DEEPEST = 30
# This bounds the work for a whole string, which may hold a matrix of many entries.
_MOST_CHARACTERS = 20_000
# A message quotes no more than this of the expression and of the cause, so that it stays short.
_LONGEST_QUOTE = 60
_LONGEST_CAUSE = 400

_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide}


def parse(
    text: str, names: Mapping[str, Any], variables: Mapping[str, Formula] | None = None
) -> Any:
    """Return a number, a formula, or nested lists of these. By default the one variable is z."""
    variables = {"z": Formula()} if variables is None else variables
    quote = text if len(text) <= _LONGEST_QUOTE else f"{text[: _LONGEST_QUOTE - 3]}..."
    try:
        if len(text) > _MOST_CHARACTERS:
            raise PlantFileError(f"it is longer than {_MOST_CHARACTERS:,} characters.")
        return _Parser(normalise(text), names, variables).whole()
    except PlantFileError as error:
        raise type(error)(f"cannot read {quote!r}: {str(error)[:_LONGEST_CAUSE]}") from None
    except TypeError:
        raise PlantFileError(
            f"cannot read {quote!r}: a function in it takes only real numbers."
        ) from None


class _Parser:
    """Recursive descent, with one method for each rule of this grammar::

        entry   = "[" rows "]" ["'"]  |  sum
        sum     = product {("+" | "-") product}
        product = signed power {("*" | "/") signed power}
        power   = atom ["^" signed atom]
        atom    = number  |  name ["[" number "]"]  |  function "(" arguments ")"  |  "(" sum ")"

    Inside brackets, as in MATLAB, a space separates entries and a new line separates rows.
    """

    def __init__(
        self, text: str, names: Mapping[str, Any], variables: Mapping[str, Formula]
    ) -> None:
        self.text = text
        self.tokens = tokenise(text)
        self.names = {**CONSTANTS, **variables, **names}
        self.ambiguous = variables.keys() & names.keys()
        self.index = 0  # of the next token
        self.entry_start = 0  # the index at which the present entry began
        self.depth = 0
        self.in_brackets = False

    @property
    def next(self) -> Token:
        return self.tokens[self.index]

    def take(self, *texts: str) -> str:
        """Pass the next token, and return its text, if that is one of these. Else return ""."""
        while not self.in_brackets and self.next.text == "\n":
            self.index += 1
        text = self.next.text
        if text not in texts:
            return ""
        self.index += 1
        return text

    def nested(self, rule: Callable[[], Any], *, in_brackets: bool) -> Any:
        """Apply a rule one level deeper, within brackets or within parentheses."""
        outer = self.in_brackets
        self.in_brackets = in_brackets
        self.depth += 1
        if self.depth > _DEEPEST:
            raise PlantFileError(f"it is nested more than {_DEEPEST} deep.")
        value = rule()
        self.in_brackets = outer
        self.depth -= 1
        return value

    def whole(self) -> Any:
        value = self.entry()
        if self.next.kind != "end":
            raise self.unexpected("an operator")
        return value

    def entry(self) -> Any:
        self.entry_start = self.index
        if not self.take("["):
            return self.sum()
        rows = self.nested(self.rows, in_brackets=True)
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
            is_separated = self.take(",") or self.next.after_space
            if not is_separated and self.next.text not in ("]", ";", "\n"):
                raise self.unexpected("']'")
        return [row for row in rows if row]

    def starts_entry(self) -> bool:
        """Say whether a sign belongs to the next entry, as in [1 -2], unlike [1 - 2] and [1-2]."""
        if not self.in_brackets or self.next.kind == "end":
            return False
        return self.next.after_space and not self.tokens[self.index + 1].after_space

    def sum(self) -> Any:
        value = self.product()
        while not self.starts_entry():
            sign = self.take("+", "-")
            if not sign:
                break
            value = call(_OPERATORS[sign], value, self.product())
        return value

    def product(self) -> Any:
        value = self.signed(self.power)
        while operator := self.take("*", "/"):
            value = call(_OPERATORS[operator], value, self.signed(self.power))
        return value

    def signed(self, rule: Callable[[], Any]) -> Any:
        is_negative = False
        while sign := self.take("+", "-"):
            if sign == "-":
                is_negative = not is_negative
        value = rule()
        return call(np.negative, value) if is_negative else value

    def power(self) -> Any:
        value = self.atom()
        if self.take("^"):
            value = call(np.power, value, self.signed(self.atom))
            if self.take("^"):
                raise PlantFileError(
                    "MATLAB and Python read a^b^c differently. Write (a^b)^c or a^(b^c)."
                )
        return value

    def atom(self) -> Any:
        if self.index - self.entry_start > _MOST_TOKENS:
            raise PlantFileError(f"it has more than {_MOST_TOKENS} numbers, names and operators.")
        if self.take("("):
            return self.nested(lambda: self.arguments(1), in_brackets=False)[0]
        token = self.next
        if token.kind not in ("number", "name"):
            raise self.unexpected("a number, a name or '('")
        self.index += 1
        if token.kind == "number":
            return _number(token.text)
        if token.text in self.ambiguous:
            raise PlantFileError(f"{token.text} is a variable here. Rename the parameter.")
        if f"{token.text}[0]" in self.names and self.next.text == "[" and not self.next.after_space:
            return self.component(token.text)
        if token.text in self.names:
            return self.names[token.text]
        return self.function(token.text)

    def component(self, name: str) -> Any:
        whole = name + "".join(token.text for token in self.tokens[self.index : self.index + 3])
        if whole not in self.names:
            known = [other for other in self.names if other.startswith(f"{name}[")]
            raise PlantFileError(unknown_name("component", whole, known, cutoff=1))
        self.index += 3
        return self.names[whole]

    def function(self, name: str) -> Any:
        if name not in FUNCTIONS:
            raise PlantFileError(unknown_name("name or function", name, [*self.names, *FUNCTIONS]))
        if not self.take("("):
            raise PlantFileError(f"{name} needs its argument in parentheses, as in {name}(z).")
        function = FUNCTIONS[name]
        arguments = self.nested(lambda: self.arguments(function.nin), in_brackets=False)
        return call(function, *arguments)

    def arguments(self, count: int) -> list[Any]:
        """Read `count` values with commas between them, and the closing parenthesis."""
        values = []
        for k in range(count):
            values.append(self.sum())
            mark = "," if k < count - 1 else ")"
            if not self.take(mark):
                raise self.unexpected(f"'{mark}'")
        return values

    def unexpected(self, wanted: str) -> PlantFileError:
        """Return the error for the next token, with the fix if it is a common mistake."""
        text, token = self.text, self.next
        before = self.tokens[self.index - 1]

        around = text[max(token.start - 1, 0) : token.start + 2]
        if token.text == "," and re.fullmatch(r"\d,\d", around):
            fixed = re.sub(r"(?<=[0-9]),(?=[0-9])", ".", text)
            return DecimalCommaError(f"use a decimal point, not a comma: {fixed}")

        is_known = token.text in self.names or token.text in FUNCTIONS
        if before.kind == "number" and token.kind == "name" and not is_known:
            return PlantFileError(f"'{token.text}' is no known name. Numbers take no units.")

        ends_value = self.index > 0 and (before.kind in ("name", "number") or before.text == ")")
        starts_value = token.kind in ("name", "number") or token.text == "("
        if ends_value and starts_value:
            fixed = f"{text[: token.start].rstrip()}*{text[token.start :]}"
            return PlantFileError(f"a product needs a '*': {fixed}")

        found = f"{token.text!r} at character {token.start + 1}" if token.text else "the end"
        return PlantFileError(f"expected {wanted}, but found {found}.")


def _number(text: str) -> Any:
    """Return the value of a token such as 2.5e3 or 6j."""
    value = float(text[:-1]) * 1j if text[-1] in "ij" else float(text)
    return call(np.positive, value)  # which refuses a number that overflows, such as 1e400
