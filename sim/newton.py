"""Newton's method for a state at rest."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..errors import SimulationError
from ..numerics.arrays import Array, Matrix
from ..numerics.differences import careful_slopes
from ..numerics.systems.transfer_matrix import solve_shifted
from .modelling.dynamics import Dynamics
from .modelling.model import Model

# Newton's method needs a few steps near a solution. These limits end a search that finds none.
_MOST_STEPS = 100
_MOST_HALVINGS = 30
# The search ends with a correction below this fraction of each state, which it still applies.
_TOLERANCE = 1e-9
# If no step helps and the correction is below this fraction of the whole state, it is rounding.
_STALLED_TOLERANCE = 1e-6
# A state that is zero needs a size too: this fraction of the whole state's norm.
_LEAST_SIZE = 1e-6
# A solve with a Jacobian of a worse condition keeps fewer than three digits.
_WORST_CONDITION = 1e13


def find_rest(dynamics: Dynamics, X: Array, known: Array) -> Array:
    """Return the X at which X' is zero."""
    return find_root(
        dynamics.model,
        lambda X: dynamics.load(0.0, X, known)[0],
        lambda X: dynamics.load_slopes(0.0, X, known, np.zeros(len(X)), careful_slopes),
        X,
    )


def find_root(
    model: Model, function: Callable[[Array], Array], slopes: Callable[[Array], Matrix], X: Array
) -> Array:
    """Return the X at which a function of a model's states is zero, by Newton's method.

    Each step is damped until the next correction is smaller. Unlike a test on the function itself,
    this does not depend on the units of the equations.
    """
    if not len(X):
        return X
    for _ in range(_MOST_STEPS):
        jacobian = slopes(X)
        correction = _solve(jacobian, function(X))
        length = np.linalg.norm(correction)
        if (abs(correction) <= _TOLERANCE * _sizes(model, X)).all():
            return np.asarray(X + correction)
        for damping in 0.5 ** np.arange(_MOST_HALVINGS):
            trial = X + damping * correction
            left = np.linalg.norm(solve_shifted(jacobian, 0.0, function(trial)))
            # A linear graph would leave 1 - damping. A quarter of that progress is enough.
            if left <= (1 - damping / 4) * length:
                break
        else:  # no damping helped
            if length <= _STALLED_TOLERANCE * np.linalg.norm(X):
                return X
            break
        X = trial
    raise SimulationError(
        "Newton's method found no steady state. There may be none for these inputs; "
        "otherwise give a nearer `guess`, such as the response of a long simulation."
    )


def _sizes(model: Model, X: Array) -> Array:
    """Return what each state's error is measured against: itself, or its PDE's norm."""
    sizes = abs(X)
    for name in model.fields:
        sizes[model.states[name]] = np.linalg.norm(X[model.states[name]])
    return sizes + _LEAST_SIZE * np.linalg.norm(X)


def _solve(jacobian: Any, rate: Array) -> Array:
    """Return the Newton correction, unless the Jacobian is singular but for rounding."""
    probe = np.cos(np.arange(len(rate)) ** 2)  # an irregular right side of size one
    try:
        correction, probed = solve_shifted(jacobian, 0.0, np.c_[rate, probe]).T
        # For the probe's solution X, the size of |A| |X| estimates the condition.
        if (abs(jacobian) @ abs(probed)).max() < _WORST_CONDITION:
            return np.asarray(correction)
    except (np.linalg.LinAlgError, RuntimeError):
        pass
    raise SimulationError(
        "There is no unique steady state here: the graph has an eigenvalue at zero, as an "
        "integrator or an insulated rod has. For a nonlinear graph, another `guess` may help."
    )
