"""The step that yields the control law when the input acts through an ODE."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ....blocks.ports import Integral
from ....graph.graph import CouplingGraph
from ....graph.readout import Readout, differentiated, terms_where
from ....graph.rewriting.collect import simplified
from ....graph.rewriting.equations import Equations
from ....numerics.arrays import Array
from ....numerics.functions.profile import constant
from ....support.breakdown import designing
from ...changes.change import Change, Composition, rewrite_equations
from ...changes.lumped import Feedback, feedback_from_boundary
from ...changes.shift import Shift
from ...poles.assignment import Assignment
from ...poles.gain_rules import GainRule
from ...step import Condition, Step
from ..roles import Roles
from ..transport.inflow import Inflow
from .law_step import LawStep, inflow_for, roles_for_law, stabilise_near, without_blocks
from .zero_dynamics import ACCURACY, InternalShift, check_zeros, decouple_internal

# In its decoupling form, an ODE's outputs are states. Their rows may miss unit rows by this much,
# which allows for the rounding in an earlier change of coordinates.
_UNIT_ROW_ERROR = 1e-8


@dataclass(frozen=True, eq=False)
class _Layout:
    """Which state of the near ODE is what, in its decoupling form.

    Each of the `chains` lists the states of one output and of its derivatives. The `internal`
    states are in no chain. The outputs are `mixing` times what the ODE feeds to the boundary.
    """

    chains: list[list[int]]
    internal: list[int]
    mixing: Array

    @property
    def first(self) -> list[int]:
        """The first state of each chain, which drives the boundary."""
        return [chain[0] for chain in self.chains]

    @property
    def last(self) -> list[int]:
        """The last state of each chain, which the input enters."""
        return [chain[-1] for chain in self.chains]

    @property
    def chained(self) -> list[int]:
        """All states that are in a chain, in their order in the ODE."""
        return sorted(state for chain in self.chains for state in chain)

    def rows(self, states: list[int]) -> Array:
        """Return the matrix that picks these states from all."""
        return np.eye(len(self.chained) + len(self.internal))[states]


@dataclass(frozen=True)
class ActuatorDecoupling(LawStep):
    """Give the ODE at the input's end its poles, and cut every coupling into it.

    This step yields the control law. The change of coordinates, and the equation that the law
    gives to the first part, are::

        w~11 = w11 - Gamma1 w0 - int Sigma1 e - Sigma0 e(1)     (all that drives the boundary)
        w~12 = w12 - Gamma2 w0 - int Sigma2 e                   (the internal states)
        w~11' = -K11 w~11 - K12 w~12

    The results are those of these seven gains that the plant has a use for, ``F21_tilde``, and the
    ODE's new matrix ``F1_tilde``. An ODE that only feeds transport, from which nothing returns,
    needs no normal form and no decoupling. Its law is u = -``K1`` w1.

    Parameters
    ----------
    poles : Poles, optional
        The eigenvalues of ``F1_tilde``, an `LQR`, or ``[K11, K12]`` as a `GivenGain`. By default
        they are chosen.
    decay_rate : float, optional
        The rate that chosen poles are to beat. By default, mu, or one over a round trip.
    reflection : {"cancel", "leave"}, optional
        For transport, what the law does with the reflection at the input's end. By default it
        cancels it, but `design` leaves it. The results then hold ``round_trip``, and the
        ``reflection_rate`` that bounds a law which leaves it.
    """

    @designing()
    def apply(self, graph: CouplingGraph) -> Step:
        """Solve for the decoupling, place the poles and rewrite the graph.

        Parameters
        ----------
        graph : CouplingGraph
            A graph after the PDE's steps and after `ActuatorNormalForm`.

        Returns
        -------
        Step
        """
        roles = roles_for_law(self, graph)
        _require_ode_before_boundary(roles)
        near, inflow = roles.near, inflow_for(self, roles)
        if roles.is_passive:
            return self._without_decoupling(roles, inflow)
        layout = _layout_of(roles)
        F, B, _ = roles.near_system()
        zero_conditions = check_zeros(roles)

        # What the PDE and the far ODE add to the boundary condition becomes a part of w~11.
        boundary_terms = roles.fed_right - inflow.readout
        foreign = layout.mixing @ without_blocks(boundary_terms, near.name)
        results = _boundary_gains(roles, -foreign)

        changes: list[Change] = []
        equations = roles.equations
        if layout.internal:
            internal = _decouple_internal_states(roles, layout, F, foreign, inflow.readout)
            results["Sigma2"] = internal.Sigma2
            results["Gamma2"] = internal.Gamma2
            amount = layout.rows(layout.internal).T @ internal.readout
            shift = Shift(near.rate, amount, tolerance=ACCURACY)
            changes.append(shift)
            equations = rewrite_equations(shift, equations)

        # That shift has changed the ODE's own matrix.
        rate = equations.into(near.rate)
        own_terms = terms_where(rate, lambda term: term.port.key == near.state.key)
        F = simplified(own_terms).gain(near.state)
        assignment, pole_conditions = self._assign(roles, F, B, layout)
        changes += _law_and_shift(roles, equations, layout, (F, B, assignment.gain), inflow.readout)

        closed = F - B @ assignment.gain
        results["K11"] = -closed[np.ix_(layout.last, layout.chained)]
        results["K12"] = -closed[np.ix_(layout.last, layout.internal)]
        results["F21_tilde"] = closed[np.ix_(layout.internal, layout.first)]
        results["F1_tilde"] = closed
        return Step(
            self.name,
            graph,
            Composition(tuple(changes)),
            results | inflow.results,
            assigned={near.name: assignment.eigenvalues} | inflow.assigned,
            conditions=zero_conditions + pole_conditions + inflow.conditions,
        )

    def _without_decoupling(self, roles: Roles, inflow: Inflow) -> Step:
        """Return the step for an ODE that only feeds transport. It needs nothing but its poles."""
        near, signal = roles.near, roles.signal
        F, B = roles.matrix(near), roles.equations.into(near.rate).gain(signal.output)
        assignment, conditions = stabilise_near(self, roles, F, B)
        return Step(
            self.name,
            roles.graph,
            Feedback(signal, -assignment.gain @ Readout.of(near.state)),
            {"K1": assignment.gain, "F1_tilde": F - B @ assignment.gain} | inflow.results,
            assigned={near.name: assignment.eigenvalues} | inflow.assigned,
            conditions=conditions,
        )

    def _assign(
        self, roles: Roles, F: Array, B: Array, layout: _Layout
    ) -> tuple[Assignment, list[Condition]]:
        """Return the assignment with the gain on u, and what was checked."""
        if not isinstance(self.poles, GainRule):
            return stabilise_near(self, roles, F, B)
        # A rule gives the paper's [K11, K12], which replaces the rows of F that u enters.
        last = layout.last
        into_last = layout.rows(last).T
        assignment, conditions = stabilise_near(self, roles, F - into_last @ F[last], into_last)
        gain_on_input = np.linalg.solve(B[last], assignment.gain + F[last])
        return replace(assignment, gain=gain_on_input), conditions


def _require_ode_before_boundary(roles: Roles) -> None:
    if roles.is_direct:
        name = roles.signal.name
        raise roles.missing(
            f"an ODE between '{name}' and the PDE",
            f"'{name}' meets the boundary directly",
            "Use BoundaryFeedback.",
        )


def _layout_of(roles: Roles) -> _Layout:
    """Return the layout of the near ODE, and raise unless it is in its decoupling form."""
    form = roles.near_form()
    F, B, _ = roles.near_system()
    chain_rows = form.T[: len(F) - len(form.internal)]
    states = abs(chain_rows).argmax(axis=1)  # the state that each of these rows picks
    chains = [[int(states[row]) for row in chain] for chain in form.chains]
    internal = [state for state in range(len(F)) if state not in states]
    derivatives = [state for chain in chains for state in chain[1:]]

    outputs_are_states = np.allclose(chain_rows, np.eye(len(F))[states], atol=_UNIT_ROW_ERROR)
    internal_sees_more = B[internal].any() or F[np.ix_(internal, derivatives)].any()
    if not outputs_are_states or internal_sees_more:
        raise roles.missing(
            f"block '{roles.near.name}' in its decoupling form",
            "found it in other coordinates",
            f"Put {roles.terms.normal_form_step} before it.",
        )
    return _Layout(chains, internal, form.mixing)


def _boundary_gains(roles: Roles, subtracted: Readout) -> dict[str, Any]:
    """Return the gains in ``subtracted = Gamma1 w0 + int Sigma1 e + Sigma0 e(1)``, by name."""
    pde = roles.pde
    Sigma1 = constant(np.zeros((subtracted.size, pde.size)), pde.length)
    for term in subtracted:
        if isinstance(term.port, Integral):
            Sigma1 = Sigma1 + term.gain @ term.port.profile
    gains = {"Sigma0": subtracted.gain(pde.at(pde.length)), "Sigma1": Sigma1}
    if roles.has_far:
        gains["Gamma1"] = subtracted.gain(roles.far.state)
    return gains


def _decouple_internal_states(
    roles: Roles, layout: _Layout, F: Array, foreign: Readout, inflow: Readout
) -> InternalShift:
    """Return Sigma2 and Gamma2, given that the first states are w11 = w~11 - foreign."""
    near = roles.near
    F21 = F[np.ix_(layout.internal, layout.first)]
    F22 = F[np.ix_(layout.internal, layout.internal)]
    couplings = without_blocks(roles.equations.into(near.rate), near.name, roles.signal.name)
    drive = layout.rows(layout.internal) @ couplings - F21 @ foreign
    return decouple_internal(roles, roles.equations, F22, drive, inflow)


def _law_and_shift(
    roles: Roles,
    equations: Equations,
    layout: _Layout,
    system: tuple[Array, Array, Array],
    inflow: Readout,
) -> list[Change]:
    """Return the two changes after which w~ = w + added obeys w~' = (F - B gain) w~.

    Before them, w' = F w + B u + couplings. The law cancels, in the rows that u enters, the terms
    couplings + added' - F added. In the other rows they cancel by the choice of `added`.
    """
    (F, B, gain), near, signal = system, roles.near, roles.signal
    state = Readout.of(near.state)
    foreign = layout.mixing @ (roles.boundary - inflow) - layout.rows(layout.first) @ state
    couplings = without_blocks(equations.into(near.rate), near.name, signal.name)
    added = _added_along_chains(layout, foreign, couplings)

    last = layout.last
    stabilising = -gain @ (state + added)
    cancelled = np.linalg.solve(B[last], layout.rows(last)) @ (couplings + differentiated(added))
    restored = np.linalg.solve(B[last], F[last]) @ added
    law = roles.allocation @ (stabilising - cancelled + restored)
    amount = without_blocks(equations.resolve(-added), near.name)
    return [
        feedback_from_boundary(signal, law, equations),
        Shift(near.rate, amount, expand=False, symbol=r"\tilde{w}_1"),
    ]


def _added_along_chains(layout: _Layout, foreign: Readout, couplings: Readout) -> Readout:
    """Return what to add to the state, so that each chain is a boundary input and its derivatives.

    A first state gains `foreign`. Each later one gains the derivative of what the state before it
    gained, and the couplings into that state.
    """
    size = couplings.size
    level = layout.rows(layout.first).T @ foreign
    added = level
    for depth in range(1, max(len(chain) for chain in layout.chains)):
        to_next_state = np.zeros((size, size))
        for chain in layout.chains:
            if depth < len(chain):
                to_next_state[chain[depth], chain[depth - 1]] = 1.0
        level = to_next_state @ (differentiated(level) + couplings)
        added += level
    return added
