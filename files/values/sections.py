"""One table of a plant file, read key by key into checked values."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import DecimalCommaError, ModelError, PlantFileError
from ...numerics.arrays import Array, as_matrix, as_positive, as_square, as_vector
from ...numerics.functions.tables import TableFit, fit_table
from ...numerics.systems.placement import as_poles
from ...support.names import unknown_name
from ..decoding import LONGEST_VALUE, check_decoded
from ..expressions.functions import Formula
from ..expressions.laws import Law, variables_of
from ..expressions.parser import parse
from ..logs.columns import MOST_ROWS, Points, picked_place, points_of
from ..logs.sheet import Sheet, naming_the_file
from .entries import (
    by_component,
    constant_entry,
    finite_number,
    map_entries,
    profile_entry,
    shape_of,
)

# These bound the time and the memory that a file can ask for. The manual lists them.
MOST_COMPONENTS = 12
HIGHEST_ORDER = 60
# A matrix has two levels of lists. A third is read too, so that the error can give its shape.
_DEEPEST_LIST = 3
_KEYS_OF_PROFILE = ("z", "values", "degree", "file", "separator", "decimal")
# A known key is suggested for an unknown one if it is at least this similar, on a scale to 1.
_SIMILARITY = 0.5
# Names that users may try for a key, and the key that they mean.
_ALIASES = {"L": "length", "diffusion": "Lambda", "reaction": "A", "advection": "Phi"}
_ALIASES |= {"Lambda": "diffusion", "Phi": "advection", "source": "from", "target": "to"}


@dataclass
class Context:
    """What all tables of a file share."""

    text: str  # of the whole file
    homes: dict[str, str]  # where each key belongs, in words such as "in [pde]"
    folder: Path = Path()  # where the files of tables are looked for
    names: dict[str, Any] = field(default_factory=dict)  # the constants that expressions may use
    notes: list[str] = field(default_factory=list)  # on how tables were read and fitted


def homes_of(top: Collection[str], tables: Mapping[str, Collection[str]]) -> dict[str, str]:
    """Return where each key belongs, in words. For a key of several places, it is the first."""
    homes = dict.fromkeys(top, "at the top, above the first table")
    for table, keys in tables.items():
        for key in keys:
            homes.setdefault(key, f"in [{table}]")
    return homes


def without_none(**values: Any) -> dict[str, Any]:
    """Return the values whose keys were not left out of the file."""
    return {name: value for name, value in values.items() if value is not None}


class Section:
    """A table, whose keys must be among the known ones. A key that is left out reads as None.

    The top of the file, above the first table, has the name "".
    """

    def __init__(self, name: str, table: Any, keys: Collection[str], context: Context) -> None:
        self.name = name
        self._table = table
        self._context = context
        if not isinstance(table, dict):
            raise PlantFileError(f"'{name}' must be a table, written [{name}].")
        unknown = [key for key in table if key not in keys]
        if unknown:
            raise PlantFileError(self._unknown_key(unknown[0], keys))

    def __contains__(self, key: str) -> bool:
        return key in self._table

    @contextmanager
    def about(self, key: str) -> Iterator[None]:
        """Put the key, and any hint from its line, into the errors that arise within."""
        try:
            yield
        except ModelError as error:
            place = f"[{self.name}] {key}".rstrip() if self.name else key
            has_that_hint = isinstance(error, DecimalCommaError)
            hint = "" if has_that_hint else _decimal_comma_hint(key, self._context.text)
            raise PlantFileError(f"{place}: {error}{hint}") from None

    def get(self, key: str, convert: Callable[[Any], Any], *, required: bool = False) -> Any:
        """Return a key's value, converted."""
        with self.about(key):
            if key in self._table:
                return convert(self._table[key])
            if required:
                raise PlantFileError("this key is needed, but is missing.")
        return None

    def require(self, key: str) -> None:
        """Refuse a table that lacks a key."""
        self.get(key, lambda value: value, required=True)

    def number(self, key: str) -> float | None:
        """Return one real number."""
        return self.get(key, self._one_real)

    def positive(self, key: str) -> float | None:
        """Return one positive number."""
        return self.get(key, lambda value: as_positive(self._one_real(value), "it"))

    def numbers(self, key: str, most: int) -> list[float] | None:
        """Return a list of real numbers, of which one may stand alone."""

        def convert(value: Any) -> list[float]:
            numbers = self._real(value).ravel().tolist()
            if len(numbers) > most:
                raise PlantFileError(f"expected at most {most} numbers, but found {len(numbers)}.")
            return list(numbers)

        return self.get(key, convert)

    def whole(self, key: str, least: int, most: int) -> int | None:
        """Return a whole number."""

        def convert(value: Any) -> int:
            number = self._one_real(value)
            if not (number.is_integer() and least <= number <= most):
                raise PlantFileError(
                    f"expected a whole number from {least} to {most:,}, but found {number:g}."
                )
            return int(number)

        return self.get(key, convert)

    def flag(self, key: str) -> bool | None:
        """Return a truth value."""

        def convert(value: Any) -> bool:
            if not isinstance(value, bool):
                raise _unexpected(value, "true or false")
            return value

        return self.get(key, convert)

    def text(self, key: str) -> str | None:
        """Return any text."""

        def convert(value: Any) -> str:
            if not isinstance(value, str):
                raise _unexpected(value, "text in quotes")
            return check_decoded(value)

        return self.get(key, convert)

    def choice(self, key: str, options: Collection[str]) -> str | None:
        """Return one of the options, which the file may have in any letter case."""

        def convert(value: Any) -> str:
            if isinstance(value, str):
                value = value.lower().strip()
                if value in options:
                    return value
            raise _unexpected(value, " or ".join(map(repr, options)))

        return self.get(key, convert)

    def vector(self, key: str, size: int) -> Array | None:
        """Return `size` numbers, given as a scalar, a list or a diagonal matrix."""

        def convert(value: Any) -> Array:
            numbers = self._real(value)
            if numbers.shape != (size, size):
                return as_vector(numbers, "it", size)
            if (numbers != np.diag(numbers.diagonal())).any():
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
            matrix = as_square(self._real(value), "it", size)
            if len(matrix) > HIGHEST_ORDER:
                raise PlantFileError(
                    f"an ODE's order is limited to {HIGHEST_ORDER}, but is {len(matrix)}."
                )
            return matrix

        return self.get(key, convert, required=True)

    def poles(self, key: str) -> Array | None:
        """Return stable poles in conjugate pairs."""

        def convert(value: Any) -> Array:
            numbers = self._numbers(value)
            if numbers.size > HIGHEST_ORDER:
                raise PlantFileError(
                    f"expected at most {HIGHEST_ORDER} poles, but found {numbers.size}."
                )
            is_row_or_column = 1 in numbers.shape
            return as_poles(numbers.ravel() if is_row_or_column else numbers, "the list")

        return self.get(key, convert)

    def size_of(self, key: str) -> int:
        """Return the number of components that a key is written for, or 0 if it suits any."""

        def convert(value: Any) -> int:
            size = len(value) if isinstance(value, list) else 0
            if size <= MOST_COMPONENTS:  # a long list need not be parsed to be refused
                size = max(shape_of(self._parsed(value)), default=0)
            if size > MOST_COMPONENTS:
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
            if isinstance(entry, TableFit):
                self._context.notes.append(f"[{self.name}] {key}: a table, taken as its {entry}.")
            return profile_entry(entry, length)

        def convert(value: Any) -> Any:
            entries = by_component(self._parsed(value), size, may_be_matrix=matrix)
            profiles = map_entries(profile, entries)
            return profiles if isinstance(profiles, list) else [profiles] * size

        return self.get(key, convert, required=required)

    def coefficient(self, value: Any, length: float, start: float = 0.0) -> Any:
        """Return a value as a number or a function of z, or as lists of these in any shape."""

        def checked(entry: Any) -> Any:
            if isinstance(entry, TableFit):
                self._context.notes.append(f"[{self.name}] has a table, taken as its {entry}.")
            if start and callable(entry):  # it need not be defined at smaller radii
                profile_entry(lambda z: entry(start + z), length - start)
                return entry
            return profile_entry(entry, length)

        entries = self._parsed(value)
        if max(shape_of(entries), default=0) > MOST_COMPONENTS:
            raise PlantFileError(f"the number of components is limited to {MOST_COMPONENTS}.")
        return map_entries(checked, entries)

    def array(self, value: Any) -> Array:
        """Return a value as real numbers in any shape."""
        numbers = self._real(value)
        if max(numbers.shape, default=0) > HIGHEST_ORDER:
            raise PlantFileError(f"a matrix is limited to {HIGHEST_ORDER} rows and columns.")
        return numbers

    def law(self, value: Any, arguments: Mapping[str, int | None]) -> Law:
        """Return an expression, or a list of them, as a function of some arguments."""
        variables = variables_of(arguments)

        def parsed(entry: Any) -> Any:
            if isinstance(entry, str):
                return parse(check_decoded(entry), self._context.names, variables)
            return finite_number(entry)

        listed = value if isinstance(value, list) else [value]
        entries = _flattened([parsed(entry) for entry in listed])
        if not 0 < len(entries) <= HIGHEST_ORDER:
            raise PlantFileError(f"expected from 1 to {HIGHEST_ORDER} expressions.")
        if any(not isinstance(entry, Formula) and np.imag(entry) for entry in entries):
            raise PlantFileError("expected real values, but found a complex number.")
        return Law(tuple(entries), arguments)

    def listed_points(self, axis: str) -> Points:
        """Return the keys `axis` and "values", which are lists of numbers."""
        return Points(*(self.get(key, self._real, required=True) for key in (axis, "values")))

    def columns(self, key: str) -> list[str | int] | None:
        """Return the headings or numbers of some columns of the key "file"."""
        return self.get(key, _columns)

    @contextmanager
    def sheet(self) -> Iterator[Sheet]:
        """Give the table of the key "file". Its name goes into errors, and its notes are kept."""
        path = self._context.folder / (self.text("file") or "").replace("\\", "/")
        options = [self.text(key) for key in ("separator", "decimal", "date_order")]
        with self.about("file"), naming_the_file(path):
            sheet = Sheet(path, MOST_ROWS, *options)
            yield sheet
        self._context.notes.append(f"{path.name}: {' '.join(dict.fromkeys(sheet.notes))}")

    def _profile_points(self) -> Points:
        if "file" not in self:
            return self.listed_points("z")
        z, picked = self.columns("z") or [1], self.columns("values")
        with self.sheet() as sheet:
            place = picked_place(sheet, z[0])
            return points_of(sheet, place, sheet.numbers, picked)

    @contextmanager
    def having_length(self, length: float) -> Iterator[None]:
        """Let expressions know a PDE's length as L, unless that is a parameter."""
        names = self._context.names
        self._context.names = {"L": length, "length": length} | names
        try:
            yield
        finally:
            self._context.names = names

    def within(self, key: str, keys: Collection[str] | None = None) -> Section:
        """Return a table inside this one. Without `keys`, it may have any."""
        table = self._table.get(key, {})
        if keys is None:
            keys = table if isinstance(table, dict) else ()
        return Section(f"{self.name}.{key}".lstrip("."), table, keys, self._context)

    def __iter__(self) -> Iterator[str]:
        return iter(self._table)

    def _parsed(self, value: Any, depth: int = 0) -> Any:
        """Return numbers, functions of z, or lists of them."""
        if isinstance(value, list) and depth < _DEEPEST_LIST:
            return [self._parsed(entry, depth + 1) for entry in value]
        if isinstance(value, str):
            return parse(check_decoded(value), self._context.names)
        if isinstance(value, dict):
            table = Section("table", value, _KEYS_OF_PROFILE, self._context)
            z, values = table._profile_points()
            is_one_row = "file" in table and len(values) == 1
            return fit_table(z, values[0] if is_one_row else values, value.get("degree"))
        return finite_number(value)

    def _numbers(self, value: Any) -> Array:
        numbers = map_entries(constant_entry, self._parsed(value))
        shape_of(numbers)  # refuses rows of different lengths
        return np.array(numbers)

    def _real(self, value: Any) -> Array:
        numbers = self._numbers(value)
        if np.iscomplexobj(numbers) and numbers.imag.any():
            raise PlantFileError("expected real numbers, but found a complex one.")
        return numbers.real

    def _one_real(self, value: Any) -> float:
        return float(as_vector(self._real(value), "it", 1)[0])

    def _unknown_key(self, key: str, keys: Collection[str]) -> str:
        """Say which key was probably meant, or in which table this one belongs."""
        meant = {key.lower(), _ALIASES.get(key, key).lower()}
        same = [known for known in keys if known.lower() in meant]
        if not same and key in self._context.homes:
            here = f"in [{self.name}]" if self.name else "at the top"
            return f"{key} belongs {self._context.homes[key]}, not {here}."
        what = f"key in [{self.name}] named" if self.name else "top-level key or table named"
        shown = check_decoded(key)[:LONGEST_VALUE]
        if same:
            return unknown_name(what, shown, same, cutoff=0)
        return unknown_name(what, shown, keys, cutoff=_SIMILARITY)


def _flattened(value: Any) -> list[Any]:
    if not isinstance(value, list):
        return [value]
    return [entry for part in value for entry in _flattened(part)]


def _columns(value: Any) -> list[str | int]:
    columns = value if isinstance(value, list) else [value]
    if not columns or not all(type(column) in (str, int) for column in columns):
        raise _unexpected(value, "a column's heading or number")
    return columns


def _unexpected(value: Any, expected: str) -> PlantFileError:
    return PlantFileError(f"expected {expected}, but found {ascii(value)[:LONGEST_VALUE]}.")


def _decimal_comma_hint(key: str, text: str) -> str:
    """Return a hint if a key's line is like [2,25, 1], with a space between its other entries."""
    line = re.search(rf"^[ \t]*{re.escape(key)}[ \t]*=([^#\n]*)", text, re.MULTILINE)
    if not line or not re.search(r", |\d +\d", line[1]):
        return ""
    number = re.search(r"\d{1,9},\d{1,9}", line[1])
    if not number:
        return ""
    return f" If {number[0]} is one number, write {number[0].replace(',', '.')}."
