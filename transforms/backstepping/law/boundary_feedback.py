"""The step that yields the control law when the input meets the boundary directly."""

from dataclasses import dataclass

import numpy as np

from ....graph.graph import CouplingGraph
from ....graph.readout import Readout
from ....graph.rewriting.collect import simplified
from ....numerics.systems.transfer_matrix import right_inverse
from ....support.breakdown import designing
from ...changes.change import Composition, rewrite_equations
from ...changes.lumped import Feedback, feedback_from_boundary
from ...changes.shift import Shift
from ...step import Step
from ..roles import Roles
from ..transport.inflow import Inflow
from .law_step import LawStep, inflow_for, roles_for_law, stabilise_near, without_blocks
from .zero_dynamics import ACCURACY, check_zeros, decouple_internal


@dataclass(frozen=True)
class BoundaryFeedback(LawStep):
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
        The rate that chosen poles are to beat. By default, mu, or one over a round trip.
    reflection : {"cancel", "leave"}, optional
        For transport, what the law does with the reflection at the input's end. By default it
        cancels it, but `design` leaves it. The results then hold ``round_trip``, and the
        ``reflection_rate`` that bounds a law which leaves it.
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
        signal, D = roles.signal, roles.direct_gain
        roles.require_enough_signals()
        rank = np.linalg.matrix_rank(D)
        if rank < len(D):
            end = roles.terms.near_end
            raise roles.missing(
                f"'{signal.name}' to meet every component at the {end} end directly",
                f"found a gain of rank {rank}",
            )
        # The condition is boundary = D u + rest, so D u - boundary is -rest.
        inflow = inflow_for(self, roles)
        law = right_inverse(D) @ (D @ Readout.of(signal.output) - roles.boundary + inflow.readout)
        cancelling = feedback_from_boundary(signal, law, roles.equations)
        if roles.has_near:
            return self._step_with_ode(roles, cancelling, inflow)
        return Step(
            self.name,
            graph,
            cancelling,
            inflow.results,
            assigned=inflow.assigned,
            conditions=inflow.conditions,
        )

    def _step_with_ode(self, roles: Roles, cancelling: Feedback, inflow: Inflow) -> Step:
        """Return the step that also decouples the near ODE and gives it its poles."""
        equations = rewrite_equations(cancelling, roles.equations)
        near, signal = roles.near, roles.signal
        zero_conditions = check_zeros(roles)

        rate = equations.into(near.rate)
        F = rate.gain(near.state)
        drive = without_blocks(rate, near.name, signal.name)
        internal = decouple_internal(roles, equations, F, drive, inflow.readout)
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
            results | inflow.results,
            assigned={near.name: assignment.eigenvalues} | inflow.assigned,
            conditions=zero_conditions + pole_conditions + inflow.conditions,
        )
