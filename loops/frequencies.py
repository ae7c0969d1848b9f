"""The frequencies at which a loop is looked at."""

import numpy as np

from ..numerics.arrays import Array

# The grid reaches this far below the slowest assigned eigenvalue, and above the fastest.
_BELOW = 30
_ABOVE = 100
# With sampling it starts at this fraction of the sampling rate at the latest.
_FRACTION_OF_SAMPLING = 0.01


def frequency_grid(assigned: Array, sample_time: float | None, per_decade: int) -> Array:
    """Return frequencies that reach well beyond the assigned eigenvalues on both sides."""
    low, high = abs(assigned).min() / _BELOW, abs(assigned).max() * _ABOVE
    if sample_time:
        low, high = min(low, _FRACTION_OF_SAMPLING / sample_time), min(high, np.pi / sample_time)
    return np.geomspace(low, high, int(per_decade * np.log10(high / low)))
