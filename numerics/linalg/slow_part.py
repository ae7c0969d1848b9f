"""Split a stiff system into its slow modes and all the others."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import qr, schur, solve_continuous_lyapunov

from ..arrays import Array
from .eigen import leading_coordinates, resolvent
from .eigenpairs import eigenpairs

# Modes this many times faster than those that matter are slowed down to that.
_WIDEST_SPAN = 1e9
# Below this fraction of the resolvent's largest eigenvalue, rounding decides a mode's real part.
_UNKNOWN = 1e-11
# A mode that grows at less than this fraction of the slow rates may be a zero, moved by rounding.
_MARGINAL = 1e-6


class SlowPart(NamedTuple):
    """Slow coordinates w = left X, with w' = matrix w. Their part of X is right w."""

    matrix: Array
    left: Array
    right: Array


def slow_part(A: Array, values: Array, cut: float) -> SlowPart:
    """Return the modes right of `cut`, which must lie in a gap of A's eigenvalues, `values`."""
    shift = 2 * max(values.real.max(), 0) + max(abs(cut), abs(values).min())
    inverse, scaling = resolvent(A, shift)
    least = _UNKNOWN / abs(shift - values).min()

    def is_slow(real: float, imaginary: float) -> bool:
        value = complex(real, imaginary)
        return abs(value) > least and (shift - 1 / value).real > cut

    T, Z, count = schur(inverse, sort=is_slow)
    left = leading_coordinates(T, Z, count)
    # Once through the resolvent takes the Schur vectors' rounding out of the fast states.
    back = np.linalg.inv(T[:count, :count])
    right = inverse @ Z[:, :count] @ back
    left = back @ left @ inverse
    return SlowPart(shift * np.eye(count) - back, left / scaling, scaling[:, None] * right)


def remainder(slow: SlowPart) -> tuple[Array, Array]:
    """Return which states describe what the slow modes leave of X, and the map from these to it.

    A rotation of all states would mix the fast ones into the others, and lose their digits.
    """
    count, size = slow.left.shape
    participation = slow.left * np.linalg.norm(slow.right, axis=1)  # these do not depend on units
    order = qr(participation, mode="r", pivoting=True)[1]
    dropped, kept = order[:count], np.sort(order[count:])
    embedding = np.eye(size)[:, kept]
    embedding[dropped] = -np.linalg.solve(slow.left[:, dropped], slow.left[:, kept])
    return kept, embedding


def tamed(A: Array, B: Array, rate: float) -> tuple[Array, Array]:
    """Return a system that acts alike at frequencies near `rate`, and has no extremely fast mode.

    It has s / (1 + lag s) in the place of s, for a lag that is far too short to matter.
    """
    lag = 1 / (_WIDEST_SPAN * rate)
    if lag * abs(A).max(initial=0) < 1:
        return A, B
    both = np.linalg.solve(np.eye(len(A)) - lag * A, np.hstack([A, B]))
    return both[:, : len(A)], both[:, len(A) :]


def least_noise_gain(A: Array, B: Array, C: Array, rate: float) -> float:
    """Return the noise gain below which no controller stabilises a system (Glover, 1986).

    It is the inverse of the smallest Hankel singular value of the unstable part. `rate` is the size
    of the slow eigenvalues.
    """
    values = eigenpairs(A, rate)[0]
    growing = values.real > _MARGINAL * rate
    if not growing.any():
        return 0.0
    # The cut lies halfway between the slowest growing mode and the next, or zero if that is nearer.
    slowest = values.real[growing].min()
    cut = (slowest + values.real[~growing].max(initial=0)) / 2
    F, left, right = slow_part(A, values, cut)
    B, C = left @ B, C @ right
    product = solve_continuous_lyapunov(F, B @ B.T) @ solve_continuous_lyapunov(F.T, C.T @ C)
    smallest = abs(np.linalg.eigvals(product)).min()
    return float(smallest**-0.5) if smallest else np.inf
