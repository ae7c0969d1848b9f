"""A compensator on a model of the plant that it was not built from."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag, expm

from ...numerics.arrays import Array
from ...numerics.linalg.eigen import balanced, by_real_part, eigenvalues_near, transfer
from ...numerics.linalg.slow_modes import hold
from ..compensator import Compensator, rate_matrices, rate_operator

_STEPS_OF_ONE_WIDTH = 16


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
        own, reads = rate_matrices(control)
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

    def _set_point(self) -> tuple[Array, Array]:
        """Return how the set-point enters the loop's states and u; empty if there can be none."""
        control = self.compensator
        if control.B_reference is None or control.D_reference is None:
            return np.zeros((len(self.A) + control.order, 0)), np.zeros((len(control.C), 0))
        own = control.B_reference / (control.sample_time or 1)
        return np.vstack([self._plant[1] @ control.D_reference, own]), control.D_reference

    def settling_on_set_point(self) -> "Loop":
        """Return the loop with the set-point's gain scaled, so that y settles on it here."""
        control = self.compensator
        if control.B_reference is None or control.D_reference is None:
            return self
        at_rest = -np.linalg.solve(self._matrix(), self._set_point()[0])
        scale = np.linalg.inv(self.C @ at_rest[: len(self.A)])
        scaled = replace(
            control,
            B_reference=control.B_reference @ scale,
            D_reference=control.D_reference @ scale,
        )
        return replace(self, compensator=scaled)

    def inputs_from(self, starts: Array, shortest: float, longest: float) -> Array:
        """Return u as the controller starts from zero, with the axes time, input, start.

        There is a start for each column of plant states, and then one for a step of each set-point.
        The times run from zero to `longest`, in steps that grow from `shortest` or the sample time.
        """
        enters, direct = self._set_point()
        control, size = self.compensator, direct.shape[1]
        # The set-point joins the loop as a state that stays constant.
        matrix = np.block([[self._matrix(), enters], [np.zeros((size, len(enters) + size))]])
        read = np.hstack([control.D @ self.C, control.C, direct])
        states = block_diag(starts, np.zeros((control.order, 0)), np.eye(size))
        matrix, scaling = balanced(matrix)
        read, states = read * scaling, states / scaling[:, None]

        width = control.sample_time or shortest
        step = np.eye(len(matrix)) + width * matrix if control.sample_time else expm(width * matrix)
        inputs, elapsed = [read @ states], 0.0
        while elapsed < longest:
            for _ in range(_STEPS_OF_ONE_WIDTH):
                states = step @ states
                inputs.append(read @ states)
            elapsed += _STEPS_OF_ONE_WIDTH * width
            step, width = step @ step, 2 * width
        return np.array(inputs)

    def responses(self, omega: Array) -> tuple[Array, Array]:
        """Return the transfer matrices of the plant and of the compensator, frequency first."""
        s = rate_operator(1j * omega, self.compensator.sample_time)
        return transfer(*self._plant, self.C, s), np.moveaxis(
            self.compensator.frequency_response(omega), -1, 0
        )
