"""The state in which a controller takes over a plant that is already running."""

from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Array

# Where a constant u changes the demand by less than this share, a gap would need a huge u.
_WEAK = 0.05


class Start(NamedTuple):
    """After a long time with constant y and u, the state is `from_y` y + `from_u` u.

    Adding `from_gap` times a gap to the state adds that gap to the demand. Where possible, this
    change is the one that another constant u would have left, since that fades smoothly.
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
    from_y = -np.linalg.solve(rates, B - B_applied @ D)
    from_u = -np.linalg.solve(rates, B_applied)
    U, strengths, Vt = np.linalg.svd(C @ from_u)
    strong = strengths > _WEAK
    smooth = from_u @ (Vt[strong].T / strengths[strong]) @ U[:, strong].T
    # The rest of the gap is closed by the smallest change of the state.
    rest = np.linalg.pinv(C) @ (np.eye(len(C)) - C @ smooth)
    return Start(from_y, from_u, smooth + rest)
