"""The orthonormal basis t^m P_m(2 theta - 1) P_k^(0, 2m+1)(2t - 1) on a sector, t = z / length."""

from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy.special import eval_jacobi

from ...support.caches import remembered
from ..arrays import Array
from ..functions import legendre
from .characteristics import Sector

# The penalty at degree 16. It leaves a residual of about 2e-6 there, and falls tenfold with every
# six degrees, so that a higher degree can reach a smaller one.
_PENALTY = 2e-8
_PENALTY_DEGREE = 16
_DEGREES_PER_DECADE = 6

Factors: TypeAlias = dict[tuple[int, int], Array]
"""An operator, as the factor on the Gauss grid of each derivative (by t, by theta)."""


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
        self._by_m: dict[int, Array] = {}

    def radial(self, t: Array, derivative: int = 0) -> Array:
        """Return each function's factor in t."""
        return self.angular(t, derivative) @ self._radial

    def angular(self, theta: Array, derivative: int = 0) -> Array:
        """Return the factors in theta, which are the Legendre polynomials, one for each m."""
        values = legendre.values(theta, self.degree + 1)
        for _ in range(derivative):
            values = values @ legendre.differentiation(self.degree + 1)
        return values

    @cached_property
    def angular_at_nodes(self) -> list[Array]:
        """`angular` and its first two derivatives, each indexed by m and node."""
        return [np.ascontiguousarray(self.angular(self.nodes, order).T) for order in range(3)]

    def radial_by_m(self, derivative: int) -> Array:
        """Return `radial` at the nodes, indexed by m, k and node, with zeros beyond the degree."""
        if derivative not in self._by_m:
            table = np.zeros((self.degree + 1, self.degree + 1, len(self.nodes)))
            table[self.m, self.total - self.m] = self.radial(self.nodes, derivative).T
            self._by_m[derivative] = table
        return self._by_m[derivative]

    def table(self, t: Array, theta: Array, d_t: int = 0, d_theta: int = 0) -> Array:
        """Return the functions, or derivatives of them, on the grid t x theta."""
        return self.radial(t, d_t)[:, None, :] * self.angular(theta, d_theta)[None, :, self.m]

    @cached_property
    def gauss_table(self) -> Array:
        """The functions on the Gauss grid, which has `nodes` along both sides: a row a point."""
        return self.table(self.nodes, self.nodes).reshape(-1, len(self.m))

    def on_grid(self, coefficients: Array, d_t: int, d_theta: int) -> Array:
        """Return a derivative of expansions on the Gauss grid, which takes the last two axes."""
        flat = coefficients.reshape(-1, len(self.m))
        by_m = np.zeros((self.degree + 1, len(flat), self.degree + 1))
        by_m[self.m, :, self.total - self.m] = flat.T
        along_t = (by_m @ self.radial_by_m(d_t)).reshape(len(by_m), -1)
        values = along_t.T @ self.angular_at_nodes[d_theta]
        return values.reshape(*coefficients.shape[:-1], len(self.nodes), len(self.nodes))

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
        return self.gauss_table.T * areas.ravel()

    def sums(self, t: Array, theta: Array, weights: Array) -> Array:
        """Return, for each row of points, the weighted sum of the functions over those points."""
        radial = legendre.values(t, self.degree + 1)
        angular = legendre.values(theta, self.degree + 1)
        products = (radial * weights[..., None]).swapaxes(1, 2) @ angular
        return np.einsum("pak,ak->pk", products[:, :, self.m], self._radial)

    def by_z_twice(self, sector: Sector) -> Factors:
        """Return d^2/dz^2 at constant s."""
        length = sector.lower.length
        z = self.nodes[:, None] * length
        theta = self.nodes
        # With s = a(z) + theta h(z), theta changes with z at constant s.
        _, h = sector.extent(z)
        a_z, h_z = sector.extent(z, 1)
        a_zz, h_zz = sector.extent(z, 2)
        theta_z = -(a_z + theta * h_z) / h
        return {
            (2, 0): np.full_like(theta_z, 1 / length**2),
            (1, 1): 2 * theta_z / length,
            (0, 2): theta_z**2,
            (0, 1): -(a_zz + theta * h_zz + 2 * theta_z * h_z) / h,
        }

    def to_tensor(self, coefficients: Array) -> Array:
        """Rewrite expansions, one a row, in products p_a(t) p_m(theta), indexed [a, m, row]."""
        angular = np.eye(self.degree + 1)[self.m]
        return np.stack([(self._radial * row) @ angular for row in coefficients], axis=-1)


triangle_basis = remembered(4)(TriangleBasis)
