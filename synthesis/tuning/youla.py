"""The observer-based controllers of one model, which differ by the filter Q of the innovation."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.linalg import matrix_power
from scipy.linalg import block_diag

from ...controllers.compensator import Compensator, rate_operator
from ...numerics.arrays import Array
from ...numerics.systems.transfer_matrix import right_inverse, transfer
from .loop_map import Factors

# A plant whose gain at a frequency is below this fraction of that nearby has a zero there.
_ZERO = 1e-6
# A family's low pass is a chain of this many equal lags. With two, strongly coupled counterflows
# still lost their rate to modes that the observer's model does not have.
LOW_PASS_ORDER = 3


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
    So the controller is N / D, where D and N are these two with `basic` in the place of d.
    """

    from_output: Array
    from_input: Array
    basic: Array
    y_fixed: Array
    y_by_filter: Array
    u_fixed: Array
    u_by_filter: Array

    def fraction(self, Q: Array) -> tuple[Array, Array]:
        """Return D and N, for the filter with these values."""
        to_y, to_u = self.y_fixed + self.y_by_filter @ Q, self.u_fixed + self.u_by_filter @ Q
        return to_y @ self.basic, to_u @ self.basic

    def tangent(self, G: Array, Q: Array) -> tuple[Channels, Factors]:
        """Return the channels on another plant G, to first order in the distance from a filter.

        There every map has the denominator P = D - G N, which now depends on Q. The second result
        is the relative change of P. While that is below one, a stable loop stays so.
        """
        D, N = self.fraction(Q)
        inverse = np.linalg.inv(D - G @ N)
        P_by_filter, from_output = self.y_by_filter - G @ self.u_by_filter, self.basic @ inverse
        y_loss, u_loss = D @ inverse @ P_by_filter, N @ inverse @ P_by_filter
        channels = self._replace(
            from_output=from_output,
            from_input=from_output @ G,
            y_fixed=self.y_fixed + y_loss @ Q,
            y_by_filter=self.y_by_filter - y_loss,
            u_fixed=self.u_fixed + u_loss @ Q,
            u_by_filter=self.u_by_filter - u_loss,
        )
        return channels, Factors(-P_by_filter @ Q @ from_output, P_by_filter, from_output)


@dataclass(frozen=True, eq=False)
class Family:
    """X' = A X + B u + L d,  u = K X + Q d,  with the innovation d = y - C X.

    For every stable Q, the loop has the eigenvalues of A + B K, of A - L C and of Q. With a
    sample time, X' stands for the forward difference.

    A plant whose output does not fade at high frequency is never matched there by a model. With a
    `low_pass`, Q reads d through lags of that frequency, and a fixed filter on the same lags
    cancels what K X passes on above it. The whole controller then fades as fast as the lags do.
    """

    A: Array
    B: Array
    C: Array
    K: Array
    L: Array
    sample_time: float | None = None
    delay: float = 0.0  # with which u is applied; the last u is then part of X
    low_pass: float | None = None

    @property
    def filter_shape(self) -> tuple[int, int]:
        """The rows and the columns of Q."""
        return self.B.shape[1], len(self.C)

    def in_units(self, units: Array) -> Family:
        """Return the family for the states X / units."""
        rows = units[:, None]
        A, B, L = self.A * units / rows, self.B / rows, self.L / rows
        return replace(self, A=A, B=B, C=self.C * units, K=self.K * units, L=L)

    def _with_low_pass(self, Q: Filter) -> Filter:
        """Return the whole filter from d to u: Q behind the lags, and the fixed one beside it."""
        if not self.low_pass:
            return Q
        size = len(self.C)
        rate = -rate_operator(-self.low_pass, self.sample_time)
        chain = np.eye(LOW_PASS_ORDER, k=-1) - np.eye(LOW_PASS_ORDER)
        A = np.kron(rate * chain, np.eye(size))
        B = rate * np.eye(len(A), size)
        last = np.eye(size, len(A), len(A) - size)
        # The fixed filter has the first Markov parameters of -K (s - A)^-1 L.
        powers = range(LOW_PASS_ORDER)
        reached = np.hstack([matrix_power(A, k) @ B for k in powers])
        passed_on = np.hstack([self.K @ matrix_power(self.A, k) @ self.L for k in powers])
        fixed = -np.linalg.solve(reached.T, passed_on.T).T
        return Filter(
            np.block([[A, np.zeros((len(A), len(Q.A)))], [Q.B @ last, Q.A]]),
            np.vstack([B, np.zeros_like(Q.B)]),
            np.hstack([fixed + Q.D @ last, Q.C]),
            np.zeros_like(Q.D),
        )

    def response(self, omega: Array) -> Array:
        """Return the model's transfer matrices from u to y, frequency first."""
        return transfer(self.A, self.B, self.C, rate_operator(1j * omega, self.sample_time))

    def channels(self, omega: Array) -> Channels:
        """Return the parts of the loop that do not depend on Q."""
        s = rate_operator(1j * omega, self.sample_time)
        p = len(self.C)  # the size of y
        writes, reads = np.hstack([self.L, self.B]), np.vstack([self.C, self.K])
        error = transfer(self.A - self.L @ self.C, writes, self.C, s)
        control = transfer(self.A + self.B @ self.K, writes, reads, s) + np.eye(len(reads))
        if self.low_pass:
            fixed = self._with_low_pass(constant_filter(np.zeros((len(self.K), p))))
            rate = -rate_operator(-self.low_pass, self.sample_time)
            control[..., :p] += control[..., p:] @ transfer(fixed.A, fixed.B, fixed.C, s)
            control[..., p:] *= (rate / (s + rate))[:, None, None] ** LOW_PASS_ORDER
        return Channels(
            from_output=np.eye(p) - error[..., :p],
            from_input=error[..., p:],
            basic=np.broadcast_to(np.eye(p), (len(omega), p, p)),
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
        Q = self._with_low_pass(Q)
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
