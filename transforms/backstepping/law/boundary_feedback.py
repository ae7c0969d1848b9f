"""The step that yields the control law when the input meets the boundary directly."""

from dataclasses import dataclass

import numpy as np

from ....graph.collect import simplified
from ....graph.graph import CouplingGraph
from ....graph.readout import Readout
from ....support.breakdown import designing
from ...changes.change import Composition, rewrite_equations
from ...changes.lumped import Feedback, feedback_from_boundary
from ...changes.shift import Shift
from ...poles.assignment import PoleStep
from ...step import Step
from ..roles import Roles
from .law_step import roles_for_law, stabilise_near, without_blocks
from .zero_dynamics import ACCURACY, check_zeros, decouple_internal


@dataclass(frozen=True)
class BoundaryFeedback(PoleStep):
    """Find the law for an input that enters the boundary condition itself.

    The law cancels every other term in that condition. There may also be an ODE at that end, such
    as an actuator with feedthrough. It is then decoupled, and stabilised through the boundary::

        w~1 = w1 - Gamma2 w0 - int Sigma2(z) e(z) dz,    boundary input = -K12 w~1

    With such an ODE, the results are ``Sigma2``, ``Gamma2``, ``K12`` and its new matrix
    ``F1_tilde``. Without one, there are none.

    Parameters
    ----------
    poles : Poles, optional
        The eigenvalues of ``F1_tilde``, an `LQR` or a `GivenGain`. By default they are chosen.
    decay_rate : float, optional
        The rate that chosen poles are to beat. By default, mu.
    """

    @designing()
    def apply(self, graph: CouplingGraph) -> Step:
        """Find the law and rewrite the graph.

        Parameters
        ----------
        graph : CouplingGraph
            A graph after `Backstepping`, and after `SensorDecoupling` if it has an ODE at z = 0.

        Returns
        -------
        Step
        """
        roles = roles_for_law(self, graph)
        pde, signal = roles.pde, roles.signal
        rank = np.linalg.matrix_rank(roles.direct_gain)
        if rank < pde.size:
            end = roles.terms.near_end
            raise roles.missing(
                f"'{signal.name}' to meet every component at the {end} end directly",
                f"found a gain of rank {rank}",
            )
        # The condition is boundary = D u + rest, so u - D^-1 boundary is the law -D^-1 rest.
        boundary = roles.equations.constrained(pde, pde.length)
        law = Readout.of(signal.output) - np.linalg.inv(roles.direct_gain) @ boundary
        cancelling = feedback_from_boundary(signal, law, roles.equations)
        if roles.has_near:
            return self._step_with_ode(roles, cancelling)
        return Step(self.name, graph, cancelling)

    def _step_with_ode(self, roles: Roles, cancelling: Feedback) -> Step:
        """Return the step that also decouples the near ODE and gives it its poles."""
        equations = rewrite_equations(cancelling, roles.equations)
        near, signal = roles.near, roles.signal
        zero_conditions = check_zeros(roles)

        rate = equations.into(near.rate)
        F = rate.gain(near.state)
        drive = without_blocks(rate, near.name, signal.name)
        internal = decouple_internal(roles, equations, F, drive)
        shift = Shift(near.rate, internal.readout, tolerance=ACCURACY, symbol=r"\tilde{w}_1")

        decoupled_rate = rewrite_equations(shift, equations).into(near.rate)
        B = simplified(decoupled_rate).gain(signal.output)
        assignment, pole_conditions = stabilise_near(self, roles, F, B)
        stabilising = Feedback(signal, -assignment.gain @ Readout.of(near.state))
        results = {
            "Sigma2": internal.Sigma2,
            "Gamma2": internal.Gamma2,
            "K12": roles.direct_gain @ assignment.gain,
            "F1_tilde": F - B @ assignment.gain,
        }
        return Step(
            self.name,
            roles.graph,
            Composition((cancelling, shift, stabilising)),
            results,
            assigned={near.name: assignment.eigenvalues},
            conditions=zero_conditions + pole_conditions,
        )
