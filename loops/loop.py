"""A compensator on a model of the plant that it was not built from."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag, expm

from ..controllers.compensator import Compensator, held_places, rate_matrices, rate_operator
from ..numerics.arrays import Array
from ..numerics.linalg.eigen import balanced, by_real_part, eigenvalues_near
from ..numerics.systems.transfer_matrix import transfer
from ..numerics.systems.zero_order_hold import late_hold
from ..support.progress import pulse
from .spectrum_check import SpectrumCheck
from .true_delays import TrueDelays

# A response is followed in this many equal steps, and then the step is doubled. So it is resolved
# equally well at every time scale, and each doubling costs one product of matrices.
_STEPS_OF_ONE_WIDTH = 16
_STEPS_FOR_FIGURES = 48  # where a peak and a settling time are read off
# A sampled mode at zero has no logarithm. This stands in for it, near the smallest double.
_NEARLY_ZERO = 1e-300


@dataclass(frozen=True, eq=False)
class Loop:
    """The plant X' = A X + B u, y = C X under a compensator, through a hold if that is sampled."""

    A: Array
    B: Array
    C: Array
    compensator: Compensator
    delays: TrueDelays | None = None  # in A, B and C, transport PDEs stand for the dead times

    @cached_property
    def _plant(self) -> tuple[Array, Array, Array]:
        """A, B and C. If the loop is sampled, they are for the forward difference."""
        period, delay = self.compensator.sample_time, self.compensator.delay
        system = self.A, self.B, self.C
        return late_hold(*system, period, delay) if period else system

    def _matrix(self, factor: float = 1.0) -> Array:
        """Return the matrix of the rate of (X, xi), with every input multiplied by a factor."""
        control = self.compensator
        A, B, C = self._plant
        A_control, B_control = rate_matrices(control)
        measured = np.vstack([C, C @ A]) if control.uses_derivative else C
        plant_rows = [A + factor * B @ control.D @ measured, factor * B @ control.C]
        control_rows = [B_control @ measured, A_control]
        return np.block([plant_rows, control_rows])

    def is_stable(self, factor: float) -> bool:
        """Say whether the loop is stable with every input multiplied by a factor."""
        pulse()
        values = np.linalg.eigvals(self._matrix(factor))
        period = self.compensator.sample_time or 0
        # This is |1 + period * value| < 1, in a form that holds for a period of zero too.
        return bool((2 * values.real + period * abs(values) ** 2 < 0).all())

    def eigenvalues(self, rate: float) -> Array:
        """Return the eigenvalues in continuous time; those near `rate` in size, accurately."""
        matrix = self._matrix()
        if not np.isfinite(matrix).all():
            return np.full(len(matrix), np.inf, dtype=complex)
        values = eigenvalues_near(matrix, rate)
        period = self.compensator.sample_time
        if period:
            sampled = 1 + period * values
            sampled = np.where(abs(sampled) > _NEARLY_ZERO, sampled, _NEARLY_ZERO)
            values = np.log(sampled) / period
        return by_real_part(values)

    def _set_point(self) -> tuple[Array, Array]:
        """Return how the set-point enters the loop's states and u; empty if there can be none."""
        control = self.compensator
        B = self._plant[1]
        if control.B_reference is None or control.D_reference is None:
            return np.zeros((len(B) + control.order, 0)), np.zeros((len(control.C), 0))
        into_plant = B @ control.D_reference
        into_control = control.B_reference / (control.sample_time or 1)
        return np.vstack([into_plant, into_control]), control.D_reference

    def settling_on_set_point(self) -> "Loop":
        """Return the loop with the set-point's gain scaled, so that y settles on it here."""
        control = self.compensator
        if control.B_reference is None or control.D_reference is None:
            return self
        into_states, _ = self._set_point()
        at_rest = -np.linalg.solve(self._matrix(), into_states)
        scale = np.linalg.inv(self.C[held_places(control)] @ at_rest[: len(self.A)])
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
        control = self.compensator
        into_states, into_u = self._set_point()
        n_states, n_set_points = into_states.shape
        # The set-point joins the loop as a state that stays constant.
        constant_rows = np.zeros((n_set_points, n_states + n_set_points))
        matrix = np.block([[self._matrix(), into_states], [constant_rows]])
        to_u = np.hstack([control.D @ self._plant[2], control.C, into_u])
        states = block_diag(starts, np.zeros((n_states - len(starts), 0)), np.eye(n_set_points))

        matrix, scaling = balanced(matrix)
        to_u = to_u * scaling
        states = states / scaling[:, None]

        return self._followed(matrix, to_u, states, shortest, longest, _STEPS_OF_ONE_WIDTH)[1]

    def _followed(
        self, matrix: Array, read: Array, states: Array, shortest: float, longest: float, count: int
    ) -> tuple[Array, Array]:
        """Return times, and what `read` gives of a free motion. Each `count` steps, they double."""
        period = self.compensator.sample_time
        width = period or shortest
        step = np.eye(len(matrix)) + width * matrix if period else expm(width * matrix)
        times, values = [0.0], [read @ states]
        while times[-1] < longest:
            for _ in range(count):
                states = step @ states
                times.append(times[-1] + width)
                values.append(read @ states)
            step, width = step @ step, 2 * width
        return np.array(times), np.array(values)

    def _after_steps(self) -> tuple[Array, Array, Array, int]:
        """Return the loop's matrix, its rows for y, its final states, and the count of set-points.

        The states have a column for a step of each set-point, and then of each load.
        """
        _, B, C = self._plant
        into_states, order = self._set_point()[0], self.compensator.order
        steps = np.hstack([into_states, np.pad(B, [(0, order), (0, 0)])])
        matrix, scaling = balanced(self._matrix())
        at_rest = -np.linalg.solve(matrix, steps / scaling[:, None])
        return matrix, np.pad(C, [(0, 0), (0, order)]) * scaling, at_rest, into_states.shape[1]

    def responses_on_all_scales(self, shortest: float, longest: float) -> tuple[Array, ...]:
        """Return what `step_responses` does, at times whose steps grow from `shortest`."""
        matrix, to_y, at_rest, count = self._after_steps()
        times, to_go = self._followed(matrix, to_y, at_rest, shortest, longest, _STEPS_FOR_FIGURES)
        return times, *np.split(to_y @ at_rest - to_go, [count], axis=2)

    def step_responses(self, duration: float, count: int) -> tuple[Array, Array, Array]:
        """Return about `count` even times, and y after a step of each set-point and each load.

        The axes are time, output and step. A sampled loop's times are samples.
        """
        period = self.compensator.sample_time
        matrix, to_y, at_rest, n_set_points = self._after_steps()
        if period:
            samples = max(1, round(duration / count / period))
            width = samples * period
            advance = np.linalg.matrix_power(np.eye(len(matrix)) + period * matrix, samples)
        else:
            width = duration / count
            advance = expm(width * matrix)
        times = np.arange(0, duration + width, width)
        to_go = at_rest  # the distance of the state from its final value
        outputs = []
        for _ in times:
            outputs.append(to_y @ (at_rest - to_go))
            to_go = advance @ to_go
        to_set_points, to_loads = np.split(np.array(outputs), [n_set_points], axis=2)
        return times, to_set_points, to_loads

    def responses(self, omega: Array) -> tuple[Array, Array]:
        """Return the transfer matrices of the plant and of the compensator, frequency first."""
        s = rate_operator(1j * omega, self.compensator.sample_time)
        if self.delays and not self.compensator.sample_time:
            plant = self.delays.response(omega)
        else:
            plant = transfer(*self._plant, s)
        control = np.moveaxis(self.compensator.frequency_response(omega), -1, 0)
        return plant, control


@dataclass(frozen=True, eq=False)
class CheckedLoop:
    """A loop on a fine model with its eigenvalues, and the `size` of its observer's model."""

    size: int
    loop: Loop
    spectrum: SpectrumCheck
    filter_order: int | None = None  # that of Q, if the design chose it

    def settling_on_set_point(self) -> "CheckedLoop":
        """Return the same for a loop whose y settles on the set-point."""
        return replace(self, loop=self.loop.settling_on_set_point())
