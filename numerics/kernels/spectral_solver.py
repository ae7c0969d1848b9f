"""Solve the kernel equations by least squares on polynomial sectors."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from ..arrays import Array
from ..functions import legendre
from .chain_least_squares import ChainLeastSquares
from .characteristics import Sector
from .kernel_problem import KernelProblem
from .row_solver import Attempt, RowSolver
from .sector_kernel import Patch
from .triangle_basis import triangle_basis

_STRESS = 300.0


@dataclass(frozen=True)
class SpectralSolver(RowSolver):
    """The default kernel solver: least squares for polynomials on the sectors between the kinks."""

    def _attempt(
        self, problem: KernelProblem, row: int, sectors: list[Sector], kinks: Array, degree: int
    ) -> Attempt:
        return _Row(problem, row, sectors, kinks, degree).solve()


@lru_cache(maxsize=8)
def _stressed_moments(degree: int) -> dict[int, Array]:
    """Return, for an edge and for a sector (by their numbers of points), what to weight more.

    A smooth state feels only the residual's low moments, and its values at the ends of each edge.
    Making these small moves the assigned eigenvalues about 1e4 times less, at the same degree.
    """
    basis, (t, weights) = triangle_basis(degree), legendre.gauss(degree + 3)
    area, line = np.sqrt(np.outer(weights * t, weights))[..., None], np.sqrt(weights)[:, None]
    inside = (area * basis.gauss_table()[..., basis.total <= degree // 2]).reshape(len(t) ** 2, -1)
    ends = legendre.values(np.array([0.0, 1.0]), len(t)) @ legendre.projection(len(t))
    edge = np.linalg.qr(np.hstack([line * legendre.values(t, degree // 2 + 1), ends.T / line]))[0]
    return {len(inside): inside, len(edge): edge}


class _Row:
    """One row's equations at Gauss points, each scaled so that its residual compares with G.

    Components meet only in terms without derivatives. So each has a factorisation of its own,
    and GMRES finds the coefficients that reproduce themselves through those terms.
    """

    def __init__(
        self, problem: KernelProblem, row: int, sectors: list[Sector], kinks: Array, degree: int
    ) -> None:
        self.problem, self.row, self.sectors = problem, row, sectors
        self.basis = triangle_basis(degree)
        self.t, weights = legendre.gauss(degree + 3)
        self.z = z = self.t * problem.length
        self.on_values = np.sqrt(weights)[:, None]
        self.on_slopes = self.on_values * problem.length / degree
        self.on_bottom = np.where(problem.dirichlet, self.on_values, self.on_slopes)
        self.values = self.basis.gauss_table()

        size = len(problem.mu)
        self.inside: list[list[Array]] = []  # by sector, then by component
        self.reactions, self.trace_terms = [], []
        for sector in sectors:
            s, ds = sector.quadrature(z, len(z))
            own, other = (
                problem.diffusion.diagonal(z)[:, row, None, None],
                problem.diffusion.diagonal(s),
            )
            weight = np.sqrt(weights[:, None] * ds / problem.length)[..., None]
            weight *= (problem.length / degree) ** 2
            reaction = problem.reaction(s) + problem.mu[row] * np.eye(size)
            reaction *= (weight * other / own)[..., None, :] / other[..., :, None]
            along, across = self.basis.second_derivatives(sector)
            self.inside.append([
                weight * (along - other[..., j, None] / own * across)
                - reaction[..., j, j, None] * self.values
                for j in range(size)
            ])  # fmt: skip
            self.reactions.append(reaction * (1 - np.eye(size)))
            self.trace_terms.append(
                problem.trace_term(s) * (problem.carried * ds[..., None] / other)[..., None]
            )

        self.diagonal_values = problem.diagonal_values(z)[:, row] * self.on_values
        self.diagonal_slopes = problem.diagonal_slopes(z)[:, row] * self.on_slopes
        self.trace_term = problem.trace_term(z)[:, row]
        self.tops = [self._edge(sector, 1.0) for sector in sectors]
        self.bottoms = [self._edge(sector, 0.0) for sector in sectors]
        self.equations = [self._equations(j) for j in range(size)]
        self.links = [self._links(kink) for kink in kinks]
        self.jumps = {
            (j, k): self._stressed(
                -problem.jump(row, j, z, sectors[k].extent(z)[0]) * self.on_values[:, 0]
            )
            for j, k in enumerate(kinks)
            if k >= 0
        }

    def _edge(self, sector: Sector, theta: float) -> tuple[Array, Array]:
        """Return the basis and its derivative by s along one edge of a sector."""
        value, slope = (self.basis.table(self.t, np.array([theta]), 0, d)[:, 0] for d in (0, 1))
        return value, slope / sector.extent(self.z)[1][:, None]

    def _arrange(
        self, j: int, inside: list[Array], value: Array, slope: Array, bottom: Array
    ) -> list[Array]:
        """Stack, sector by sector, those equations (or right sides) that hold for component j."""
        order = self.problem.order[self.row, j]
        parts = [[block] for block in inside]
        parts[0] += [value] if order == 0 else [value, slope]
        parts[-1] += [bottom] if order >= 0 else []
        return [np.concatenate([self._stressed(rows) for rows in part]) for part in parts]

    def _stressed(self, rows: Array) -> Array:
        tests = _stressed_moments(self.basis.degree)[len(rows)]
        return rows + tests @ (_STRESS * (tests.T @ rows))

    def _equations(self, j: int) -> list[Array]:
        (value, slope), (floor, floor_slope) = self.tops[0], self.bottoms[-1]
        inside = [blocks[j].reshape(-1, len(self.basis.m)) for blocks in self.inside]
        bottom = (
            -floor if self.problem.dirichlet[j] else floor_slope - self.problem.robin[j] * floor
        )
        bottom = self.on_bottom[:, j, None] * bottom
        return self._arrange(j, inside, self.on_values * value, self.on_slopes * slope, bottom)

    def _links(self, kink: int) -> list[tuple[Array, Array]]:
        """Join neighbouring sectors in value, and in slope except across the component's kink."""

        def traces(edge: tuple[Array, Array], cut: int) -> Array:
            value, slope = (
                self._stressed(self.on_values * edge[0]),
                self._stressed(self.on_slopes * edge[1]),
            )
            return value if cut == kink else np.vstack([value, slope])

        cuts = range(len(self.sectors) - 1)
        return [(traces(self.bottoms[k], k), traces(self.tops[k + 1], k)) for k in cuts]

    def _right_sides(self, coefficients: Array, data: float) -> list[list[Array]]:
        """Return each component's right sides: the terms from the others, plus data x the rest."""
        grids = [self.values @ block.T for block in coefficients.swapaxes(0, 1)]
        inside = [
            np.einsum("ztk,ztkj->jzt", *pair) for pair in zip(grids, self.reactions, strict=True)
        ]
        integral = sum(
            np.einsum("ztk,ztkj->zj", *pair) for pair in zip(grids, self.trace_terms, strict=True)
        )
        edges = (
            data * self.diagonal_values,
            data * self.diagonal_slopes,
            self.on_bottom * (integral - data * self.trace_term),
        )
        sides = [
            self._arrange(
                j, [block[j].ravel() for block in inside], *(edge[:, j] for edge in edges)
            )
            for j in range(len(coefficients))
        ]
        for (j, k), jump in self.jumps.items():
            sides[j][k] = np.concatenate([sides[j][k], data * jump])
        return sides

    def _factorise(self, j: int) -> ChainLeastSquares:
        if self.problem.order[self.row, j] >= 0:
            return ChainLeastSquares(self.equations[j], self.links[j])
        penalty = np.diag(self.basis.penalty)
        return ChainLeastSquares(
            [np.vstack([e, penalty]) for e in self.equations[j]], self.links[j]
        )

    def solve(self) -> Attempt:
        """Return the relative residual and the row."""
        shape = (len(self.equations), len(self.sectors), len(self.basis.m))
        factors = [self._factorise(j) for j in range(shape[0])]

        def respond(flat: Array, data: float) -> Array:
            sides = self._right_sides(flat.reshape(shape), data)
            return np.ravel([f.solve(side) for f, side in zip(factors, sides, strict=True)])

        count = int(np.prod(shape))
        operator = LinearOperator((count, count), lambda c: c - respond(c, 0), dtype=float)
        start = respond(np.zeros(count), 1)
        coefficients = gmres(operator, start, rtol=1e-13, restart=80, maxiter=2)[0].reshape(shape)
        patches = (
            Patch(sector, self.basis.to_tensor(coefficients[:, k]))
            for k, sector in enumerate(self.sectors)
        )
        return self._residual(coefficients), tuple(patches)

    def _residual(self, coefficients: Array) -> float:
        errors = []
        for c, equations, links, sides in zip(
            coefficients,
            self.equations,
            self.links,
            self._right_sides(coefficients, 1),
            strict=True,
        ):
            gaps = [left @ c[k] - right @ c[k + 1] for k, (left, right) in enumerate(links)]
            for matrix, part, gap, side in zip(equations, c, [*gaps, []], sides, strict=True):
                errors.append(np.concatenate([matrix @ part, gap]))
                errors[-1][: len(side)] -= side
        size = np.linalg.norm(coefficients) / np.sqrt(len(self.sectors))
        return float(np.linalg.norm(np.concatenate(errors)) / max(size, 1e-300))
