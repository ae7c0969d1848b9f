"""A system and its state feedback, when the input is held between samples."""

import numpy as np
from scipy.linalg import expm

from ..arrays import Array
from ..functions import legendre

# A fast mode makes a layer of width 1 / stiffness at an end of the period. Gauss points crowd there
# as 1 / count^2, so their number grows with the root of the stiffness.
_LEAST_POINTS = 8
_POINTS_PER_ROOT = 3


def hold(A: Array, B: Array, period: float) -> tuple[Array, Array]:
    """Return the sampled system as (X[k+1] - X[k]) / period = A X[k] + B u[k].

    In this form a short period loses no digits, and formulas for continuous time carry over.
    """
    n = len(A)
    # The upper right block of this exponential is the mean of exp(A t) over one period.
    mean = expm(np.block([[A * period, np.eye(n)], [np.zeros((n, 2 * n))]]))[:n, n:]
    return mean @ A, mean @ B


def late_hold(
    A: Array, B: Array, C: Array, period: float, delay: float
) -> tuple[Array, Array, Array]:
    """Return A, B and C as `hold` does, for an input that acts `delay` after its sample.

    Until then the last input acts. It follows X as a further state, unless there is no delay.
    """
    rates, whole = hold(A, B, period)
    if not delay:
        return rates, whole, C
    own = hold(A, B, period - delay)[1] * (period - delay) / period
    renewal = np.eye(B.shape[1]) / period
    rates = np.block([[rates, whole - own], [np.zeros(B.T.shape), -renewal]])
    return rates, np.vstack([own, renewal]), np.pad(C, [(0, 0), (0, len(renewal))])


def prediction(A: Array, B: Array, delay: float) -> Array:
    """Return the matrix that gives X after the delay from the state of `late_hold`."""
    rates, driven = hold(A, B, delay)
    return np.hstack([np.eye(len(A)) + delay * rates, delay * driven])


def gain_through_hold(A: Array, B: Array, K: Array, period: float) -> Array:
    """Return the gain for which the sampled loop is similar to exp((A + B K) period).

    With int_0^T exp(A (T - t)) X exp((A + B K) t) dt = int_0^T exp(A t) dt, that gain is K X^-1.
    """
    n = len(A)
    closed = A + B @ K
    stiffness = period * max(abs(np.linalg.eigvals(A)).max(), abs(np.linalg.eigvals(closed)).max())
    t, weights = legendre.gauss(int(_LEAST_POINTS + _POINTS_PER_ROOT * np.sqrt(stiffness)))
    before = np.array([expm(A * period * (1 - point)) for point in t]) * weights[:, None, None]
    after = np.array([expm(closed * period * point) for point in t])
    # The left side of the equation, as a matrix on the entries of X.
    operator = np.tensordot(before, after, (0, 0)).transpose(0, 3, 1, 2).reshape(n * n, n * n)
    X = np.linalg.solve(operator, before.sum(axis=0).ravel()).reshape(n, n)
    return np.asarray(np.linalg.solve(X.T, K.T).T)


def mean_gain(A: Array, B: Array, K: Array, period: float) -> Array:
    """Return the gain whose held input is the mean of the continuous loop's over each period."""
    return hold((A + B @ K).T, K.T, period)[1].T
