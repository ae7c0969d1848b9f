"""Stabilise the ODE at the far end, and cut its way back into the PDE: the decoupling N."""

from dataclasses import dataclass

import numpy as np

from ...blocks.distributed.parabolic import ParabolicPDE
from ...blocks.distributed.transport import TransportPDE, reaction_of, velocity_of
from ...errors import DesignWarning, warn
from ...graph.graph import CouplingGraph
from ...graph.readout import Readout
from ...numerics.arrays import Array, format_number
from ...numerics.functions.profile import Profile
from ...numerics.linalg.sylvester import solve_initial_value_problem
from ...support.breakdown import designing
from ..changes.shift import Shift
from ..poles.assignment import PoleStep, assign
from ..poles.gain_rules import Poles
from ..step import Condition, Step
from .kernel_equations import trace_term
from .roles import Roles
from .targets import check_theorem, current_mu, target_of
from .transport.reflections import MOST_GROWTH, crossing_times


@dataclass(frozen=True, eq=False)
class FarSystem:
    """The far ODE, w0' = F w0 + B x(0), with its gain. At a Dirichlet end it reads x_z(0).

    Attributes
    ----------
    B, gain, closed : ndarray
        B, K0 and F - B K0.
    initial : list of ndarray
        N(0), and for diffusion N'(0) before a Robin term is added.
    promised : ndarray
        The eigenvalues of `closed` that a design is checked against.
    conditions : list of Condition
        What was checked on the way.
    """

    B: Array
    gain: Array
    closed: Array
    initial: list[Array]
    promised: Array
    conditions: list[Condition]


def stabilise_far(
    roles: Roles, poles: Poles | None, decay_rate: float | None, mu: Array
) -> FarSystem:
    """Check the far ODE and choose its gain."""
    pde, far = roles.pde, roles.far
    terms = roles.terms
    rate = roles.equations.into(far.rate)
    roles.require_only(
        rate,
        [far.state, pde.at(0), pde.slope(0)],
        f"'{far.name}' to be coupled with the {terms.far_end} end of '{pde.name}' alone",
    )
    F = roles.matrix(far)
    B = roles.on_trace(rate)
    target = target_of(roles, mu, decay_rate)

    def explain(mode: complex, state: int) -> str:
        return (
            f"{terms.cannot_reach} the mode at {format_number(mode)} of block '{far.name}': "
            f"{terms.far_pair} is not {terms.stabilisable}, against {terms.far_assumption}. "
            f"Check {terms.row_or_column} {state} of {terms.far_matrix}."
        )

    assignment = assign(
        F,
        B,
        poles,
        name=far.name,
        rate=target.rate,
        avoid=np.concatenate([target.spectrum, roles.zeros()]),
        explain=explain,
        terms=terms,
    )
    K0 = assignment.gain
    remark = assignment.remark()
    statement = f"{terms.far_pair} of '{far.name}' is {terms.stabilisable}.{remark}"
    return FarSystem(
        B=B,
        gain=K0,
        closed=F - B @ K0,
        initial=_initial_values(roles, K0),
        promised=assignment.promised(target.horizon),
        conditions=[
            Condition(terms.far_assumption, statement, notable=bool(remark)),
            check_theorem(roles, far.name, assignment.eigenvalues, target.spectrum),
        ],
    )


def _initial_values(roles: Roles, K0: Array) -> list[Array]:
    """Return the values at z = 0 that are -K0 where the end is free, and fit its condition."""
    pde = roles.pde
    condition = roles.equations.condition(pde, 0.0)
    C = condition.gain(roles.far.state)
    if isinstance(pde, TransportPDE):
        return [C - (roles.at_right.T + roles.on_trace(condition)) @ K0]
    is_dirichlet = pde.left_bc.dirichlet[:, None]
    return [np.where(is_dirichlet, C, -K0), np.where(is_dirichlet, -K0, C)]


def decoupling_profile(roles: Roles, system: FarSystem) -> Profile:
    """Return the N with which x - N w0 is no longer driven by w0, inside or at z = 0."""
    pde, far = roles.pde, roles.far

    def gain_on_far(fed: Readout) -> Array:
        """Return the gain on w0, with -K0 w0 in the place of x(0)."""
        return fed.gain(far.state) - roles.on_trace(fed) @ system.gain

    forcing, F = roles.source_profile(gain_on_far), system.closed
    if isinstance(pde, ParabolicPDE):
        value, slope = system.initial
        slope = slope + roles.equations.condition(pde, 0.0).gain(pde.at(0)) @ value
        return solve_initial_value_problem(pde.diffusion, pde.reaction, F, forcing, [value, slope])
    # Downstream of the ODE, N undoes its decay. For a fast mode that would cost all digits. So the
    # ODE then goes on driving those components, which is a cascade too.
    leaves = ~roles.entering
    growth = -np.linalg.eigvals(F).real.min() * crossing_times(roles)[leaves].max(initial=0)
    rows = np.diag(roles.entering | (growth <= MOST_GROWTH)).astype(float)
    initial = [rows @ system.initial[0]]
    return rows @ solve_initial_value_problem(
        -velocity_of(pde), reaction_of(pde), F, rows @ forcing, initial
    )


@dataclass(frozen=True)
class SensorDecoupling(PoleStep):
    """Give the ODE at z = 0 its poles, and stop it from driving the PDE there or along the domain.

    The change of coordinates, and the equation for N, are::

        e(z) = x~(z) - N(z) w0
        Lambda N'' - mu N - N F0~ = -A0 K0 - K(z, 0) Lambda(0) C0,   N(0) = -K0,   N'(0) = C0

    For transport, -V N' takes the place of Lambda N'' - mu N. N(0) is -K0 for the components that
    leave at z = 0, and C0 - Q0 K0 for the others.

    The results are ``K0``, ``F0_tilde = F0 - B0 K0``, ``N``, and ``H0`` of the term
    ``-H0(z) e(0)`` that the PDE gains.

    Parameters
    ----------
    poles : Poles, optional
        The eigenvalues of ``F0_tilde``, an `LQR`, or K0 as a `GivenGain`. By default they are
        chosen.
    decay_rate : float, optional
        The rate that chosen poles are to beat. By default, mu, or one over a round trip.
    """

    @designing()
    def apply(self, graph: CouplingGraph) -> Step:
        """Place the poles, solve for N and rewrite the graph.

        Parameters
        ----------
        graph : CouplingGraph
            A graph after `Backstepping`, with an ODE at z = 0.

        Returns
        -------
        Step
        """
        roles = Roles.find(self, graph)
        pde, far = roles.pde, roles.far
        system = stabilise_far(roles, self.poles, self.decay_rate, current_mu(roles))
        N = decoupling_profile(roles, system)
        change = Shift(pde.source(N), far.state, symbol=r"\varepsilon")
        after = change.rewrite(graph)
        results = {
            "K0": system.gain,
            "F0_tilde": system.closed,
            "N": N,
            "H0": trace_term(self, after),
        }
        return Step(
            self.name,
            graph,
            change,
            results,
            assigned={far.name: system.promised},
            conditions=system.conditions + _check_decoupled(Roles.find(self, after)),
            after=after,
        )


def _check_decoupled(roles: Roles) -> list[Condition]:
    """Return a failed condition if the far ODE still drives the PDE, except at z = length."""
    pde, far = roles.pde, roles.far
    if not roles.is_driven_by_far:
        return []
    statement = (
        f"Rounding keeps '{far.name}' from being decoupled from '{pde.name}'. Try slower poles "
        f"and smoother coefficients, merge the fast lags of '{far.name}', or use ModalFeedback."
    )
    warn(f"Not converged. {statement}", DesignWarning)
    return [Condition("Convergence", statement, holds=False)]
