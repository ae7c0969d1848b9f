"""The state in which a controller takes over a plant that is already running."""

from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Array

# A constant u that changes the demand by less than this share is no lever on it.
_WEAK = 0.05


class Start(NamedTuple):
    """After a long time with constant y and u, the state is `from_y` y + `from_u` u.

    Adding `from_gap` times a gap to the state adds that gap to the demand. As far as can be, it is
    the state of another u in the past, since that fades smoothly.
    """

    from_y: Array
    from_u: Array
    from_gap: Array


def start_of(
    A: Array, B: Array, C: Array, D: Array, B_applied: Array, *, is_sampled: bool
) -> Start:
    """Return how a controller settles while it only watches, which is always stable."""
    watching = A - B_applied @ C
    rates = watching - np.eye(len(A)) if is_sampled else watching
    from_y, from_u = (-np.linalg.solve(rates, gain) for gain in (B - B_applied @ D, B_applied))
    U, strengths, Vt = np.linalg.svd(C @ from_u)
    strong = strengths > _WEAK
    smooth = from_u @ (Vt[strong].T / strengths[strong]) @ U[:, strong].T
    return Start(from_y, from_u, smooth + np.linalg.pinv(C) @ (np.eye(len(C)) - C @ smooth))
