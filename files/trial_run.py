"""How a loop is simulated if the user gives no start, no times and no resolution."""

import numpy as np

from ..compensator.design import Design

# The slowest motion falls to exp(-12), a few millionths, so the response is seen to its end.
_TIME_CONSTANTS = 12
# The plant gets more polynomials than the observer's model has, so that the controller does not
# run on the very model that it was made from. It never gets fewer than `simulate` takes.
_EXTRA_POLYNOMIALS = 8
_FEWEST_POLYNOMIALS = 24


def trial_duration(design: Design) -> float:
    """Return a time within which the design's loop comes to rest."""
    return _TIME_CONSTANTS / design.decay_rate


def trial_resolution(design: Design) -> int:
    """Return the number of polynomials for the plant in the design's loop."""
    return max(_FEWEST_POLYNOMIALS, design.resolution + _EXTRA_POLYNOMIALS)


def trial_shape(z: float, length: float) -> float:
    """Return sin(pi z / length)^2, a start with no value and no slope at either end."""
    return np.sin(np.pi * z / length) ** 2
