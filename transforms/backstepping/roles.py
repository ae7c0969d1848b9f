"""Find the blocks of an ODE-PDE-ODE system by their places in the graph."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import networkx as nx
import numpy as np

from ...blocks.block import Signal
from ...blocks.distributed.derived.conditions import points_of
from ...blocks.distributed.parabolic import ParabolicPDE, require_plain
from ...blocks.distributed.transport import TransportPDE, enters_at
from ...blocks.lumped.ode import ODE
from ...blocks.ports import OutputPort
from ...errors import DesignError
from ...graph.graph import CouplingGraph, blocks_of
from ...graph.readout import Readout, terms_where
from ...graph.rewriting.collect import simplified
from ...graph.rewriting.equations import Equations
from ...graph.structure import node_names
from ...numerics.arrays import Array
from ...numerics.functions.profile import Profile, constant, trimmed
from ...numerics.systems.normal_form import NormalForm, input_allocation, normal_form
from ..message_terms import MessageTerms
from ..requirements import only_block, only_input, only_pde, unmet_need
from ..step import Transformation, message_terms_of
from .smoothness import require_moving

# The law differentiates the plant's state once for each lag in series, and each time costs digits.
HIGHEST_SAFE_DEGREE = 2
_CANCELLED = 1e-10  # a sum below this fraction of its terms is rounding


def too_many_lags(degree: int) -> str:
    """Return the cause and the advice for a design that fails at a high relative degree."""
    return (
        f"The signal passes {degree} lags in series (the relative degree), and backstepping loses "
        "digits at each. Merge the fast lags into one, or use ModalFeedback."
    )


def ends_touched(equations: Equations, name: str) -> set[float]:
    """Return the points of a PDE that a block reads or writes directly."""
    points = set()
    for target, fed in equations.writes:
        for term in terms_where(fed, lambda term: np.count_nonzero(term.gain)):
            if target.block.name == name:
                points |= points_of(term.port, term.gain.any(axis=0))
            if term.port.block.name == name:
                points |= points_of(target, term.gain.any(axis=1))
    return points


def ode_groups(equations: Equations) -> list[tuple[set[float], list[ODE]]]:
    """Return the groups of ODEs that are coupled or meet a PDE at one point, with those points."""
    odes = [block for block in equations.blocks.values() if isinstance(block, ODE)]
    network = nx.Graph()  # its nodes are the names of ODEs, and points z of the PDE
    for ode in odes:
        network.add_node(ode.name)
        for term in equations.into(ode.rate):
            if term.gain.any() and isinstance(term.port.block, ODE):
                network.add_edge(ode.name, term.port.block.name)
        for z in ends_touched(equations, ode.name):
            network.add_edge(ode.name, z)

    groups = []
    for nodes in nx.connected_components(network):
        points = {node for node in nodes if not isinstance(node, str)}
        members = [ode for ode in odes if ode.name in nodes]
        groups.append((points, members))
    return groups


@dataclass(frozen=True, eq=False)
class Roles:
    """One PDE, the `far` ODE at z = 0, and the `near` ODE at the end where the input acts.

    A block is looked for when it is asked for, so a step needs only the blocks that it uses.
    """

    step: Transformation
    graph: CouplingGraph
    equations: Equations

    @classmethod
    def find(cls, step: Transformation, graph: CouplingGraph) -> "Roles":
        """Look at a graph on behalf of a step, which is named in any error."""
        return cls(step, graph, Equations.of(graph))

    @property
    def terms(self) -> MessageTerms:
        """What the step's messages call things."""
        return message_terms_of(self.step)

    def missing(self, needed: str, found: str, advice: str = "") -> DesignError:
        """Return the error for a graph that is not what the step needs."""
        return unmet_need(self.step, needed, found, advice)

    @cached_property
    def pde(self) -> ParabolicPDE | TransportPDE:
        """The PDE."""
        pde = only_pde(self.step, self.graph)
        if isinstance(pde, ParabolicPDE):
            require_plain(pde, "backstepping")
        else:
            require_moving(pde)
        return pde

    @property
    def is_transport(self) -> bool:
        """Whether the PDE is one of transport."""
        return isinstance(self.pde, TransportPDE)

    @property
    def rod(self) -> ParabolicPDE:
        """The PDE, for a step that needs diffusion."""
        if not isinstance(self.pde, ParabolicPDE):
            raise self.missing("a ParabolicPDE", f"found {self.pde!r}")
        return self.pde

    @property
    def pipe(self) -> TransportPDE:
        """The PDE, for a step that needs transport."""
        if not isinstance(self.pde, TransportPDE):
            raise self.missing("a TransportPDE", f"found {self.pde!r}")
        return self.pde

    @cached_property
    def entering(self) -> Array:
        """Which components have a boundary condition at z = length: for diffusion, all."""
        pde = self.pde
        return enters_at(pde, pde.length) if isinstance(pde, TransportPDE) else pde.diffuses

    @property
    def at_right(self) -> Array:
        """The matrix that picks these."""
        return np.eye(self.pde.size)[self.entering]

    @cached_property
    def fed_right(self) -> Readout:
        """The right side of their conditions."""
        return self.at_right @ self.equations.condition(self.pde, self.pde.length)

    @property
    def boundary(self) -> Readout:
        """The left side of their conditions."""
        return self.at_right @ self.equations.constrained(self.pde, self.pde.length)

    @cached_property
    def is_passive(self) -> bool:
        """Whether the PDE is transport that acts on nothing, not even itself. It needs no law."""
        if not self.is_transport:
            return False
        network = self.equations.to_graph().to_networkx(expand=True)
        own = node_names(self.pde)
        reached = set().union(*(nx.descendants(network, name) for name in own)) - set(own)
        acts_on_states = any(isinstance(self.graph[name], ODE) for name in reached)
        return not acts_on_states and nx.is_directed_acyclic_graph(network.subgraph(own))

    @property
    def signal(self) -> Signal:
        """The input, which has a component for each of the PDE's at z = length, or more."""
        return only_input(self.step, self.graph)

    def require_enough_signals(self) -> None:
        """Refuse a transport PDE at whose right end more components enter than the input has."""
        count, signal, terms = len(self.at_right), self.signal, self.terms
        if signal.size < count:
            raise self.missing(
                f"one {terms.signal} for each of the {count} components of '{self.pde.name}' that "
                f"{terms.enter} at its end",
                f"'{signal.name}' has {signal.size}",
            )

    @cached_property
    def far_names(self) -> list[str]:
        """The names of the ODEs at z = 0."""
        names = [ode.name for ode in blocks_of(self.graph, ODE)]
        return [name for name in names if 0.0 in ends_touched(self.equations, name)]

    @property
    def _near_names(self) -> list[str]:
        return [ode.name for ode in blocks_of(self.graph, ODE) if ode.name not in self.far_names]

    def _only_ode(self, end: str, names: list[str]) -> ODE:
        what = f"ODE at the {end} end of '{self.pde.name}'"
        return only_block(self.step, self.graph, what, names, "MergeODEs joins them.")

    @property
    def far(self) -> ODE:
        """The ODE at z = 0."""
        return self._only_ode(self.terms.far_end, self.far_names)

    @property
    def near(self) -> ODE:
        """The ODE at z = length."""
        return self._only_ode(self.terms.near_end, self._near_names)

    @property
    def has_far(self) -> bool:
        """Whether there is an ODE at z = 0."""
        return bool(self.far_names)

    @property
    def has_near(self) -> bool:
        """Whether there is an ODE at z = length."""
        return bool(self._near_names)

    @property
    def direct_gain(self) -> Array:
        """The gain with which the input enters the boundary condition at z = length."""
        return self.fed_right.gain(self.signal.output)

    @property
    def is_direct(self) -> bool:
        """Whether the input enters the boundary condition itself."""
        return bool(self.direct_gain.any())

    def matrix(self, ode: ODE) -> Array:
        """Return an ODE's matrix, with whatever it feeds back to itself."""
        return self.equations.into(ode.rate).gain(ode.state)

    def on_trace(self, readout: Readout) -> Array:
        """Return the gain on what the left end leaves free.

        That is x(0), or x_z(0) at a Dirichlet end. For transport, it is what flows out there.
        """
        pde = self.pde
        if isinstance(pde, TransportPDE):
            return readout.gain(pde.at(0)) @ self.at_right.T
        return np.where(pde.left_bc.dirichlet, readout.gain(pde.slope(0)), readout.gain(pde.at(0)))

    def left_and_inner_inputs(self) -> list[Readout]:
        """Return all that drives the PDE at z = 0 or along its domain."""
        pde = self.pde
        sources = [fed for _, fed in self.equations.sources(pde)]
        return [simplified(self.equations.condition(pde, 0.0)), *sources]

    @property
    def is_driven_by_far(self) -> bool:
        """Whether the far ODE acts on the `entering` components, other than at z = length."""
        state = self.far.state
        at_left = self.equations.condition(self.pde, 0.0).gain(state)
        along = self.source_profile(lambda fed: fed.gain(state)).magnitude
        return bool(at_left[self.entering].any() or along[self.entering].any())

    def source_profile(self, gain: Callable[[Readout], Array]) -> Profile:
        """Return the profile with which one quantity acts along the PDE.

        ``gain(readout)`` returns the matrix that multiplies this quantity in a readout.
        """
        pde = self.pde
        total = constant(gain(Readout(pde.size)), pde.length)  # zero, in the right shape
        for port, fed in self.equations.sources(pde):
            total = total + port.profile @ gain(fed)
        return trimmed(total)

    def _whole_near_system(self) -> tuple[Array, Array, Array]:
        near = self.near
        B = self.equations.into(near.rate).gain(self.signal.output)
        return self.matrix(near), B, self.fed_right.gain(near.state)

    @cached_property
    def allocation(self) -> Array:
        """The map from an input for each boundary condition to all inputs, which may be more."""
        F, B, C = self._whole_near_system()
        return np.eye(B.shape[1]) if self.is_direct else input_allocation(F, B, C)

    def near_system(self) -> tuple[Array, Array, Array]:
        """Return (F, B, C) of the near ODE, from the allocated input to the boundary condition."""
        F, B, C = self._whole_near_system()
        used = B @ self.allocation
        return F, np.where(abs(used) > _CANCELLED * (abs(B) @ abs(self.allocation)), used, 0), C

    def near_form(self) -> NormalForm:
        """Return the normal form of the near ODE."""
        self.require_enough_signals()
        F, B, C = self.near_system()
        form = normal_form(F, B, C)
        if form is None:
            terms = self.terms
            raise DesignError(
                f"{terms.near_assumption} fails for block '{self.near.name}': {terms.near_product} "
                f"has rank {np.linalg.matrix_rank(C @ B)}, not {len(C)}, and no higher relative "
                f"degree makes up for it. So the {terms.signal}s do not reach the PDE's components "
                f"independently. Check {terms.near_matrices}."
            )
        return form

    def zeros(self) -> Array:
        """Return the zeros of the near ODE, which no assigned eigenvalue may meet."""
        if len(self._near_names) != 1 or len(self.graph.inputs) != 1 or self.is_passive:
            return np.zeros(0)
        F, B, C = self.near_system()
        if self.is_direct:
            return np.linalg.eigvals(F - B @ np.linalg.pinv(self.direct_gain) @ C)
        form = normal_form(F, B, C)
        if form is None:
            return np.zeros(0)
        F_normal = form.T @ F @ np.linalg.inv(form.T)
        return np.linalg.eigvals(F_normal[np.ix_(form.internal, form.internal)])

    def require_only(
        self, readout: Readout, allowed: list[OutputPort], needed: str, advice: str = ""
    ) -> None:
        """Raise unless a readout reads nothing but the allowed ports, and no derivative."""
        keys = {port.key for port in allowed}
        for term in readout:
            is_allowed = term.derivative == 0 and term.port.key in keys
            if term.gain.any() and not is_allowed:
                raise self.missing(needed, f"found a coupling with {term.port}", advice)
