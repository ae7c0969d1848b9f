"""The narrow bands of a variable in which a law has a peak."""

from typing import NamedTuple

import numpy as np

from ...numerics.arrays import Array
from .dynamics import Dynamics


class Band(NamedTuple):
    """Where the `law` of a block has a peak, from `low` to `high` in one of its `variables_of`."""

    block: str
    law: str
    variable: int
    low: float
    high: float

    @property
    def fraction(self) -> float:
        """Its width, as a fraction of its values."""
        return (self.high - self.low) / max(abs(self.low), abs(self.high))


def variables_of(dynamics: Dynamics, name: str, X: Array, w: Array) -> Array:
    """Return a row for each component of a PDE, with a column for each of its nodes.

    A lumped block has one column, with its states and below them its inputs.
    """
    own = X[dynamics.model.states[name]]
    if name in dynamics.reacting:
        return dynamics.reacting[name].values.at_nodes(own)
    return np.append(own, dynamics.input_of(dynamics.model.wired[name], X, w))[:, None]


def has_crossed(band: Band, before: Array, after: Array) -> Array:
    """Say for each pair of values whether the whole band lies between them."""
    return np.asarray(
        (np.minimum(before, after) <= band.low) & (np.maximum(before, after) >= band.high)
    )
