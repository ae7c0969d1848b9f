"""The exponential of a matrix whose rates span any number of decades."""

import numpy as np
from scipy.linalg import expm, schur

from ..arrays import Array
from .eigen import leading_coordinates

# Scaling and squaring errs by about the norm times rounding, also in the slowest modes.
_LARGEST_PLAIN_NORM = 1e7
# A mode dies within the step if it is this far left, and may be dropped if it is also this large.
_DEAD = -50.0
_FAST = 1e3
# Beyond this size, rounding decides on which side of the axis an eigenvalue is found.
_UNKNOWN = 1e10
_SHIFT = 1.2345  # unlikely to be an eigenvalue


def _is_alive(real: float, imaginary: float) -> bool:
    """Judge a mode by its eigenvalue of the resolvent."""
    inverse = complex(real, imaginary)
    if abs(inverse) < 1 / _UNKNOWN:
        return False
    return abs(inverse) > 1 / _FAST or (_SHIFT - 1 / inverse).real > _DEAD


def exponential(A: Array) -> Array:
    """Return exp(A), for a balanced matrix.

    A solve keeps the slow modes of a stiff matrix, which a product loses. So these are taken from
    the Schur form of the resolvent, and the others, which die, are left out.
    """
    norm = abs(A).sum(axis=0).max(initial=0)
    if norm <= _LARGEST_PLAIN_NORM or not np.isfinite(norm):
        return expm(A)
    resolvent = np.linalg.inv(_SHIFT * np.eye(len(A)) - A)
    T, Z, count = schur(resolvent, sort=_is_alive)
    if count == 0:
        return np.zeros_like(A)
    left = leading_coordinates(T, Z, count)
    inverse = np.linalg.inv(T[:count, :count])
    # The Schur vectors have rounding in every state. The resolvent takes it out of the fast ones.
    right = resolvent @ (Z[:, :count] @ inverse)
    return right @ expm(_SHIFT * np.eye(count) - inverse) @ left
