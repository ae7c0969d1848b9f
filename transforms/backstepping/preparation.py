"""Steps that bring a plant into the paper's form. The default pipelines insert those it needs."""

from dataclasses import dataclass
from typing import Any

import networkx as nx
import numpy as np

from ...blocks.distributed.derived.adjoint import peclet
from ...blocks.distributed.derived.axis_map import AxisMap
from ...blocks.distributed.derived.conditions import points_of
from ...blocks.distributed.parabolic import ParabolicPDE, drift_of
from ...blocks.lumped.ode import ODE
from ...blocks.ports import Boundary, NamedInput
from ...errors import DesignError
from ...graph.graph import CouplingGraph
from ...numerics.arrays import Array
from ...numerics.functions.profile import first_jump
from ...numerics.kernels.characteristics import compare_diffusion
from ...support.breakdown import designing
from ..changes.change import Composition
from ..changes.lumped import Similarity
from ..changes.pointwise import Remap, Scaling
from ..message_terms import MessageTerms
from ..step import Step, Transformation, with_message_terms
from .roles import Roles, ode_groups
from .smoothness import JUMP_OF_DERIVED, not_smooth, require_smooth
from .transport.scaling import DiagonalScaling

_OUTSIDE = "Such a plant can be simulated, but is outside the method."


def input_end(graph: CouplingGraph, signal: str) -> float | None:
    """Return the end of the PDE that a signal drives through lumped blocks, if just one."""
    into_ends = [c for c in graph.couplings if isinstance(c.target, Boundary | NamedInput)]
    lumped = graph.to_networkx()
    lumped.remove_nodes_from({coupling.target.block.name for coupling in into_ends})
    reached = {signal, *nx.descendants(lumped, signal)}
    ends = set()
    for coupling in into_ends:
        if coupling.source.block.name in reached:
            ends |= points_of(coupling.target, coupling.gain.any(axis=1))
    return ends.pop() if len(ends) == 1 else None


@dataclass(frozen=True)
class MergeODEs(Transformation):
    """Join the ODEs at each end of the PDE into one, named "first+second".

    The result ``groups`` lists the names of the blocks that were joined.
    """

    def _groups(self, graph: CouplingGraph) -> list[list[ODE]]:
        """Return the groups of more than one ODE, and refuse any that is not at one end."""
        roles = Roles.find(self, graph)
        groups = ode_groups(roles.equations)
        for points, odes in groups:
            if points not in [{0.0}, {roles.pde.length}]:
                raise _misplaced_group(roles, points, odes)
        return [odes for _, odes in groups if len(odes) > 1]

    def _is_needed(self, graph: CouplingGraph) -> bool:
        """Say whether an end has more than one ODE."""
        return bool(self._groups(graph))

    @designing()
    def apply(self, graph: CouplingGraph) -> Step:
        """Stack the states, in the order in which the blocks were added.

        Parameters
        ----------
        graph : CouplingGraph
            A graph with one PDE, whose ODEs each belong to one of its ends.

        Returns
        -------
        Step
        """
        groups = self._groups(graph)
        change = Composition(tuple(Similarity(group) for group in groups))
        names = [tuple(ode.name for ode in group) for group in groups]
        return Step(self.name, graph, change, {"groups": names})


def _misplaced_group(roles: Roles, points: set[float], odes: list[ODE]) -> DesignError:
    """Return the error for ODEs that meet the PDE at other points than one of its ends."""
    names = ", ".join(repr(ode.name) for ode in odes)
    if points:
        where = ", ".join(f"{z:g}" for z in sorted(points))
        found = f"that of {names} meets it at z = {where}"
    else:
        found = f"that of {names} meets neither"
    needed = f"each group of ODEs to meet '{roles.pde.name}' at one of its ends"
    return roles.missing(needed, found, _OUTSIDE)


@dataclass(frozen=True)
class Reflection(Transformation):
    """Replace z by length - z, so that an input at z = 0 acts at the right end."""

    def _is_needed(self, graph: CouplingGraph) -> bool:
        """Say whether the input acts at z = 0."""
        roles = Roles.find(self, graph)
        name = roles.signal.name
        end = input_end(roles.equations.to_graph() if roles.is_transport else graph, name)
        if end is None:
            terms = roles.terms
            raise roles.missing(
                f"the {terms.signal} '{name}' to be coupled with one end of '{roles.pde.name}'",
                "it is coupled with both or with neither",
                f"{terms.advice_to_connect} {_OUTSIDE}",
            )
        return end == 0

    @designing()
    def apply(self, graph: CouplingGraph) -> Step:
        """Reflect the PDE.

        Parameters
        ----------
        graph : CouplingGraph
            A graph with one PDE.

        Returns
        -------
        Step
        """
        pde = Roles.find(self, graph).pde
        axis = AxisMap(pde, pde.length, reflect=True, order=np.arange(pde.size))
        return Step(self.name, graph, Remap(axis))


@dataclass(frozen=True)
class UnitLength(Transformation):
    """Replace z by z / length. The result ``length`` is the old length."""

    def _is_needed(self, graph: CouplingGraph) -> bool:
        """Say whether the length differs from one."""
        return Roles.find(self, graph).pde.length != 1

    @designing()
    def apply(self, graph: CouplingGraph) -> Step:
        """Stretch the PDE.

        Parameters
        ----------
        graph : CouplingGraph
            A graph with one PDE.

        Returns
        -------
        Step
        """
        pde = Roles.find(self, graph).pde
        axis = AxisMap(pde, length=1.0, reflect=False, order=np.arange(pde.size))
        return Step(self.name, graph, Remap(axis), {"length": pde.length})


@dataclass(frozen=True)
class SortDiffusion(Transformation):
    """Order the components from the fastest diffusion to the slowest.

    The result ``order`` lists the old components in their new order, counted from 0.
    """

    def _is_needed(self, graph: CouplingGraph) -> bool:
        """Say whether the components are out of order."""
        pde = Roles.find(self, graph).rod
        return not np.array_equal(_fastest_first(pde), np.arange(pde.size))

    @designing()
    def apply(self, graph: CouplingGraph) -> Step:
        """Permute the components.

        Parameters
        ----------
        graph : CouplingGraph
            A graph with one PDE, whose diffusion coefficients do not cross.

        Returns
        -------
        Step
        """
        pde = Roles.find(self, graph).rod
        order = _fastest_first(pde)
        axis = AxisMap(pde, pde.length, reflect=False, order=order)
        return Step(self.name, graph, Remap(axis), {"order": order})


def _fastest_first(pde: ParabolicPDE) -> Array:
    """Return the components by falling diffusion. Equal ones keep their order."""
    faster_ones = np.count_nonzero(compare_diffusion(pde.diffusion) < 0, axis=1)
    return np.argsort(faster_ones, kind="stable")


@dataclass(frozen=True)
class HopfCole(Transformation):
    """Remove the PDE's advection.

    With Phi the whole coefficient of x_z, the change of coordinates is::

        x_new(z) = exp(exponent(z)) x(z),    exponent(z) = 1/2 int_0^z Lambda^-1 Phi

    The reaction, the Robin coefficients and the couplings at z = length change with it. The result
    is ``exponent``.
    """

    def _is_needed(self, graph: CouplingGraph) -> bool:
        """Say whether the PDE has a term in x_z."""
        pde = Roles.find(self, graph).rod
        return bool(drift_of(pde).magnitude.any())

    @designing()
    def apply(self, graph: CouplingGraph) -> Step:
        """Scale the components.

        Parameters
        ----------
        graph : CouplingGraph
            A graph with one PDE, whose advection is smooth and does not couple its components.

        Returns
        -------
        Step
        """
        pde = Roles.find(self, graph).rod
        advection_over_diffusion = peclet(pde)
        require_smooth(pde)
        exponent = advection_over_diffusion.antiderivative() * 0.5
        change = Scaling(pde, exponent, symbol=r"\check{x}")
        step = Step(self.name, graph, change, {"exponent": exponent})
        z = first_jump(step.after[pde.name].reaction, JUMP_OF_DERIVED)
        if z is not None:
            raise not_smooth(pde, "diffusion or advection", "changes too steeply", z)
        return step


def preparation(graph: CouplingGraph, terms: MessageTerms) -> list[Transformation]:
    """Return the steps that a graph needs before backstepping."""
    steps: list[Any] = [MergeODEs(), Reflection(), UnitLength(), HopfCole(), SortDiffusion()]
    if Roles.find(with_message_terms(steps[0], terms), graph).is_transport:
        steps[2:] = [DiagonalScaling()]
    return [step for step in steps if with_message_terms(step, terms)._is_needed(graph)]
