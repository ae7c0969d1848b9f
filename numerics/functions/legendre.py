"""Legendre polynomials p_k(t) = sqrt(2k + 1) P_k(2t - 1), which are orthonormal on [0, 1]."""

import numpy as np
from scipy.special import legendre_p_all

from ...support.caches import remembered
from ..arrays import Array, frozen

# Values at up to this many points are cached. That covers the Gauss rules of a fitted profile.
_MOST_CACHED_POINTS = 128


@remembered(256)
def gauss(size: int) -> tuple[Array, Array]:
    """Return the nodes and weights of the Gauss rule on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(size)
    return frozen((nodes + 1) / 2), frozen(weights / 2)


def composite_gauss(breaks: Array, size: int) -> tuple[Array, Array]:
    """Return a Gauss rule on each interval between the breaks, which run along the last axis."""
    nodes, weights = gauss(size)
    widths = (breaks[..., 1:] - breaks[..., :-1])[..., None]
    shape = (*breaks.shape[:-1], -1)
    points = breaks[..., :-1, None] + widths * nodes
    return points.reshape(shape), (widths * weights).reshape(shape)


def values(t: Array | float, size: int) -> Array:
    """Return p_k(t) for k < size, along a new last axis."""
    t = np.asarray(t, dtype=float)
    if t.size <= _MOST_CACHED_POINTS:
        return _few_values(t.tobytes(), t.shape, size)
    return _values(t, size)


def _values(t: Array, size: int) -> Array:
    if size == 1:
        return np.ones((*t.shape, 1))
    table = legendre_p_all(size - 1, 2 * t.ravel() - 1)[0].T
    table *= np.sqrt(2 * np.arange(size) + 1)
    return np.asarray(table.reshape(*t.shape, size))


@remembered(1024)
def _few_values(points: bytes, shape: tuple[int, ...], size: int) -> Array:
    """Most calls are for the ends of an interval or for a Gauss rule, again and again."""
    return frozen(_values(np.frombuffer(points).reshape(shape), size))


@remembered(256)
def projection(size: int) -> Array:
    """Return the matrix that turns values at the Gauss nodes into coefficients."""
    # Weights times values is this matrix too, but inherits the rounding of the nodes.
    return frozen(np.linalg.inv(values(gauss(size)[0], size)))


@remembered(256)
def differentiation(size: int) -> Array:
    """Return the matrix that turns the coefficients of f into those of f'."""
    j, k = np.ogrid[:size, :size]
    # The slope of p_k holds the lower polynomials of the other parity.
    present = (k > j) & ((k - j) % 2 == 1)
    return frozen(np.where(present, 2 * np.sqrt((2 * j + 1) * (2 * k + 1)), 0.0))


@remembered(256)
def integration(size: int) -> Array:
    """Return the matrix that turns the coefficients of f into the size + 1 of int_0^t f."""
    k = np.arange(1, size + 1)
    band = 1 / (2 * np.sqrt(4 * k**2 - 1))
    matrix = np.diag(band, -1) - np.diag(band, 1)
    matrix[0, 0] = 1 / 2
    return frozen(matrix[:, :size])
