"""Set up a graph's kernel equations, solve them, and judge the solution."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ...blocks.distributed.parabolic import ParabolicPDE, drift_of
from ...blocks.distributed.transport import TransportPDE, reaction_of, velocity_of
from ...errors import DesignWarning, ModelError, warn
from ...graph.graph import CouplingGraph
from ...graph.readout import Readout
from ...numerics.arrays import Array, as_positive
from ...numerics.functions.profile import Profile
from ...numerics.kernels.characteristics import compare_diffusion
from ...numerics.kernels.kernel_problem import KernelProblem
from ...numerics.kernels.row_solver import Problem
from ...numerics.kernels.sector_kernel import SectorKernel
from ...numerics.kernels.spectral_solver import SpectralSolver
from ...numerics.kernels.transport.problem import TransportProblem
from ..changes.volterra import Volterra
from ..step import Condition, Transformation
from .roles import Roles
from .smoothness import remark_on_steepness, require_smooth
from .transport.scaling import reaction_among_equals

KernelSolver: TypeAlias = Callable[[Problem, float], SectorKernel]
"""Solves kernel equations to a tolerance, as `SpectralSolver` and `SuccessiveApproximation` do."""

DEFAULT_SOLVER = SpectralSolver()
DEFAULT_TOLERANCE = 1e-6
"""The relative residual of a kernel: a tenth of what `verify` allows a step by default."""

# Doubles cannot reach a smaller residual, and a larger one spoils the eigenvalues.
_TIGHTEST_TOLERANCE = 1e-14
_LOOSEST_TOLERANCE = 1e-2

# A term that a kernel should cancel is dropped up to this multiple of the error that its residual
# suggests, and always up to what rounding leaves.
_SAFETY_FACTOR = 5
_ROUNDING = 1e-11

# The kernel grows as the inverse of the relative gap between two diffusion coefficients. So a gap
# of 5% is worth a remark, and one of 0.5% a warning. A gap at the level of rounding is none.
_NOTABLE_GAP = 0.05
_WARNING_GAP = 0.005
_GAP_POINTS = 101  # at which the gap is sampled; the coefficients are smooth


@dataclass(frozen=True, kw_only=True)
class KernelStep(Transformation):
    """A step that has its `solver` solve kernel equations to a relative residual of `tolerance`."""

    tolerance: float = DEFAULT_TOLERANCE
    solver: KernelSolver = DEFAULT_SOLVER

    def __post_init__(self) -> None:
        tolerance = as_positive(self.tolerance, "tolerance")
        if not _TIGHTEST_TOLERANCE <= tolerance <= _LOOSEST_TOLERANCE:
            raise ModelError(f"tolerance must lie between 1e-14 and 1e-2, but is {tolerance:g}.")


def trace_term(step: Transformation, graph: CouplingGraph) -> Profile:
    """Return the H(z) of a term -H(z) x(0) in the PDE's equation."""
    roles = Roles.find(step, graph)
    return -roles.source_profile(roles.on_trace)


def kernel_problem(roles: Roles, mu: Array) -> KernelProblem:
    """Return the kernel equations for the graph's PDE, if they have a solution."""
    pde = roles.rod
    has_advection = drift_of(pde).magnitude.any()
    if has_advection:
        raise roles.missing(
            "a PDE without advection", f"'{pde.name}' has some", "Put HopfCole before it."
        )
    require_smooth(pde)
    robin = roles.equations.into(pde.left).gain(pde.at(0)).diagonal()
    H = -roles.source_profile(roles.on_trace)
    return KernelProblem(pde.diffusion, pde.reaction, mu, robin, pde.left_bc.dirichlet, H)


def transport_problem(roles: Roles) -> TransportProblem:
    """Return the kernel equations for the graph's transport PDE, if they have a solution."""
    pipe = roles.pipe
    require_smooth(pipe)
    if reaction_among_equals(pipe).magnitude.any():
        raise roles.missing(
            "a reaction with no diagonal",
            f"'{pipe.name}' has one",
            "Put DiagonalScaling before it.",
        )
    inflow = roles.on_trace(roles.equations.resolve(Readout.of(pipe.at(0))))
    source = roles.source_profile(roles.on_trace)
    return TransportProblem(velocity_of(pipe), reaction_of(pipe), inflow, source)


def solve_kernel(
    step: KernelStep, pde: ParabolicPDE | TransportPDE, problem: Problem, symbol: str = ""
) -> Volterra:
    """Solve the kernel equations, and return the change of coordinates with that kernel."""
    kernel = step.solver(problem, step.tolerance)
    residual = min(kernel.residual, step.tolerance)
    # The residual divides the error of a slope by the degree.
    accuracy = _SAFETY_FACTOR * kernel.degree * residual + _ROUNDING
    reaction = -np.diag(problem.mu) if isinstance(problem, KernelProblem) else 0.0
    return Volterra(pde, kernel, reaction, tolerance=accuracy, symbol=symbol)


def check_convergence(
    step: KernelStep, kernel: SectorKernel, pde: ParabolicPDE | TransportPDE
) -> Condition:
    """Say whether a kernel meets the step's tolerance, and warn if it does not."""
    converged = kernel.residual <= step.tolerance
    statement = (
        f"The kernel of '{step.name}' has the residual {kernel.residual:.1e} at degree "
        f"{kernel.degree}, against a tolerance of {step.tolerance:.1e}."
    )
    if not converged:
        smaller = "a weaker coupling" if isinstance(pde, TransportPDE) else "a smaller mu"
        statement += f" Smoother coefficients, {smaller} or slower poles make it easier."
        remark = remark_on_steepness(pde)
        if remark:
            statement += f" {remark}"
        warn(f"Not converged. {statement}", DesignWarning)
    return Condition("Convergence", statement, converged)


def check_spacing(pde: ParabolicPDE) -> list[Condition]:
    """Remark on diffusion coefficients that are close but not equal, and warn if very close."""
    compare_diffusion(pde.diffusion)  # refuses coefficients that cross
    values = pde.diffusion.diagonal(np.linspace(0, pde.length, _GAP_POINTS))
    gaps = abs(values[:, :, None] / values[:, None, :] - 1).min(axis=0)
    closest = gaps[gaps > _ROUNDING].min(initial=np.inf)
    if closest > _NOTABLE_GAP:
        return []
    statement = (
        f"Two diffusion coefficients of '{pde.name}' differ by only {100 * closest:.2g}%, and the "
        "kernel grows as the inverse of that. A design for equal ones is usually far more robust."
    )
    if closest < _WARNING_GAP:
        warn(statement, DesignWarning)
    return [Condition("Distinct diffusion", statement, notable=True)]
