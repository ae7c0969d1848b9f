"""The linear PDE for small deviations from a nonlinear one's state at rest."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ...numerics.arrays import Array
from ...numerics.differences import careful_slopes
from ...numerics.functions.profile import Profile, interpolate, merge_breaks, trimmed
from .nonlinear_terms import sum_of_nonlinearities
from .terms import Terms

# A slope by differences is good to about 1e-10, so its series is cut a little above that. One long
# series serves a design best. It is used if it is this near to the series on the state's own
# pieces.
_TERMS = 96
_ACCURACY = 1e-9
_NEAR = 1e-5


def fitted_slopes(
    slopes: Callable[[Array], Array], breaks: Array, state: Profile, start: float
) -> Profile:
    """Return a matrix of slopes along a state as a profile, on as few pieces as it needs."""

    def sample(z: Array) -> Array:
        return np.moveaxis(slopes(np.maximum(z, start)), -1, 0)

    with np.errstate(all="ignore"):
        breaks = merge_breaks(breaks, np.unique([0, start, state.length]))
        profile, own = interpolate(sample, breaks, _TERMS), merge_breaks(breaks, state.breaks)
        if len(own) > len(breaks):
            on_pieces = interpolate(sample, own, _TERMS)
            if ((on_pieces - profile).magnitude > _NEAR * on_pieces.magnitude).any():
                profile = on_pieces
    return trimmed(profile, _ACCURACY)


def slope_of_nonlinearities(name: str, terms: Terms, state: Profile) -> Profile:
    """Return the derivative by x of the terms that depend on z and x alone."""

    def slopes(z: Array) -> Array:
        return careful_slopes(partial(sum_of_nonlinearities, name, terms, z), state(z)[..., 0].T)

    return fitted_slopes(slopes, terms.breaks(), state, terms.start)
