"""Move eigenvalues to the left with the least effort, by mirroring them at vertical lines.

The feedback is u = -K w. For a line at -b, the gain of least energy is B' P^-1, where
(F + b) P + P (F + b)' = B B'.
"""

import numpy as np
from scipy.linalg import schur
from scipy.linalg.lapack import dtrsyl

from ..arrays import Array

# Real parts this near, as a fraction of the rate, are moved together.
_TOGETHER = 1e-3
# Where one input has to move several modes, each goes this factor further than the one before.
_SPACING = 1.25
# Inputs below this fraction of the strongest count as none.
_WEAK = 0.05


def _mirror(F: Array, B: Array, cut: float, line: float) -> Array:
    """Return the gain that mirrors the modes right of `cut` at the real part `line`."""
    T, Z, count = schur(F.T, sort=lambda real, _: real > cut)
    if count == 0:
        return np.zeros(B.T.shape)
    left, own = Z[:, :count].T, T[:count, :count] - line * np.eye(count)
    reach = left @ B
    gramian, scale, is_singular = dtrsyl(own, own, reach @ reach.T, trana="T")
    if is_singular:
        raise np.linalg.LinAlgError("a mode lies on the line at which it is to be mirrored")
    return np.linalg.solve(gramian / scale, reach).T @ left


def mirrored_gain(F: Array, B: Array, rate: float, margin: float) -> Array:
    """Return the gain that mirrors all modes slower than `rate` at the line `-margin * rate`."""
    values = np.linalg.eigvals(F)
    if (values.real <= -rate).all():
        return np.zeros(B.T.shape)
    last_moved = values.real[values.real > -rate].min()
    first_left = max(values.real[values.real <= -rate], default=-3 * rate)  # or any faster rate
    cut = (last_moved + first_left) / 2
    return _mirror(F, B, cut, -margin * rate)


def nearest_gain(F: Array, B: Array, rate: float, margin: float) -> Array:
    """Return the gain that takes a slow mode just past the rate, and an unstable one to its image.

    The most unstable goes first, and furthest.
    """
    parts = np.sort(np.linalg.eigvals(F).real)[::-1]
    slow = parts[parts > -rate]
    if len(slow) == 0:
        return np.zeros(B.T.shape)
    groups = np.split(slow, 1 + np.flatnonzero(-np.diff(slow) > _TOGETHER * rate))
    strengths = np.linalg.svd(B, compute_uv=False)
    inputs = max(1, np.sum(strengths > _WEAK * strengths.max(initial=0)))
    K, done = np.zeros(B.T.shape), 0
    for group in groups:
        done += len(group)
        place = (len(slow) - done) // inputs
        target = -margin * max(rate * _SPACING**place, group.max())
        following = parts[done:].max(initial=-rate)
        K += _mirror(F - B @ K, B, (group.min() + following) / 2, (group.min() + target) / 2)
    return K
