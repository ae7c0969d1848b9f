"""The linear PDE for small deviations from a nonlinear one's state at rest."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ....numerics.arrays import Array
from ....numerics.differences import careful_slopes
from ....numerics.functions.profile import Profile, interpolate, merge_breaks, trimmed
from .nonlinear_terms import sum_of_nonlinearities
from .terms import Terms

SLOPE_TERMS = 96
"""The terms of a slope's series on each piece, before it is cut."""

SLOPE_ACCURACY = 1e-9
"""Where that series is cut: a little above the 1e-10 to which differences give a slope."""

# A design works best with few pieces. So the state's own breaks are left out, unless that changes
# the slope by more than this fraction.
_NEAR = 1e-5


def fitted_slopes(
    slopes: Callable[[Array], Array], breaks: Array, state: Profile, start: float
) -> Profile:
    """Return a matrix of slopes along a state as a profile, on as few pieces as it needs."""

    def sample(z: Array) -> Array:
        return np.moveaxis(slopes(np.maximum(z, start)), -1, 0)

    with np.errstate(all="ignore"):
        breaks = merge_breaks(breaks, np.unique([0, start, state.length]))
        profile = interpolate(sample, breaks, SLOPE_TERMS)
        all_breaks = merge_breaks(breaks, state.breaks)
        if len(all_breaks) > len(breaks):
            on_pieces = interpolate(sample, all_breaks, SLOPE_TERMS)
            if ((on_pieces - profile).magnitude > _NEAR * on_pieces.magnitude).any():
                profile = on_pieces
    return trimmed(profile, SLOPE_ACCURACY)


def slope_of_nonlinearities(name: str, terms: Terms, state: Profile) -> Profile:
    """Return the derivative by x of the terms that depend on z and x alone."""

    def slopes(z: Array) -> Array:
        return careful_slopes(partial(sum_of_nonlinearities, name, terms, z), state(z)[..., 0].T)

    return fitted_slopes(slopes, terms.breaks(), state, terms.start)
