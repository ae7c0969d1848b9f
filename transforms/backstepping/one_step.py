"""The transformation of the paper's remark, which does the work of K, N and M at once."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...errors import ConvergenceError
from ...graph.graph import CouplingGraph, extended
from ...numerics.functions.profile import constant
from ...numerics.kernels.volterra_operator import InverseKernel
from ...support.breakdown import designing
from ..assignment import check_poles
from ..changes.shift import Shift
from ..step import Step
from .kernel_steps import Backstepping, kernel_problem, trace_term
from .roles import Roles
from .sensor_decoupling import decoupling_profile, stabilise_far
from .targets import target_spectrum

_MOST_PASSES = 60


@dataclass(frozen=True)
class OneStep(Backstepping):
    """e~ = x - int_0^z K(z, s) x(s) ds - N(z) w0, in the place of the first three steps.

    N B0 enters the kernel's condition at s = 0, and the kernel drives N's equation, so the two
    are solved in turn until they agree. `poles` are the far ODE's; the other arguments are those
    of `Backstepping`. Results: mu, K, K_I, N, K0, F0_tilde and A0_tilde.
    """

    poles: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "poles", check_poles(self.poles))

    @designing()
    def apply(self, graph: CouplingGraph) -> Step:
        """Solve for K and N and rewrite the graph."""
        roles = Roles.find(self, graph)
        pde, far, mu = roles.pde, roles.far, self._mu(roles)
        system, problem = (
            stabilise_far(roles, self.poles, self.decay_rate, mu),
            kernel_problem(roles, mu),
        )
        if problem.trace_term.magnitude.any():
            raise roles.missing("the plant's own PDE", f"found a self-loop on '{pde.name}'")
        N = constant(system.value, pde.length)
        for _ in range(_MOST_PASSES):
            volterra = self._change(
                roles, replace(problem, trace_term=N @ system.B, carried=False), ""
            )
            halfway = Roles(self, extended(graph, [volterra.pde]), volterra._apply(roles.equations))
            N, previous = decoupling_profile(halfway, system), N
            if np.linalg.norm((N - previous).magnitude) <= 1e-11 * np.linalg.norm(N.magnitude):
                break
        else:
            raise ConvergenceError(
                f"K and N of '{self.name}' did not settle. Use the three separate steps."
            )
        change = volterra.then(Shift(pde.source(N), far.state, symbol=r"\tilde{\varepsilon}"))
        after = change.rewrite(graph)
        results = {"mu": mu, "K": volterra.kernel, "K_I": InverseKernel(volterra.kernel), "N": N}
        results |= {
            "K0": system.assignment.gain,
            "F0_tilde": system.closed,
            "A0_tilde": trace_term(self, after),
        }
        return Step(
            self.name,
            graph,
            change,
            results,
            assigned={
                pde.name: target_spectrum(pde, mu)[: pde.size + 2],
                far.name: system.promised,
            },
            conditions=[self._convergence(volterra.kernel, pde), *system.conditions],
            after=after,
        )
