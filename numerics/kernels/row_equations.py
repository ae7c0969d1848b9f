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
    """The terms at the Gauss points. The last three axes of each are the sector, z and theta.

    The PDE of component j is (shared + own[j]) G_j = sum_k others[j, k] G_k.
    """

    shared: Factors  # the terms with a derivative by t
    own: Factors
    others: Array
    trace_term: Array  # int_0^z (K H)_j is the sum of trace_term[j, k] G_k at that z


class RightSide(NamedTuple):
    """The right sides of one component's equations."""

    diagonal: Array
    inside: Array  # values on the Gauss grid, a row for each sector
    lower_edges: Array  # a row for each sector


def _picked(factors: Factors, *index: int) -> Factors:
    """Return the operator of one sector, or of one component on it."""
    return {order: factor[index] for order, factor in factors.items()}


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
        self.basis = triangle_basis(degree)
        self.shape = len(problem.mu), len(sectors), len(self.basis.m)
        self.z = self.basis.nodes * problem.length

        self.slope_weight = problem.length / degree  # a slope is about a value divided by this
        self.order = problem.order[row]
        # Without a condition at s = 0, an entry is not unique.
        self.is_open = (self.order < 0).tolist()
        self.moments = [residual_moments(degree, is_open) for is_open in self.is_open]
        self.edge = self.moments[0].edge
        self.floor_weights = np.where(problem.dirichlet, 1.0, self.slope_weight) * (self.order >= 0)

        extents = np.array([sector.extent(self.z[:, None]) for sector in sectors])
        self.lower, self.height = extents.swapaxes(0, 1)
        self.interior = self._interior()
        self.tops, self.bottoms = self._edges(1.0), self._edges(0.0)
        self.diagonal_data, self.edge_data = self._data()

    def _interior(self) -> _Interior:
        """Return the terms inside the sectors. The PDE is divided by lambda_i(z)."""
        problem, basis, z = self.problem, self.basis, self.z[:, None]
        identity = np.eye(len(problem.mu))
        s = self.lower + basis.nodes * self.height
        # The root turns the mean square over the basis's triangle into one over the sector.
        weight = np.sqrt(self.height / z) * self.slope_weight**2
        diffusion = np.moveaxis(problem.diffusion.diagonal(s), -1, 0)
        ratio = weight * diffusion / problem.diffusion.diagonal(z)[..., self.row]

        def on_components(matrices: Array) -> Array:
            """Return the factor of G_k in (K matrices)_j, indexed by j and k."""
            return np.ascontiguousarray(matrices.transpose(4, 3, 0, 1, 2)) / diffusion

        reaction = on_components(problem.reaction(s) + problem.mu[self.row] * identity)
        reaction *= ratio[:, None]
        ds = basis.weights * self.height if problem.carried else 0.0
        by_sector = [basis.by_z_twice(sector) for sector in self.sectors]
        by_zz = {key: weight * [factors[key] for factors in by_sector] for key in by_sector[0]}
        return _Interior(
            shared={(2, 0): by_zz[2, 0], (1, 1): by_zz[1, 1]},
            own={
                (0, 2): by_zz[0, 2] - ratio / self.height**2,
                (0, 1): np.broadcast_to(by_zz[0, 1], ratio.shape),
                (0, 0): -np.einsum("jj...->j...", reaction),
            },
            others=reaction * (1 - identity)[..., None, None, None],
            trace_term=on_components(problem.trace_term(s)) * ds,
        )

    def _edges(self, theta: float) -> list[Array]:
        """Return for each sector the matrix that gives the moments of G and G_s along one edge."""
        t, at, edge = self.basis.nodes, np.array([theta]), self.edge.T
        values = edge @ self.basis.table(t, at)[:, 0]
        slopes = self.basis.table(t, at, d_theta=1)[:, 0] * self.slope_weight
        return [np.vstack([values, edge @ (slopes / height)]) for height in self.height]

    def _data(self) -> tuple[Array, Array]:
        """Return, by component, what is prescribed on the diagonal and on the lower edges."""
        problem, row, z, edge = self.problem, self.row, self.z, self.edge
        values = problem.diagonal_values(z)[:, row]
        slopes = problem.diagonal_slopes(z)[:, row] * self.slope_weight
        lower_edges = np.zeros((*self.shape[:2], 2 * len(z)))
        lower_edges[:, -1, : len(z)] = (
            -(problem.trace_term(z)[:, row] * self.floor_weights).T @ edge
        )
        for j, k in enumerate(self.kinks):
            if k >= 0:
                lower_edges[j, k, : len(z)] = -problem.jump(row, j, z, self.lower[k, :, 0]) @ edge
        return np.hstack([values.T @ edge, slopes.T @ edge]), lower_edges

    def on_grid(self, coefficients: Array) -> Array:
        """Return G at the Gauss points, for one component or for all."""
        values = coefficients.reshape(-1, self.shape[-1]) @ self.basis.gauss_table.T
        return values.reshape(*coefficients.shape[:-1], len(self.z), len(self.z))

    def right_side(self, j: int, G: Array, fraction_of_data: float) -> RightSide:
        """Return component j's terms in G, as `on_grid` gives it, plus a fraction of the data."""
        inside = np.einsum("kszt,kszt->szt", self.interior.others[j], G)
        integral = np.einsum("kszt,kszt->z", self.interior.trace_term[j], G)
        lower_edges = fraction_of_data * self.edge_data[j]
        lower_edges[-1, : len(self.z)] += self.floor_weights[j] * integral @ self.edge
        diagonal = fraction_of_data * self.diagonal_data[j]
        return RightSide(diagonal, inside.reshape(len(inside), -1), lower_edges)

    def _only_values(self, edge: Array) -> Array:
        """Return an edge's matrix without its condition on the slopes."""
        values = edge[: len(self.z)]
        return np.vstack([values, np.zeros_like(values)])

    def _diagonal(self, j: int) -> Array:
        """Return the matrix of component j's conditions at s = z."""
        return self.tops[0] if self.order[j] != 0 else self._only_values(self.tops[0])

    def _lower_edge(self, j: int, k: int) -> tuple[Array, Array]:
        """Return the matrices `left` and `right` of a `Link`, for the edge below sector k.

        Neighbours are joined in value, and in slope except across the component's kink.
        """
        if k + 1 == len(self.sectors):
            value, slope = self.bottoms[k].reshape(2, len(self.z), -1)
            robin = slope / self.slope_weight - self.problem.robin[j] * value
            floor = -value if self.problem.dirichlet[j] else robin
            return self._only_values(self.floor_weights[j] * floor), value[:0]
        if k == self.kinks[j]:
            return self._only_values(self.bottoms[k]), self._only_values(self.tops[k + 1])
        return self.bottoms[k], self.tops[k + 1]

    def factorised(self) -> list[ChainLeastSquares]:
        """Return the least-squares problem of each component, for the moments of right sides."""
        interior, places = self.interior, range(self.shape[1])
        shared = {
            moments: [moments.of_operator(_picked(interior.shared, k)) for k in places]
            for moments in set(self.moments)
        }

        def links(j: int) -> Iterator[Link]:
            moments = self.moments[j]
            penalty = self.basis.penalty if self.is_open[j] else np.zeros(0)
            for k in places:
                own = moments.of_operator(_picked(interior.own, j, k))
                own += shared[moments][k]
                yield Link(own, *self._lower_edge(j, k), penalty)

        return [ChainLeastSquares(self._diagonal(j), links(j)) for j in range(self.shape[0])]

    def residual(self, coefficients: Array) -> float:
        """Return the norm of the errors in all equations, relative to that of the row."""
        G = self.on_grid(coefficients)
        factors = self.interior.shared | self.interior.own
        terms = [f * self.basis.on_grid(coefficients, *key) for key, f in factors.items()]
        left_sides = np.sum(terms, axis=0)
        squares = 0.0
        for j, parts in enumerate(coefficients):
            side = self.right_side(j, G, 1)
            squares += self.moments[j].squared_norm(
                left_sides[j].reshape(len(parts), -1) - side.inside
            )
            squares += np.sum((self._diagonal(j) @ parts[0] - side.diagonal) ** 2)
            for k, part in enumerate(parts):
                left, right = self._lower_edge(j, k)
                error = left @ part - side.lower_edges[k]
                if k + 1 < len(parts):
                    error -= right @ parts[k + 1]
                squares += error @ error
        size = np.linalg.norm(coefficients) / np.sqrt(len(self.sectors))
        return float(np.sqrt(squares) / max(size, TINY))
