"""Find the blocks of an ODE-PDE-ODE system by their places in the graph."""

from dataclasses import dataclass
from typing import Any

import networkx as nx
import numpy as np

from ...blocks.block import Signal
from ...blocks.distributed.parabolic import ParabolicPDE
from ...blocks.lumped.ode import ODE
from ...errors import DesignError
from ...graph.equations import Equations
from ...graph.graph import CouplingGraph, blocks_of
from ...graph.readout import Readout
from ...numerics.arrays import Array
from ...numerics.linalg.normal_form import NormalForm, normal_form
from ..step import Transformation, terms_of

# The law differentiates the plant's state once for each lag in series, and each time costs digits.
HIGHEST_SAFE_DEGREE = 2


def too_many_lags(degree: int) -> str:
    """Word the cause for a design that fails at a high relative degree."""
    return (
        f"The signal passes {degree} lags in series (the relative degree), and backstepping loses "
        "digits at each. Merge the fast lags into one, or use ModalFeedback."
    )


def ends_touched(equations: Equations, name: str) -> set[float]:
    """Return the points of a PDE that a block reads or writes directly."""
    ports: list[Any] = []
    for target, fed in equations.writes:
        sources = [term.port for term in fed if term.gain.any()]
        ports += sources if target.block.name == name else []
        ports += [target] if any(port.block.name == name for port in sources) else []
    return {port.z for port in ports if hasattr(port, "z")}


def ode_groups(equations: Equations) -> list[tuple[set[float], list[ODE]]]:
    """Return the groups of ODEs that are coupled or meet a PDE at one point, with those points."""
    odes = [block for block in equations.blocks.values() if isinstance(block, ODE)]
    network = nx.Graph()
    for ode in odes:
        fed = (term.port.block for term in equations.into(ode.rate) if term.gain.any())
        partners = [ode.name, *(block.name for block in fed if isinstance(block, ODE))]
        network.add_edges_from(
            (ode.name, other) for other in [*partners, *ends_touched(equations, ode.name)]
        )
    return [
        (
            {z for z in members if not isinstance(z, str)},
            [ode for ode in odes if ode.name in members],
        )
        for members in nx.connected_components(network)
    ]


@dataclass(frozen=True, eq=False)
class Roles:
    """One PDE, the `far` ODE at z = 0, and the `near` ODE at the end where the input acts."""

    step: Transformation
    graph: CouplingGraph
    equations: Equations

    @classmethod
    def find(cls, step: Transformation, graph: CouplingGraph) -> "Roles":
        """Look at a graph on behalf of a step, which is named in any error."""
        return cls(step, graph, Equations.of(graph))

    def missing(self, needed: str, found: str, advice: str = "") -> DesignError:
        """Return the error for a graph that is not what the step needs."""
        return DesignError(
            f"The step '{self.step.name}' needs {needed}, but {found}. {advice}".strip()
        )

    def _only(self, what: str, names: list[str], advice: str = "") -> Any:
        if len(names) != 1:
            found = f"found {', '.join(map(repr, names)) or 'none'}"
            raise self.missing(f"one {what}", found, advice if names else "")
        return self.graph[names[0]]

    @property
    def pde(self) -> ParabolicPDE:
        """The PDE."""
        return self._only("PDE block", [pde.name for pde in blocks_of(self.graph, ParabolicPDE)])

    @property
    def signal(self) -> Signal:
        """The input, which has as many components as the PDE."""
        what = terms_of(self.step).signal
        signal: Signal = self._only(f"{what} signal", list(self.graph.inputs))
        if signal.size != self.pde.size:
            raise self.missing(
                f"one {what} for each of the PDE's {self.pde.size} component(s)",
                f"'{signal.name}' has {signal.size}",
            )
        return signal

    def _odes(self, far: bool) -> list[str]:
        odes = (ode.name for ode in blocks_of(self.graph, ODE))
        return [name for name in odes if (0.0 in ends_touched(self.equations, name)) == far]

    def _ode(self, far: bool) -> ODE:
        words = terms_of(self.step)
        what = f"ODE at the {words.far_end if far else words.near_end} end of '{self.pde.name}'"
        return self._only(what, self._odes(far), "MergeODEs joins them.")

    @property
    def far(self) -> ODE:
        """The ODE at z = 0."""
        return self._ode(far=True)

    @property
    def near(self) -> ODE:
        """The ODE at z = length."""
        return self._ode(far=False)

    @property
    def has_far(self) -> bool:
        """Whether there is an ODE at z = 0."""
        return bool(self._odes(far=True))

    @property
    def has_near(self) -> bool:
        """Whether there is an ODE at z = length."""
        return bool(self._odes(far=False))

    @property
    def is_direct(self) -> bool:
        """Whether the input enters the boundary condition itself."""
        return bool(self.equations.into(self.pde.right).gain(self.signal.output).any())

    def matrix(self, ode: ODE) -> Array:
        """Return an ODE's matrix, with whatever it feeds back to itself."""
        return self.equations.into(ode.rate).gain(ode.state)

    def on_trace(self, readout: Readout) -> Array:
        """Return the gain on what the left end leaves free: x(0), or x_z(0) if it is Dirichlet."""
        pde = self.pde
        return np.where(pde.left_bc.dirichlet, readout.gain(pde.slope(0)), readout.gain(pde.at(0)))

    def near_system(self) -> tuple[Array, Array, Array]:
        """Return (F, B, C) of the near ODE, from the input to the boundary condition."""
        near, into = self.near, self.equations.into
        B, C = into(near.rate).gain(self.signal.output), into(self.pde.right).gain(near.state)
        return self.matrix(near), B, C

    def near_form(self) -> NormalForm:
        """Return the normal form of the near ODE."""
        words, (F, B, C) = terms_of(self.step), self.near_system()
        if (form := normal_form(F, B, C)) is None:
            raise DesignError(
                f"{words.near_assumption} fails for block '{self.near.name}': {words.near_product} "
                f"has rank {np.linalg.matrix_rank(C @ B)}, not {len(C)}, and no higher relative "
                f"degree makes up for it. So the {words.signal}s do not reach the PDE's components "
                f"independently. Check {words.near_matrices}."
            )
        return form

    def zeros(self) -> Array:
        """Return the zeros of the near ODE, which no assigned eigenvalue may meet."""
        if len(self._odes(far=False)) != 1 or len(self.graph.inputs) != 1:
            return np.zeros(0)
        F, B, C = self.near_system()
        if self.is_direct:
            D = self.equations.into(self.pde.right).gain(self.signal.output)
            return np.linalg.eigvals(F - B @ np.linalg.pinv(D) @ C)
        if (form := normal_form(F, B, C)) is None:
            return np.zeros(0)
        inside = np.ix_(form.internal, form.internal)
        return np.linalg.eigvals((form.T @ F @ np.linalg.inv(form.T))[inside])

    def require_only(
        self, readout: Readout, allowed: list[Any], needed: str, advice: str = ""
    ) -> None:
        """Raise unless a readout reads nothing but the allowed ports."""
        keys = {port.key for port in allowed}
        extra = [t for t in readout if t.gain.any() and (t.derivative or t.port.key not in keys)]
        if extra:
            raise self.missing(needed, f"found a coupling with {extra[0].port}", advice)
