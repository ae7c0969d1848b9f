"""The Gauss points of one row of a kernel, and integrals along its characteristics."""

import numpy as np

from ..arrays import TINY, Array
from ..functions import legendre
from ..functions.profile import Profile
from .characteristics import Sector, invert
from .kernel_problem import KernelProblem
from .triangle_basis import triangle_basis

# Gauss points beyond those for a polynomial, since a characteristic is curved in z and s.
_SPARE_POINTS = 6


class RowGrid:
    """The Gauss points of all sectors of one row.

    `z`, `s` and the weights `ds` are flat lists, sector after sector. `floor` holds the z of the
    points on the edge s = 0.
    """

    def __init__(
        self, problem: KernelProblem, row: int, sectors: list[Sector], degree: int
    ) -> None:
        self.problem = problem
        self.row = row
        self.sectors = sectors
        self.basis = triangle_basis(degree)
        self.floor = self.basis.nodes * problem.length
        count = len(self.floor)
        rules = [sector.quadrature(self.floor, count) for sector in sectors]
        self.s = np.ravel([nodes for nodes, _ in rules])
        self.ds = np.ravel([weights for _, weights in rules])
        self.z = np.tile(np.repeat(self.floor, count), len(sectors))
        self.table = self.basis.gauss_table

    def lambdas(self, z: Array) -> Array:
        """Return the diffusion coefficients at z, along a new last axis."""
        return self.problem.diffusion.diagonal(z)

    def time(self, k: int) -> Profile:
        """Return phi_k."""
        return self.problem.travel_time[k, k]

    def project(self, values: Array) -> Array:
        """Return the coefficients, sector after sector, of values at the points."""
        pieces = values.reshape(len(self.sectors), len(self.table), -1)
        return (self.basis.projection @ pieces).reshape(-1, *values.shape[1:])

    def fit(self, values: Array) -> tuple[Array, Array]:
        """Return the coefficients by sector, function and column, and their error at each point."""
        coefficients = self.project(values).reshape(len(self.sectors), len(self.basis.m), -1)
        fitted = (self.table @ coefficients).reshape(len(values), -1)
        return coefficients, fitted - values.reshape(len(values), -1)

    def roughness(self, values: Array) -> Array:
        """Return a penalty on each coefficient of the values, and what the coefficients miss."""
        coefficients, missed = self.fit(values)
        weighted = self.basis.penalty[:, None] * coefficients
        return np.vstack([*weighted, missed / np.sqrt(len(values))])

    def line_integrals(self, j: int, sign: int, level: Array, start: Array, end: Array) -> Array:
        """Return the matrix from coefficients to int f d sigma along rho = level + sign sigma.

        Here rho = phi_row(z) and sigma = phi_j(s). Each line runs from s = start to s = end.
        """
        breaks = self._breaks(j, sign, level, start, end)
        s, ds = legendre.composite_gauss(breaks, self.basis.degree // 2 + _SPARE_POINTS)
        z = invert(self.time(self.row), level[:, None] + sign * self.time(j)(s)[..., 0, 0])
        weights = ds / np.sqrt(self.lambdas(s)[..., j])
        blocks = []
        remaining = np.ones(s.shape, bool)
        for sector in self.sectors:
            lower, height = sector.extent(z)
            here = remaining if sector is self.sectors[-1] else remaining & (s >= lower)
            theta = np.clip((s - lower) / np.maximum(height, TINY), 0, 1)
            blocks.append(
                self.basis.sums(z / self.problem.length, theta, np.where(here, weights, 0))
            )
            remaining = remaining & ~here
        return np.hstack(blocks)

    def _breaks(self, j: int, sign: int, level: Array, start: Array, end: Array) -> Array:
        """Return, in a sorted row for each line, the s of its ends and of the cuts it crosses."""
        order = self.problem.order
        crossings = [start, end]
        for k in np.flatnonzero(order[self.row] > 0).tolist():
            # The line meets cut k where phi_k - sign phi_j = level. That side rises or falls with
            # s, or it is zero, and then the line runs parallel to the cut.
            direction = 1 if sign < 0 else order[j, k]
            if direction != 0:
                rising = (self.time(k) - self.time(j) * sign) * direction
                crossings.append(np.clip(invert(rising, level * direction), start, end))
        return np.sort(crossings, axis=0).T
