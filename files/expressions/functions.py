"""The functions that an expression may call, and the trees of calls that depend on z."""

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
class OfZ:
    """A part of an expression that depends on z: a function of its arguments, or z itself."""

    function: np.ufunc | None = None
    arguments: tuple[Any, ...] = ()

    def __call__(self, z: Any) -> Any:
        """Evaluate at z."""
        if self.function is None:
            return z
        values = [part(z) if isinstance(part, OfZ) else part for part in self.arguments]
        return self.function(*values)


def call(function: np.ufunc, *arguments: Any) -> Any:
    """Return a function's value. If an argument depends on z, return a function of z."""
    numbers = [argument for argument in arguments if not isinstance(argument, OfZ)]
    if len(numbers) < len(arguments):
        if any(np.iscomplexobj(number) for number in numbers):
            raise PlantFileError("a function of z must be real.")
        return OfZ(function, arguments)
    with np.errstate(all="ignore"):
        value = function(*arguments)
    if not np.isfinite(value):
        raise PlantFileError(f"its value is not a finite number, but {value}.")
    return value
