"""Expressions in time, states and inputs, as the functions that blocks and inputs take."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...numerics.arrays import Array
from .functions import Formula, value_of

# Other names that people give to an argument.
_SYNONYMS = {"u": ("input",), "v": ("input",), "w": ("x",)}


def variables_of(arguments: Mapping[str, int | None]) -> dict[str, Formula]:
    """Return the names for a function's arguments, given as their sizes, or None for a scalar.

    The first component of x is x1 or x[0], and also x if there is no other.
    """
    variables = {}
    for argument, size in arguments.items():
        if size is None:
            variables[argument] = Formula(variable=argument)
        for name in (argument, *_SYNONYMS.get(argument, ())):
            stem, mark, suffix = name.partition("_")
            for k in range(size or 0):
                spellings = [f"{name}[{k}]", f"{name}{k + 1}", f"{stem}{k + 1}{mark}{suffix}"]
                spellings += [name] if size == 1 else []
                variables |= dict.fromkeys(spellings, Formula(variable=f"{argument}[{k}]"))
    return variables


@dataclass(frozen=True, eq=False)
class Law:
    """A function that gives a row for each entry. `arguments` are as for `variables_of`."""

    entries: tuple[Any, ...]
    arguments: Mapping[str, int | None]

    def __call__(self, *given: Any) -> Array:
        """Evaluate the entries."""
        values = {}
        for (name, size), value in zip(self.arguments.items(), given, strict=True):
            values[name] = value
            values.update({f"{name}[{k}]": value[k] for k in range(size or 0)})
        rows = [value_of(entry, values) for entry in self.entries]
        return np.array(np.broadcast_arrays(values.get("z", 0.0), *rows)[1:], dtype=float)
