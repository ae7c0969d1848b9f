"""Cut the couplings into the near ODE's internal states, which the input does not enter."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ....blocks.distributed.galerkin import FieldPart
from ....blocks.distributed.parabolic import ParabolicPDE
from ....blocks.lumped.ode import ODE
from ....blocks.ports import Integral, Source
from ....errors import DesignError
from ....graph.equations import Equations
from ....graph.graph import CouplingGraph, blocks_of
from ....graph.readout import Readout, multiplied
from ....numerics.arrays import Array, format_number
from ....numerics.functions.profile import Profile
from ....numerics.linalg.assembly import dense
from ....numerics.linalg.sylvester import solve_sylvester
from ....sim.model import Model
from ...step import Condition, terms_of
from ..roles import Roles
from ..targets import gap

ACCURACY = 1e-6
"""Of the second derivative of Sigma2, which the substitution takes from its series."""


@dataclass(frozen=True, eq=False)
class InternalShift:
    """The readout int Sigma2 e + Gamma2 w0, and its two parts."""

    readout: Readout
    Sigma2: Profile
    Gamma2: Array


def check_zeros(roles: Roles, zeros: Array, target: Array) -> list[Condition]:
    """Raise if a zero of the near ODE is an eigenvalue of the target PDE or of the far ODE."""
    words, near = terms_of(roles.step), roles.near.name
    others = [(words.target_lemma, "the target PDE", target, "Change mu.")]
    if roles.has_far:
        poles = np.linalg.eigvals(roles.matrix(roles.far))
        others.append((words.far_lemma, f"block '{roles.far.name}'", poles, "Move that pole."))
    for lemma, owner, values, advice in others:
        for zero in zeros[gap(zeros, values) < 1e-5]:
            raise DesignError(
                f"{lemma} fails: the zero of block '{near}' at "
                f"{format_number(zero)} (an eigenvalue "
                f"of {words.zero_matrix}) is also an eigenvalue of {owner}, so the two cannot be "
                f"decoupled. {advice}"
            )
    return [
        Condition(lemma, f"No zero of '{near}' is an eigenvalue of {owner}.")
        for lemma, owner, _, _ in others
    ]


def fine_model(graph: CouplingGraph, also: Readout | None = None) -> Model:
    """Return a model that resolves the solutions of equations with the graph's own profiles."""
    ports: list[Any] = [
        *(port for c in graph.couplings for port in (c.source, c.target)),
        *(t.port for t in also or ()),
    ]
    terms = max(
        (port.profile.terms for port in ports if isinstance(port, Integral | Source)), default=24
    )
    return Model(graph, min(terms + 24, 400))


def decouple(graph: CouplingGraph, F: Array, drive: Readout) -> InternalShift:
    """Return S for which eta - S X no longer sees `drive` in eta' = F eta + drive.

    X is the state of the graph, which has one PDE and at most one ODE. The paper's boundary value
    problem and its Sylvester equation are then one equation, S A - F S = drive.
    """
    model, (pde,) = fine_model(graph, drive), blocks_of(graph, ParabolicPDE)
    A = dense(model.A)
    S = solve_sylvester(A.T, np.eye(len(A)), F.T, model.read(drive)[0].T).T
    part: FieldPart = model.parts[pde.name]  # type: ignore[assignment]
    Sigma2, Gamma2 = part.weight(S[:, model.states[pde.name]]), np.zeros((len(F), 0))
    readout = Readout.of(pde.integral(Sigma2))
    for ode in blocks_of(graph, ODE):
        Gamma2 = S[:, model.states[ode.name]]
        noise = 1e-9 * abs(Gamma2) + 1e-12 * abs(S).max(axis=1, keepdims=True)
        readout += multiplied(Readout.of(ode.state), Gamma2, noise)
    return InternalShift(readout, Sigma2, Gamma2)


def decouple_internal(
    roles: Roles, equations: Equations, F22: Array, drive: Readout
) -> InternalShift:
    """Decouple the near ODE from the far one and from the PDE, whose right end is at rest."""
    right, near = roles.pde.right, roles.near.name
    rest = equations.edited(remove=lambda port: port.key == right.key or port.block.name == near)
    return decouple(rest.to_graph().without(near), F22, drive)
