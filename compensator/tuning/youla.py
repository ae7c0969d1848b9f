"""The observer-based controllers of one model, which differ by the filter Q of the innovation."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ...numerics.arrays import Array
from ...numerics.linalg.transfer_matrix import right_inverse, transfer
from ..compensator import Compensator, rate_operator

# A plant whose gain at a frequency is below this share of that nearby has a zero there.
_ZERO = 1e-6


def has_zero(there: Array, nearby: Array) -> bool:
    """Say whether a transfer matrix loses some direction of y that it has at a frequency nearby."""
    return bool(abs(np.linalg.eigvals(there @ np.linalg.pinv(nearby))).min() < _ZERO)


class Filter(NamedTuple):
    """Q, as a state-space system."""

    A: Array
    B: Array
    C: Array
    D: Array


def constant_filter(gain: Array) -> Filter:
    """Return the Q that has no states."""
    rows, columns = gain.shape
    return Filter(np.zeros((0, 0)), np.zeros((0, columns)), np.zeros((rows, 0)), gain)


class Channels(NamedTuple):
    """Transfer matrices at several frequencies, which are the first axis.

    The innovation d is `from_output` times a disturbance of y, or `from_input` times one of u.
    Then y = (y_fixed + y_by_filter Q) d, and the controller gives u = (u_fixed + u_by_filter Q) d.
    """

    from_output: Array
    from_input: Array
    identity: Array
    y_fixed: Array
    y_by_filter: Array
    u_fixed: Array
    u_by_filter: Array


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
    delay: float = 0.0  # with which u is applied; the last u is then part of X

    def in_units(self, units: Array) -> Family:
        """Return the family for the states X / units."""
        rows = units[:, None]
        A, B, L = self.A * units / rows, self.B / rows, self.L / rows
        return replace(self, A=A, B=B, C=self.C * units, K=self.K * units, L=L)

    def channels(self, omega: Array) -> Channels:
        """Return the parts of the loop that do not depend on Q."""
        s = rate_operator(1j * omega, self.sample_time)
        p = len(self.C)  # the size of y
        writes, reads = np.hstack([self.L, self.B]), np.vstack([self.C, self.K])
        error = transfer(self.A - self.L @ self.C, writes, self.C, s)
        control = transfer(self.A + self.B @ self.K, writes, reads, s) + np.eye(len(reads))
        return Channels(
            from_output=np.eye(p) - error[..., :p],
            from_input=error[..., p:],
            identity=np.broadcast_to(np.eye(p), (len(omega), p, p)),
            y_fixed=control[:, :p, :p],
            y_by_filter=control[:, :p, p:],
            u_fixed=control[:, p:, :p],
            u_by_filter=control[:, p:, p:],
        )

    def reference_gain(self, held: tuple[int, ...] | None) -> Array | None:
        """Return the least u that holds y at each set-point, or None if some have no such u."""
        C = self.C if held is None else self.C[list(held)]
        if len(C) > self.B.shape[1]:
            return None
        closed = self.A + self.B @ self.K
        slowest = abs(np.linalg.eigvals(closed)).min()
        at_rest, nearby = transfer(closed, self.B, C, np.array([0, 1j * slowest]))
        if has_zero(at_rest, nearby):
            return None
        return right_inverse(at_rest.real)

    def realise(
        self,
        Q: Filter,
        names: tuple[str, str],
        by_rate: Array | None = None,
        held: tuple[int, ...] | None = None,
    ) -> Compensator:
        """Return the compensator, with the states X and then Q's.

        If `by_rate` is given, by_rate d' is added to u, and the compensator reads y' too.
        """
        filter_order = len(Q.A)
        applied = np.pad(self.B, [(0, filter_order), (0, 0)])
        reads = np.pad(self.C, [(0, 0), (0, filter_order)])
        innovation = np.vstack([self.L, Q.B])
        own = block_diag(self.A, Q.A) - innovation @ reads
        C = np.hstack([self.K, Q.C]) - Q.D @ reads
        D = Q.D
        if by_rate is not None:  # d' = y' - C X', in which u has no part
            C = C - by_rate @ reads @ own
            D = np.hstack([D - by_rate @ reads @ innovation, by_rate])
            innovation = np.hstack([innovation, np.zeros_like(innovation)])
        A = own + applied @ C
        B = innovation + applied @ D
        period = self.sample_time
        if period:  # from the forward difference to the next state
            A = np.eye(len(A)) + period * A
            B = period * B
            applied = period * applied
        reference = self.reference_gain(held)
        return Compensator(
            A,
            B,
            C,
            D,
            B_applied=applied,
            B_reference=None if reference is None else applied @ reference,
            D_reference=reference,
            sample_time=period,
            uses_derivative=by_rate is not None,
            names=names,
            C_expected=reads,
            held=held,
            delay=self.delay,
        )
