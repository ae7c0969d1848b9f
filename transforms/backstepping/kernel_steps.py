"""The two Volterra steps: the kernels K and M."""

from dataclasses import KW_ONLY, dataclass
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from ...blocks.distributed.transport import TransportPDE
from ...errors import ModelError
from ...graph.graph import CouplingGraph
from ...numerics.arrays import Array, as_positive, as_real, as_vector
from ...numerics.kernels.row_solver import Problem
from ...numerics.kernels.volterra_operator import InverseKernel
from ...support.breakdown import designing
from ..step import Step
from .kernel_equations import (
    KernelStep,
    check_convergence,
    check_spacing,
    kernel_problem,
    solve_kernel,
    trace_term,
    transport_problem,
)
from .roles import Roles
from .targets import choose_mu, current_mu, diffusion_modes, promised_part, target_spectrum


@dataclass(frozen=True)
class Backstepping(KernelStep):
    """Replace the PDE's reaction A(z) x by -mu x.

    The change of coordinates is::

        x~(z) = x(z) - int_0^z K(z, s) x(s) ds

    The results are ``mu``, the kernel ``K``, the kernel ``K_I`` of the inverse, and ``A0`` of the
    term ``-A0(z) x~(0)`` that remains in the PDE.

    For transport, the new reaction is zero, and x~(0) stands for the components that leave there.
    That target comes to rest in a finite time, so it takes no mu.

    Parameters
    ----------
    mu : array_like, optional
        One number, or one for each component. It must make the target PDE stable.
    tolerance : float
        The relative residual that the kernel equations are solved to.
    solver : KernelSolver
        A `SpectralSolver`, a `SuccessiveApproximation`, or a function of your own.
    decay_rate : float, optional
        Give this in the place of `mu`, to have mu chosen for that rate.

    Examples
    --------
    >>> step = pb.Backstepping(mu=2.0).apply(pb.standard_plant(Lambda=1, A=10))
    >>> print(step["K"](1.0, 0.5).round(3))
    [[-15.813]]
    """

    mu: ArrayLike | None = None
    _: KW_ONLY
    decay_rate: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.mu is not None and self.decay_rate is not None:
            raise ModelError("Give either mu or decay_rate.")
        if self.decay_rate is not None:
            as_positive(self.decay_rate, "decay_rate")
        if self.mu is not None:
            as_real(self.mu, "mu")

    @designing()
    def apply(self, graph: CouplingGraph) -> Step:
        """Solve for K and rewrite the graph.

        Parameters
        ----------
        graph : CouplingGraph
            A graph with one PDE, which has smooth coefficients and no advection. For transport, one
            after `DiagonalScaling`.

        Returns
        -------
        Step
        """
        roles = Roles.find(self, graph)
        pde, assigned, spacing = roles.pde, {}, []
        if isinstance(pde, TransportPDE):
            if np.any(self.mu):
                raise ModelError("Transport comes to rest in a finite time, and takes no mu.")
            mu, problem = np.zeros(pde.size), cast(Problem, transport_problem(roles))
        else:
            mu = target_mu(self, roles)
            problem, spacing = kernel_problem(roles, mu), check_spacing(pde)
            assigned = {pde.name: promised_part(target_spectrum(pde, mu), pde)}
        change = solve_kernel(self, pde, problem, symbol=r"\tilde{x}")
        after = change.rewrite(graph)
        results = {
            "mu": mu,
            "K": change.kernel,
            "K_I": InverseKernel(change.kernel),
            "A0": trace_term(self, after),
        }
        return Step(
            self.name,
            graph,
            change,
            results,
            assigned=assigned,
            conditions=[check_convergence(self, change.kernel, pde), *spacing],
            after=after,
        )


def target_mu(step: Backstepping, roles: Roles) -> Array:
    """Return mu for each component: the given one after a check, or one for the decay rate."""
    pde = roles.rod
    if step.decay_rate is not None:
        return choose_mu(pde, step.decay_rate, roles.zeros())
    if step.mu is None:
        raise ModelError("Give either mu or decay_rate.")
    mu = as_vector(step.mu, "mu", pde.size)
    least = diffusion_modes(pde)[:, 0]
    too_small = np.flatnonzero(mu <= least)
    if len(too_small) > 0:
        i = too_small[0]
        bound = "positive" if least[i] == 0 else f"above {least[i]:.4g}"
        raise ModelError(f"mu must be {bound} for a stable target, but is {mu[i]:g}.")
    return mu


@dataclass(frozen=True)
class Triangularisation(KernelStep):
    """Make the PDE's term -H0(z) e(0) strictly triangular, so that its components form a cascade.

    The change of coordinates is::

        e~(z) = e(z) - int_0^z M(z, s) e(s) ds

    The results are the kernel ``M``, the kernel ``M_I`` of the inverse, and ``A0_tilde``, which
    takes the place of H0. For transport, that holds for the components that run toward z = 0.

    Parameters
    ----------
    tolerance : float
        The relative residual that the kernel equations are solved to.
    solver : KernelSolver
        A `SpectralSolver`, a `SuccessiveApproximation`, or a function of your own.
    """

    @designing()
    def apply(self, graph: CouplingGraph) -> Step:
        """Solve for M and rewrite the graph.

        Parameters
        ----------
        graph : CouplingGraph
            A graph after `Backstepping`, and usually after `SensorDecoupling`.

        Returns
        -------
        Step
        """
        roles = Roles.find(self, graph)
        mu = current_mu(roles)
        problem = transport_problem(roles) if roles.is_transport else kernel_problem(roles, mu)
        change = solve_kernel(self, roles.pde, problem, symbol=r"\tilde{\varepsilon}")
        after = change.rewrite(graph)
        results = {
            "M": change.kernel,
            "M_I": InverseKernel(change.kernel),
            "A0_tilde": trace_term(self, after),
        }
        conditions = [check_convergence(self, change.kernel, roles.pde)]
        return Step(self.name, graph, change, results, conditions=conditions, after=after)
