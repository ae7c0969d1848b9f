"""The step that leaves in a transport PDE's reaction only what a kernel can remove."""

from dataclasses import dataclass

import numpy as np

from ....blocks.distributed.transport import TransportPDE, reaction_of, velocity_of
from ....graph.graph import CouplingGraph
from ....numerics.functions.fitting import diagonal_power
from ....numerics.functions.profile import Profile, constant
from ....numerics.kernels.transport.problem import compare_speeds
from ....numerics.linalg.sylvester import solve_initial_value_problem
from ....support.breakdown import designing
from ...changes.change import Change
from ...changes.pointwise import Mixing, Scaling
from ...step import Step, Transformation
from ..roles import Roles


@dataclass(frozen=True)
class DiagonalScaling(Transformation):
    """Remove the diagonal of the reaction A(z) in x_t = -V x_z + A x.

    The change of coordinates is::

        x_new(z) = exp(exponent(z)) x(z),    exponent(z) = -int_0^z V^-1 diag(A)

    The result is ``exponent``. Components of equal velocity travel together, so no kernel removes
    their coupling. If they have one, a matrix ``T_mixing(z)`` follows, with V T' = -T A among them.

    Examples
    --------
    >>> pipe = pb.TransportPDE("pipe", velocity=-2.0, reaction=3.0)
    >>> step = pb.DiagonalScaling().apply(pb.CouplingGraph().connect("u", pipe.inlet))
    >>> print(step["exponent"](1.0).round(3))
    [[1.5]]
    """

    def _is_needed(self, graph: CouplingGraph) -> bool:
        """Say whether there is such a term."""
        return bool(reaction_among_equals(Roles.find(self, graph).pipe).magnitude.any())

    @designing()
    def apply(self, graph: CouplingGraph) -> Step:
        """Scale the components.

        Parameters
        ----------
        graph : CouplingGraph
            A graph with one TransportPDE.

        Returns
        -------
        Step
        """
        pipe = Roles.find(self, graph).pipe
        velocity, identity = velocity_of(pipe), np.eye(pipe.size)
        exponent = -(diagonal_power(velocity, -1) @ (reaction_of(pipe) * identity)).antiderivative()
        change: Change = Scaling(pipe, exponent, symbol=r"\check{x}")
        results = {"exponent": exponent}
        scaled = change.rewrite(graph)[pipe.name]
        left = reaction_among_equals(scaled)
        if left.magnitude.any():
            none = constant(0 * identity, pipe.length)
            T = solve_initial_value_problem(velocity, left.T, 0 * identity, none, [identity]).T
            results["T_mixing"] = T * (compare_speeds(velocity) == 0)
            change = change.then(Mixing(scaled, results["T_mixing"]))
        return Step(self.name, graph, change, results)


def reaction_among_equals(pipe: TransportPDE) -> Profile:
    """Return the entries of the reaction between components of equal velocity."""
    return reaction_of(pipe) * (compare_speeds(velocity_of(pipe)) == 0)
