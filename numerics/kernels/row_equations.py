"""One row of the kernel equations, for polynomials of one degree on each sector."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import TINY, Array
from .chain_least_squares import ChainLeastSquares, Link
from .characteristics import Sector
from .kernel_problem import KernelProblem
from .residual_moments import residual_moments
from .triangle_basis import Factors, triangle_basis


class _Interior(NamedTuple):
    """The PDE at the Gauss points of one sector. For component j it is::

    (shared + own[j]) G_j = sum_k G_k others[k, j]
    """

    shared: Factors  # the terms with a derivative by t
    own: Factors  # the other terms; each factor has the component as its first index
    others: Array  # indexed by point, k and j
    trace_term: Array  # the sector's share of int_0^z K H, indexed by z, (theta, k) and j


class RightSides(NamedTuple):
    """The right sides of a row's equations. Each has the component as its first index."""

    diagonal: Array
    inside: Array  # values on the Gauss grid, by sector
    lower_edges: Array  # by sector


class RowEquations:
    """One row's equations, each scaled so that its residual compares with G.

    Components meet only in terms without derivatives, which stand on the right sides. Coefficients
    are indexed by component, sector and basis function. On an edge there are two conditions, for
    the values and for the slopes. One that does not hold for a component has the weight zero.
    """

    def __init__(
        self, problem: KernelProblem, row: int, sectors: list[Sector], kinks: Array, degree: int
    ) -> None:
        self.problem, self.row, self.sectors, self.kinks = problem, row, sectors, kinks
        self.basis, self.moments = triangle_basis(degree), residual_moments(degree)
        self.shape = len(problem.mu), len(sectors), len(self.basis.m)
        self.z = self.basis.nodes * problem.length

        self.slope_weight = problem.length / degree  # a slope is about a value divided by this
        order = problem.order[row]
        self.diagonal_slope_weights = self.slope_weight * (order != 0)
        self.floor_weights = np.where(problem.dirichlet, 1.0, self.slope_weight) * (order >= 0)

        self.interiors = [self._interior(sector) for sector in sectors]
        self.tops = [self._edge(sector, 1.0) for sector in sectors]
        self.bottoms = [self._edge(sector, 0.0) for sector in sectors]
        self.data = self._data()

    def _interior(self, sector: Sector) -> _Interior:
        """Return the terms inside one sector. The PDE is divided by lambda_i(z)."""
        problem, z = self.problem, self.z
        size = len(problem.mu)
        s, ds = sector.quadrature(z, len(z))
        _, height = sector.extent(z[:, None])
        # The root makes the mean square over the whole triangle one over this sector.
        weight = np.sqrt(height / z[:, None]) * self.slope_weight**2
        diffusion = problem.diffusion.diagonal(s)
        own = problem.diffusion.diagonal(z)[:, self.row, None]
        ratio = (weight / own)[..., None] * diffusion
        reaction = problem.reaction(s) + problem.mu[self.row] * np.eye(size)
        reaction *= ratio[..., None, :] / diffusion[..., :, None]
        trace_term = np.zeros_like(reaction)
        if problem.carried:
            trace_term = problem.trace_term(s) * (ds[..., None] / diffusion)[..., None]
        by_zz = {order: weight * factor for order, factor in self.basis.by_z_twice(sector).items()}
        return _Interior(
            {(2, 0): by_zz[2, 0], (1, 1): by_zz[1, 1]},
            {
                (0, 2): by_zz[0, 2] - ratio.transpose(2, 0, 1) / height**2,
                (0, 1): np.stack([by_zz[0, 1]] * size),
                (0, 0): -np.einsum("ztjj->jzt", reaction),
            },
            (reaction * (1 - np.eye(size))).reshape(-1, size, size),
            trace_term.reshape(len(z), -1, size),
        )

    def _edge(self, sector: Sector, theta: float) -> tuple[Array, Array]:
        """Return the matrices that give the moments of G and of G_s along one edge of a sector."""
        t, at = self.basis.nodes, np.array([theta])
        _, height = sector.extent(self.z[:, None])
        value = self.basis.table(t, at)[:, 0]
        slope = self.basis.table(t, at, d_theta=1)[:, 0] / height
        return self.moments.edge.T @ value, self.moments.edge.T @ slope

    def _data(self) -> RightSides:
        """Return the part of the right sides that does not depend on G."""
        problem, row, z, edge = self.problem, self.row, self.z, self.moments.edge
        values = problem.diagonal_values(z)[:, row]
        slopes = problem.diagonal_slopes(z)[:, row] * self.diagonal_slope_weights
        lower_edges = self._on_floor(-problem.trace_term(z)[:, row])
        for j, k in enumerate(self.kinks):
            if k >= 0:
                s, _ = self.sectors[k].extent(z)
                lower_edges[j, k, : len(z)] = -problem.jump(row, j, z, s) @ edge
        return RightSides(np.hstack([values.T @ edge, slopes.T @ edge]), np.zeros(1), lower_edges)

    def _on_floor(self, values: Array) -> Array:
        """Return right sides for all lower edges, from values by z and component at s = 0."""
        lower_edges = np.zeros((*self.shape[:2], 2 * len(self.z)))
        lower_edges[:, -1, : len(self.z)] = (values * self.floor_weights).T @ self.moments.edge
        return lower_edges

    def right_sides(self, coefficients: Array, share_of_data: float) -> RightSides:
        """Return the terms that depend on the coefficients, plus a share of the boundary data."""
        size, count, _ = self.shape
        table = self.basis.gauss_table
        inside = np.empty((size, count, len(table)))
        integral = np.zeros((len(self.z), size))
        for k, interior in enumerate(self.interiors):
            G = table @ coefficients[:, k].T
            inside[:, k] = (G[:, None, :] @ interior.others)[:, 0].T
            integral += (G.reshape(len(self.z), 1, -1) @ interior.trace_term)[:, 0]
        lower_edges = self._on_floor(integral) + share_of_data * self.data.lower_edges
        return RightSides(share_of_data * self.data.diagonal, inside, lower_edges)

    def _diagonal(self, j: int) -> Array:
        """Return the matrix of component j's conditions at s = z."""
        value, slope = self.tops[0]
        return np.vstack([value, self.diagonal_slope_weights[j] * slope])

    def _lower_edge(self, j: int, k: int) -> tuple[Array, Array]:
        """Return the matrices `left` and `right` of a `Link`, for the edge below sector k.

        Neighbours are joined in value, and in slope except across the component's kink.
        """
        value, slope = self.bottoms[k]
        if k + 1 == len(self.sectors):
            problem = self.problem
            floor = -value if problem.dirichlet[j] else slope - problem.robin[j] * value
            return np.vstack([self.floor_weights[j] * floor, 0 * slope]), value[:0]
        weight = 0.0 if k == self.kinks[j] else self.slope_weight
        next_value, next_slope = self.tops[k + 1]
        return np.vstack([value, weight * slope]), np.vstack([next_value, weight * next_slope])

    def factorised(self) -> list[ChainLeastSquares]:
        """Return the least-squares problem of each component, for the moments of right sides."""
        shared = [self.moments.of_operator(interior.shared) for interior in self.interiors]
        penalty = np.diag(self.basis.penalty)

        def links(j: int) -> Iterator[Link]:
            for k, interior in enumerate(self.interiors):
                own = self.moments.of_operator({order: f[j] for order, f in interior.own.items()})
                own += shared[k]
                if self.problem.order[self.row, j] < 0:  # no condition at s = 0 makes it unique
                    own = np.hstack([own.T, penalty]).T
                yield Link(own, *self._lower_edge(j, k))

        return [ChainLeastSquares(self._diagonal(j), links(j)) for j in range(self.shape[0])]

    def residual(self, coefficients: Array) -> float:
        """Return the norm of the errors in all equations, relative to that of the row."""
        sides = self.right_sides(coefficients, 1)
        squares = 0.0
        for k, interior in enumerate(self.interiors):
            factors = interior.shared | interior.own
            parts = coefficients[:, k]
            left = sum(f * self.basis.on_grid(parts, *order) for order, f in factors.items())
            errors = np.reshape(left, (len(parts), -1)) - sides.inside[:, k]
            squares += self.moments.squared_norm(errors)
        for j, parts in enumerate(coefficients):
            squares += np.sum((self._diagonal(j) @ parts[0] - sides.diagonal[j]) ** 2)
            for k, part in enumerate(parts):
                left, right = self._lower_edge(j, k)
                error = left @ part - sides.lower_edges[j, k]
                if k + 1 < len(parts):
                    error -= right @ parts[k + 1]
                squares += error @ error
        size = np.linalg.norm(coefficients) / np.sqrt(len(self.sectors))
        return float(np.sqrt(squares) / max(size, TINY))
