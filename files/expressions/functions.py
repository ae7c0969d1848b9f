"""The functions that an expression may call, and the trees of calls that depend on variables."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import erf

from ...errors import PlantFileError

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


@dataclass(frozen=True, eq=False)
class Formula:
    """A part of an expression that depends on variables: a function of arguments, or a variable."""

    function: np.ufunc | None = None
    arguments: tuple[Any, ...] = ()
    variable: str = "z"

    def __call__(self, z: Any) -> Any:
        """Evaluate a formula whose only variable is z."""
        return self.at({"z": z})

    def at(self, values: Mapping[str, Any]) -> Any:
        """Evaluate with the variables' values by name."""
        if self.function is None:
            return values[self.variable]
        return self.function(*(value_of(part, values) for part in self.arguments))


def value_of(entry: Any, values: Mapping[str, Any]) -> Any:
    """Return a number as it is, and a formula's value."""
    return entry.at(values) if isinstance(entry, Formula) else entry


def call(function: np.ufunc, *arguments: Any) -> Any:
    """Return a function's value. If an argument is a formula, return a formula."""
    numbers = [argument for argument in arguments if not isinstance(argument, Formula)]
    if len(numbers) < len(arguments):
        if any(np.iscomplexobj(number) for number in numbers):
            raise PlantFileError("a function of z must be real.")
        return Formula(function, arguments)
    with np.errstate(all="ignore"):
        value = function(*arguments)
    if not np.isfinite(value):
        raise PlantFileError(f"its value is not a finite number, but {value}.")
    return value
