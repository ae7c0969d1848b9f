"""Linear finite elements on an even grid."""

import numpy as np
from scipy import sparse

from ..arrays import Array, Matrix
from . import legendre
from .bases import Basis
from .profile import Profile, merge_breaks


class HatBasis(Basis):
    """Hat functions at `size` nodes, with lumped masses. The error falls like size^-2."""

    default_size, largest_size, is_sparse = 151, 200_000, True

    @property
    def _width(self) -> float:
        return self.length / (self.size - 1)

    def _pairs(self, first: Array, left: Array, right: Array, columns: int) -> Matrix:
        """Return rows with `left` and `right` in the columns `first` and `first + 1`."""
        data = np.stack(np.broadcast_arrays(left, right, first)[:2], axis=1).ravel()
        indices, starts = (first[:, None] + [0, 1]).ravel(), 2 * np.arange(len(first) + 1)
        return sparse.csr_array((data, indices, starts), shape=(len(first), columns))

    def _interpolation(self, position: Array, points: int) -> Matrix:
        position = np.clip(position, 0, points - 1)
        first = np.minimum(position.astype(int), points - 2)
        return self._pairs(first, first + 1 - position, position - first, points)

    def _element_slopes(self, elements: Array) -> Matrix:
        return self._pairs(
            elements, np.array(-1 / self._width), np.array(1 / self._width), self.size
        )

    def values(self, z: Array) -> Matrix:
        """Return the hat functions at z."""
        return self._interpolation(z / self._width, self.size)

    def slopes(self, z: Array) -> Matrix:
        """Return slopes, interpolated between the midpoints, where they are most accurate."""
        between = self._interpolation(z / self._width - 0.5, self.size - 1)
        return between @ self._element_slopes(np.arange(self.size - 1))

    def quadrature(self, breaks: Array) -> tuple[Array, Array, Matrix, Matrix]:
        """Return the trapezoidal rule on each element, which makes the mass matrix diagonal."""
        elements, side = np.divmod(np.arange(2 * self.size - 2), 2)
        # Just inside the element, so that a coefficient which jumps at a node is read on each side.
        z = (elements + np.where(side, 1 - 1e-9, 1e-9)) * self._width
        values = self._pairs(elements, 1.0 - side, 1.0 * side, self.size)
        values.eliminate_zeros()
        return z, np.full(len(z), self._width / 2), values, self._element_slopes(elements)

    def pieces(self) -> tuple[Array, int]:
        """Return the nodes."""
        return np.linspace(0, self.length, self.size), 2

    def moments(self, profile: Profile) -> Array:
        """Return the integrals against the hat functions."""
        breaks = merge_breaks(np.linspace(0, self.length, self.size), profile.breaks)
        z, weights = legendre.composite_gauss(breaks, 3 + 4 * profile.terms // self.size)
        samples = profile(z).reshape(len(z), -1) * weights[:, None]
        return np.asarray(self.values(z).T @ samples).reshape(self.size, *profile.shape)

    def orthonormaliser(self, mass: Matrix) -> Matrix:
        """Return the inverse square root of the diagonal."""
        return sparse.diags_array(mass.diagonal() ** -0.5)

    def unresolved(self, coefficients: Array) -> Array:
        """Return the error of linear interpolation, from second differences."""
        return np.sqrt(np.mean(abs(np.diff(coefficients, 2, axis=0)) ** 2, axis=0) / 120)

    @property
    def penalty(self) -> float:
        """A few times the inverse width of an element."""
        return 4 / self._width
