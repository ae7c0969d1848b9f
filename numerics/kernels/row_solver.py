"""What the kernel solvers share: the choice of the degree, and a memory of recent solutions."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from hashlib import blake2b
from typing import NamedTuple, TypeAlias

import numpy as np

from ...support.caches import Recent
from ...support.progress import progress
from ..arrays import Array, as_count
from .characteristics import Sector
from .kernel_problem import KernelProblem
from .sector_kernel import Patch, SectorKernel
from .transport.problem import TransportProblem

Problem: TypeAlias = KernelProblem | TransportProblem

# The degrees to try. Each is about a third above the last, since the cost grows steeply.
_DEGREES = (14, 18, 24, 32, 40)
# The factors of a row hold a square matrix for each component on each sector. With this many
# entries in all, they take about a gigabyte. That lowers the last degree from 11 components on.
_MOST_ENTRIES = 8e7
# The range of a degree that the user fixes. A sector has about degree^2 / 2 unknowns for each
# component, and its matrices are dense.
_LOWEST_DEGREE = 4
_HIGHEST_DEGREE = 60
# A design has four kernels, so those of the last four designs are kept.
_KERNELS: Recent[SectorKernel] = Recent(16)


class Attempt(NamedTuple):
    """One row of a kernel at one degree, and its relative residual."""

    residual: float
    patches: tuple[Patch, ...]


def _fingerprint(problem: Problem) -> bytes:
    """Return a hash of all the data of a problem."""
    digest = blake2b()
    for array in problem.data():
        digest.update(str(array.shape).encode())
        digest.update(array.tobytes())
    return digest.digest()


@dataclass(frozen=True)
class RowSolver(ABC):
    """Solves each row with a rising degree until its residual is met, or at one given `degree`."""

    degree: int | None = None

    def __post_init__(self) -> None:
        if self.degree is not None:
            as_count(self.degree, "degree", _LOWEST_DEGREE, _HIGHEST_DEGREE)

    @abstractmethod
    def solve_row(
        self, problem: Problem, row: int, sectors: list[Sector], kinks: Array, degree: int
    ) -> Attempt:
        """Solve one row of the kernel equations at one degree.

        Parameters
        ----------
        problem : KernelProblem
            The equations.
        row : int
            Counted from 0.
        sectors : list of Sector
            The parts of the triangle on which the row is smooth, from the diagonal down.
        kinks : ndarray
            For each component, the sector whose lower edge is its kink, or -1.
        degree : int
            The degree of the polynomials.

        Returns
        -------
        Attempt
            The relative residual, and a polynomial for each sector.
        """

    def _raise_degree(
        self, problem: Problem, row: int, kinks: Array, degree: int, earlier: Attempt
    ) -> Attempt:
        """Solve a row again at a higher degree. A solver may start from the earlier attempt."""
        sectors = [patch.sector for patch in earlier.patches]
        return self.solve_row(problem, row, sectors, kinks, degree)

    def __call__(self, problem: Problem, tolerance: float) -> SectorKernel:
        """Solve the kernel equations, or return a recent solution of the same ones.

        Parameters
        ----------
        problem : KernelProblem
            The equations.
        tolerance : float
            The relative residual at which the degree stops rising.

        Returns
        -------
        Kernel
            The best one found. Its `residual` says whether it meets the tolerance.
        """
        key = self, _fingerprint(problem), tolerance
        return _KERNELS.get(key, lambda: self._solve_anew(problem, tolerance))

    def _solve_anew(self, problem: Problem, tolerance: float) -> SectorKernel:
        best = []
        with progress("Solving for a kernel") as report:
            for row in range(problem.size):
                best.append(self._best_attempt(problem, row, tolerance))
                report(len(best) / problem.size)
        rows = tuple(attempt.patches for attempt in best)
        return SectorKernel(problem.diffusion, rows, max(attempt.residual for attempt in best))

    def _degrees(self, components: int, sectors: int) -> list[int]:
        if self.degree is not None:
            return [self.degree]
        if components == 1:
            return list(_DEGREES[1:])  # one component costs so little that it may start higher
        # A degree has about (degree + 1.5)^2 / 2 unknowns.
        most_unknowns = np.sqrt(_MOST_ENTRIES / (components * sectors))
        highest = max(int(np.sqrt(2 * most_unknowns) - 1.5), _DEGREES[0])
        return sorted({min(degree, highest) for degree in _DEGREES})

    def _best_attempt(self, problem: Problem, row: int, tolerance: float) -> Attempt:
        sectors, kinks = problem.sectors(row)
        first, *higher = self._degrees(problem.size, len(sectors))
        attempts = [self.solve_row(problem, row, sectors, kinks, first)]
        for degree in higher:
            if attempts[-1].residual <= tolerance:
                break
            attempts.append(self._raise_degree(problem, row, kinks, degree, attempts[-1]))
        return min(attempts, key=lambda attempt: attempt.residual)
