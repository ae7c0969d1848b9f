"""Cut the couplings into the near ODE's internal states, which the input does not enter."""

from dataclasses import dataclass
from typing import cast

import numpy as np

from ....blocks.distributed.forms.distributed_block import DistributedBlock
from ....blocks.distributed.forms.galerkin import FieldPart
from ....blocks.lumped.ode import ODE
from ....blocks.ports import Integral, Source
from ....errors import DesignError
from ....graph.graph import CouplingGraph, blocks_of
from ....graph.readout import Readout, multiplied
from ....graph.rewriting.equations import Equations
from ....numerics.arrays import Array, format_number
from ....numerics.functions.profile import Profile
from ....numerics.linalg.assembly import dense
from ....numerics.linalg.slow_part import slow_part
from ....numerics.linalg.sylvester import solve_sylvester
from ....sim.modelling.model import Model
from ...poles.pole_choice import relative_gap
from ...polynomial_model import polynomial_model
from ...step import Condition
from ..roles import Roles
from ..targets import current_mu, target_of
from ..transport.inflow import target_graph
from ..transport.reflections import MOST_GROWTH, round_trip

ACCURACY = 1e-6
"""The relative accuracy of Sigma2'', which the substitution takes from the series of Sigma2."""

SINGULAR_GAP = 1e-5
"""Two blocks cannot be decoupled if they have eigenvalues within this relative distance.

The Sylvester equation is singular for equal ones, and its solution grows as the inverse of the gap.
"""

# The solution is smoother than the profiles that drive it, so some more polynomials than theirs
# resolve it. The limit bounds the cost of the dense solve.
_EXTRA_POLYNOMIALS = 24
_POLYNOMIALS_WITHOUT_PROFILES = 24
_MOST_POLYNOMIALS = 400

# Error bounds for an entry of Gamma2: a fraction of itself, and, for an entry that should be zero,
# a fraction of the largest in its row of the solution.
_ERROR_OF_ENTRY = 1e-9
_ERROR_OF_ROW = 1e-12


@dataclass(frozen=True, eq=False)
class InternalShift:
    """The readout int Sigma2 e + Gamma2 w0, and its two parts."""

    readout: Readout
    Sigma2: Profile
    Gamma2: Array


def check_zeros(roles: Roles) -> list[Condition]:
    """Raise if a zero of the near ODE is an eigenvalue of the target PDE or of the far ODE."""
    terms = roles.terms
    zeros = roles.zeros()
    target = target_of(roles, current_mu(roles), None).spectrum
    near_name = roles.near.name

    def check(eigenvalues: Array, owner: str, lemma: str, advice: str) -> Condition:
        shared = zeros[relative_gap(zeros, eigenvalues) < SINGULAR_GAP]
        if len(shared) > 0:
            raise DesignError(
                f"{lemma} fails: the zero of block '{near_name}' at {format_number(shared[0])} "
                f"(an eigenvalue of {terms.zero_dynamics_matrix}) is also an eigenvalue of "
                f"{owner}, so the two cannot be decoupled. {advice}"
            )
        return Condition(lemma, f"No zero of '{near_name}' is an eigenvalue of {owner}.")

    conditions = [check(target, "the target PDE", terms.lemma_on_target, "Change mu.")]
    if roles.has_far:
        far_poles = np.linalg.eigvals(roles.matrix(roles.far))
        owner = f"block '{roles.far.name}'"
        conditions.append(check(far_poles, owner, terms.lemma_on_far_poles, "Move that pole."))
    return conditions


def fine_model(graph: CouplingGraph, also: Readout | None = None) -> Model:
    """Return a model that resolves equations with the profiles of the graph, and of `also`."""
    ports: list[object] = []
    for coupling in graph.couplings:
        ports += [coupling.source, coupling.target]
    if also is not None:
        ports += [term.port for term in also]
    lengths = [port.profile.terms for port in ports if isinstance(port, Integral | Source)]
    longest = max(lengths, default=_POLYNOMIALS_WITHOUT_PROFILES)
    return polynomial_model(graph, min(longest + _EXTRA_POLYNOMIALS, _MOST_POLYNOMIALS))


def decouple(graph: CouplingGraph, F: Array, drive: Readout) -> InternalShift:
    """Return S for which eta - S X no longer sees `drive` in eta' = F eta + drive.

    X is the state of the graph, which has one PDE and at most one ODE. The paper's boundary value
    problem and its Sylvester equation are then one equation, S A - F S = drive.
    """
    model = fine_model(graph, drive)
    A = dense(model.A)
    drive_matrix, _ = model.read(drive)
    S = solve_sylvester(A.T, np.eye(len(A)), F.T, drive_matrix.T).T

    (pde,) = blocks_of(graph, DistributedBlock)
    part = cast(FieldPart, model.parts[pde.name])
    Sigma2 = part.weight(S[:, model.states[pde.name]])
    readout = Readout.of(pde.integral(Sigma2))
    Gamma2 = np.zeros((len(F), 0))
    for ode in blocks_of(graph, ODE):
        Gamma2 = S[:, model.states[ode.name]]
        noise = _ERROR_OF_ENTRY * abs(Gamma2) + _ERROR_OF_ROW * abs(S).max(axis=1, keepdims=True)
        readout += multiplied(Readout.of(ode.state), Gamma2, noise=noise)
    return InternalShift(readout, Sigma2, Gamma2)


def decouple_internal(
    roles: Roles, equations: Equations, F22: Array, drive: Readout, inflow: Readout
) -> InternalShift:
    """Decouple the near ODE from the far one and from the PDE, which is fed only its `inflow`."""
    if roles.is_transport:
        # Sigma2 undoes the decay of each mode. For a fast one that would cost all digits, so the
        # PDE goes on driving it.
        drive = _slow_projector(F22, -MOST_GROWTH / round_trip(roles)) @ drive
        return decouple(target_graph(roles, equations, inflow), F22, drive)
    right = roles.rod.right
    near_name = roles.near.name
    at_rest = equations.edited(
        remove=lambda port: port.key == right.key or port.block.name == near_name
    )
    return decouple(at_rest.to_graph().without(near_name), F22, drive)


def _slow_projector(F: Array, cut: float) -> Array:
    """Return the projector on the modes of F that lie right of `cut`, along the others."""
    values = np.linalg.eigvals(F)
    if (values.real > cut).all() or (values.real <= cut).all():
        return np.eye(len(F)) * (values[0].real > cut)
    slow = slow_part(F, values, cut)
    return np.asarray(slow.right @ slow.left)
