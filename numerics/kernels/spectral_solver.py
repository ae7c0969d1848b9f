"""Solve the kernel equations by least squares on polynomial sectors."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from ..arrays import TINY, Array
from ..functions import legendre
from .chain_least_squares import ChainLeastSquares
from .characteristics import Sector
from .kernel_problem import KernelProblem
from .row_solver import Attempt, RowSolver
from .sector_kernel import Patch
from .triangle_basis import triangle_basis

# A smooth state feels only the residual's low moments, and its values at the ends of each edge.
# With this extra weight on them, the assigned eigenvalues move about 1e4 times less at one degree.
_STRESS = 300.0
# GMRES goes on to near rounding. If its limit of two rounds stops it first, the row's residual
# shows that.
_GMRES_TOLERANCE = 1e-12
_GMRES_STEPS = 80
_GMRES_ROUNDS = 2


@dataclass(frozen=True)
class SpectralSolver(RowSolver):
    """The default kernel solver: least squares for polynomials on the sectors between the kinks.

    Where the equations leave an entry open, it takes a small and smooth solution.

    Parameters
    ----------
    degree : int, optional
        The degree of the polynomials, from 4 to 60. By default it rises, up to 40, until the
        residual meets the design's tolerance.

    Examples
    --------
    >>> plant = pb.standard_plant(Lambda=1, A=10)
    >>> kernel = pb.Backstepping(2.0, solver=pb.SpectralSolver(20)).apply(plant)["K"]
    >>> print(kernel.degree, kernel(1.0, 0.5).round(3))
    20 [[-15.813]]
    """

    def solve_row(
        self, problem: KernelProblem, row: int, sectors: list[Sector], kinks: Array, degree: int
    ) -> Attempt:
        """Solve one row by least squares, as `RowSolver.solve_row` describes.

        Parameters
        ----------
        problem, row, sectors, kinks, degree
            The equations, the row, its sectors and kinks, and the degree.

        Returns
        -------
        Attempt
        """
        return _Row(problem, row, sectors, kinks, degree).solve()


class _Edge(NamedTuple):
    """The basis, and its derivative by s, along one edge of a sector."""

    value: Array
    slope: Array


@lru_cache(maxsize=8)
def _stressed_moments(degree: int) -> dict[int, Array]:
    """Return orthonormal columns that pick the parts of a residual which get extra weight.

    There is one matrix for a sector and one for an edge. The key is their number of points.
    """
    basis = triangle_basis(degree)
    t, weights = basis.nodes, basis.weights
    area = np.sqrt(np.outer(weights * t, weights))[..., None]
    is_low = basis.total <= degree // 2
    inside = (area * basis.gauss_table()[..., is_low]).reshape(len(t) ** 2, -1)

    line = np.sqrt(weights)[:, None]
    low_moments = line * legendre.values(t, degree // 2 + 1)
    ends = legendre.values(np.array([0.0, 1.0]), len(t)) @ legendre.projection(len(t))
    edge = np.linalg.qr(np.hstack([low_moments, ends.T / line]))[0]
    return {len(inside): inside, len(edge): edge}


class _Row:
    """One row's equations at Gauss points, each scaled so that its residual compares with G.

    Components meet only in terms without derivatives. So each has a factorisation of its own,
    and GMRES finds the coefficients that reproduce themselves through those terms. Coefficients
    are indexed by component, sector and basis function.
    """

    def __init__(
        self, problem: KernelProblem, row: int, sectors: list[Sector], kinks: Array, degree: int
    ) -> None:
        self.problem = problem
        self.row = row
        self.sectors = sectors
        self.basis = triangle_basis(degree)
        self.z = self.basis.nodes * problem.length

        # The weights of conditions along an edge. A slope is about degree / length times a value.
        self.on_values = np.sqrt(self.basis.weights)[:, None]
        self.on_slopes = self.on_values * problem.length / degree
        self.on_bottom = np.where(problem.dirichlet, self.on_values, self.on_slopes)

        # These three have an item for each sector.
        self.inside: list[list[Array]] = []  # the PDE of each component, without the others
        self.reactions: list[Array] = []  # how the other components enter it
        self.trace_terms: list[Array] = []  # the sector's share of int_0^z K H
        for sector in sectors:
            self._add_sector(sector)

        self.diagonal_values = problem.diagonal_values(self.z)[:, row] * self.on_values
        self.diagonal_slopes = problem.diagonal_slopes(self.z)[:, row] * self.on_slopes
        self.trace_term = problem.trace_term(self.z)[:, row]
        self.tops = [self._edge(sector, 1.0) for sector in sectors]
        self.bottoms = [self._edge(sector, 0.0) for sector in sectors]
        self.equations = [self._equations(j) for j in range(len(problem.mu))]
        self.links = [self._links(kink) for kink in kinks]
        self.jumps = {(j, k): self._jump(j, k) for j, k in enumerate(kinks) if k >= 0}

    def _add_sector(self, sector: Sector) -> None:
        """Add the terms inside one sector. The PDE is divided by lambda_i(z)."""
        problem, basis, z = self.problem, self.basis, self.z
        identity = np.eye(len(problem.mu))
        s, ds = sector.quadrature(z, len(z))
        own = problem.diffusion.diagonal(z)[:, self.row, None, None]
        other = problem.diffusion.diagonal(s)
        weight = np.sqrt(basis.weights[:, None] * ds / problem.length)[..., None]
        weight *= (problem.length / basis.degree) ** 2
        reaction = problem.reaction(s) + problem.mu[self.row] * identity
        reaction *= (weight * other / own)[..., None, :] / other[..., :, None]

        by_zz, by_ss = basis.second_derivatives(sector)
        equations = []
        for j in range(len(identity)):
            derivatives = weight * (by_zz - other[..., j, None] / own * by_ss)
            equations.append(derivatives - reaction[..., j, j, None] * basis.gauss_table())
        self.inside.append(equations)
        self.reactions.append(reaction * (1 - identity))
        if problem.carried:
            self.trace_terms.append(problem.trace_term(s) * (ds[..., None] / other)[..., None])
        else:
            self.trace_terms.append(np.zeros_like(reaction))

    def _edge(self, sector: Sector, theta: float) -> _Edge:
        t, at = self.basis.nodes, np.array([theta])
        value = self.basis.table(t, at)[:, 0]
        by_theta = self.basis.table(t, at, d_theta=1)[:, 0]
        _, height = sector.extent(self.z)
        return _Edge(value, by_theta / height[:, None])

    def _jump(self, j: int, k: int) -> Array:
        """Return the right side for component j across the lower edge of sector k."""
        s, _ = self.sectors[k].extent(self.z)
        return self._stressed(-self.problem.jump(self.row, j, self.z, s) * self.on_values[:, 0])

    def _arrange(
        self, j: int, inside: list[Array], value: Array, slope: Array, bottom: Array
    ) -> list[Array]:
        """Stack, sector by sector, those equations (or right sides) that hold for component j."""
        order = self.problem.order[self.row, j]
        parts = [[block] for block in inside]
        parts[0].append(value)
        if order != 0:
            parts[0].append(slope)
        if order >= 0:
            parts[-1].append(bottom)
        return [np.concatenate([self._stressed(rows) for rows in part]) for part in parts]

    def _stressed(self, rows: Array) -> Array:
        """Give the low moments of these equations their extra weight."""
        tests = _stressed_moments(self.basis.degree)[len(rows)]
        return rows + tests.dot(_STRESS * tests.T.dot(rows))

    def _equations(self, j: int) -> list[Array]:
        """Return the matrix of component j on each sector."""
        diagonal, floor = self.tops[0], self.bottoms[-1]
        inside = [blocks[j].reshape(-1, len(self.basis.m)) for blocks in self.inside]
        if self.problem.dirichlet[j]:
            bottom = -floor.value
        else:
            bottom = floor.slope - self.problem.robin[j] * floor.value
        return self._arrange(
            j,
            inside,
            self.on_values * diagonal.value,
            self.on_slopes * diagonal.slope,
            self.on_bottom[:, j, None] * bottom,
        )

    def _links(self, kink: int) -> list[tuple[Array, Array]]:
        """Join neighbouring sectors in value, and in slope except across the component's kink."""

        def traces(edge: _Edge, cut: int) -> Array:
            value = self._stressed(self.on_values * edge.value)
            if cut == kink:
                return value
            return np.vstack([value, self._stressed(self.on_slopes * edge.slope)])

        cuts = range(len(self.sectors) - 1)
        return [(traces(self.bottoms[k], k), traces(self.tops[k + 1], k)) for k in cuts]

    def _right_sides(self, coefficients: Array, share_of_data: float) -> list[list[Array]]:
        """Return the right sides by component and sector.

        They are the terms that depend on the coefficients, plus a share of the boundary data.
        """
        inside, table = [], self.basis.gauss_table()
        flat_table = table.reshape(-1, table.shape[-1])
        integral = np.zeros_like(self.trace_term)
        for k in range(len(self.sectors)):
            G = (flat_table @ coefficients[:, k].T).reshape(*table.shape[:2], -1)
            inside.append(np.einsum("ztk,ztkj->jzt", G, self.reactions[k]))
            if self.problem.carried:
                integral += np.einsum("ztk,ztkj->zj", G, self.trace_terms[k])
        values = share_of_data * self.diagonal_values
        slopes = share_of_data * self.diagonal_slopes
        bottom = self.on_bottom * (integral - share_of_data * self.trace_term)
        sides = []
        for j in range(len(coefficients)):
            blocks = [block[j].ravel() for block in inside]
            sides.append(self._arrange(j, blocks, values[:, j], slopes[:, j], bottom[:, j]))
        for (j, k), jump in self.jumps.items():
            sides[j][k] = np.concatenate([sides[j][k], share_of_data * jump])
        return sides

    def _factorise(self, j: int) -> ChainLeastSquares:
        equations = self.equations[j]
        if self.problem.order[self.row, j] < 0:  # no condition at s = 0, so the entry is not unique
            penalty = np.diag(self.basis.penalty)
            equations = [np.vstack([matrix, penalty]) for matrix in equations]
        return ChainLeastSquares(equations, self.links[j])

    def solve(self) -> Attempt:
        """Return the relative residual and the row."""
        shape = (len(self.equations), len(self.sectors), len(self.basis.m))
        factors = [self._factorise(j) for j in range(shape[0])]

        def respond(flat: Array, share_of_data: float) -> Array:
            sides = self._right_sides(flat.reshape(shape), share_of_data)
            return np.ravel([f.solve(side) for f, side in zip(factors, sides, strict=True)])

        # c = respond(c, 1) is the linear system c - respond(c, 0) = respond(0, 1).
        count = int(np.prod(shape))
        operator = LinearOperator((count, count), lambda c: c - respond(c, 0), dtype=float)
        target = respond(np.zeros(count), 1)
        solution, _ = gmres(
            operator, target, rtol=_GMRES_TOLERANCE, restart=_GMRES_STEPS, maxiter=_GMRES_ROUNDS
        )
        coefficients = solution.reshape(shape)
        patches = tuple(
            Patch(sector, self.basis.to_tensor(coefficients[:, k]))
            for k, sector in enumerate(self.sectors)
        )
        return Attempt(self._residual(coefficients), patches)

    def _residual(self, coefficients: Array) -> float:
        """Return the norm of the errors in all equations, relative to that of the row."""
        sides = self._right_sides(coefficients, 1)
        errors = []
        for j, parts in enumerate(coefficients):
            for k, part in enumerate(parts):
                error = self.equations[j][k] @ part
                if k + 1 < len(parts):
                    left, right = self.links[j][k]
                    error = np.concatenate([error, left @ part - right @ parts[k + 1]])
                error[: len(sides[j][k])] -= sides[j][k]
                errors.append(error)
        size = np.linalg.norm(coefficients) / np.sqrt(len(self.sectors))
        return float(np.linalg.norm(np.concatenate(errors)) / max(size, TINY))
