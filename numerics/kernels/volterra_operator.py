"""The operator x -> x - int_0^z K(z, s) x(s) ds, as a matrix on Legendre coefficients."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..functions import legendre
from ..functions.profile import Profile, from_series, interpolate
from .characteristics import invert
from .kernel import Kernel
from .sector_kernel import EXTRA_TERMS, SectorKernel

# The matrix holds products of the kernel with smooth functions: twice its degree, and this margin.
_SPARE_TERMS = 16
# Gauss points beyond those for a polynomial, since the sectors are curved and Lambda varies.
_SPARE_POINTS = 4
# Below this fraction of the length, the integral from 0 to z is too short to matter, and K_I = K.
_AT_ORIGIN = 1e-12


@dataclass(frozen=True, eq=False)
class VolterraOperator:
    """T x = x - int_0^z K x. It maps smooth functions to smooth ones, kinks or not."""

    kernel: SectorKernel

    @property
    def terms(self) -> int:
        """The number of Legendre polynomials for each component."""
        return 2 * self.kernel.degree + _SPARE_TERMS

    def _matrix_on(self, length: float) -> Array:
        """Return T on [0, length], integrated sector by sector, with the degree running fastest."""
        kernel = self.kernel
        terms = self.terms
        size = len(kernel.rows)
        t, weights = legendre.gauss(terms + kernel.degree // 2 + _SPARE_POINTS)
        theta = legendre.gauss((terms + kernel.degree) // 2 + _SPARE_POINTS)[0]
        images = np.zeros((len(t), size, size, terms))
        for i, row in enumerate(kernel.rows):
            for patch in row:
                s, ds = patch.sector.quadrature(t * length, len(theta))
                entries = patch.on_grid(t * length, theta) / kernel.diffusion.diagonal(s)
                basis = legendre.values(s / length, terms)
                images[:, i] += (entries * ds[..., None]).swapaxes(1, 2) @ basis
        blocks = np.tensordot(legendre.values(t, terms) * weights[:, None], images, (0, 0))
        return np.eye(size * terms) - blocks.swapaxes(0, 1).reshape(size * terms, -1)

    @cached_property
    def _matrix(self) -> Array:
        return self._matrix_on(self.kernel.diffusion.length)

    @cached_property
    def _inverse(self) -> Array:
        return np.linalg.inv(self._matrix)

    def _multiply(self, matrix: Array, columns: Profile) -> Profile:
        """Apply a matrix on Legendre coefficients to each column of a profile."""
        stacked = columns.series(self.terms).swapaxes(0, 1)
        product = (matrix @ stacked.reshape(len(matrix), -1)).reshape(stacked.shape)
        return from_series(product.swapaxes(0, 1), columns.length)

    def apply(self, columns: Profile, *, inverse: bool = False) -> Profile:
        """Return T, or its inverse, applied to each column."""
        return self._multiply(self._inverse if inverse else self._matrix, columns)

    def pull_back(self, weight: Profile, *, inverse: bool = False) -> Profile:
        """Return V with int V x = int weight (T x) for smooth x, or the same for T^-1.

        The true V may jump. The result is the polynomial with the same first moments.
        """
        matrix = self._inverse if inverse else self._matrix
        return self._multiply(matrix.T, weight.T).T

    def pull_back_pointwise(self, weight: Profile) -> Profile:
        """Return V(s) = weight(s) - int_s^length weight(z) K(z, s) dz, with all its breaks."""
        kernel = self.kernel
        cuts = [cut for row in range(len(kernel.rows)) for cut in kernel.cuts(row)]
        points = (weight.terms + kernel.degree) // 2 + _SPARE_POINTS

        def values(s: Array) -> Array:
            known = np.repeat(weight.breaks[:, None], len(s), axis=1)
            breaks = np.sort(np.maximum([*known, *(invert(cut, s) for cut in cuts)], s), axis=0)
            z, dz = legendre.composite_gauss(breaks.T, points)
            is_used = dz > 0
            products = np.zeros((*z.shape, *weight.shape))
            own_s = np.broadcast_to(s[:, None], z.shape)[is_used]
            products[is_used] = weight(z[is_used]) @ kernel(z[is_used], own_s)
            return np.asarray(weight(s) - np.einsum("sz,szij->sij", dz, products))

        terms = max(weight.terms, kernel.degree + EXTRA_TERMS)
        return interpolate(values, kernel.crossings(weight.breaks), terms)


class InverseKernel(Kernel):
    """K_I, for which x = e + int_0^z K_I e undoes e = x - int_0^z K x.

    At each z, K_I(z, .) is K(z, .) pulled back through T^-1 on [0, z]. Only the difference
    between the two, which is smoother than either, is cut off as a series.
    """

    def __init__(self, kernel: SectorKernel) -> None:
        self.kernel = kernel
        self.diffusion = kernel.diffusion

    def values_inside(self, z: Array, s: Array) -> Array:
        """Return K_I at flat lists of points. Each different z costs a matrix inversion."""
        result = self.kernel(z, s)
        operator = VolterraOperator(self.kernel)
        for top in np.unique(z[z > _AT_ORIGIN * self.diffusion.length]):
            matrix = operator._matrix_on(top)
            correction = np.linalg.inv(matrix) - np.eye(len(matrix))
            difference = operator._multiply(correction.T, self.kernel.section(top).T).T
            result[z == top] += difference(s[z == top])
        return result

    def kinks(self, row: int, column: int) -> list[tuple[Array, Array]]:
        """Return the kinks of K; those that the inverse adds are weaker."""
        return self.kernel.kinks(row, column)
