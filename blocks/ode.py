"""Linear ODEs."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import ModelError
from ..numerics.arrays import Array, as_matrix, as_real, as_square
from ..numerics.optional import require
from .block import LumpedBlock
from .ports import Rate, State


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
        A = as_square(A, self._part("A"))
        B = as_matrix(B, self._part("B"), rows=len(A))
        C = as_matrix(C, self._part("C"), columns=len(A))
        shape = len(C), B.shape[1]
        if D is None or (np.ndim(D) == 0 and D == 0):
            D = np.zeros(shape)
        D = as_matrix(D, self._part("D"), *shape)
        self._store(A=A, B=B, C=C, D=D, n_states=len(A), n_outputs=shape[0], n_inputs=shape[1])

    @classmethod
    def from_transfer_function(cls, name: str, numerator: Any, denominator: Any) -> ODE:
        """Return a realisation of a proper transfer function; highest powers of s come first."""
        from scipy.signal import tf2ss  # slow to import

        top, bottom = (
            np.trim_zeros(as_real(p, f"A polynomial of block '{name}'").ravel(), "f")
            for p in (numerator, denominator)
        )
        if not 0 < len(top) <= len(bottom) or len(bottom) < 2:
            raise ModelError(
                f"The transfer function of block '{name}' must be proper and not zero, with at "
                "least one pole. For a constant, use a Gain."
            )
        # scipy drops coefficients that are small in absolute terms, so it gets them normalised.
        A, B, C, D = tf2ss(top / top[0], bottom / bottom[0])
        return cls(name, A, B, C * top[0] / bottom[0], D * top[0] / bottom[0])

    @classmethod
    def from_system(cls, name: str, system: Any) -> ODE:
        """Return the ODE of a continuous-time linear system from python-control or scipy."""
        if getattr(system, "dt", None):
            raise ModelError(f"The system for block '{name}' is sampled. Use a SampledSystem.")
        if hasattr(system, "ninputs") and not hasattr(system, "A"):
            system = require("control", "control").ss(system)
        elif hasattr(system, "to_ss"):
            system = system.to_ss()
        if not all(hasattr(system, matrix) for matrix in "ABCD"):
            raise ModelError(
                f"Block '{name}' needs a linear system, not a {type(system).__name__}."
            )
        return cls(name, system.A, system.B, system.C, system.D)

    @property
    def state(self) -> State:
        """The output port that gives w."""
        return State(self, self.n_states)

    @property
    def rate(self) -> Rate:
        """The input port that adds to w'."""
        return Rate(self, self.n_states)

    def _describe(self) -> str:
        return f"ODE of order {self.n_states}"
