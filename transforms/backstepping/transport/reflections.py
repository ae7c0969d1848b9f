"""How fast the waves in a transport PDE can fade, if no law cancels their reflections.

Short waves do not feel an ODE, nor a coupling between components of different velocity. They only
travel, and are reflected. A compensator of finite order cannot act on all of them.
"""

from collections.abc import Callable

import numpy as np

from ....blocks.distributed.transport import velocity_of
from ....errors import DesignWarning, NoMethodError, warn
from ....numerics.arrays import Array
from ....numerics.kernels.transport.problem import compare_speeds, crossing_time
from ..roles import Roles

MOST_GROWTH = 8.0
"""A profile that undoes the decay of a mode may grow by e to this power."""

# A loop is given at most this fraction of the rate that the reflections allow. Nearer to that, its
# gain grows without bound.
_USABLE = 0.9
# At high frequencies, waves of unequal speeds meet with any phases. This many are tried.
_PHASES = 200
_NO_LOOP = 1e-12  # reflections that return less than this fraction close no loop
_NEUTRAL = 1e-6  # waves that lose less than this fraction in a crossing do not fade


def crossing_times(roles: Roles) -> Array:
    """Return the time that each component takes from its inlet to its outlet."""
    return crossing_time(velocity_of(roles.pipe)).diagonal(roles.pipe.length)


def round_trip(roles: Roles) -> float:
    """Return the time that the slowest components take there and back."""
    times, enters = crossing_times(roles), roles.entering
    return float(times[enters].max(initial=0) + times[~enters].max(initial=0))


def _gain_of_crossing(roles: Roles) -> Callable[[float], float]:
    """Return the most that a crossing multiplies short waves by, relative to a decay rate."""
    pipe, times = roles.pipe, crossing_times(roles)
    inflow = roles.equations.into(pipe.inlet)
    reflections = inflow.gain(pipe.at(0)) + inflow.gain(pipe.at(pipe.length))
    # Components of equal velocity have the phase of the first among them.
    groups = (compare_speeds(velocity_of(pipe)) == 0).argmax(axis=1)
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random((_PHASES, pipe.size)))[:, groups]
    phases[0] = 1

    def gain(rate: float) -> float:
        return float(
            abs(np.linalg.eigvals(reflections * (phases * np.exp(rate * times))[:, None])).max()
        )

    return gain


def reflection_rate(roles: Roles) -> float:
    """Return the decay rate of short waves, after `DiagonalScaling`. It may be infinite."""
    from scipy.optimize import brentq  # slow to import

    gain, times = _gain_of_crossing(roles), crossing_times(roles)
    loss = -np.log(max(gain(0.0), _NO_LOOP))
    if loss >= -np.log(_NO_LOOP):
        return np.inf
    if abs(loss) < _NEUTRAL:
        return 0.0
    # The rate lies between those that it would be if all components were as fast, or as slow.
    first, last = loss / times.max() / 2, loss / times.mean()
    while np.log(gain(last)) * loss < 0:
        first, last = last, 2 * last
    return float(brentq(lambda rate: np.log(gain(rate)), first, last, rtol=_NEUTRAL))


def usable_rate(bound: float) -> float:
    """Return the fastest rate that a loop is given, for the rate of its short waves."""
    return _USABLE * bound


def rate_within_reflections(roles: Roles, rate: float) -> float:
    """Return a decay rate, or with a warning the slower one that the reflections allow."""
    bound, name = reflection_rate(roles), roles.pipe.name
    if bound <= 0:
        how = f"grow at the rate {-bound:.4g}" if bound else "do not fade"
        raise NoMethodError(
            f"The reflections at the ends of '{name}' {how}, however short the waves are. No "
            "compensator of finite order changes that, nor any law that bears a small delay. Damp "
            'an end. A state feedback alone can do it on paper, with reflection="cancel".'
        )
    if rate > usable_rate(bound):
        warn(
            f"The decay rate is {usable_rate(bound):.4g}, not {rate:g}: the reflections at the "
            f"ends of '{name}' allow at most {bound:.4g}, unless a law cancels them.",
            DesignWarning,
        )
    return min(rate, usable_rate(bound))
