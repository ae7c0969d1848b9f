"""A kernel held as one polynomial on each sector of each row."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from ...errors import ModelError
from ..arrays import Array, as_matrix
from ..functions import legendre
from ..functions.profile import Profile, interpolate, merge_breaks
from .characteristics import Sector, whole_triangle
from .kernel import Kernel
from .triangle_basis import triangle_basis


@dataclass(frozen=True, eq=False)
class Patch:
    """One row of G = K Lambda(s) on one sector: sum tensor[a, m] p_a(z / length) p_m(theta)."""

    sector: Sector
    tensor: Array

    def _across(self, z: Array, d_z: int, d_theta: int) -> Array:
        """Return, at each z, the coefficients in theta of G or of a derivative."""
        terms, length = len(self.tensor), self.sector.lower.length
        derive = legendre.differentiation(terms)
        radial = legendre.values(z / length, terms) @ np.linalg.matrix_power(derive / length, d_z)
        return np.linalg.matrix_power(derive, d_theta) @ np.tensordot(radial, self.tensor, 1)

    def on_grid(self, z: Array, theta: Array) -> Array:
        """Return G on the grid z x theta."""
        return legendre.values(theta, len(self.tensor)) @ self._across(z, 0, 0)

    def at(self, z: Array, s: Array, derivative: str = "") -> Array:
        """Return G, or its derivative by "z" or "s", at points of the sector."""
        lower, height = self.sector.extent(z)
        theta = np.clip((s - lower) / np.maximum(height, 1e-300), 0, 1)
        basis = legendre.values(theta, len(self.tensor))

        def part(d_z: int, d_theta: int) -> Array:
            return np.einsum("pm,pmj->pj", basis, self._across(z, d_z, d_theta))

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
            index = np.zeros(len(z), dtype=int)
            for patch in row[:-1]:
                index += s < patch.sector.extent(z)[0]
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
        z = np.linspace(0, self.diffusion.length, 65)
        return [(z, cut(z).ravel()) for cut in self.cuts(row)]

    def crossings(self, z: Array) -> Array:
        """Return the sorted values of s at which any cut meets any of the given z, and the z."""
        cuts = [cut for row in range(len(self.rows)) for cut in self.cuts(row)]
        return merge_breaks(np.zeros(1), z, *(np.maximum(cut(z).ravel(), 0) for cut in cuts))

    def moving_jumps(self, z: float) -> list[tuple[float, Array]]:
        """Return each s and J for which d/dz int K x has a term J x(s), because K jumps there."""
        terms, point = [], np.array([z])
        for i, row in enumerate(self.rows):
            for above, below in pairwise(row):
                s, speed = (above.sector.extent(point, order)[0] for order in (0, 1))
                jump = (below.at(point, s) - above.at(point, s))[0]
                jump *= abs(jump) > (1e3 * self.residual + 1e-10) * self.row_sizes[i]
                if jump.any():
                    gain = jump * speed / self.diffusion.diagonal(s[0])
                    terms.append((float(s[0]), np.outer(np.eye(len(jump))[i], gain)))
        return terms

    def bottom(self, derivative: str = "") -> Profile:
        """Return G(z, 0), or G_s(z, 0), as a profile in z."""
        whole = np.array([0, self.diffusion.length])
        terms = self.degree + 12
        return interpolate(lambda z: self.weighted(z, 0 * z, derivative), whole, terms)

    def section(self, z: float, derivative: str = "") -> Profile:
        """Return K(z, s), or K_z(z, s), as a profile in s; it breaks at every cut."""
        return interpolate(
            lambda s: self.values_inside(np.full_like(s, z), s, derivative),
            self.crossings(np.array([z])),
            self.degree + 12,
        )


def smooth_kernel(function: Callable[[float, float], Any], diffusion: Profile) -> SectorKernel:
    """Return a kernel that has no kinks, and is given by a formula, as polynomials."""
    size, whole = diffusion.shape[0], whole_triangle(diffusion.length)
    for degree in (16, 26, 40):
        basis, t = triangle_basis(degree), legendre.gauss(degree + 3)[0]
        z, s = np.broadcast_arrays(t[:, None] * diffusion.length, np.outer(t, t) * diffusion.length)
        points = zip(z.ravel().tolist(), s.ravel().tolist(), strict=True)
        K = np.array(
            [as_matrix(function(*point), "The kernel's value", size, size) for point in points]
        )
        G = (K * diffusion.diagonal(s.ravel())[:, None, :]).swapaxes(0, 1)
        coefficients = basis.projection @ G
        residual = abs(basis.gauss_table().reshape(z.size, -1) @ coefficients - G).max() / (
            abs(G).max() or 1
        )
        if residual < 1e-10:
            rows = tuple((Patch(whole, basis.to_tensor(row.T)),) for row in coefficients)
            return SectorKernel(diffusion, rows, float(residual))
    raise ModelError(
        f"The kernel is not smooth: polynomials of degree 40 miss it by {residual:.1e}."
    )
