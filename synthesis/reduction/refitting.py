"""Tune a small compensator again, with all its coefficients free and its order kept."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from ...controllers.compensator import Compensator, rate_matrices, rate_operator
from ...loops.loop import Loop
from ...numerics.arrays import Array
from ...numerics.linalg.affine import AffineMatrices, nearest_zero
from ...numerics.linalg.peaks import Optimum
from ...numerics.systems.mirroring import mirrored_gain
from ...numerics.systems.transfer_matrix import transfer_to_states
from ..tuning.filter_basis import FilterBasis
from ..tuning.filter_problem import FilterProblem
from ..tuning.ranges.rounds import Rounds
from ..tuning.tuner import Tuner
from ..tuning.youla import Channels

# A new state starts at this multiple of the decay rate, which is about where a loop crosses over.
_FIRST_IDLE = 5


@dataclass(frozen=True, eq=False)
class _OwnStates:
    """The controllers with z' = A z + B d and (u, y) = Q (z, d), for a constant Q.

    For one loop, these are all controllers of that order. A has no undamped mode.
    """

    A: Array
    B: Array
    n_inputs: int
    sample_time: float | None

    def channels(self, omega: Array) -> Channels:
        """Return the parts of the controller that do not depend on Q. They know of no plant."""
        (n, p), s = self.B.shape, rate_operator(1j * omega, self.sample_time)
        states = transfer_to_states(self.A, self.B, s)

        def at_each(matrix: Array) -> Array:
            return np.broadcast_to(matrix, (len(omega), *matrix.shape))

        basic = np.concatenate([states, at_each(np.eye(p))], axis=1)
        to_u, to_y = map(at_each, np.split(np.eye(self.n_inputs + p), [self.n_inputs]))
        no_y, no_u = (at_each(np.zeros((size, n + p))) for size in (p, self.n_inputs))
        return Channels(basic, basic, basic, no_y, to_y, no_u, to_u)

    def compensator(self, Q: Array, like: Compensator) -> Compensator:
        """Return a compensator with the A, B, C and D that belong to a Q."""
        n, period = len(self.A), self.sample_time
        to_u, to_y = np.split(Q, [self.n_inputs])
        # Solved for d, the rows for y give (z, d) from (z, y).
        given = np.linalg.inv(np.vstack([np.eye(n, Q.shape[1]), to_y]))
        A, B = np.split(np.hstack([self.A, self.B]) @ given, [n], axis=1)
        C, D = np.split(to_u @ given, [n], axis=1)
        if period:
            A, B = np.eye(n) + period * A, period * B
        return replace(like, A=A, B=B, C=C, D=D)


def refitted(
    control: Compensator, rate: float, tuner: Tuner, *, fills_gaps: bool
) -> tuple[Compensator, Optimum]:
    """Return the best compensator near one that is stable on all plants, and what it achieves.

    On the first plant it must have more than the decay `rate`, and keeps that. Only A, B, C and D
    of the result belong together.
    """
    A, B = rate_matrices(control)
    (n_inputs, n_outputs), period = control.sizes, control.sample_time
    F = -mirrored_gain(A, B, rate, margin=1.0)
    own = _OwnStates(A + B @ F, B, n_inputs, period)
    Q = np.block([[control.C + control.D @ F, control.D], [F, np.eye(n_outputs)]])
    basis = FilterBasis(np.zeros(0), None, period, Q.shape)

    zeros = basis.zeros(tuner.aims.with_conditions(FilterProblem(own, rate)).demands)
    if tuner.aims.wish.roll_off:  # u does not read d directly
        to_u, from_d = np.eye(len(Q))[:n_inputs], np.eye(Q.shape[1])[:, len(A) :]
        zeros.append(AffineMatrices(0 * control.D[None], to_u[None], from_d[None], np.ones((1, 1))))
    start = nearest_zero(zeros, Q.ravel())
    if start is None:
        raise np.linalg.LinAlgError("too few states for the undamped poles")
    plants, model = tuner.plant_range, tuner.plant_range.plants[0].model

    def on_line(x: Array) -> AffineMatrices:
        loop = Loop(model.A, model.B, model.C, own.compensator(x.reshape(Q.shape), control))
        values = loop.eigenvalues(rate)
        # The line gets a point beside each eigenvalue that is near it, so that none slips through.
        line = plants.on_line(rate, values.imag[(values.real > -2 * rate) & (values.imag > 0)])
        change = own.channels(line.omega).tangent(line.responses[0], basis.values(x, line.omega))[1]
        return basis.of_factors(change, line.omega)

    on_axis, omega = own.channels(plants.omega), tuner.grids.to_solve
    rounds = Rounds(plants, on_axis, basis, zeros, omega, on_line=on_line, fills_gaps=fills_gaps)
    found = rounds.improved(Optimum(start, 0.0, 0.0), dict.fromkeys(range(len(plants.plants)), 1.0))
    return own.compensator(found.optimum.x.reshape(Q.shape), control), found.optimum


def with_idle_states(control: Compensator, order: int, rate: float) -> Compensator:
    """Return a compensator with lags of y added that u does not read yet, up to an order."""
    count, period = order - control.order, control.sample_time
    speeds = rate * np.geomspace(_FIRST_IDLE, 2 * _FIRST_IDLE, count)
    poles = np.exp(-speeds * period) if period else -speeds
    read = np.eye(control.sizes[1])[np.arange(count) % control.sizes[1]]
    A, B = block_diag(control.A, np.diag(poles)), np.vstack([control.B, read])
    return replace(control, A=A, B=B, C=np.pad(control.C, [(0, 0), (0, count)]))
