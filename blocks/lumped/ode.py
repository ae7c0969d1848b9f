"""Linear ODEs."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...numerics.arrays import Array, as_matrix, as_real, as_square
from ..block import LumpedBlock, argument_of, remember_typed, store
from ..ports import Rate, State
from . import conversions


@dataclass(frozen=True, eq=False, repr=False, init=False)
class ODE(LumpedBlock):
    """w' = A w + B input + rate,  output = C w + D input.

    B and C default to the identity and D to zero. The ports `rate` and `state` reach the state
    directly, which is how a second signal enters or leaves with a matrix of its own.
    """

    A: Array
    B: Array
    C: Array
    D: Array

    def __init__(
        self, name: str, A: Any, B: Any = 1.0, C: Any = 1.0, D: Any = None, *, symbol: str = ""
    ) -> None:
        super().__init__(name, symbol=symbol)
        A = as_square(A, argument_of(self, "A"))
        if D is not None and np.ndim(D) == 0 and D == 0:
            D = None
        given = {
            key: None if value is None else as_real(value, argument_of(self, key))
            for key, value in {"B": B, "C": C, "D": D}.items()
        }
        B = as_matrix(B, argument_of(self, "B"), rows=len(A))
        C = as_matrix(C, argument_of(self, "C"), columns=len(A))
        shape = len(C), B.shape[1]
        D = as_matrix(np.zeros(shape) if D is None else D, argument_of(self, "D"), *shape)
        store(self, A=A, B=B, C=C, D=D)
        remember_typed(self, **given)
        store(self, n_states=len(A), n_outputs=shape[0], n_inputs=shape[1])

    @classmethod
    def from_transfer_function(cls, name: str, numerator: Any, denominator: Any) -> ODE:
        """Return a realisation of a proper transfer function; highest powers of s come first."""
        A, B, C, D = conversions.from_fractions(name, [[(numerator, denominator)]])
        return cls(name, A, B, C, D if D.any() else None)

    @classmethod
    def from_system(cls, name: str, system: Any) -> ODE:
        """Return the ODE of a continuous-time linear system from python-control or scipy."""
        A, B, C, D = conversions.from_system(name, system)
        return cls(name, A, B, C, D if np.any(D) else None)

    @property
    def state(self) -> State:
        """The output port that gives w."""
        return State(self, self.n_states)

    @property
    def rate(self) -> Rate:
        """The input port that adds to w'."""
        return Rate(self, self.n_states)

    def describe(self) -> str:
        return f"ODE of order {self.n_states}"
