"""The two types of number that exported C computes with."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ...errors import DesignError, ModelError
from ...numerics.arrays import Array


@dataclass(frozen=True)
class Precision:
    """A floating type of C, with the ending of its literals."""

    c_type: str
    suffix: str
    numpy_type: type[np.floating]

    @cached_property
    def largest(self) -> float:
        """The largest power of ten. It stands for infinity, which C99 has only in a library."""
        return float(f"1e{int(np.log10(np.finfo(self.numpy_type).max))}")

    @property
    def rounding(self) -> float:
        """The most that rounding changes a number by, as a fraction of it."""
        return float(np.finfo(self.numpy_type).epsneg)

    def require_in_range(self, values: Array) -> None:
        """Refuse constants that the C code would not take for usable numbers."""
        size = abs(values[np.isfinite(values)]).max(initial=0)
        if size >= 2.0 ** (np.finfo(self.numpy_type).maxexp // 2):
            raise DesignError(
                f"A constant of {size:.3g} is too large for a {self.c_type}, since products would "
                "overflow. Choose other units."
            )

    def rounded(self, values: ArrayLike) -> Array:
        """Return the nearest finite numbers of this type, as doubles. Tiny ones become zero."""
        values = np.clip(values, -self.largest, self.largest)
        values = np.where(abs(values) < np.finfo(self.numpy_type).tiny, 0, values)
        return values.astype(self.numpy_type).astype(float)

    def literals(self, values: ArrayLike) -> list[str]:
        """Return the nearest numbers of this type as C, with the fewest digits that give each."""
        return [f"{own!s}{self.suffix}" for own in self.rounded(values).astype(self.numpy_type)]

    def literal(self, value: float) -> str:
        """Return the same for one number."""
        return self.literals([value])[0]

    def wide_literals(self, values: Array) -> list[str]:
        """Return doubles, or pairs of floats whose sums are nearly as accurate."""
        if self != SINGLE:
            return self.literals(values)
        pairs = zip(
            self.literals(values), self.literals(values - self.rounded(values)), strict=True
        )
        return [f"{{{high}, {low}}}" for high, low in pairs]

    def fields(self) -> dict[str, str | int]:
        """Return what the templates need to know of it."""
        info = np.finfo(self.numpy_type)
        return {
            "real": self.c_type,
            "width": info.bits,
            "fraction_bits": info.nmant,
            "exponent_bias": info.maxexp - 1,
            "usable_exponent": info.maxexp // 2,
            "digits_macro": "FLT_MANT_DIG" if self == SINGLE else "DBL_MANT_DIG",
            "digits": info.nmant + 1,
            "largest": self.literal(self.largest),
        }


DOUBLE = Precision("double", "", np.float64)
SINGLE = Precision("float", "f", np.float32)


def precision_named(name: str) -> Precision:
    """Return the precision that a user has asked for."""
    if not isinstance(name, str) or name not in ("double", "single"):
        raise ModelError(f'`precision` must be "double" or "single", but is {name!r}.')
    return SINGLE if name == "single" else DOUBLE
