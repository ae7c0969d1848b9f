"""Find the blocks of an ODE-PDE-ODE system by their places in the graph."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import networkx as nx
import numpy as np

from ...blocks.block import Signal
from ...blocks.distributed.parabolic import ParabolicPDE, require_plain
from ...blocks.lumped.ode import ODE
from ...blocks.ports import OutputPort
from ...errors import DesignError
from ...graph.equations import Equations
from ...graph.graph import CouplingGraph, blocks_of
from ...graph.readout import Readout
from ...numerics.arrays import Array
from ...numerics.systems.normal_form import NormalForm, normal_form
from ..message_terms import MessageTerms
from ..requirements import only_block, only_input, only_pde, unmet_need
from ..step import Transformation, message_terms_of

# The law differentiates the plant's state once for each lag in series, and each time costs digits.
HIGHEST_SAFE_DEGREE = 2


def too_many_lags(degree: int) -> str:
    """Return the cause and the advice for a design that fails at a high relative degree."""
    return (
        f"The signal passes {degree} lags in series (the relative degree), and backstepping loses "
        "digits at each. Merge the fast lags into one, or use ModalFeedback."
    )


def ends_touched(equations: Equations, name: str) -> set[float]:
    """Return the points of a PDE that a block reads or writes directly."""
    ports: list[Any] = []
    for target, fed in equations.writes:
        sources = [term.port for term in fed if np.count_nonzero(term.gain)]
        if target.block.name == name:
            ports.extend(sources)
        if any(port.block.name == name for port in sources):
            ports.append(target)
    return {port.z for port in ports if hasattr(port, "z")}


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
    def pde(self) -> ParabolicPDE:
        """The PDE."""
        pde = only_pde(self.step, self.graph)
        require_plain(pde, "backstepping")
        return pde

    @property
    def signal(self) -> Signal:
        """The input, which has as many components as the PDE."""
        return only_input(self.step, self.graph)

    @cached_property
    def _far_names(self) -> list[str]:
        names = [ode.name for ode in blocks_of(self.graph, ODE)]
        return [name for name in names if 0.0 in ends_touched(self.equations, name)]

    @property
    def _near_names(self) -> list[str]:
        return [ode.name for ode in blocks_of(self.graph, ODE) if ode.name not in self._far_names]

    def _only_ode(self, end: str, names: list[str]) -> ODE:
        what = f"ODE at the {end} end of '{self.pde.name}'"
        return only_block(self.step, self.graph, what, names, "MergeODEs joins them.")

    @property
    def far(self) -> ODE:
        """The ODE at z = 0."""
        return self._only_ode(self.terms.far_end, self._far_names)

    @property
    def near(self) -> ODE:
        """The ODE at z = length."""
        return self._only_ode(self.terms.near_end, self._near_names)

    @property
    def has_far(self) -> bool:
        """Whether there is an ODE at z = 0."""
        return bool(self._far_names)

    @property
    def has_near(self) -> bool:
        """Whether there is an ODE at z = length."""
        return bool(self._near_names)

    @property
    def direct_gain(self) -> Array:
        """The gain with which the input enters the boundary condition at z = length."""
        return self.equations.into(self.pde.right).gain(self.signal.output)

    @property
    def is_direct(self) -> bool:
        """Whether the input enters the boundary condition itself."""
        return bool(self.direct_gain.any())

    def matrix(self, ode: ODE) -> Array:
        """Return an ODE's matrix, with whatever it feeds back to itself."""
        return self.equations.into(ode.rate).gain(ode.state)

    def on_trace(self, readout: Readout) -> Array:
        """Return the gain on what the left end leaves free: x(0), or x_z(0) if it is Dirichlet."""
        pde = self.pde
        return np.where(pde.left_bc.dirichlet, readout.gain(pde.slope(0)), readout.gain(pde.at(0)))

    def left_and_inner_inputs(self) -> list[Readout]:
        """Return all that drives the PDE at z = 0 or along its domain."""
        pde = self.pde
        sources = [fed for _, fed in self.equations.sources(pde)]
        return [self.equations.into(pde.left), *sources]

    def near_system(self) -> tuple[Array, Array, Array]:
        """Return (F, B, C) of the near ODE, from the input to the boundary condition."""
        near = self.near
        B = self.equations.into(near.rate).gain(self.signal.output)
        C = self.equations.into(self.pde.right).gain(near.state)
        return self.matrix(near), B, C

    def near_form(self) -> NormalForm:
        """Return the normal form of the near ODE."""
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
        if len(self._near_names) != 1 or len(self.graph.inputs) != 1:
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
