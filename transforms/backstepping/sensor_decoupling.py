"""Stabilise the ODE at the far end, and cut its way back into the PDE: the decoupling N."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import DesignWarning, warn
from ...graph.graph import CouplingGraph
from ...numerics.arrays import Array, format_number
from ...numerics.functions.profile import Profile
from ...numerics.linalg.sylvester import solve_initial_value_problem
from ...support.breakdown import designing
from ..assignment import Assignment, PoleStep, assign
from ..changes.shift import Shift
from ..step import Condition, Step, terms_of
from .kernel_steps import source_profile, trace_term
from .roles import Roles
from .targets import check_theorem, current_mu, pole_rate, target_spectrum


@dataclass(frozen=True, eq=False)
class FarSystem:
    """w0' = F w0 + B trace, with the gain K0 for it, and the values at z = 0 that this gives N."""

    B: Array
    closed: Array
    assignment: Assignment
    value: Array
    slope: Array
    conditions: list[Condition]
    promised: Array


def stabilise_far(roles: Roles, poles: Any, decay_rate: float | None, mu: Array) -> FarSystem:
    """Check the far ODE and choose its gain."""
    pde, far, words = roles.pde, roles.far, terms_of(roles.step)
    driven, boundary = roles.equations.into(far.rate), roles.equations.into(pde.left)
    roles.require_only(
        driven,
        [far.state, pde.at(0), pde.slope(0)],
        f"'{far.name}' to be coupled with the {words.far_end} end of '{pde.name}' alone",
    )
    F, B, target = roles.matrix(far), roles.on_trace(driven), target_spectrum(pde, mu)

    def explain(mode: complex, state: int) -> str:
        return (
            f"{words.cannot} the mode at {format_number(mode)} of block '{far.name}': "
            f"{words.far_pair} is not {words.stabilisable}, against {words.far_assumption}. "
            f"Check {words.line} {state} of {words.far_matrix}."
        )

    avoid = np.concatenate([target, roles.zeros()])
    result = assign(
        F,
        B,
        poles,
        name=far.name,
        rate=pole_rate(decay_rate, mu, target),
        avoid=avoid,
        explain=explain,
        words=words,
    )
    statement = f"{words.far_pair} of '{far.name}' is {words.stabilisable}.{result.remark()}"
    dirichlet, C = pde.left_bc.dirichlet[:, None], boundary.gain(far.state)
    return FarSystem(
        B=B,
        closed=F - B @ result.gain,
        assignment=result,
        promised=result.promised(target[pde.size + 1]),
        value=np.where(dirichlet, C, -result.gain),
        slope=np.where(dirichlet, -result.gain, C),
        conditions=[
            Condition(words.far_assumption, statement, notable=bool(result.remark())),
            check_theorem(roles, far.name, result.eigenvalues, target),
        ],
    )


def decoupling_profile(roles: Roles, system: FarSystem) -> Profile:
    """Return the N with which x - N w0 is no longer driven by w0, inside or at z = 0."""
    pde, far, gain = roles.pde, roles.far, system.assignment.gain
    forcing = source_profile(roles, lambda fed: fed.gain(far.state) - roles.on_trace(fed) @ gain)
    slope = system.slope + roles.equations.into(pde.left).gain(pde.at(0)) @ system.value
    return solve_initial_value_problem(
        pde.diffusion, pde.reaction, system.closed, forcing, system.value, slope
    )


@dataclass(frozen=True)
class SensorDecoupling(PoleStep):
    """Give the far ODE its `poles` and stop it from driving the PDE, through e = x~ - N(z) w0.

        Lambda N'' - mu N - N F0~ = -A0 K0 - K(z, 0) Lambda(0) C0,   N(0) = -K0,   N'(0) = C0

    `poles` may be a GivenGain (K0) or an LQR, and are chosen if left out, to beat
    `decay_rate` or else mu.
    Results: K0, F0_tilde = F0 - B0 K0, N, and H0 of the term -H0(z) e(0) that the PDE gains.
    """

    @designing()
    def apply(self, graph: CouplingGraph) -> Step:
        """Place the poles, solve for N and rewrite the graph."""
        roles = Roles.find(self, graph)
        pde, far = roles.pde, roles.far
        system = stabilise_far(roles, self.poles, self.decay_rate, current_mu(roles))
        N = decoupling_profile(roles, system)
        change = Shift(pde.source(N), far.state, symbol=r"\varepsilon")
        after = change.rewrite(graph)
        return Step(
            self.name,
            graph,
            change,
            {
                "K0": system.assignment.gain,
                "F0_tilde": system.closed,
                "N": N,
                "H0": trace_term(self, after),
            },
            assigned={far.name: system.promised},
            conditions=system.conditions + self._convergence(after),
            after=after,
        )

    def _convergence(self, after: CouplingGraph) -> list[Condition]:
        """Return a failed condition if the far ODE still drives the PDE, except at z = length."""
        roles = Roles.find(self, after)
        pde, far, equations = roles.pde, roles.far, roles.equations
        drives = [equations.into(pde.left), *(fed for _, fed in equations.sources(pde))]
        if not any(fed.gain(far.state).any() for fed in drives):
            return []
        statement = (
            f"Rounding keeps '{far.name}' from being decoupled from '{pde.name}'. Try slower poles "
            f"and smoother coefficients, merge the fast lags of '{far.name}', or use ModalFeedback."
        )
        warn(f"Not converged. {statement}", DesignWarning)
        return [Condition("Convergence", statement, holds=False)]
