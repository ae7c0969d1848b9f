"""Gains, sums and constants."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import ModelError
from ...numerics.arrays import as_count, as_matrix, as_real
from ..block import LumpedBlock, argument_of, store
from ..ports import Selection


@dataclass(frozen=True, eq=False, repr=False)
class Gain(LumpedBlock):
    """output = matrix @ input. A flat list is one row, so [1, -1] subtracts two signals."""

    matrix: Any

    def __post_init__(self) -> None:
        super().__post_init__()
        what = argument_of(self, "The matrix")
        matrix = as_matrix(np.atleast_2d(as_real(self.matrix, what)), what)
        store(self, matrix=matrix, n_outputs=len(matrix), n_inputs=matrix.shape[1])

    def describe(self) -> str:
        return f"gain of size {self.n_outputs} x {self.n_inputs}"


class Sum(Gain):
    """output = +-term(0) +-term(1) ..., with `signs` such as "+-" and terms of the same size."""

    def __init__(self, name: str, signs: str = "++", size: int = 1, *, symbol: str = "") -> None:
        if not isinstance(signs, str) or not signs or set(signs) - {"+", "-"}:
            raise ModelError(f"The signs of block '{name}' must be a string such as '+-'.")
        identity = np.eye(as_count(size, f"The size of block '{name}'", 1, 1000))
        super().__init__(
            name, np.kron([float(f"{sign}1") for sign in signs], identity), symbol=symbol
        )

    def replace(self, **changes: Any) -> "Sum":
        """Return a copy with other values for some arguments of the constructor."""
        signs = "".join("+" if entry > 0 else "-" for entry in self.matrix[0, :: self.n_outputs])
        now = {"name": self.name, "signs": signs, "size": self.n_outputs, "symbol": self.symbol}
        return Sum(**now | changes)  # type: ignore[arg-type]

    def term(self, index: int) -> Selection:
        """Return the input port of one term."""
        index = as_count(
            index, argument_of(self, "A term's index"), 0, self.n_inputs // self.n_outputs - 1
        )
        return self.input[index * self.n_outputs : (index + 1) * self.n_outputs]

    def describe(self) -> str:
        return "sum"


@dataclass(frozen=True, eq=False, repr=False)
class Constant(LumpedBlock):
    """output = value: a feed, an ambient temperature, an operating point."""

    value: Any

    is_linear = False

    def __post_init__(self) -> None:
        super().__post_init__()
        value = as_real(self.value, argument_of(self, "The value")).ravel()
        store(self, value=value, n_outputs=len(value), n_inputs=0)

    def describe(self) -> str:
        return "constant"
