"""Solve the kernel equations by successive approximations along their characteristics.

With rho = phi_i(z), sigma = phi_j(s) and G_j = (lambda_i(z) lambda_j(s))^(1/4) U, an entry's
equation is U_rho,rho - U_sigma,sigma = f, where f holds no derivative. So

    W = U_rho + U_sigma   grows by f d rho along  rho + sigma = const,  from the diagonal;
    U                     grows by W d rho along  rho - sigma = const,  from the diagonal or s = 0.

Each pass evaluates these integrals for the previous U. They are taken by Gauss rules between the
kinks, and U and W are kept as polynomials on the sectors.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..functions import legendre
from ..functions.profile import Profile
from .characteristics import Sector, invert
from .kernel_problem import KernelProblem
from .row_solver import Attempt, RowSolver
from .sector_kernel import Patch
from .triangle_basis import triangle_basis

_MOST_PASSES = 300


@dataclass(frozen=True)
class SuccessiveApproximation(RowSolver):
    """The kernel solver of the paper: fixed-point iteration of integrals along characteristics."""

    def _attempt(
        self, problem: KernelProblem, row: int, sectors: list[Sector], kinks: Array, degree: int
    ) -> Attempt:
        grid = _Grid(problem, row, sectors, degree)
        entries = [_Entry(grid, j) for j in range(len(problem.mu))]
        own = grid.lambdas(grid.s)
        reaction = (
            (problem.reaction(grid.s) + problem.mu[row] * np.eye(len(entries)))
            * own[:, None, :]
            / own[..., None]
        )
        carried = problem.trace_term(grid.s) * (problem.carried * grid.ds[:, None] / own)[..., None]
        G, change = np.zeros_like(own), np.inf
        for _ in range(_MOST_PASSES):
            forces = np.einsum("pk,pkj->pj", G, reaction)
            integrals = np.einsum("pk,pkj->pj", G, carried).reshape(
                len(sectors), len(grid.t), len(grid.t), -1
            )
            bottom = integrals.sum(axis=(0, 2)) - problem.trace_term(grid.floor)[:, row]
            passes = [
                entry.improve(G[:, j], forces[:, j], bottom[:, j])
                for j, entry in enumerate(entries)
            ]
            G, previous = np.stack([values for values, _ in passes], axis=1), G
            change, before = float(np.linalg.norm(G - previous) / (np.linalg.norm(G) or 1)), change
            if change < 1e-14 or before < change < 1e-9:
                break
        coefficients = grid.project(G).reshape(len(sectors), -1, len(entries))
        missed = (grid.table @ coefficients).reshape(G.shape) - G
        size = np.sqrt(np.mean(G**2) * len(entries)) or 1
        tensors = (grid.basis.to_tensor(part.T) for part in coefficients)
        patches = tuple(map(Patch, sectors, tensors))
        # The polynomials' slopes are less accurate than their values, so the condition that
        # holds one is checked too.
        value, slope = (patches[-1].at(grid.floor, 0 * grid.floor, by) for by in ("", "s"))
        robin = (slope - problem.robin * value - bottom) * problem.length / degree
        robin *= (problem.order[row] >= 0) & ~problem.dirichlet
        errors = [np.sqrt(np.mean(missed**2)), np.sqrt(np.mean(robin**2)), *(g for _, g in passes)]
        return float(max(change, max(errors) / size)), patches


class _Grid:
    """The Gauss points of all sectors of one row, as flat lists."""

    def __init__(
        self, problem: KernelProblem, row: int, sectors: list[Sector], degree: int
    ) -> None:
        self.problem, self.row, self.sectors, self.basis = (
            problem,
            row,
            sectors,
            triangle_basis(degree),
        )
        self.t, self.lambdas = legendre.gauss(degree + 3)[0], problem.diffusion.diagonal
        self.floor = self.t * problem.length
        self.s, self.ds = np.concatenate(
            [s.quadrature(self.floor, len(self.t)) for s in sectors], axis=1
        ).reshape(2, -1)
        self.z = np.tile(np.repeat(self.floor, len(self.t)), len(sectors))
        self.table = self.basis.gauss_table().reshape(len(self.t) ** 2, -1)

    def project(self, values: Array) -> Array:
        """Return the coefficients, sector after sector, of values at the points."""
        pieces = values.reshape(len(self.sectors), len(self.table), -1)
        return (self.basis.projection @ pieces).reshape(-1, *values.shape[1:])

    def roughness(self, values: Array) -> Array:
        """Return a penalty on each coefficient of the values, and what the coefficients miss."""
        coefficients = self.project(values).reshape(len(self.sectors), len(self.basis.m), -1)
        missed = (self.table @ coefficients).reshape(len(values), -1) - values.reshape(
            len(values), -1
        )
        weighted = self.basis.penalty[:, None] * coefficients
        return np.vstack([*weighted, missed / np.sqrt(len(values))])

    def time(self, k: int) -> Profile:
        """Return phi_k."""
        return self.problem.travel_time[k, k]

    def line_integrals(self, j: int, sign: int, level: Array, start: Array, end: Array) -> Array:
        """Return the matrix from coefficients to int f d sigma along rho = level + sign sigma."""
        order, length = self.problem.order, self.problem.length
        crossings = [start, end]
        for k in np.flatnonzero(order[self.row] > 0).tolist():
            direction = 1 if sign < 0 else order[j, k]
            if direction:
                where = invert((self.time(k) - self.time(j) * sign) * direction, level * direction)
                crossings.append(np.clip(where, start, end))
        s, ds = legendre.composite_gauss(np.sort(crossings, axis=0).T, self.basis.degree // 2 + 6)
        z = invert(self.time(self.row), level[:, None] + sign * self.time(j)(s)[..., 0, 0])
        weights, left, blocks = ds / np.sqrt(self.lambdas(s)[..., j]), np.ones(s.shape, bool), []
        for sector in self.sectors:
            lower, height = sector.extent(z)
            here = left & ((s >= lower) | (sector is self.sectors[-1]))
            theta = np.clip((s - lower) / np.maximum(height, 1e-300), 0, 1)
            blocks.append(self.basis.sums(z / length, theta, weights * here))
            left &= ~here
        return np.hstack(blocks)


class _Entry:
    """The two integrals of one entry, as matrices, and the boundary data at which they start."""

    def __init__(self, grid: _Grid, j: int) -> None:
        self.grid, self.j, problem, i = grid, j, grid.problem, grid.row
        self.order, own, other = problem.order[i, j], grid.time(i), grid.time(j)
        # The points at s = 0 follow those of the grid.
        z, s = np.r_[grid.z, grid.floor], np.r_[grid.s, 0 * grid.floor]
        rho, sigma, self.count = own(z).ravel(), other(s).ravel(), len(grid.z)
        self.factor = (grid.lambdas(z)[:, i] * grid.lambdas(s)[:, j]) ** 0.25
        self.potential = (self._potential(j, s) - self._potential(i, z))[: self.count]
        foot = invert(own + other, rho + sigma)
        self.on_diagonal = self._slope_on_diagonal(foot)
        self.first = grid.line_integrals(j, -1, rho + sigma, s, np.maximum(foot, s))

        level = (rho - sigma)[: self.count]
        start = invert(other - own, -level) if self.order > 0 else 0 * level
        self.second = grid.line_integrals(j, +1, level, np.minimum(start, grid.s), grid.s)
        self.from_floor = self._floor_basis(invert(own, level)) * (level > 0)[:, None]
        self.U_floor = np.zeros(len(grid.t))
        if self.order < 0:
            # U = 0 on the diagonal fixes U(z, 0) up to some z. Beyond, it goes on small and smooth.
            reached = (own - other)(grid.floor).ravel()
            self.to_diagonal = grid.line_integrals(j, +1, reached, 0 * reached, grid.floor)
            self.known = self._floor_basis(invert(own, reached))
            on_grid = self.factor[: self.count, None] * self.from_floor
            self.extension = np.linalg.pinv(np.vstack([self.known, grid.roughness(on_grid)]))

    def _floor_basis(self, z: Array) -> Array:
        return legendre.values(z / self.grid.problem.length, len(self.grid.t))

    def _potential(self, k: int, z: Array) -> Array:
        diffusion = self.grid.problem.diffusion
        value, slope, bend = (
            p.diagonal(z)[:, k]
            for p in (diffusion, diffusion.derivative(), diffusion.derivative().derivative())
        )
        return bend / 4 - 3 * slope**2 / (16 * value)

    def _slope_on_diagonal(self, z: Array) -> Array:
        """Return W on the diagonal."""
        problem, i, j = self.grid.problem, self.grid.row, self.j
        own, other = np.sqrt(self.grid.lambdas(z)[:, [i, j]]).T
        if self.order == 0:
            return -(problem.reaction(z)[:, i, j] + problem.mu[i] * (i == j)) / 2
        return problem.diagonal_slopes(z)[:, i, j] * (other - own) / np.sqrt(own * other)

    def _floor(self, W: Array, coefficients: Array, bottom: Array) -> tuple[Array, float]:
        """Return the Legendre coefficients of U(z, 0), and how far they miss their condition."""
        grid, problem, j = self.grid, self.grid.problem, self.j
        factor, series = self.factor[self.count :], legendre.projection(len(grid.t))
        if self.order < 0:
            wanted = -self.to_diagonal @ coefficients
            rough = grid.roughness(self.factor[: self.count] * (self.second @ coefficients))
            fitted = self.extension @ np.concatenate([wanted, -rough[:, 0]])
            return fitted, float(
                np.sqrt(np.mean((self.known @ fitted - wanted) ** 2)) * factor.max()
            )
        if problem.dirichlet[j]:
            return series @ (-bottom / factor), 0.0
        at_zero = problem.diffusion.diagonal(0.0)[j]
        robin = problem.robin[j] - problem.diffusion.derivative().diagonal(0.0)[j] / (4 * at_zero)
        across = np.sqrt(at_zero) * (
            robin * (self._floor_basis(grid.floor) @ self.U_floor) + bottom / factor
        )
        along = (W - across) / np.sqrt(grid.lambdas(grid.floor)[:, grid.row])
        integrated = (legendre.integration(len(grid.t)) @ series @ along)[:-1] * problem.length
        integrated[0] += self._at_origin()
        return integrated, 0.0

    def _at_origin(self) -> float:
        problem = self.grid.problem
        value = problem.diagonal_values(np.zeros(1))[0, self.grid.row, self.j]
        return float(value / np.sqrt(problem.diffusion.diagonal(0.0)[self.j]))

    def improve(self, G: Array, force: Array, bottom: Array) -> tuple[Array, float]:
        """Return the next approximation of the entry at the points, and its gap on the diagonal."""
        factor, project = self.factor[: self.count], self.grid.project
        W = self.on_diagonal + self.first @ project((force + self.potential * G) / factor)
        coefficients = project(W[: self.count])
        self.U_floor, gap = self._floor(W[self.count :], coefficients, bottom)
        return factor * (self.from_floor @ self.U_floor + self.second @ coefficients), gap
