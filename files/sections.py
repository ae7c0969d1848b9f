"""One table of a plant file, read key by key into checked values."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..errors import ModelError, PlantFileError
from ..numerics.arrays import Array, as_matrix, as_positive, as_square, as_vector
from ..numerics.functions.fitting import fit
from ..numerics.functions.tables import TableFit, fit_table
from ..numerics.linalg.placement import as_poles
from ..support.names import unknown_name
from .decoding import check_decoded
from .expressions.parser import parse

MOST_COMPONENTS = 12
HIGHEST_ORDER = 60
_MOST_PIECES = 24
_ALIASES = {"L": "length", "diffusion": "Lambda", "reaction": "A", "advection": "Phi"}


@dataclass
class Context:
    """What all tables of a file share: its text, each key's place, constants, notes."""

    text: str
    homes: dict[str, str]
    names: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def _shape(value: Any) -> tuple[int, ...]:
    if not isinstance(value, list):
        return ()
    inner = {_shape(entry) for entry in value}
    if len(inner) > 1:
        raise PlantFileError("its rows have different lengths.")
    return (len(value), *next(iter(inner), ()))


def _each(function: Callable[[Any], Any], value: Any) -> Any:
    return (
        [_each(function, entry) for entry in value] if isinstance(value, list) else function(value)
    )


class Section:
    """A table, whose keys must be among the known ones. A key that is left out reads as None."""

    def __init__(self, name: str, table: Any, keys: Collection[str], context: Context) -> None:
        self.name, self._table, self._context = name, table, context
        if not isinstance(table, dict):
            raise PlantFileError(f"'{name}' must be a table, written [{name}].")
        for key in (key for key in table if key not in keys):
            same = [k for k in keys if k.lower() == _ALIASES.get(key, key).lower()]
            if not same and (home := context.homes.get(key)):
                raise PlantFileError(
                    f"{key} belongs {home}, not {f'in [{name}]' if name else 'at the top'}."
                )
            place = f"key in [{name}] named" if name else "top-level key or table named"
            raise PlantFileError(
                unknown_name(
                    place, check_decoded(key)[:60], same or keys, cutoff=0 if same else 0.5
                )
            )

    def __contains__(self, key: str) -> bool:
        return key in self._table

    @contextmanager
    def about(self, key: str) -> Iterator[None]:
        """Put the key, and any hint from its line, into the errors that arise within."""
        try:
            yield
        except ModelError as error:
            line = re.search(
                rf"^[ \t]*{re.escape(key)}[ \t]*=([^#\n]*)", self._context.text, re.MULTILINE
            )
            comma = (
                line
                and re.search(r", |\d +\d", line[1])
                and "point" not in str(error)
                and re.search(r"\d{1,9},\d{1,9}", line[1])
            )
            hint = (
                f" If {comma[0]} is one number, write {comma[0].replace(',', '.')}."
                if comma
                else ""
            )
            raise PlantFileError(
                f"{f'[{self.name}] ' if self.name else ''}{key}: {error}{hint}"
            ) from None

    def get(self, key: str, convert: Callable[[Any], Any], *, required: bool = False) -> Any:
        """Return a key's value, converted."""
        with self.about(key):
            if key in self._table:
                return convert(self._table[key])
            if required:
                raise PlantFileError("this key is needed, but is missing.")
        return None

    def _parsed(self, value: Any, depth: int = 0) -> Any:
        """Return numbers, functions of z, or lists of them."""
        if isinstance(value, list) and depth < 3:
            return [self._parsed(entry, depth + 1) for entry in value]
        if isinstance(value, str):
            return parse(check_decoded(value), self._context.names)
        if isinstance(value, dict):
            table = Section("table", value, ("z", "values", "degree"), self._context)
            z, values = (table.get(key, self.numbers, required=True) for key in ("z", "values"))
            return fit_table(z, values, value.get("degree"))
        if isinstance(value, bool) or not isinstance(value, int | float):
            found = "lists nested too deeply" if isinstance(value, list) else str(value).lower()
            raise PlantFileError(f"expected a number or an expression, but found {found}.")
        if not abs(value) < 1e150:
            raise PlantFileError(
                "expected a finite number, but found "
                f"{value if isinstance(value, float) else 'a huge one'}."
            )
        return float(value)

    def numbers(self, value: Any) -> Array:
        """Convert a value that does not depend on z."""

        def check(entry: Any) -> Any:
            if callable(entry):
                raise PlantFileError("expected numbers, but found something that depends on z.")
            return entry

        parsed = _each(check, self._parsed(value))
        _shape(parsed)
        return np.array(parsed)

    def _real(self, value: Any) -> Array:
        numbers = self.numbers(value)
        if np.iscomplexobj(numbers) and numbers.imag.any():
            raise PlantFileError("expected real numbers, but found a complex one.")
        return numbers.real

    def number(self, key: str) -> float | None:
        """Return one real number."""
        return self.get(key, lambda value: float(as_vector(self._real(value), "it", 1)[0]))

    def positive(self, key: str) -> float | None:
        """Return one positive number."""
        number = self.number(key)
        with self.about(key):
            return None if number is None else as_positive(number, "it")

    def whole(self, key: str, least: int, most: int) -> int | None:
        """Return a whole number."""
        number = self.number(key)
        with self.about(key):
            if number is not None and not (number.is_integer() and least <= number <= most):
                raise PlantFileError(
                    f"expected a whole number from {least} to {most:,}, but found {number:g}."
                )
        return None if number is None else int(number)

    def typed(self, key: str, kind: type, expected: str, options: Collection[str] = ()) -> Any:
        """Return text or a truth value. With `options`, it is one of these, in any letter case."""

        def convert(value: Any) -> Any:
            value = value.lower().strip() if options and isinstance(value, str) else value
            if not isinstance(value, kind) or (options and value not in options):
                raise PlantFileError(f"expected {expected}, but found {ascii(value)[:60]}.")
            return check_decoded(value) if isinstance(value, str) else value

        return self.get(key, convert)

    def vector(self, key: str, size: int) -> Array | None:
        """Return `size` numbers, given as a scalar, a list or a diagonal matrix."""

        def convert(value: Any) -> Array:
            numbers = self._real(value)
            if numbers.shape != (size, size):
                return as_vector(numbers, "it", size)
            if (numbers * (1 - np.eye(size))).any():
                raise PlantFileError(
                    "expected a diagonal matrix, but found entries off the diagonal."
                )
            return numbers.diagonal()

        return self.get(key, convert)

    def matrix(self, key: str, rows: int, columns: int, *, required: bool = False) -> Array | None:
        """Return a matrix of a known shape."""
        return self.get(
            key, lambda value: as_matrix(self._real(value), "it", rows, columns), required=required
        )

    def square(self, key: str, size: int) -> Array:
        """Return an ODE's matrix; a scalar stands for one with `size` states."""

        def convert(value: Any) -> Array:
            if len(matrix := as_square(self._real(value), "it", size)) > HIGHEST_ORDER:
                raise PlantFileError(
                    f"an ODE's order is limited to {HIGHEST_ORDER}, but is {len(matrix)}."
                )
            return matrix

        return self.get(key, convert, required=True)

    def poles(self, key: str) -> Array | None:
        """Return stable poles in conjugate pairs."""

        def convert(value: Any) -> Array:
            numbers = self.numbers(value)
            if numbers.size > HIGHEST_ORDER:
                raise PlantFileError(
                    f"expected at most {HIGHEST_ORDER} poles, but found {numbers.size}."
                )
            return as_poles(numbers.ravel() if 1 in numbers.shape else numbers, "the list")

        return self.get(key, convert)

    def size_of(self, key: str) -> int:
        """Return the number of components that a key is written for, or 0 if it suits any."""

        def convert(value: Any) -> int:
            if (size := max(_shape(self._parsed(value)), default=0)) > MOST_COMPONENTS:
                raise PlantFileError(
                    f"the number of components is limited to {MOST_COMPONENTS}, but is {size}."
                )
            return size

        return self.get(key, convert) or 0

    def functions(
        self, key: str, size: int, length: float, *, matrix: bool = True, required: bool = False
    ) -> Any:
        """Return a list of `size` profiles in z or, if `matrix`, perhaps a square matrix."""

        def profile(entry: Any) -> Any:
            if not callable(entry):
                if np.imag(entry):
                    raise PlantFileError("expected real values, but found a complex number.")
                return float(np.real(entry))
            if isinstance(entry, TableFit):
                if entry.span[1] - entry.span[0] > 2 * length:
                    raise PlantFileError(
                        f"the table spans z = {entry.span[0]:g} to {entry.span[1]:g}, but the "
                        f"length is {length:g}. Check its unit, and `length`."
                    )
                self._context.notes.append(f"[{self.name}] {key}: a table, taken as its {entry}.")
            return fit(lambda z: entry(z)[:, None, None], np.array([0, length]), "it", _MOST_PIECES)

        def convert(value: Any) -> Any:
            parsed = self._parsed(value)
            shape = _shape(parsed)
            if shape in [(size, 1), (1, size)]:
                parsed, shape = [entry for row in parsed for entry in row], (size,)
            if shape not in [(), (size,), *[(size, size)] * matrix]:
                options = f"one value, a list of {size}" + f" or a {size} x {size} matrix" * matrix
                raise PlantFileError(
                    f"expected {options}, but found {' x '.join(map(str, shape))} entries."
                )
            profiles = _each(profile, parsed)
            return profiles if shape else [profiles] * size

        return self.get(key, convert, required=required)
