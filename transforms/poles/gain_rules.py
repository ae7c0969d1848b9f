"""Other ways than pole placement to choose an ODE's gain. Each can stand wherever poles can."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_continuous_are

from ...errors import DesignError, ModelError
from ...numerics.arrays import Array, as_matrix, as_real

# Rounding can put a zero eigenvalue of a weight below zero, by about this fraction of its entries.
_ROUNDING = 1e-12


class GainRule(ABC):
    """A way to choose the gain of an ODE. A subclass writes `gain`."""

    @abstractmethod
    def gain(self, F: Array, B: Array, owner: str, *, transposed: bool) -> Array:
        """Return K of F - B K. For an observer, that is the transpose of M in F - M C.

        Parameters
        ----------
        F, B : ndarray
            The ODE's matrices.
        owner : str
            The ODE's name in messages.
        transposed : bool
            Whether F and B are the transposes of an observer's F and C.

        Returns
        -------
        ndarray
        """


@dataclass(frozen=True, eq=False)
class GivenGain(GainRule):
    """A gain of your own, in the place of poles.

    Parameters
    ----------
    matrix : array_like
        K of F - B K in a feedback step, or M of F - M C in an observer's step.
    """

    matrix: ArrayLike

    def gain(self, F: Array, B: Array, owner: str, *, transposed: bool) -> Array:
        """Return the given matrix as a K, after a check of its shape.

        Parameters
        ----------
        F, B : ndarray
            The ODE's matrices.
        owner : str
            The ODE's name in messages.
        transposed : bool
            Whether F and B are the transposes of an observer's F and C.

        Returns
        -------
        ndarray
        """
        states, inputs = B.shape
        what = f"The gain for {owner}"
        if transposed:
            return as_matrix(self.matrix, what, states, inputs).T
        return as_matrix(self.matrix, what, inputs, states)


def _as_weight(value: ArrayLike, what: str, size: int) -> Array:
    """Return a symmetric, positive semidefinite matrix. A flat list is its diagonal."""
    if np.ndim(value) == 1:
        value = np.diag(value)
    matrix = as_matrix(value, what, size, size)
    is_symmetric = np.allclose(matrix, matrix.T)
    if not is_symmetric or np.linalg.eigvalsh(matrix)[0] < -_ROUNDING * abs(matrix).max():
        raise ModelError(f"{what} must be symmetric and positive semidefinite.")
    return (matrix + matrix.T) / 2


@dataclass(frozen=True, eq=False)
class LQR(GainRule):
    """The gain of a linear-quadratic regulator, in the place of poles.

    For the ODE w' = F w + B v, the law v = -K w minimises::

        int exp(2 decay_rate t) (w^T Q w + v^T R v) dt

    In an observer's step this is a Kalman filter, and Q and R are its covariances.

    Parameters
    ----------
    Q, R : array_like
        The weights of the state and of the input. A scalar or a flat list is a diagonal.
    decay_rate : float
        The poles will be faster than this.

    Examples
    --------
    >>> plant = pb.standard_plant(Lambda=1, A=4, F0=0, B0=1, C=1)
    >>> feedback = pb.design_feedback(plant, mu=3.0, sensor_poles=pb.LQR(Q=4))
    >>> print(feedback["K0"].round(3))
    [[2.]]
    """

    Q: ArrayLike = 1.0
    R: ArrayLike = 1.0
    decay_rate: float = 0.0

    def gain(self, F: Array, B: Array, owner: str, *, transposed: bool) -> Array:
        """Return the K that the Riccati equation gives.

        Parameters
        ----------
        F, B : ndarray
            The ODE's matrices.
        owner : str
            The ODE's name in messages.
        transposed : bool
            Whether F and B are the transposes of an observer's F and C.

        Returns
        -------
        ndarray
        """
        states, inputs = B.shape
        Q = _as_weight(self.Q, f"Q for {owner}", states)
        R = _as_weight(self.R, f"R for {owner}", inputs)
        shifted = F + as_real(self.decay_rate, "decay_rate") * np.eye(states)
        try:
            return np.linalg.solve(R, B.T @ solve_continuous_are(shifted, B, Q, R))
        except (np.linalg.LinAlgError, ValueError) as error:
            raise DesignError(
                f"The Riccati equation for {owner} has no stabilising solution. Make Q and R "
                "positive definite, and decay_rate slower than any fixed mode."
            ) from error


Poles: TypeAlias = Sequence[complex] | Array | complex | GainRule
"""Eigenvalues to assign, or an `LQR` or a `GivenGain` that gives the gain in their place."""
