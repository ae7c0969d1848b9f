"""The two Volterra steps: the kernels K and M."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import reduce
from operator import add
from typing import Any

import numpy as np

from ...blocks.distributed.parabolic import ParabolicPDE, drift_of
from ...errors import DesignWarning, ModelError, warn
from ...graph.graph import CouplingGraph
from ...graph.readout import Readout
from ...numerics.arrays import Array, as_positive, as_real, as_vector
from ...numerics.functions.profile import Profile, constant, trimmed
from ...numerics.kernels.characteristics import compare_diffusion
from ...numerics.kernels.kernel_problem import KernelProblem
from ...numerics.kernels.sector_kernel import SectorKernel
from ...numerics.kernels.spectral_solver import SpectralSolver
from ...numerics.kernels.volterra_operator import InverseKernel
from ...support.breakdown import designing
from ..changes.volterra import Volterra
from ..step import Condition, Step, Transformation
from .roles import Roles
from .smoothness import remark_on_steepness, require_smooth
from .targets import choose_mu, current_mu, diffusion_modes, target_spectrum

KernelSolver = Callable[[KernelProblem, float], SectorKernel]


def source_profile(roles: Roles, gain: Callable[[Readout], Array]) -> Profile:
    """Return the profile with which something acts along the PDE; `gain` picks that something."""
    pde = roles.pde
    nothing = constant(gain(Readout(pde.size)), pde.length)
    parts = (port.profile @ gain(fed) for port, fed in roles.equations.sources(pde))
    return trimmed(reduce(add, parts, nothing))


def trace_term(step: Transformation, graph: CouplingGraph) -> Profile:
    """Return the H(z) of a term -H(z) x(0) in the PDE's equation."""
    roles = Roles.find(step, graph)
    return -source_profile(roles, roles.on_trace)


def kernel_problem(roles: Roles, mu: Array) -> KernelProblem:
    """Return the kernel equations for the graph's PDE, if they have a solution."""
    pde = roles.pde
    if drift_of(pde).magnitude.any():
        raise roles.missing(
            "a PDE without advection", f"'{pde.name}' has some", "Put HopfCole before it."
        )
    require_smooth(pde)
    robin = roles.equations.into(pde.left).gain(pde.at(0)).diagonal()
    H = -source_profile(roles, roles.on_trace)
    return KernelProblem(pde.diffusion, pde.reaction, mu, robin, pde.left_bc.dirichlet, H)


def check_spacing(pde: ParabolicPDE) -> list[Condition]:
    """Remark on diffusion coefficients that are close but not equal, and warn if very close."""
    compare_diffusion(pde.diffusion)  # coefficients that cross are refused outright
    values = pde.diffusion.diagonal(np.linspace(0, pde.length, 101))
    gaps = abs(values[:, :, None] / values[:, None, :] - 1).min(axis=0)
    closest = gaps[gaps > 1e-11].min(initial=np.inf)
    if closest > 0.05:
        return []
    statement = (
        f"Two diffusion coefficients of '{pde.name}' differ by only {100 * closest:.2g}%, and the "
        "kernel grows as the inverse of that. A design for equal ones is usually far more robust."
    )
    if closest < 0.005:
        warn(statement, DesignWarning)
    return [Condition("Distinct diffusion", statement, notable=True)]


@dataclass(frozen=True, kw_only=True)
class KernelStep(Transformation):
    """A step that solves kernel equations to a relative residual of `tolerance`."""

    tolerance: float = 1e-6
    solver: KernelSolver = SpectralSolver()

    def __post_init__(self) -> None:
        if not 1e-14 <= as_positive(self.tolerance, "tolerance") <= 1e-2:
            raise ModelError(
                f"tolerance must lie between 1e-14 and 1e-2, but is {self.tolerance:g}."
            )

    def _change(self, roles: Roles, problem: KernelProblem, symbol: str) -> Volterra:
        kernel = self.solver(problem, self.tolerance)
        # The residual counts a slope as 1 / degree of a value.
        accuracy = 5 * kernel.degree * min(kernel.residual, self.tolerance) + 1e-11
        return Volterra(roles.pde, kernel, -np.diag(problem.mu), tolerance=accuracy, symbol=symbol)

    def _convergence(self, kernel: SectorKernel, pde: ParabolicPDE) -> Condition:
        converged = kernel.residual <= self.tolerance
        statement = (
            f"The kernel of '{self.name}' has the residual {kernel.residual:.1e} at degree "
            f"{kernel.degree}, against a tolerance of {self.tolerance:.1e}."
        )
        if not converged:
            statement += " Smoother coefficients, a smaller mu or slower poles make it easier."
            if roughness := remark_on_steepness(pde):
                statement += f" {roughness}"
            warn(f"Not converged. {statement}", DesignWarning)
        return Condition("Convergence", statement, converged)


@dataclass(frozen=True)
class Backstepping(KernelStep):
    """Replace the reaction A(z) x by -mu x, through x~ = x - int_0^z K(z, s) x(s) ds.

    Give `mu`, one number or one for each component, or a `decay_rate` to have it chosen.
    Results: mu, K, K_I (the inverse's kernel), and A0 of the remaining term -A0(z) x~(0).
    """

    mu: Any = None
    _: KW_ONLY
    decay_rate: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.mu is None) == (self.decay_rate is None):
            raise ModelError("Give either mu or decay_rate.")
        if self.mu is None:
            as_positive(self.decay_rate, "decay_rate")
        else:
            as_real(self.mu, "mu")

    def _mu(self, roles: Roles) -> Array:
        if self.decay_rate is not None:
            return choose_mu(roles.pde, self.decay_rate, roles.zeros())
        mu = as_vector(self.mu, "mu", roles.pde.size)
        least = diffusion_modes(roles.pde)[:, 0]
        if (mu <= least).any():
            k = int(np.argmax(mu <= least))
            bound = f"above {least[k]:.4g}" if least[k] else "positive"
            raise ModelError(f"mu must be {bound} for a stable target, but is {mu[k]:g}.")
        return mu

    @designing()
    def apply(self, graph: CouplingGraph) -> Step:
        """Solve for K and rewrite the graph."""
        roles = Roles.find(self, graph)
        pde, mu = roles.pde, self._mu(roles)
        problem = kernel_problem(roles, mu)
        spacing = check_spacing(pde)
        change = self._change(roles, problem, r"\tilde{x}")
        after = change.rewrite(graph)
        results = {
            "mu": mu,
            "K": change.kernel,
            "K_I": InverseKernel(change.kernel),
            "A0": trace_term(self, after),
        }
        assigned = {pde.name: target_spectrum(pde, mu)[: pde.size + 2]}
        return Step(
            self.name,
            graph,
            change,
            results,
            assigned=assigned,
            conditions=[self._convergence(change.kernel, roles.pde), *spacing],
            after=after,
        )


@dataclass(frozen=True)
class Triangularisation(KernelStep):
    """Make the term -H0(z) e(0) strictly triangular, through e~ = e - int_0^z M(z, s) e(s) ds.

    The PDE's components then form a cascade. Results: M, M_I and A0_tilde, which replaces H0.
    """

    @designing()
    def apply(self, graph: CouplingGraph) -> Step:
        """Solve for M and rewrite the graph."""
        roles = Roles.find(self, graph)
        problem = kernel_problem(roles, current_mu(roles))
        change = self._change(roles, problem, r"\tilde{\varepsilon}")
        after = change.rewrite(graph)
        results = {
            "M": change.kernel,
            "M_I": InverseKernel(change.kernel),
            "A0_tilde": trace_term(self, after),
        }
        return Step(
            self.name,
            graph,
            change,
            results,
            conditions=[self._convergence(change.kernel, roles.pde)],
            after=after,
        )
