"""The observer-based controllers of one model, which differ by the filter Q of the innovation."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...numerics.arrays import Array
from ...numerics.linalg.eigen import transfer
from ..compensator import Compensator, rate_operator


@dataclass(frozen=True, eq=False)
class Filter:
    """Q, as a state-space system."""

    A: Array
    B: Array
    C: Array
    D: Array


@dataclass(frozen=True, eq=False)
class Family:
    """X' = A X + B u + L d,  u = K X + Q d,  with the innovation d = y - C X.

    For every stable Q, the loop has the eigenvalues of A + B K, of A - L C and of Q. With a
    sample time, X' stands for the forward difference.
    """

    A: Array
    B: Array
    C: Array
    K: Array
    L: Array
    sample_time: float | None = None

    def in_units(self, units: Array) -> Family:
        """Return the family for the states X / units."""
        rows = units[:, None]
        A, B, L = self.A * units / rows, self.B / rows, self.L / rows
        return Family(A, B, self.C * units, self.K * units, L, self.sample_time)

    def channels(self, omega: Array) -> tuple[Array, Array, Array]:
        """Return F, U, T such that the map from a disturbance of y to (y, u) is F + U Q T."""
        s, size = rate_operator(1j * omega, self.sample_time), len(self.C)
        T = np.eye(size) - transfer(self.A - self.L @ self.C, self.L, self.C, s)
        both = transfer(
            self.A + self.B @ self.K, np.hstack([self.L, self.B]), np.vstack([self.C, self.K]), s
        )
        both += np.eye(2 * size)
        return both[..., :size] @ T, both[..., size:], T

    def _reference_gain(self) -> Array | None:
        """Return the inverse of the loop's gain at rest, or None if the plant has a zero there."""
        closed = self.A + self.B @ self.K
        slowest = abs(np.linalg.eigvals(closed)).min()
        at_rest, nearby = transfer(closed, self.B, self.C, np.array([0, 1j * slowest]))
        if abs(np.linalg.eigvals(np.linalg.pinv(nearby) @ at_rest)).min() < 1e-6:
            return None
        return np.asarray(np.linalg.inv(at_rest.real))

    def realise(
        self, Q: Filter, names: tuple[str, str], by_rate: Array | None = None
    ) -> Compensator:
        """Return the compensator, with the states X and then Q's. u gains by_rate d'."""
        (n, m), k = self.B.shape, len(Q.A)
        applied = np.vstack([self.B, np.zeros((k, m))])
        innovation = np.vstack([self.L, Q.B])
        reads = np.hstack([self.C, np.zeros((m, k))])
        own = np.block([[self.A, np.zeros((n, k))], [np.zeros((k, n)), Q.A]]) - innovation @ reads
        C, D = np.hstack([self.K, Q.C]) - Q.D @ reads, Q.D
        if by_rate is not None:  # d' = y' - C X', in which u has no part
            C, D = C - by_rate @ reads @ own, np.hstack([D - by_rate @ reads @ innovation, by_rate])
            innovation = np.hstack([innovation, 0 * innovation])
        A, B, period = own + applied @ C, innovation + applied @ D, self.sample_time
        if period:
            A, B, applied = np.eye(n + k) + period * A, period * B, period * applied
        F = self._reference_gain()
        B_reference = None if F is None else applied @ F
        uses_derivative = by_rate is not None
        return Compensator(
            A, B, C, D, applied, B_reference, F, period, uses_derivative, names, reads
        )
