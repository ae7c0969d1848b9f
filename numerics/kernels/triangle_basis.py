"""The orthonormal basis t^m P_m(2 theta - 1) P_k^(0, 2m+1)(2t - 1) on a sector, t = z / length."""

from functools import cached_property, lru_cache

import numpy as np
from scipy.special import eval_jacobi

from ..arrays import Array
from ..functions import legendre
from .characteristics import Sector

# The penalty at degree 16. It leaves a residual of about 2e-6 there, and falls tenfold with every
# six degrees, so that a higher degree can reach a smaller one.
_PENALTY = 2e-8
_PENALTY_DEGREE = 16
_DEGREES_PER_DECADE = 6


class TriangleBasis:
    """The functions with m + k <= degree; every method puts them along its last axis.

    `m` and `total` hold each function's m and m + k. `nodes` and `weights` are a Gauss rule with
    two points more than the polynomials need, so that least squares also sees what they miss.
    """

    def __init__(self, degree: int) -> None:
        self.degree = degree
        self.total, self.m = np.tril_indices(degree + 1)
        t = legendre.gauss(degree + 1)[0][:, None]
        jacobi = eval_jacobi(self.total - self.m, 0, 2 * self.m + 1, 2 * t - 1)
        radial = np.sqrt(2 * self.total + 2) * t**self.m * jacobi
        self._radial = legendre.projection(degree + 1) @ radial
        self.nodes, self.weights = legendre.gauss(degree + 3)
        self._tables: dict[tuple[int, int], Array] = {}

    def table(self, t: Array, theta: Array, d_t: int = 0, d_theta: int = 0) -> Array:
        """Return the functions, or derivatives of them, on the grid t x theta."""
        radial = self._derivatives(t, d_t) @ self._radial
        return radial[:, None, :] * self._derivatives(theta, d_theta)[None, :, self.m]

    def gauss_table(self, d_t: int = 0, d_theta: int = 0) -> Array:
        """Return `table` on the Gauss grid, which has `nodes` along both sides."""
        if (d_t, d_theta) not in self._tables:
            table = self.table(self.nodes, self.nodes, d_t, d_theta)
            self._tables[d_t, d_theta] = np.ascontiguousarray(table)
        return self._tables[d_t, d_theta]

    @property
    def penalty(self) -> Array:
        """The weight on each coefficient of a kernel's entry that its equations leave open.

        A small, smooth choice makes a far more robust loop than the analytic continuation, which
        a weaker penalty tends to. It sets a floor to the residual, so it falls with the degree.
        """
        decades = (_PENALTY_DEGREE - self.degree) / _DEGREES_PER_DECADE
        return _PENALTY * 10**decades * (1.0 + self.total) ** 3

    @cached_property
    def projection(self) -> Array:
        """The matrix from values on the Gauss grid to coefficients."""
        areas = np.outer(self.weights * self.nodes, self.weights)
        weighted = self.gauss_table() * areas[..., None]
        return weighted.reshape(areas.size, -1).T

    def sums(self, t: Array, theta: Array, weights: Array) -> Array:
        """Return, for each row of points, the weighted sum of the functions over those points."""
        radial = legendre.values(t, self.degree + 1)
        angular = legendre.values(theta, self.degree + 1)
        products = (radial * weights[..., None]).swapaxes(1, 2) @ angular
        return np.einsum("pak,ak->pk", products[:, :, self.m], self._radial)

    def _derivatives(self, x: Array, order: int) -> Array:
        matrix = np.linalg.matrix_power(legendre.differentiation(self.degree + 1), order)
        return legendre.values(x, self.degree + 1) @ matrix

    def second_derivatives(self, sector: Sector) -> tuple[Array, Array]:
        """Return d^2/dz^2 at constant s, and d^2/ds^2, on the Gauss grid."""
        length = sector.lower.length
        z = self.nodes[:, None, None] * length
        theta = self.nodes
        # With s = a(z) + theta h(z), theta changes with z at constant s.
        _, h = sector.extent(z)
        a_z, h_z = sector.extent(z, 1)
        a_zz, h_zz = sector.extent(z, 2)
        theta_z = -(a_z + theta[:, None] * h_z) / h
        theta_zz = -(a_zz + theta[:, None] * h_zz + 2 * theta_z * h_z) / h
        across = self.gauss_table(0, 2)
        along = (
            self.gauss_table(2, 0) / length**2
            + 2 * theta_z / length * self.gauss_table(1, 1)
            + theta_z**2 * across
            + theta_zz * self.gauss_table(0, 1)
        )
        return along, across / h**2

    def to_tensor(self, coefficients: Array) -> Array:
        """Rewrite expansions, one a row, in products p_a(t) p_m(theta), indexed [a, m, row]."""
        angular = np.eye(self.degree + 1)[self.m]
        return np.stack([(self._radial * row) @ angular for row in coefficients], axis=-1)


triangle_basis = lru_cache(maxsize=4)(TriangleBasis)
