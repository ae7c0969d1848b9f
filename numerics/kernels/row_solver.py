"""What the kernel solvers share: the choice of the degree, and a memory of recent solutions."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from hashlib import blake2b

import numpy as np

from ..arrays import Array, as_count
from .characteristics import Sector, row_sectors
from .kernel_problem import KernelProblem
from .sector_kernel import Patch, SectorKernel

Attempt = tuple[float, tuple[Patch, ...]]

_DEGREES = (14, 18, 24, 32, 40)
_REMEMBERED = 16
RECENT: dict[object, SectorKernel] = {}


def _fingerprint(problem: KernelProblem) -> bytes:
    profiles = (problem.diffusion, problem.reaction, problem.trace_term)
    arrays = [problem.mu, problem.robin, problem.dirichlet, np.array(problem.carried)]
    arrays += [array for profile in profiles for array in (profile.breaks, profile.coefficients)]
    return blake2b(
        b"".join(str(array.shape).encode() + array.tobytes() for array in arrays)
    ).digest()


@dataclass(frozen=True)
class RowSolver(ABC):
    """Solves each row with a rising degree until its residual is met, or at one given `degree`."""

    degree: int | None = None

    def __post_init__(self) -> None:
        if self.degree is not None:
            as_count(self.degree, "degree", 4, 60)

    @abstractmethod
    def _attempt(
        self, problem: KernelProblem, row: int, sectors: list[Sector], kinks: Array, degree: int
    ) -> Attempt:
        """Return a row's relative residual at one degree, and the row."""

    def __call__(self, problem: KernelProblem, tolerance: float) -> SectorKernel:
        """Return the best kernel found; its `residual` says whether it meets the tolerance."""
        key = self, _fingerprint(problem), tolerance
        if (kernel := RECENT.pop(key, None)) is None:
            rows = [self._solve_row(problem, row, tolerance) for row in range(len(problem.mu))]
            residuals, patches = zip(*rows, strict=True)
            kernel = SectorKernel(problem.diffusion, patches, max(residuals))
        RECENT[key] = kernel
        for oldest in list(RECENT)[:-_REMEMBERED]:
            RECENT.pop(oldest, None)
        return kernel

    def _solve_row(self, problem: KernelProblem, row: int, tolerance: float) -> Attempt:
        sectors, kinks = row_sectors(problem.travel_time, problem.order, row)
        attempts = []
        # A single component costs so little that it may as well start higher.
        for degree in (self.degree,) if self.degree else _DEGREES[len(problem.mu) == 1 :]:
            attempts.append(self._attempt(problem, row, sectors, kinks, degree))
            if attempts[-1][0] <= tolerance:
                break
        return min(attempts, key=lambda attempt: attempt[0])
