"""Let what has no capacity follow a jump of the inputs, or a start that does not suit it."""

import numpy as np
from scipy import sparse

from ....errors import ModelError, SimulationError
from ....numerics.arrays import Array, Matrix
from ...instants import Timeline
from ...modelling.balance import Balance
from ...modelling.dynamics import Dynamics
from ...newton import find_root

_INSTANT = 1e-11  # an implicit step of this fraction of the run moves nothing that has a capacity


def settled(dynamics: Dynamics, t: float, X: Array, known: Array, timeline: Timeline) -> Array:
    """Return the state an instant later."""
    balance = Balance(dynamics)
    names = balance.without_capacity(t, X, known)
    if not names:
        return X
    factor, stored = 1 / (_INSTANT * (timeline.end - timeline.start)), balance.amounts(X).values

    def missing(new: Array) -> Array:
        storing = factor * (balance.amounts(new).values - stored)
        return np.asarray(balance.imbalance(t, new, known, factor * (new - X)) - storing)

    def slopes(new: Array) -> Matrix:
        mass, by_others, J = balance.slopes(t, new, known, factor * (new - X))
        whole = mass + sparse.diags_array(balance.amounts(new).slopes)
        return J - factor * (whole if by_others is None else whole + by_others)

    try:
        return find_root(dynamics.model, missing, slopes, X)
    except SimulationError:
        problem = (
            f"Where block '{names[0]}' has no capacity, its equation has no unique solution, or "
            "none near its state. Give that component a value or a Robin term at one end, or a "
            "nearer initial state"
        )
    raise ModelError(f"{problem}.") if t == timeline.start else SimulationError(problem, t)
