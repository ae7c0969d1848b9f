"""Turn a profile's jumps into steep ramps, which a continuous basis can hold."""

import numpy as np

from ..arrays import Array
from .profile import Profile, interpolate

# A ramp reaches this fraction of the length to each side.
HALF_WIDTH = 1e-6
# A smaller jump, as a fraction of the profile, is the error of a fit or of a solution.
_SMALLEST_JUMP = 1e-6


def jumps_of(profile: Profile) -> list[float]:
    """Return the breaks at which a profile jumps."""
    if len(profile.breaks) == 2:
        return []
    limit = _SMALLEST_JUMP * profile.magnitude
    return [z for z, jump in profile.jumps() if (abs(jump) > limit).any()]


def ramped(profile: Profile, start: float) -> Profile:
    """Return a profile with the same integral, and a ramp for each jump after `start`."""
    margin, ramps = HALF_WIDTH * profile.length, [start]
    for z in jumps_of(profile):
        if ramps[-1] + 2 * margin < z < profile.length - 2 * margin:
            ramps.append(z)
    if len(ramps) == 1:
        return profile
    middles = np.array(ramps[1:])

    def values(z: Array) -> Array:
        found = profile(z)
        for middle in middles:
            inside = abs(z - middle) < margin
            before, after = profile([middle - margin, middle + margin])
            fractions = (z[inside, None, None] - middle + margin) / (2 * margin)
            found[inside] = before + fractions * (after - before)
        return found

    kept = [z for z in profile.breaks if abs(z - middles).min() > margin]
    return interpolate(
        values, np.sort([*kept, *middles - margin, *middles + margin]), max(profile.terms, 2)
    )
