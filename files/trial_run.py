"""How a loop is simulated if the user gives no start and no times."""

import numpy as np

from ..compensator.design import Design

# The slowest motion falls to exp(-12), a few millionths, so the response is seen to its end.
_TIME_CONSTANTS = 12


def trial_duration(design: Design) -> float:
    """Return a time within which the design's loop comes to rest."""
    return _TIME_CONSTANTS / design.decay_rate


def trial_shape(z: float, length: float) -> float:
    """Return sin(pi z / length)^2, a start with no value and no slope at either end."""
    return np.sin(np.pi * z / length) ** 2
