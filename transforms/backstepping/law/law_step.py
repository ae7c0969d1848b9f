"""What the steps that yield a control law have in common."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Literal, TypeAlias

import numpy as np

from ....blocks.ports import OutputPort
from ....errors import ModelError
from ....graph.graph import CouplingGraph
from ....graph.readout import Readout, terms_where
from ....numerics.arrays import Array, format_number
from ...poles.assignment import Assignment, PoleStep, assign
from ...step import Condition
from ..roles import Roles
from ..targets import check_theorem, current_mu, target_of
from ..transport.inflow import Inflow, inflow_of_target

Reflect: TypeAlias = Literal["cancel", "leave"] | None
"""What a law for transport does with the reflection at the input's end."""


@dataclass(frozen=True)
class LawStep(PoleStep):
    """A step that yields the law."""

    _: KW_ONLY
    reflection: Reflect = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.reflection not in ("cancel", "leave", None):
            raise ModelError(f'reflection must be "cancel" or "leave", but is {self.reflection!r}.')


def inflow_for(step: LawStep, roles: Roles) -> Inflow:
    """Return what the law is to leave in the boundary condition: for diffusion, nothing."""
    if not roles.is_transport:
        return Inflow(Readout(roles.pde.size), {}, {}, [])
    rate = target_of(roles, current_mu(roles), step.decay_rate).rate
    leaves = step.reflection == "leave"
    inflow = inflow_of_target(roles, rate, leaves_reflection=leaves)
    # Unless a rate is asked for, the poles of the ODEs are promise enough.
    is_promised = (
        step.decay_rate or (leaves and inflow.conditions) or not (roles.has_far or roles.has_near)
    )
    return inflow if is_promised else inflow._replace(assigned={})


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
    allowed: list[OutputPort] = [pde.at(0), pde.slope(0)]
    if roles.has_far and not roles.is_driven_by_far:
        allowed.append(roles.far.state)
    for fed in roles.left_and_inner_inputs():
        roles.require_only(fed, allowed, needed, advice)
    return roles


def stabilise_near(
    step: PoleStep, roles: Roles, F: Array, B: Array
) -> tuple[Assignment, list[Condition]]:
    """Give the decoupled near ODE (F, B) the step's poles, and return what was checked.

    The assignment lists only the eigenvalues that a design is checked against.
    """
    terms = roles.terms
    name = roles.near.name

    def explain(mode: complex, state: int) -> str:
        return (
            f"{terms.lemma_on_near_modes} fails. {terms.cannot_reach} the mode at "
            f"{format_number(mode)} of block '{name}', so the plant is not {terms.stabilisable}. "
            f"That mode is also a zero of the block; check {terms.near_matrices}."
        )

    target = target_of(roles, current_mu(roles), step.decay_rate)
    far_poles = np.linalg.eigvals(roles.matrix(roles.far)) if roles.has_far else np.zeros(0)
    assignment = assign(
        F,
        B,
        step.poles,
        name=name,
        rate=target.rate,
        avoid=np.concatenate([target.spectrum, far_poles]),
        explain=explain,
        terms=terms,
    )
    remark = assignment.remark()
    statement = f"'{name}' is {terms.stabilisable} once it is decoupled.{remark}"
    conditions = [
        Condition(terms.lemma_on_near_modes, statement, notable=bool(remark)),
        check_theorem(roles, name, assignment.eigenvalues, target.spectrum),
    ]
    promised = assignment.promised(target.horizon)
    return replace(assignment, eigenvalues=promised), conditions
