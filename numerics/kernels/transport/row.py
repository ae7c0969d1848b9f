"""One row of a transport kernel, by least squares for polynomials on its sectors."""

from functools import cached_property

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from ....support.progress import pulse
from ...arrays import TINY, Array
from ..chain_least_squares import ChainLeastSquares, Link
from ..characteristics import Sector
from ..sector_kernel import Patch
from ..triangle_basis import triangle_basis
from .problem import TransportProblem, compare_speeds

# An entry that lacks a condition is made small and smooth, by this multiple of the usual penalty.
# With a weaker one it tends to its analytic continuation, which can be a thousand times as large.
_OF_PENALTY = 30
_GMRES_TOLERANCE, _GMRES_STEPS = 1e-13, 120


class TransportRow:
    """The equations of one row. Arrays on the grid are indexed by sector, z and theta."""

    def __init__(
        self, problem: TransportProblem, row: int, sectors: list[Sector], kinks: Array, degree: int
    ) -> None:
        self._problem, self._row, self._sectors, self._kinks = problem, row, sectors, kinks
        self._basis = basis = triangle_basis(degree)
        self._length = length = problem.velocity.length
        self._z = z = basis.nodes * length
        self._s, self._ds = np.swapaxes([own.quadrature(z, len(z)) for own in sectors], 0, 1)
        # Each equation is made free of units, and weighted so that its squares add up to its mean.
        self._speed = abs(problem.velocity.diagonal(z)[:, row])
        self._along = np.sqrt(basis.weights)
        areas = 2 * basis.weights[:, None] * self._ds / length
        self._inside = np.sqrt(areas) * length / self._speed[:, None]
        self._reaction, self._source = problem.reaction(self._s), problem.source(self._s)
        self._top, self._bottom = basis.table(basis.nodes, np.array([1.0, 0.0])).swapaxes(0, 1)

        order, runs_back = compare_speeds(problem.velocity)[row], problem.runs_back
        self._has_diagonal = order != 0
        self._has_bottom = (order >= 0) & runs_back[row]
        self._is_open = ~np.isnan(order) & ~self._has_bottom
        self._shape = problem.size, len(sectors), len(basis.m)
        self._factors: dict[int, ChainLeastSquares] = {}

    @cached_property
    def _derivatives(self) -> list[tuple[Array, Array]]:
        """For each sector, the functions' derivatives by z and by s: z, theta, function."""
        nodes, found = self._basis.nodes, []
        by_t, by_theta = (
            self._basis.table(nodes, nodes, 1, 0),
            self._basis.table(nodes, nodes, 0, 1),
        )
        for sector in self._sectors:
            by_s = by_theta / sector.extent(self._z)[1][:, None, None]
            lower_z, height_z = sector.extent(self._z[:, None], 1)
            found.append(
                (by_t / self._length - (lower_z + nodes * height_z)[..., None] * by_s, by_s)
            )
        return found

    def _operator(self, j: int, k: int) -> Array:
        """Return the weighted v_row K_z + (K v_j)_s of entry j on sector k."""
        velocity, (by_z, by_s) = self._problem.velocity, self._derivatives[k]
        matrix = velocity.diagonal(self._z)[:, self._row, None, None] * by_z
        matrix += velocity.diagonal(self._s[k])[..., j, None] * by_s
        slopes = velocity.derivative().diagonal(self._s[k])[..., j].reshape(-1, 1)
        flat = matrix.reshape(len(slopes), -1) + slopes * self._basis.gauss_table
        return np.asarray(flat * self._inside[k].reshape(-1, 1))

    def _equations(self, j: int) -> tuple[Array, list[Link]]:
        """Return the left sides of entry j: on the diagonal, and then sector by sector."""
        top, bottom = self._along[:, None] * self._top, self._along[:, None] * self._bottom
        none, last = top[:0], len(self._sectors) - 1
        penalty = _OF_PENALTY * self._basis.penalty if self._is_open[j] else np.zeros(0)
        links = []
        for k in range(last + 1):
            is_tied = self._has_bottom[j] if k == last else self._kinks[j] != k
            below = top if is_tied and k < last else none
            links.append(Link(self._operator(j, k), bottom if is_tied else none, below, penalty))
        return top if self._has_diagonal[j] else none, links

    def _right_side(self, j: int, c: Array, with_data: bool) -> tuple[Array, Array, list[Array]]:
        """Return the right sides of entry j in the same order, given all coefficients."""
        problem, row, z = self._problem, self._row, self._z
        K = self._basis.on_grid(c, 0, 0)
        inside = -np.einsum("lkzt,kztl->kzt", K, self._reaction[..., j]) * self._inside
        diagonal = np.zeros(0)
        if self._has_diagonal[j]:
            v = problem.velocity.diagonal(z)
            diagonal = (
                with_data * self._along * problem.reaction(z)[:, row, j] / (v[:, row] - v[:, j])
            )
        edges = [np.zeros(len(z) * (self._kinks[j] != k)) for k in range(len(self._sectors) - 1)]
        bottom = np.zeros(0)
        if self._has_bottom[j]:
            column, v = np.count_nonzero(problem.runs_back[:j]), problem.velocity.diagonal(0.0)
            reflected = v * problem.inflow[:, column] * ~problem.runs_back
            bottom = (
                with_data * problem.source(z)[:, row, column]
                - reflected @ c[:, -1] @ self._bottom.T
            )
            bottom -= np.einsum("lkzt,kztl,kzt->z", K, self._source[..., column], self._ds)
            bottom *= self._along / v[j]
        return diagonal, inside.reshape(len(inside), -1), [*edges, bottom]

    def _sweep(self, flat: Array, with_data: bool) -> Array:
        """Solve for each entry in turn, with the others as they are."""
        c = flat.reshape(self._shape).copy()
        pulse()
        for j in range(len(c)):
            diagonal, inside, edges = self._right_side(j, c, with_data)
            if j not in self._factors and (diagonal.any() or inside.any() or edges[-1].any()):
                self._factors[j] = ChainLeastSquares(*self._equations(j))
            c[j] = self._factors[j].solve(diagonal, inside, edges) if j in self._factors else 0
        return c.ravel()

    def solution(self) -> tuple[float, tuple[Patch, ...]]:
        """Return the relative residual, and a polynomial for each sector."""
        first = self._sweep(np.zeros(self._shape), True)
        coupled = LinearOperator(
            (len(first),) * 2, lambda c: c - self._sweep(c, False), dtype=float
        )
        found, _ = gmres(coupled, first, rtol=_GMRES_TOLERANCE, restart=_GMRES_STEPS, maxiter=1)
        c = found.reshape(self._shape)
        tensors = (self._basis.to_tensor(c[:, k]) for k in range(len(self._sectors)))
        patches = tuple(map(Patch, self._sectors, tensors))
        size = max(float(np.linalg.norm(patch.tensor)) for patch in patches)
        defect = max((float(np.linalg.norm(own)) for own in self._defects(c)), default=0.0)
        return defect / max(size, float(TINY)), patches

    def _defects(self, c: Array) -> list[Array]:
        defects = []
        for j in self._factors:
            (first, links), (diagonal, inside, edges) = (
                self._equations(j),
                self._right_side(j, c, True),
            )
            defects.append(first @ c[j, 0] - diagonal)
            for k, link in enumerate(links):
                below = link.right @ c[j, k + 1] if len(link.right) else 0
                defects += [link.own @ c[j, k] - inside[k], link.left @ c[j, k] - below - edges[k]]
        return defects
