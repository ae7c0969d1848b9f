"""The transformation of the paper's remark, which does the work of K, N and M at once."""

from dataclasses import dataclass, replace

import numpy as np

from ...errors import ConvergenceError
from ...graph.graph import CouplingGraph, extended
from ...numerics.arrays import Array
from ...numerics.functions.profile import Profile, constant
from ...numerics.kernels.volterra_operator import InverseKernel
from ...support.breakdown import designing
from ..changes.change import rewrite_equations
from ..changes.shift import Shift
from ..changes.volterra import Volterra
from ..poles.assignment import check_poles
from ..poles.gain_rules import Poles
from ..step import Step
from .kernel_equations import check_convergence, kernel_problem, solve_kernel, trace_term
from .kernel_steps import Backstepping, target_mu
from .roles import Roles
from .sensor_decoupling import FarSystem, decoupling_profile, stabilise_far
from .targets import promised_part, target_spectrum

# K and N agree once a pass changes N by less than this fraction, which is near to rounding.
_SETTLED = 1e-11

# Enough to settle if each pass takes away a little over a third of the error.
_MOST_PASSES = 60


@dataclass(frozen=True)
class OneStep(Backstepping):
    """Do the work of `Backstepping`, `SensorDecoupling` and `Triangularisation` in one step.

    The change of coordinates is::

        e~(z) = x(z) - int_0^z K(z, s) x(s) ds - N(z) w0

    N B0 enters the kernel's condition at s = 0, and the kernel drives N's equation, so the two are
    solved in turn until they agree. The results are ``mu``, ``K``, ``K_I``, ``N``, ``K0``,
    ``F0_tilde`` and ``A0_tilde``, as in those three steps.

    Parameters
    ----------
    mu : array_like, optional
        One number, or one for each component. It must make the target PDE stable.
    poles : Poles, optional
        Those of the ODE at z = 0. By default they are chosen to beat `decay_rate`, or else mu.
    tolerance : float
        The relative residual that the kernel equations are solved to.
    solver : KernelSolver
        A `SpectralSolver`, a `SuccessiveApproximation`, or a function of your own.
    decay_rate : float, optional
        Give this in the place of `mu`, to have mu chosen for that rate.
    """

    poles: Poles | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "poles", check_poles(self.poles))

    @designing()
    def apply(self, graph: CouplingGraph) -> Step:
        """Solve for K and N and rewrite the graph.

        Parameters
        ----------
        graph : CouplingGraph
            A graph as for `Backstepping`, with an ODE at z = 0.

        Returns
        -------
        Step
        """
        roles = Roles.find(self, graph)
        pde, far = roles.rod, roles.far
        mu = target_mu(self, roles)
        system = stabilise_far(roles, self.poles, self.decay_rate, mu)
        volterra, N = self._solve_in_turn(roles, system, mu)
        change = volterra.then(Shift(pde.source(N), far.state, symbol=r"\tilde{\varepsilon}"))
        after = change.rewrite(graph)
        results = {
            "mu": mu,
            "K": volterra.kernel,
            "K_I": InverseKernel(volterra.kernel),
            "N": N,
            "K0": system.gain,
            "F0_tilde": system.closed,
            "A0_tilde": trace_term(self, after),
        }
        assigned = {
            pde.name: promised_part(target_spectrum(pde, mu), pde),
            far.name: system.promised,
        }
        conditions = [check_convergence(self, volterra.kernel, pde), *system.conditions]
        return Step(
            self.name, graph, change, results, assigned=assigned, conditions=conditions, after=after
        )

    def _solve_in_turn(
        self, roles: Roles, system: FarSystem, mu: Array
    ) -> tuple[Volterra, Profile]:
        """Return the change with K, and the N that agrees with it."""
        pde = roles.rod
        problem = kernel_problem(roles, mu)
        if problem.trace_term.magnitude.any():
            raise roles.missing("the plant's own PDE", f"found a self-loop on '{pde.name}'")
        N = constant(system.initial[0], pde.length)
        for _ in range(_MOST_PASSES):
            problem = replace(problem, trace_term=N @ system.B, carried=False)
            volterra = solve_kernel(self, pde, problem)
            after_kernel = Roles(
                self,
                extended(roles.graph, [volterra.pde]),
                rewrite_equations(volterra, roles.equations),
            )
            previous = N
            N = decoupling_profile(after_kernel, system)
            if np.linalg.norm((N - previous).magnitude) <= _SETTLED * np.linalg.norm(N.magnitude):
                return volterra, N
        raise ConvergenceError(
            f"K and N of '{self.name}' did not settle. Use the three separate steps."
        )
