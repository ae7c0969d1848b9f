"""Solve the kernel equations by least squares on polynomial sectors."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from ...support.progress import pulse
from ..arrays import Array
from .characteristics import Sector
from .row_equations import RowEquations
from .row_solver import Attempt, Problem, RowSolver
from .sector_kernel import Patch
from .transport.problem import TransportProblem
from .transport.row import TransportRow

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
        self, problem: Problem, row: int, sectors: list[Sector], kinks: Array, degree: int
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
        if isinstance(problem, TransportProblem):
            return Attempt(*TransportRow(problem, row, sectors, kinks, degree).solution())
        equations = RowEquations(problem, row, sectors, kinks, degree)
        return _attempt(equations, np.zeros(equations.shape))

    def _raise_degree(
        self, problem: Problem, row: int, kinks: Array, degree: int, earlier: Attempt
    ) -> Attempt:
        sectors = [patch.sector for patch in earlier.patches]
        if isinstance(problem, TransportProblem):
            return self.solve_row(problem, row, sectors, kinks, degree)
        equations = RowEquations(problem, row, sectors, kinks, degree)
        basis = equations.basis
        values = [patch.on_grid(equations.z, basis.nodes) for patch in earlier.patches]
        start = basis.projection @ np.reshape(values, (len(sectors), -1, len(problem.mu)))
        # An attempt that has overflowed is no place to start from.
        return _attempt(equations, np.where(np.isfinite(start), start, 0).transpose(2, 0, 1))


def _attempt(equations: RowEquations, start: Array) -> Attempt:
    coefficients = _solution(equations, start.ravel())
    patches = tuple(
        Patch(sector, equations.basis.to_tensor(coefficients[:, k]))
        for k, sector in enumerate(equations.sectors)
    )
    return Attempt(equations.residual(coefficients), patches)


def _solution(equations: RowEquations, start: Array) -> Array:
    """Return the coefficients that reproduce themselves through the right sides.

    Each component has a factorisation of its own, and GMRES takes care of their coupling.
    """
    components = equations.factorised()

    def respond(flat: Array, fraction_of_data: float) -> Array:
        coefficients = flat.reshape(equations.shape).copy()
        G = equations.on_grid(coefficients)
        pulse()
        # Each component uses what has been found for the others. From the slowest diffusion to the
        # fastest, that takes up to a third fewer steps than the other way.
        for j in reversed(range(len(components))):
            diagonal, inside, edges = equations.right_side(j, G, fraction_of_data)
            coefficients[j] = components[j].solve(
                diagonal, inside @ equations.moments[j].inside, edges
            )
            G[j] = equations.on_grid(coefficients[j])
        return coefficients.ravel()

    # c = respond(c, 1) is a linear system for d = c - start: d - respond(d, 0) = first - start.
    operator = LinearOperator((len(start),) * 2, lambda d: d - respond(d, 0), dtype=float)
    first = respond(start, 1)
    allowed = _GMRES_TOLERANCE * np.linalg.norm(first)
    change, _ = gmres(
        operator, first - start, rtol=0, atol=allowed, restart=_GMRES_STEPS, maxiter=_GMRES_ROUNDS
    )
    return np.reshape(start + change, equations.shape)
