"""What the steps that yield a control law have in common."""

from dataclasses import replace

import numpy as np

from ....graph.graph import CouplingGraph
from ....graph.readout import Readout, terms_where
from ....numerics.arrays import Array, format_number
from ...poles.assignment import Assignment, PoleStep, assign
from ...step import Condition
from ..roles import Roles
from ..targets import check_theorem, current_mu, pole_rate, promised_part, target_spectrum


def without_blocks(readout: Readout, *names: str) -> Readout:
    """Return the terms of `readout` that read none of the named blocks."""
    return terms_where(readout, lambda term: term.port.block.name not in names)


def roles_for_law(step: PoleStep, graph: CouplingGraph) -> Roles:
    """Find the blocks, and make sure that other blocks drive the PDE only at its right end."""
    roles = Roles.find(step, graph)
    pde = roles.pde
    current_mu(roles)  # refuses a PDE that is not yet the target
    advice = f"Put {roles.terms.far_decoupling_step} before it." if roles.has_far else ""
    needed = f"'{pde.name}' to be coupled both ways only at its {roles.terms.near_end} end"
    for fed in roles.left_and_inner_inputs():
        roles.require_only(fed, [pde.at(0), pde.slope(0)], needed, advice)
    return roles


def stabilise_near(
    step: PoleStep, roles: Roles, F: Array, B: Array
) -> tuple[Assignment, list[Condition]]:
    """Give the decoupled near ODE (F, B) the step's poles, and return what was checked.

    The assignment lists only the eigenvalues that a design is checked against.
    """
    terms = roles.terms
    name = roles.near.name
    mu = current_mu(roles)

    def explain(mode: complex, state: int) -> str:
        return (
            f"{terms.lemma_on_near_modes} fails. {terms.cannot_reach} the mode at "
            f"{format_number(mode)} of block '{name}', so the plant is not {terms.stabilisable}. "
            f"That mode is also a zero of the block; check {terms.near_matrices}."
        )

    target = target_spectrum(roles.pde, mu)
    far_poles = np.linalg.eigvals(roles.matrix(roles.far)) if roles.has_far else np.zeros(0)
    assignment = assign(
        F,
        B,
        step.poles,
        name=name,
        rate=pole_rate(step.decay_rate, mu, target),
        avoid=np.concatenate([target, far_poles]),
        explain=explain,
        terms=terms,
    )
    remark = assignment.remark()
    statement = f"'{name}' is {terms.stabilisable} once it is decoupled.{remark}"
    conditions = [
        Condition(terms.lemma_on_near_modes, statement, notable=bool(remark)),
        check_theorem(roles, name, assignment.eigenvalues, target),
    ]
    promised = assignment.promised(horizon=promised_part(target, roles.pde)[-1])
    return replace(assignment, eigenvalues=promised), conditions
