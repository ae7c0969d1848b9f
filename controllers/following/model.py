"""The small model that a follower steers, and how it is brought onto a running plant."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import null_space

from ...numerics.arrays import Array
from ..starting import start_of

if TYPE_CHECKING:
    from ..compensator import Compensator


@dataclass(frozen=True, eq=False)
class SmallModel:
    """x[k+1] = A x + B u + B_known v, in deviations from the operating point.

    `C` gives y, `C_controlled` what the set-point is for, and `C_kept` what has bounds.
    """

    A: Array
    B: Array
    B_known: Array
    C: Array
    C_controlled: Array
    C_kept: Array

    def at_rest(self) -> tuple[Array, Array]:
        """Return the matrices that give x and u at rest, from a set-point and the known inputs.

        With too few inputs they give the nearest, and with too many the least.
        """
        n, count = len(self.A), len(self.C_controlled)
        equations = np.hstack([self.A - np.eye(n), self.B])
        free = null_space(equations)
        pushed = -np.linalg.pinv(equations) @ self.B_known
        needed = np.linalg.pinv(self.C_controlled @ free[:n])
        missing = np.hstack([np.eye(count), -self.C_controlled @ pushed[:n]])
        both = free @ needed @ missing + np.pad(pushed, [(0, 0), (count, 0)])
        return both[:n], both[n:]


def watching(control: Compensator, model: SmallModel) -> tuple[Array, Array]:
    """Return A and B of the feedback's and the model's states, from y, u and the known inputs.

    This is what runs while u is given. It has the eigenvalues of the compensator's loop.
    """
    A = np.block(
        [
            [control.A, -control.B @ model.C],
            [-model.B @ control.C, model.A + model.B @ control.D @ model.C],
        ]
    )
    from_inputs = np.pad(np.hstack([model.B, model.B_known]), [(control.order, 0), (0, 0)])
    return A, np.hstack([np.vstack([control.B, -model.B @ control.D]), from_inputs])


def first_states(control: Compensator, model: SmallModel) -> Array:
    """Return the matrix that gives both states at a start, from y, u and the known inputs."""
    A, B = watching(control, model)
    feedback, state = np.split(np.linalg.solve(np.eye(len(A)) - A, B), [control.order])
    y = np.eye(len(model.C), B.shape[1])
    difference = y - model.C @ state
    fed_back = control.C @ feedback + control.D @ difference

    # Without integral action, the model has now come to rest beside the plant, and its first plan
    # would be a bump. So it is moved onto y, and the feedback takes over the rest of u.
    held = list(control.held or range(len(y)))
    to_state, to_input = replace(model, C_controlled=model.C[held]).at_rest()
    state = state + to_state[:, : len(held)] @ difference[held]
    fed_back = fed_back - to_input[:, : len(held)] @ difference[held]
    difference, start = y - model.C @ state, start_of(control)
    feedback = start.from_y @ difference + start.from_u @ fed_back
    gap = fed_back - control.C @ feedback - control.D @ difference
    return np.vstack([feedback + start.from_gap @ gap, state])
