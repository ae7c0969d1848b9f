"""Solve the kernel equations by successive approximations along their characteristics.

With rho = phi_i(z), sigma = phi_j(s) and G_j = (lambda_i(z) lambda_j(s))^(1/4) U, an entry's
equation is U_rho,rho - U_sigma,sigma = f, where f holds no derivative. So

    W = U_rho + U_sigma   grows by f d rho along  rho + sigma = const,  from the diagonal;
    U                     grows by W d rho along  rho - sigma = const,  from the diagonal or s = 0.

Each pass evaluates these integrals for the previous U. They are taken by Gauss rules between the
kinks, and U and W are kept as polynomials on the sectors.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...errors import ModelError
from ..arrays import Array
from ..functions import legendre
from .characteristics import Sector, invert
from .kernel_problem import KernelProblem
from .row_grid import RowGrid
from .row_solver import Attempt, Problem, RowSolver
from .sector_kernel import Patch

# The passes converge like an exponential series. This limit ends the work on a huge kernel, whose
# residual then shows that it has not converged.
_MOST_PASSES = 300
# The passes end when the relative change is down to rounding, or is small and has begun to grow.
_ROUNDING = 1e-14
_STALLED = 1e-9


@dataclass(frozen=True)
class SuccessiveApproximation(RowSolver):
    """The kernel solver of the paper: fixed-point iteration of integrals along characteristics.

    It is much slower than `SpectralSolver`. The two agree wherever the kernel is unique.

    Parameters
    ----------
    degree : int, optional
        The degree of the polynomials, from 4 to 60. By default it rises, up to 40, until the
        residual meets the design's tolerance.

    Examples
    --------
    >>> plant = pb.standard_plant(Lambda=1, A=10)
    >>> kernel = pb.Backstepping(2.0, solver=pb.SuccessiveApproximation()).apply(plant)["K"]
    >>> print(kernel(1.0, 0.5).round(3))
    [[-15.813]]
    """

    def solve_row(
        self, problem: Problem, row: int, sectors: list[Sector], kinks: Array, degree: int
    ) -> Attempt:
        """Solve one row by iteration, as `RowSolver.solve_row` describes.

        Parameters
        ----------
        problem, row, sectors, kinks, degree
            The equations, the row, its sectors and kinks, and the degree.

        Returns
        -------
        Attempt
        """
        if not isinstance(problem, KernelProblem):
            raise ModelError("SuccessiveApproximation is for diffusion. Use a SpectralSolver.")
        grid = RowGrid(problem, row, sectors, degree)
        last = _iterate(grid)
        coefficients, missed = grid.fit(last.G)
        patches = tuple(
            Patch(sector, grid.basis.to_tensor(part.T))
            for sector, part in zip(sectors, coefficients, strict=True)
        )
        error = max(_rms(missed), _robin_error(grid, patches[-1], last.bottom), *last.gaps)
        size = _rms(last.G) * np.sqrt(len(problem.mu)) or 1
        return Attempt(float(max(last.change, error / size)), patches)


class _Pass(NamedTuple):
    """The outcome of one pass over all entries of a row."""

    G: Array  # by point and component
    bottom: Array  # the right side of the condition at s = 0
    gaps: list[float]  # how far each entry misses its condition on the diagonal
    change: float  # relative, since the pass before


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _iterate(grid: RowGrid) -> _Pass:
    """Improve all entries, from zero, until they no longer change. Return the last pass."""
    problem = grid.problem
    size = len(problem.mu)
    entries = [_Entry(grid, j) for j in range(size)]
    lambdas = grid.lambdas(grid.s)
    shifted = problem.reaction(grid.s) + problem.mu[grid.row] * np.eye(size)
    reaction = shifted * lambdas[:, None, :] / lambdas[..., None]
    carried = np.zeros_like(reaction)
    if problem.carried:
        carried = problem.trace_term(grid.s) * (grid.ds[:, None] / lambdas)[..., None]
    trace_term = problem.trace_term(grid.floor)[:, grid.row]
    by_sector = (len(grid.sectors), len(grid.floor), len(grid.floor), size)

    G = np.zeros_like(lambdas)
    change = np.inf
    for _ in range(_MOST_PASSES):
        previous, previous_change = G, change
        forces = np.einsum("pk,pkj->pj", previous, reaction)
        integrand = np.einsum("pk,pkj->pj", previous, carried).reshape(by_sector)
        bottom = integrand.sum(axis=(0, 2)) - trace_term
        G = np.empty_like(previous)
        gaps = []
        for j, entry in enumerate(entries):
            G[:, j], gap = entry.improve(previous[:, j], forces[:, j], bottom[:, j])
            gaps.append(gap)
        change = float(np.linalg.norm(G - previous) / (np.linalg.norm(G) or 1))
        if change < _ROUNDING or previous_change < change < _STALLED:
            break
    return _Pass(G, bottom, gaps, change)


def _robin_error(grid: RowGrid, lowest: Patch, bottom: Array) -> float:
    """Return the error of the Robin condition at s = 0, scaled to compare with G.

    It needs a check of its own, since the polynomials' slopes are less accurate than their values.
    """
    problem = grid.problem
    s = np.zeros_like(grid.floor)
    value = lowest.at(grid.floor, s)
    slope = lowest.at(grid.floor, s, "s")
    errors = (slope - problem.robin * value - bottom) * problem.length / grid.basis.degree
    applies = (problem.order[grid.row] >= 0) & ~problem.dirichlet
    return _rms(np.where(applies, errors, 0.0))


class _Entry:
    """The two integrals of one entry, as matrices, and the boundary data at which they start."""

    def __init__(self, grid: RowGrid, j: int) -> None:
        self.grid = grid
        self.j = j
        i = grid.row
        self.order = grid.problem.order[i, j]
        own, other = grid.time(i), grid.time(j)

        # The points at s = 0 follow the `count` points of the grid.
        self.count = len(grid.z)
        z = np.concatenate([grid.z, grid.floor])
        s = np.concatenate([grid.s, np.zeros_like(grid.floor)])
        rho, sigma = own(z).ravel(), other(s).ravel()
        factor = (grid.lambdas(z)[:, i] * grid.lambdas(s)[:, j]) ** 0.25  # G / U
        self.factor, self.floor_factor = factor[: self.count], factor[self.count :]
        self.potential = self._potential(j, grid.s) - self._potential(i, grid.z)

        # The first integral gives W. Its lines meet the diagonal at z = s = foot.
        foot = invert(own + other, rho + sigma)
        self.on_diagonal = self._slope_on_diagonal(foot)
        self.first = grid.line_integrals(j, -1, rho + sigma, s, np.maximum(foot, s))

        # The second gives U. Its lines start at s = 0 where level > 0, and else on the diagonal.
        level = (rho - sigma)[: self.count]
        start = invert(other - own, -level) if self.order > 0 else np.zeros_like(level)
        self.second = grid.line_integrals(j, +1, level, np.minimum(start, grid.s), grid.s)
        self.from_floor = np.where(level[:, None] > 0, self._floor_basis(invert(own, level)), 0.0)
        self.U_floor = np.zeros(len(grid.floor))  # the Legendre coefficients of U(z, 0)

        if self.order < 0:
            # U = 0 on the diagonal fixes U(z, 0) up to some z. Beyond, it goes on small and smooth.
            reached = (own - other)(grid.floor).ravel()
            start = np.zeros_like(reached)
            self.to_diagonal = grid.line_integrals(j, +1, reached, start, grid.floor)
            self.known = self._floor_basis(invert(own, reached))
            on_grid = self.factor[:, None] * self.from_floor
            self.extension = np.linalg.pinv(np.vstack([self.known, grid.roughness(on_grid)]))

    def improve(self, G: Array, force: Array, bottom: Array) -> tuple[Array, float]:
        """Return the next approximation of the entry at the points, and its gap on the diagonal."""
        f = self.grid.project((force + self.potential * G) / self.factor)
        W = self.on_diagonal + self.first @ f
        growth = self.grid.project(W[: self.count])
        along_lines = self.second @ growth
        gap = 0.0
        if self.order < 0:
            self.U_floor, gap = self._free_floor(growth, along_lines)
        elif self.grid.problem.dirichlet[self.j]:
            self.U_floor = legendre.projection(len(bottom)) @ (-bottom / self.floor_factor)
        else:
            self.U_floor = self._robin_floor(W[self.count :], bottom)
        return self.factor * (self.from_floor @ self.U_floor + along_lines), gap

    def _floor_basis(self, z: Array) -> Array:
        return legendre.values(z / self.grid.problem.length, len(self.grid.floor))

    def _potential(self, k: int, z: Array) -> Array:
        """Return the factor of U that the change from G to U adds to f, for one coordinate."""
        diffusion = self.grid.problem.diffusion
        value = diffusion.diagonal(z)[:, k]
        slope = diffusion.derivative().diagonal(z)[:, k]
        bend = diffusion.derivative().derivative().diagonal(z)[:, k]
        return bend / 4 - 3 * slope**2 / (16 * value)

    def _slope_on_diagonal(self, z: Array) -> Array:
        """Return W on the diagonal."""
        problem = self.grid.problem
        i, j = self.grid.row, self.j
        if self.order == 0:
            shift = problem.mu[i] if i == j else 0.0
            return -(problem.reaction(z)[:, i, j] + shift) / 2
        own, other = np.sqrt(self.grid.lambdas(z)[:, [i, j]]).T
        return problem.diagonal_slopes(z)[:, i, j] * (other - own) / np.sqrt(own * other)

    def _free_floor(self, growth: Array, along_lines: Array) -> tuple[Array, float]:
        """Return the U(z, 0) that makes U zero on the diagonal, and how far it misses that."""
        wanted = -self.to_diagonal @ growth
        rough = self.grid.roughness(self.factor * along_lines)
        fitted = self.extension @ np.concatenate([wanted, -rough[:, 0]])
        return fitted, float(_rms(self.known @ fitted - wanted) * self.floor_factor.max())

    def _robin_floor(self, W: Array, bottom: Array) -> Array:
        """Return U(z, 0) by integrating U_rho = W - U_sigma; the Robin condition gives U_sigma."""
        grid, problem = self.grid, self.grid.problem
        j = self.j
        at_zero = problem.diffusion.diagonal(0.0)[j]
        robin = problem.robin[j] - problem.diffusion.derivative().diagonal(0.0)[j] / (4 * at_zero)
        U = self._floor_basis(grid.floor) @ self.U_floor
        U_sigma = np.sqrt(at_zero) * (robin * U + bottom / self.floor_factor)
        U_z = (W - U_sigma) / np.sqrt(grid.lambdas(grid.floor)[:, grid.row])
        integrate = legendre.integration(len(U)) @ legendre.projection(len(U))
        series = (integrate @ U_z)[:-1] * problem.length
        G_at_origin = problem.diagonal_values(np.zeros(1))[0, grid.row, j]
        series[0] += G_at_origin / np.sqrt(at_zero)
        return series
