"""Compare two controllers by what they do when they are switched on."""

import numpy as np

from ...numerics.arrays import Array
from ...numerics.functions.profile import from_series
from ...sim.model import Model
from .loop import Loop

# The manual promises 10% for any start. Half of that is kept in hand for the starts not tried.
_ALLOWED = 0.05
_SHAPES = 4  # polynomials for each component of a PDE
_TIME_CONSTANTS = 10
# The first step is this share of the fastest assigned time constant.
_FIRST_STEP = 1e-3
# A start to which u answers less than this, against the others, is one that y does not see.
_UNSEEN = 1e-10


def _plant_states(model: Model, A: Array, count: int) -> Array:
    """Return, as columns, smooth shapes of each PDE, each ODE's states, and the slowest modes."""
    values, vectors = np.linalg.eig(A)
    modes = vectors[:, np.argsort(-values.real)[:count]]
    starts = [modes.real, modes.imag[:, modes.imag.any(axis=0)]]
    for name, part in model.parts.items():
        own = np.eye(part.size)
        if name in model.fields:
            pde = model.fields[name].block
            series = np.eye(_SHAPES * pde.size).reshape(_SHAPES, pde.size, -1)
            own = model.fields[name].coordinates(from_series(series, pde.length))
        columns = np.zeros((model.size, own.shape[1]))
        columns[model.states[name]] = own
        starts.append(columns)
    return np.hstack(starts)


class ColdStart:
    """The u of a loop on `model`, as its controller starts from zero and its plant does not."""

    def __init__(self, loop: Loop, model: Model, assigned: Array) -> None:
        self._starts = _plant_states(model, loop.A, len(assigned))
        self._times = _FIRST_STEP / abs(assigned).max(), _TIME_CONSTANTS / -assigned.real.max()
        self._inputs = loop.inputs_from(self._starts, *self._times)

    def is_matched_by(self, other: Loop) -> bool:
        """Say whether another controller's u stays near this one's, from every start."""
        errors = abs(other.inputs_from(self._starts, *self._times) - self._inputs).max(axis=(0, 1))
        peaks = abs(self._inputs).max(axis=(0, 1))
        return bool((errors <= _ALLOWED * peaks + _UNSEEN * peaks.max()).all())
