"""Where a kernel has its kinks, and the smooth sectors between them."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from ...errors import DesignError
from ...support.caches import remembered
from ..arrays import Array, frozen
from ..functions import legendre
from ..functions.fitting import diagonal_power, fit
from ..functions.profile import Profile, constant

# Linear interpolation on this grid inverts a smooth profile to about 1e-5. Each of Newton's steps
# then doubles the digits, so four leave a margin, and a step below this fraction of the length is
# the last that is needed.
_POINTS_FOR_GUESS = 257
_NEWTON_STEPS = 4
_LAST_STEP = 1e-9
# Diffusion coefficients are compared on a grid as fine as that on which they were fitted.
_COMPARED_POINTS = 1001
# Two that differ by less than this fraction are equal, since a fit is no more accurate.
_SAME_DIFFUSION = 1e-11


@remembered(4)
def travel_time(diffusion: Profile) -> Profile:
    """Return phi(z) = int_0^z diffusion^(-1/2), in which the characteristics are straight."""
    return diagonal_power(diffusion, -0.5).antiderivative()


def _side_by_side(first: Profile, second: Profile) -> Profile:
    """Return two scalar profiles as one row, so that they are evaluated together."""
    return first @ np.array([[1.0, 0.0]]) + second @ np.array([[0.0, 1.0]])


def invert(increasing: Profile, targets: Array) -> Array:
    """Return the z at which an increasing scalar profile takes the given values."""
    grid = np.linspace(0, increasing.length, _POINTS_FOR_GUESS)
    z = np.interp(targets, increasing(grid).ravel(), grid)
    with_slope = _side_by_side(increasing, increasing.derivative())
    for _ in range(_NEWTON_STEPS):
        values = with_slope(z)
        step = (values[..., 0, 0] - targets) / values[..., 0, 1]
        z = np.clip(z - step, 0, increasing.length)
        if (abs(step) < _LAST_STEP * increasing.length).all():
            break
    return z


@remembered(4)
def compare_diffusion(diffusion: Profile) -> Array:
    """Return sign(lambda_i - lambda_j), which must not depend on z."""
    z = np.linspace(0, diffusion.length, _COMPARED_POINTS)
    values = diffusion.diagonal(z)
    gaps = values[:, :, None] / values[:, None, :] - 1
    signs = np.where(abs(gaps) > _SAME_DIFFUSION, np.sign(gaps), 0)
    meeting = np.argwhere((signs != signs[0]).any(axis=0))
    if len(meeting) > 0:
        i, j = meeting[0]
        raise DesignError(
            f"The diffusion coefficients of components {i + 1} and {j + 1} meet near "
            f"z = {z[abs(gaps[:, i, j]).argmin()]:.3g}. Backstepping needs them apart on the whole "
            "domain, or equal on the whole domain. The plant can still be simulated."
        )
    return frozen(signs[0].astype(int))


@dataclass(frozen=True, eq=False)
class Sector:
    """The part of the triangle with s = lower(z) + theta (upper(z) - lower(z)), 0 < theta < 1."""

    lower: Profile
    upper: Profile

    @cached_property
    def _edges(self) -> list[Profile]:
        """The row [lower edge, height], and its first two derivatives."""
        edges = _side_by_side(self.lower, self.upper - self.lower)
        return [edges, edges.derivative(), edges.derivative().derivative()]

    def extent(self, z: Array, derivative: int = 0) -> tuple[Array, Array]:
        """Return the lower edge and the height at z, or a derivative of both."""
        edges = self._edges[derivative](z)
        return edges[..., 0, 0], edges[..., 0, 1]

    def quadrature(self, z: Array, size: int) -> tuple[Array, Array]:
        """Return Gauss nodes in s, and their weights, across the sector at each z."""
        lower, height = self.extent(z[:, None])
        theta, weights = legendre.gauss(size)
        return lower + theta * height, weights * height


def whole_triangle(length: float) -> Sector:
    """Return the sector from s = 0 to s = z."""
    return Sector(
        constant(np.zeros((1, 1)), length), constant(np.ones((1, 1)), length).antiderivative()
    )


@remembered(64)  # both kernels of a half design have the same
def row_sectors(diffusion: Profile, row: int) -> tuple[list[Sector], Array]:
    """Cut the triangle for one row, along a curve for each component that diffuses more slowly."""
    order = compare_diffusion(diffusion)
    return sectors_between(travel_time(diffusion), row, (order < 0).sum(axis=1), order[row] > 0)


def sectors_between(
    times: Profile, row: int, ranks: Array, is_cut: Array
) -> tuple[list[Sector], Array]:
    """Cut the triangle for one row of a kernel, from the diagonal down to s = 0.

    The cuts are times_j(s) = times_row(z) for the components j in `is_cut`. A rank counts the
    components that are faster, and those of equal rank share one cut. The second result gives, for
    each component, the sector whose lower edge is its cut, or -1.
    """
    slower = np.unique(ranks[is_cut])

    def cut(j: int) -> Profile:
        own, other = times[row, row], times[j, j]
        return fit(lambda z: invert(other, own(z)[:, 0, 0])[:, None, None], times.breaks)

    whole = whole_triangle(times.length)
    cuts = [cut(int(np.argmax(is_cut & (ranks == rank)))) for rank in slower]
    edges = [whole.upper, *cuts, whole.lower]
    sectors = [Sector(lower, upper) for upper, lower in pairwise(edges)]
    return sectors, np.where(is_cut, np.searchsorted(slower, ranks), -1)
