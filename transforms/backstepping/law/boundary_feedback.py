"""The step that yields the control law when the input meets the boundary directly."""

from dataclasses import dataclass

import numpy as np

from ....graph.collect import simplified
from ....graph.equations import Equations
from ....graph.graph import CouplingGraph
from ....graph.readout import Readout
from ....numerics.arrays import Array
from ....support.breakdown import designing
from ...changes.change import Change, Composition
from ...changes.lumped import Feedback
from ...changes.shift import Shift
from ...step import Step, terms_of
from ..roles import Roles
from ..targets import current_mu, target_spectrum
from .law_step import LawStep, outside
from .zero_dynamics import ACCURACY, check_zeros, decouple_internal


@dataclass(frozen=True)
class BoundaryFeedback(LawStep):
    """The law for an input that enters the boundary condition itself: it cancels all else there.

    If there is also an ODE at that end, as for an actuator with feedthrough, it is decoupled by
    w~1 = w1 - Gamma2 w0 - int Sigma2 e and given its `poles` by the boundary input -K12 w~1.
    """

    @designing()
    def apply(self, graph: CouplingGraph) -> Step:
        """Find the law and rewrite the graph."""
        roles = self._roles(graph)
        pde, signal = roles.pde, roles.signal
        direct = roles.equations.into(pde.right).gain(signal.output)
        if np.linalg.matrix_rank(direct) < pde.size:
            raise roles.missing(
                f"'{signal.name}' to meet every component at the "
                f"{terms_of(self).near_end} end directly",
                f"found a gain of rank {np.linalg.matrix_rank(direct)}",
            )
        boundary = np.linalg.inv(direct) @ roles.equations.constrained(pde, pde.length)
        change: Change = Feedback._from_boundary(
            signal, Readout.of(signal.output) - boundary, roles.equations
        )
        if not roles.has_near:
            return Step(self.name, graph, change)
        return self._with_ode(roles, change, change._apply(roles.equations), direct)

    def _with_ode(self, roles: Roles, change: Change, equations: Equations, direct: Array) -> Step:
        near, signal = roles.near, roles.signal
        conditions = check_zeros(
            roles, roles.zeros(), target_spectrum(roles.pde, current_mu(roles))
        )
        rate = equations.into(near.rate)
        F = rate.gain(near.state)
        internal = decouple_internal(roles, equations, F, outside(rate, near.name, signal.name))
        shift = Shift(near.rate, internal.readout, tolerance=ACCURACY, symbol=r"\tilde{w}_1")
        B = simplified(shift._apply(equations).into(near.rate)).gain(signal.output)
        assignment, checked = self._stabilise(roles, F, B)
        results = {"Sigma2": internal.Sigma2, "Gamma2": internal.Gamma2}
        results |= {"K12": direct @ assignment.gain, "F1_tilde": F - B @ assignment.gain}
        return Step(
            self.name,
            roles.graph,
            Composition(
                (change, shift, Feedback(signal, -assignment.gain @ Readout.of(near.state)))
            ),
            results,
            assigned={near.name: assignment.eigenvalues},
            conditions=conditions + checked,
        )
