"""A sampled controller that is called once for each sample, as its C code is."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..errors import ModelError
from ..numerics.arrays import Array, as_vector
from .starting import Start

# `resume` has closed the gap between the demand and u if less than this share of it is left.
_ROUNDING = 1e-6


class Matrices(NamedTuple):
    """What a running controller needs of a `Compensator`, with nothing left out."""

    A: Array
    B: Array
    C: Array
    D: Array
    B_applied: Array
    B_reference: Array
    D_reference: Array
    u_operating: Array
    y_operating: Array
    held: list[int]


class RunningController:
    """A sampled controller with its state. It is made by `Compensator.running`.

    It does what the exported C code does, on the plant's own values. Unlike that, it raises an
    error for a sample or a limit that is NaN. Call `start` before the first `step`, unless the
    plant is at its operating point.

    Attributes
    ----------
    reference : array_like
        The set-point; at first the operating point.
    lower, upper : array_like
        The limits of u; at first there are none.
    state : ndarray
        The controller's xi.

    Examples
    --------
    >>> plant = pb.standard_plant(Lambda=1.0, A=-1.0, F1=-5.0, B=5.0, C1=1.0)
    >>> controller = pb.design(plant, 2.0, integral=True).sampled(0.01).compensator.running()
    >>> controller.reference = 25.0
    >>> controller.start(y=20.0, u=3.0)
    >>> print(controller.step(20.0).round(6))
    [3.]
    """

    def __init__(self, matrices: Matrices, start: Start) -> None:
        self._matrices = matrices
        self._start = start
        self.reference: ArrayLike = matrices.y_operating[matrices.held]
        self.lower: ArrayLike = -np.inf
        self.upper: ArrayLike = np.inf
        self.state = np.zeros(len(matrices.A))

    def start(self, y: ArrayLike, u: ArrayLike) -> None:
        """Take over a plant that is near rest. A `step` with this y then gives this u.

        Parameters
        ----------
        y, u : array_like
            The present measurement and input.
        """
        own = self._matrices
        sample = as_vector(y, "y", len(own.y_operating)) - own.y_operating
        applied = as_vector(u, "u", len(own.C)) - own.u_operating
        self.state = self._start.from_y @ sample + self._start.from_u @ applied
        self.resume(y, u)

    def resume(self, y: ArrayLike, u: ArrayLike) -> None:
        """Switch from `manual` to automatic. A `step` with this y then gives this u.

        Parameters
        ----------
        y, u : array_like
            The present measurement and input.

        Raises
        ------
        ModelError
            If no state gives this u, as for a controller that does nothing.
        """
        own = self._matrices
        gap = as_vector(u, "u", len(own.C)) - own.u_operating - self._law(y)[0]
        change = self._start.from_gap @ gap
        if abs(own.C @ change - gap).max() > _ROUNDING * abs(gap).max():
            raise ModelError("No state of this controller gives that u. Give it integral action.")
        self.state = self.state + change

    def manual(self, y: ArrayLike, u: ArrayLike) -> None:
        """Follow the plant for one sample while u is set by hand.

        Parameters
        ----------
        y, u : array_like
            The measurement, and the input that is applied.
        """
        own = self._matrices
        applied = as_vector(u, "u", len(own.C)) - own.u_operating
        demand, following = self._law(y)
        self.state = following + own.B_applied @ (applied - demand)

    def step(self, y: ArrayLike) -> Array:
        """Return the input for one sample.

        Parameters
        ----------
        y : array_like
            The measurement.

        Returns
        -------
        ndarray
            u, within the limits.
        """
        own = self._matrices
        demand, following = self._law(y)
        u = np.clip(own.u_operating + demand, *self._limits())
        self.state = following + own.B_applied @ (u - own.u_operating - demand)
        return np.asarray(u)

    def _limits(self) -> tuple[Array, Array]:
        size = len(self._matrices.C)
        try:
            lower, upper = (np.full(size, limit, float) for limit in (self.lower, self.upper))
        except (TypeError, ValueError):
            raise ModelError(f"`lower` and `upper` must each hold 1 or {size} number(s).") from None
        if not ((lower <= upper) & (lower < np.inf) & (upper > -np.inf)).all():
            raise ModelError("`lower` must be a number, and not above `upper`.")
        return lower, upper

    def _law(self, y: ArrayLike) -> tuple[Array, Array]:
        """Return the demand, and the next state if just that is applied."""
        own = self._matrices
        sample = as_vector(y, "y", len(own.y_operating)) - own.y_operating
        reference = (
            as_vector(self.reference, "reference", len(own.held)) - own.y_operating[own.held]
        )
        demand = own.C @ self.state + own.D @ sample + own.D_reference @ reference
        return demand, own.A @ self.state + own.B @ sample + own.B_reference @ reference
