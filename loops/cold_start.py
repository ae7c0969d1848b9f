"""Compare two controllers by what they do when they are switched on."""

import numpy as np

from ..numerics.arrays import Array
from ..numerics.functions.profile import from_series
from ..sim.modelling.model import Model
from .loop import Loop

# The manual promises 10% for any start. Half of that is kept in hand for the starts not tried.
_ALLOWED = 0.05
# A PDE starts from this many polynomials in each component: the smooth shapes, up to a cubic.
_SHAPES = 4
# u is followed for this many of the slowest time constants, after which exp(-10) of it is left.
_TIME_CONSTANTS = 10
# The first step is this fraction of the fastest assigned time constant.
_FIRST_STEP = 1e-3
# If u after one start is below this fraction of the largest u, then y does not see that start.
_UNSEEN = 1e-10


def _plant_states(model: Model, A: Array, count: int) -> Array:
    """Return, as columns, smooth shapes of each PDE, each ODE's states, and the slowest modes."""
    values, vectors = np.linalg.eig(A)
    slowest = vectors[:, np.argsort(-values.real)[:count]]
    is_complex = slowest.imag.any(axis=0)
    starts = [slowest.real, slowest.imag[:, is_complex]]
    for name in model.parts:
        own = _block_states(model, name)
        columns = np.zeros((len(A), own.shape[1]))
        columns[model.states[name]] = own
        starts.append(columns)
    return np.hstack(starts)


def _block_states(model: Model, name: str) -> Array:
    """Return the starts of one block, as columns in its own coordinates."""
    if name not in model.fields:
        return np.eye(model.parts[name].size)
    pde = model.fields[name].block
    series = np.eye(_SHAPES * pde.size).reshape(_SHAPES, pde.size, -1)
    return model.fields[name].coordinates(from_series(series, pde.length))


class ColdStart:
    """The u of a loop on `model`, as its controller starts from zero and its plant does not."""

    def __init__(self, loop: Loop, model: Model, assigned: Array) -> None:
        self._starts = _plant_states(model, loop.A, len(assigned))
        self._first_step = _FIRST_STEP / abs(assigned).max()
        self._duration = _TIME_CONSTANTS / -assigned.real.max()
        self._inputs = self._inputs_of(loop)

    def _inputs_of(self, loop: Loop) -> Array:
        return loop.inputs_from(self._starts, self._first_step, self._duration)

    def is_matched_by(self, other: Loop) -> bool:
        """Say whether another controller's u stays near this one's, from every start."""
        inputs = self._inputs_of(other)
        if inputs.shape != self._inputs.shape:  # only one of them takes set-points
            return False
        errors = abs(inputs - self._inputs).max(axis=(0, 1))
        peaks = abs(self._inputs).max(axis=(0, 1))
        allowed = _ALLOWED * peaks + _UNSEEN * peaks.max()
        return bool((errors <= allowed).all())
