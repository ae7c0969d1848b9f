"""Steps that bring a plant into the paper's form. The default pipelines insert those it needs."""

from dataclasses import dataclass

import networkx as nx
import numpy as np

from ...blocks.distributed.adjoint import peclet
from ...blocks.distributed.axis_map import AxisMap
from ...blocks.distributed.parabolic import drift_of
from ...blocks.lumped.ode import ODE
from ...blocks.ports import Boundary
from ...graph.graph import CouplingGraph
from ...numerics.functions.profile import first_jump
from ...numerics.kernels.characteristics import compare_diffusion
from ...support.breakdown import designing
from ..changes.change import Composition
from ..changes.lumped import Similarity
from ..changes.pointwise import Remap, Scaling
from ..message_terms import Words
from ..step import Step, Transformation, speaking, terms_of
from .roles import Roles, ode_groups
from .smoothness import JUMP_OF_DERIVED, not_smooth, require_smooth

_OUTSIDE = "Such a plant can be simulated, but is outside the method."


def input_end(graph: CouplingGraph, signal: str) -> float | None:
    """Return the end of the PDE that a signal drives through lumped blocks, if just one."""
    lumped = graph.to_networkx()
    edges = [c for c in graph.couplings if isinstance(c.target, Boundary)]
    lumped.remove_nodes_from({c.target.block.name for c in edges})
    reached = {signal, *nx.descendants(lumped, signal)}
    ends = {c.target.z for c in edges if c.source.block.name in reached}
    return ends.pop() if len(ends) == 1 else None


@dataclass(frozen=True)
class MergeODEs(Transformation):
    """Join the ODEs at each end of the PDE into one, named "first+second". Result: groups."""

    def _groups(self, graph: CouplingGraph) -> list[list[ODE]]:
        roles = Roles.find(self, graph)
        groups = ode_groups(roles.equations)
        for places, odes in groups:
            if places not in [{0.0}, {roles.pde.length}]:
                where = ", ".join(f"{z:g}" for z in sorted(places))
                raise roles.missing(
                    f"each group of ODEs to meet '{roles.pde.name}' at one of its ends",
                    f"that of {', '.join(repr(ode.name) for ode in odes)} meets "
                    + (f"it at z = {where}" if places else "neither"),
                    _OUTSIDE,
                )
        return [odes for _, odes in groups if len(odes) > 1]

    def _is_needed(self, graph: CouplingGraph) -> bool:
        """Say whether an end has more than one ODE."""
        return bool(self._groups(graph))

    @designing()
    def apply(self, graph: CouplingGraph) -> Step:
        """Stack the states, in the order in which the blocks were added."""
        groups = self._groups(graph)
        names = [tuple(ode.name for ode in group) for group in groups]
        return Step(
            self.name, graph, Composition(tuple(map(Similarity, groups))), {"groups": names}
        )


@dataclass(frozen=True)
class Reflection(Transformation):
    """Replace z by length - z, so that an input at z = 0 acts at the right end."""

    def _is_needed(self, graph: CouplingGraph) -> bool:
        """Say whether the input acts at z = 0."""
        roles = Roles.find(self, graph)
        end = input_end(graph, roles.signal.name)
        if end is None:
            raise roles.missing(
                f"the {terms_of(self).signal} '{roles.signal.name}' to be coupled "
                f"with one end of '{roles.pde.name}'",
                "it is coupled with both or with neither",
                f"{terms_of(self).unreached} {_OUTSIDE}",
            )
        return end == 0

    @designing()
    def apply(self, graph: CouplingGraph) -> Step:
        """Reflect the PDE."""
        pde = Roles.find(self, graph).pde
        return Step(self.name, graph, Remap(AxisMap(pde, pde.length, True, np.arange(pde.size))))


@dataclass(frozen=True)
class UnitLength(Transformation):
    """Replace z by z / length. Result: length."""

    def _is_needed(self, graph: CouplingGraph) -> bool:
        """Say whether the length differs from one."""
        return Roles.find(self, graph).pde.length != 1

    @designing()
    def apply(self, graph: CouplingGraph) -> Step:
        """Stretch the PDE."""
        pde = Roles.find(self, graph).pde
        change = Remap(AxisMap(pde, 1.0, False, np.arange(pde.size)))
        return Step(self.name, graph, change, {"length": pde.length})


@dataclass(frozen=True)
class SortDiffusion(Transformation):
    """Order the components from the fastest diffusion to the slowest. Result: order."""

    def _order(self, graph: CouplingGraph) -> np.ndarray:
        faster = compare_diffusion(Roles.find(self, graph).pde.diffusion) < 0
        return np.argsort(faster.sum(axis=1), kind="stable")

    def _is_needed(self, graph: CouplingGraph) -> bool:
        """Say whether the components are out of order."""
        return bool((np.diff(self._order(graph)) < 0).any())

    @designing()
    def apply(self, graph: CouplingGraph) -> Step:
        """Permute the components."""
        pde, order = Roles.find(self, graph).pde, self._order(graph)
        return Step(
            self.name, graph, Remap(AxisMap(pde, pde.length, False, order)), {"order": order}
        )


@dataclass(frozen=True)
class HopfCole(Transformation):
    """Remove advection, through x_new = exp(1/2 int_0^z Lambda^-1 Phi) x. Result: exponent.

    Phi is the whole coefficient of x_z. The reaction, the Robin coefficients and the couplings at
    z = length change with it.
    """

    def _is_needed(self, graph: CouplingGraph) -> bool:
        """Say whether the PDE has a term in x_z."""
        return bool(drift_of(Roles.find(self, graph).pde).magnitude.any())

    @designing()
    def apply(self, graph: CouplingGraph) -> Step:
        """Scale the components."""
        pde = Roles.find(self, graph).pde
        ratio = peclet(pde)
        require_smooth(pde)
        exponent = ratio.antiderivative() * 0.5
        change = Scaling(pde, exponent, symbol=r"\check{x}")
        step = Step(self.name, graph, change, {"exponent": exponent})
        z = first_jump(step.after[pde.name].reaction, JUMP_OF_DERIVED)
        if z is not None:
            raise not_smooth(pde, "diffusion or advection", "changes too steeply", z)
        return step


def preparation(graph: CouplingGraph, words: Words) -> list[Transformation]:
    """Return the steps that a graph needs before backstepping."""
    steps = (MergeODEs(), Reflection(), UnitLength(), HopfCole(), SortDiffusion())
    return [step for step in steps if speaking(step, words)._is_needed(graph)]
