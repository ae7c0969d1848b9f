"""A compensator on a model of the plant that it was not built from."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..numerics.arrays import Array
from ..numerics.eigen import by_real_part, eigenvalues_near, transfer
from ..numerics.modal import hold
from .compensator import Compensator, rate_operator


@dataclass(frozen=True, eq=False)
class Loop:
    """The plant X' = A X + B u, y = C X under a compensator, through a hold if that is sampled."""

    A: Array
    B: Array
    C: Array
    compensator: Compensator

    @cached_property
    def _plant(self) -> tuple[Array, Array]:
        period = self.compensator.sample_time
        return hold(self.A, self.B, period) if period else (self.A, self.B)

    def _matrix(self, factor: float = 1.0) -> Array:
        (A, B), control = self._plant, self.compensator
        own, reads = control._rates
        y = np.vstack([self.C, self.C @ A]) if control.uses_derivative else self.C
        return np.block(
            [[A + factor * B @ control.D @ y, factor * B @ control.C], [reads @ y, own]]
        )

    def is_stable(self, factor: float) -> bool:
        """Say whether the loop is stable with every input multiplied by a factor."""
        values, period = np.linalg.eigvals(self._matrix(factor)), self.compensator.sample_time or 0
        return bool((2 * values.real + period * abs(values) ** 2 < 0).all())

    def eigenvalues(self, rate: float) -> Array:
        """Return the eigenvalues in continuous time; those near `rate` in size, accurately."""
        matrix, control = self._matrix(), self.compensator
        if not np.isfinite(matrix).all():
            return np.full(len(matrix), np.inf, dtype=complex)
        values, period = eigenvalues_near(matrix, rate), control.sample_time
        if period:
            values = (
                np.log(np.where(abs(1 + period * values) > 1e-300, 1 + period * values, 1e-300))
                / period
            )
        return by_real_part(values)

    def responses(self, omega: Array) -> tuple[Array, Array]:
        """Return the transfer matrices of the plant and of the compensator, frequency first."""
        s = rate_operator(1j * omega, self.compensator.sample_time)
        return transfer(*self._plant, self.C, s), np.moveaxis(
            self.compensator.frequency_response(omega), -1, 0
        )
