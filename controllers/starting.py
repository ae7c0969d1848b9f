"""The state in which a controller takes over a plant that is already running."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.linalg import expm, null_space

from ..numerics.arrays import TINY, Array

if TYPE_CHECKING:
    from .compensator import Compensator

# The fading of a gap is fitted over this many time constants, after which little of it is left.
_TIME_CONSTANTS = 10
# The times of that fit start closer together than the fastest mode, and their distance doubles
# after this many. So the first samples count as much as the long tail.
_TIMES_PER_DOUBLING = 8
_FRACTION_OF_FASTEST = 0.1
# A change of the state that acts on u this much less than the others would have to be huge.
_WEAK = 1e-5


class Start(NamedTuple):
    """After a long time with constant y and u, the state is `from_y` y + `from_u` u.

    Adding `from_gap` times a gap to the state adds that gap to the demand, from where it fades.
    """

    from_y: Array
    from_u: Array
    from_gap: Array


def start_of(control: Compensator) -> Start:
    """Return how a controller settles while it only watches, which is always stable."""
    watching = control.A - control.B_applied @ control.C
    rates = watching - np.eye(control.order) if control.sample_time else watching
    into_state = (control.B - control.B_applied @ control.D)[:, : control.sizes[1]]
    from_y = -np.linalg.solve(rates, into_state)
    from_u = -np.linalg.solve(rates, control.B_applied)
    return Start(from_y, from_u, _fading_change(watching, control.C, bool(control.sample_time)))


def settles_while_watching(control: Compensator) -> bool:
    """Say whether a controller's state fades while u is set for it, as it is on a limit."""
    values = np.linalg.eigvals(control.A - control.B_applied @ control.C)
    return bool((abs(values) < 1).all() if control.sample_time else (values.real < 0).all())


def _fading_change(watching: Array, C: Array, is_sampled: bool) -> Array:
    """Return the change of the state that adds one to the demand, and fades without a swing.

    A change of the state moves by the matrix `watching`, whatever the plant does. So what it adds
    to u is known in advance. That is fitted to an exponential with the slowest rate of this matrix.
    """
    if not C.any():
        return np.zeros(C.T.shape)
    values = np.linalg.eigvals(watching)
    if is_sampled:  # times are counted in samples
        rate, width, step = -np.log(max(abs(values).max(), TINY)), 1.0, watching
    else:
        rate, width = -values.real.max(), _FRACTION_OF_FASTEST / abs(values).max()
        step = expm(watching * width)
    if rate <= 0:  # nothing fades, in a controller that a user has put together
        return np.linalg.pinv(C)

    time, times, responses = 0.0, [], [C]
    while time * rate < _TIME_CONSTANTS:
        for _ in range(_TIMES_PER_DOUBLING):
            time += width
            times.append(time)
            responses.append(responses[-1] @ step)
        step, width = step @ step, 2 * width
    wanted = np.kron(np.exp(-rate * np.array(times))[:, None], np.eye(len(C)))
    return _fitted_change(C, np.vstack(responses[1:]), wanted)


def _fitted_change(C: Array, later: Array, wanted: Array) -> Array:
    """Return the X with C X = I for which `later` X is nearest to `wanted`."""
    # Each state is measured by its effect on u, so that its units do not matter.
    effects = np.linalg.norm(np.vstack([C, later]), axis=0)
    units = np.divide(1, effects, out=np.zeros(len(effects)), where=effects > 0)
    now, later = C * units, later * units

    change = np.linalg.pinv(now)
    unseen = null_space(now)  # these directions leave the first u as it is, and are free to fit
    if unseen.size:
        amounts = np.linalg.lstsq(later @ unseen, wanted - later @ change, rcond=_WEAK)[0]
        change += unseen @ amounts
    return np.asarray(units[:, None] * change)
