"""Other ways than pole placement to choose an ODE's gain. Each can stand wherever poles can."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from scipy.linalg import solve_continuous_are

from ..errors import DesignError, ModelError
from ..numerics.arrays import Array, as_matrix, as_real


class GainRule(ABC):
    """Gives K for F - B K; for an observer, the transpose of M in F - M C."""

    @abstractmethod
    def _gain(self, F: Array, B: Array, owner: str, *, transposed: bool) -> Array: ...


@dataclass(frozen=True, eq=False)
class GivenGain(GainRule):
    """One's own gain: K of F - B K in a feedback step, or M of F - M C in an observer's."""

    matrix: Any

    def _gain(self, F: Array, B: Array, owner: str, *, transposed: bool) -> Array:
        if transposed:
            return as_matrix(self.matrix, f"The gain for {owner}", *B.shape).T
        return as_matrix(self.matrix, f"The gain for {owner}", *B.T.shape)


def _weight(value: Any, what: str, size: int) -> Array:
    matrix = as_matrix(np.diag(value) if np.ndim(value) == 1 else value, what, size, size)
    if (
        not np.allclose(matrix, matrix.T)
        or np.linalg.eigvalsh(matrix)[0] < -1e-12 * abs(matrix).max()
    ):
        raise ModelError(f"{what} must be symmetric and positive semidefinite.")
    return (matrix + matrix.T) / 2


@dataclass(frozen=True, eq=False)
class LQR(GainRule):
    """The gain that minimises int exp(2 decay_rate t) (w' Q w + v' R v) dt, where v = -K w.

    Its poles are faster than `decay_rate`. In an observer's step this is a Kalman filter, with
    the covariances Q and R. A scalar or a flat list is a diagonal.
    """

    Q: Any = 1.0
    R: Any = 1.0
    decay_rate: float = 0.0

    def _gain(self, F: Array, B: Array, owner: str, *, transposed: bool) -> Array:
        Q, R = (
            _weight(self.Q, f"Q for {owner}", len(F)),
            _weight(self.R, f"R for {owner}", B.shape[1]),
        )
        shifted = F + as_real(self.decay_rate, "decay_rate") * np.eye(len(F))
        try:
            return np.linalg.solve(R, B.T @ solve_continuous_are(shifted, B, Q, R))
        except (np.linalg.LinAlgError, ValueError) as error:
            raise DesignError(
                f"The Riccati equation for {owner} has no stabilising solution. Make Q and R "
                "positive definite, and decay_rate slower than any fixed mode."
            ) from error


Poles: TypeAlias = Sequence[complex] | Array | complex | GainRule
"""Eigenvalues to assign, or an `LQR` or a `GivenGain` that gives the gain in their place."""
