"""A kernel held as one polynomial on each sector of each row."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from ...errors import ModelError
from ..arrays import TINY, Array, as_matrix
from ..functions import legendre
from ..functions.profile import Profile, interpolate, merge_breaks
from .characteristics import Sector, whole_triangle
from .kernel import Kernel

# Along a line, a kernel is no polynomial: the sectors are curved, and G is divided by Lambda.
# A profile along it gets this many terms beyond the kernel's degree.
EXTRA_TERMS = 12
_POINTS_ON_KINK = 65  # enough for a curve that looks smooth in a plot
# Two sectors differ along their cut by the solver's error. A true jump must stand clear of that:
# above this multiple of the residual, and above the fraction of the row that rounding can explain.
_JUMP_OVER_RESIDUAL = 1e3
_LEAST_JUMP = 1e-10
# The degrees tried on a user's formula, the relative error that counts as exact, and that which
# the last degree may leave.
_FORMULA_DEGREES = (16, 26, 40)
_FORMULA_ACCURACY, _LEAST_ACCURACY = 1e-12, 1e-10


@dataclass(frozen=True, eq=False)
class Patch:
    """One row of G = K Lambda(s) on one sector: sum tensor[a, m] p_a(z / length) p_m(theta)."""

    sector: Sector
    tensor: Array

    def _across(self, z: Array, d_z: int, d_theta: int) -> Array:
        """Return, at each z, the coefficients in theta of G or of a first derivative."""
        terms = len(self.tensor)
        length = self.sector.lower.length
        derive = legendre.differentiation(terms)
        radial = legendre.values(z / length, terms)
        if d_z:
            radial = radial @ derive / length
        across = (radial @ self.tensor.reshape(terms, -1)).reshape(len(z), terms, -1)
        return derive @ across if d_theta else across

    def on_grid(self, z: Array, theta: Array) -> Array:
        """Return G on the grid z x theta."""
        return legendre.values(theta, len(self.tensor)) @ self._across(z, 0, 0)

    def at(self, z: Array, s: Array, derivative: str = "") -> Array:
        """Return G, or its derivative by "z" or "s", at points of the sector."""
        lower, height = self.sector.extent(z)
        theta = np.clip((s - lower) / np.maximum(height, TINY), 0, 1)
        basis = legendre.values(theta, len(self.tensor))

        def part(d_z: int, d_theta: int) -> Array:
            return (basis[:, None, :] @ self._across(z, d_z, d_theta))[:, 0]

        if not derivative:
            return part(0, 0)
        by_s = part(0, 1) / height[:, None]
        if derivative == "s":
            return by_s
        lower_z, height_z = self.sector.extent(z, 1)
        return part(1, 0) - (lower_z + theta * height_z)[:, None] * by_s


@dataclass(frozen=True, eq=False, repr=False)
class SectorKernel(Kernel):
    """What a kernel solver returns, with the relative residual that it reached."""

    diffusion: Profile
    rows: tuple[tuple[Patch, ...], ...]  # each from the diagonal down
    residual: float

    @property
    def degree(self) -> int:
        """The highest polynomial degree on any sector."""
        return max(len(patch.tensor) for row in self.rows for patch in row) - 1

    @property
    def row_sizes(self) -> Array:
        """The size of each row of G, as a root mean square."""
        return np.array([max(np.linalg.norm(patch.tensor) for patch in row) for row in self.rows])

    def weighted(self, z: Array, s: Array, derivative: str = "") -> Array:
        """Return G = K Lambda(s), or its derivative by "z" or "s", at flat lists of points."""
        result = np.zeros((len(z), *self.diffusion.shape))
        for i, row in enumerate(self.rows):
            # A point's sector is the number of cuts that lie above it.
            index = np.zeros(len(z), dtype=int)
            for patch in row[:-1]:
                lower, _ = patch.sector.extent(z)
                index[s < lower] += 1
            for k in np.unique(index):
                here = index == k
                result[here, i] = row[k].at(z[here], s[here], derivative)
        return result

    def values_inside(self, z: Array, s: Array, derivative: str = "") -> Array:
        """Return K, or with `derivative` "z" its derivative, at flat lists of points."""
        return self.weighted(z, s, derivative) / self.diffusion.diagonal(s)[:, None, :]

    def cuts(self, row: int) -> list[Profile]:
        """Return the curves s(z) between the sectors of a row."""
        return [patch.sector.lower for patch in self.rows[row][:-1]]

    def kinks(self, row: int, column: int) -> list[tuple[Array, Array]]:
        """Return the cuts of the entry's row."""
        z = np.linspace(0, self.diffusion.length, _POINTS_ON_KINK)
        return [(z, cut(z).ravel()) for cut in self.cuts(row)]

    def crossings(self, z: Array) -> Array:
        """Return, as sorted breaks in s: zero, the given z, and each cut at each of these z."""
        cuts = [cut for row in range(len(self.rows)) for cut in self.cuts(row)]
        return merge_breaks(np.zeros(1), z, *(np.maximum(cut(z).ravel(), 0) for cut in cuts))

    def moving_jumps(self, z: float) -> list[tuple[float, Array]]:
        """Return each s and J for which d/dz int K x has a term J x(s), because K jumps there."""
        terms = []
        point = np.array([z])
        for i, row in enumerate(self.rows):
            for above, below in pairwise(row):
                s, _ = above.sector.extent(point)
                speed, _ = above.sector.extent(point, 1)
                jump = (below.at(point, s) - above.at(point, s))[0]
                noise = (_JUMP_OVER_RESIDUAL * self.residual + _LEAST_JUMP) * self.row_sizes[i]
                jump[abs(jump) <= noise] = 0
                if jump.any():
                    gain = np.zeros(self.diffusion.shape)
                    gain[i] = jump * speed / self.diffusion.diagonal(s[0])
                    terms.append((float(s[0]), gain))
        return terms

    def bottom(self, derivative: str = "") -> Profile:
        """Return G(z, 0), or G_s(z, 0), as a profile in z."""
        whole = np.array([0, self.diffusion.length])
        terms = self.degree + EXTRA_TERMS
        return interpolate(lambda z: self.weighted(z, np.zeros_like(z), derivative), whole, terms)

    def section(self, z: float, derivative: str = "") -> Profile:
        """Return K(z, s), or K_z(z, s), as a profile in s; it breaks at every cut."""
        return interpolate(
            lambda s: self.values_inside(np.full_like(s, z), s, derivative),
            self.crossings(np.array([z])),
            self.degree + EXTRA_TERMS,
        )


def smooth_kernel(function: Callable[[float, float], Any], diffusion: Profile) -> SectorKernel:
    """Return a kernel that has no kinks, and is given by a formula, as polynomials."""
    whole = whole_triangle(diffusion.length)
    for degree in _FORMULA_DEGREES:
        # With two points more than the polynomials need, what they miss is seen.
        nodes, terms = legendre.gauss(degree + 3)[0], degree + 1
        G = _weighted_samples(function, diffusion, nodes)
        projection, table = legendre.projection(len(nodes))[:terms], legendre.values(nodes, terms)
        tensors = np.einsum("az,ms,izsj->iamj", projection, projection, G, optimize=True)
        fitted = np.einsum("za,sm,iamj->izsj", table, table, tensors, optimize=True)
        residual = abs(fitted - G).max() / (abs(G).max() or 1)
        if residual < (_LEAST_ACCURACY if degree == _FORMULA_DEGREES[-1] else _FORMULA_ACCURACY):
            rows = tuple((Patch(whole, tensor),) for tensor in tensors)
            return SectorKernel(diffusion, rows, float(residual))
    raise ModelError(
        f"The kernel is not smooth: polynomials of degree {degree} miss it by {residual:.1e}."
    )


def _weighted_samples(
    function: Callable[[float, float], Any], diffusion: Profile, nodes: Array
) -> Array:
    """Return G = K Lambda(s) on the triangle's Gauss grid, indexed by row, z, s / z and column."""
    size = diffusion.shape[0]
    z = np.repeat(nodes, len(nodes)) * diffusion.length
    s = np.outer(nodes, nodes).ravel() * diffusion.length
    points = zip(z.tolist(), s.tolist(), strict=True)
    K = [as_matrix(function(*point), "The kernel's value", size, size) for point in points]
    G = (np.array(K) * diffusion.diagonal(s)[:, None, :]).swapaxes(0, 1)
    return G.reshape(size, len(nodes), len(nodes), size)
