"""The appendix's transformations, which split a cascade into an ODE and a PDE."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...blocks.distributed.galerkin import FieldPart
from ...blocks.lumped.ode import ODE
from ...errors import DesignError
from ...graph.coupling import Coupling
from ...graph.graph import CouplingGraph
from ...graph.readout import terms_where
from ...numerics.arrays import format_number
from ...numerics.functions.profile import from_series, trimmed
from ...numerics.linalg.assembly import dense
from ...numerics.linalg.sylvester import solve_sylvester
from ...support.breakdown import designing
from ..changes.shift import Shift
from ..step import Step, Transformation, terms_of
from .law.zero_dynamics import ACCURACY, decouple, fine_model
from .observer_steps import Dual
from .roles import Roles
from .targets import current_mu, gap, target_spectrum


def _neighbour(roles: Roles, *, upstream: bool) -> tuple[ODE, list[Coupling], CouplingGraph]:
    """Return the ODE before or after a cascade's PDE, their edges, and the PDE alone."""
    graph, pde = roles.equations.to_graph(), roles.pde
    if not graph.is_cascade():
        raise roles.missing(
            "a cascade", f"found a loop through {', '.join(graph.loops()[0])}", "Put it last."
        )
    pairs = (
        ((c.source, c.target) if upstream else (c.target, c.source), c) for c in graph.couplings
    )
    edges = [
        (own.block, c)
        for (own, other), c in pairs
        if isinstance(own.block, ODE) and other.block.name == pde.name
    ]
    ode = roles._only(
        f"ODE next to '{pde.name}' on that side", sorted({block.name for block, _ in edges})
    )
    poles = np.linalg.eigvals(roles.matrix(ode))
    for pole in poles[gap(poles, target_spectrum(pde, current_mu(roles))) < 1e-5]:
        raise DesignError(
            f"{terms_of(roles.step).theorem} fails: the pole {format_number(pole)} "
            f"of block '{ode.name}' is "
            "also an eigenvalue of the target PDE, so the two cannot be split. Move the pole or mu."
        )
    return (
        ode,
        [c for _, c in edges],
        graph.without(*(name for name in graph.blocks if name != pde.name)),
    )


@dataclass(frozen=True)
class Omega1(Transformation):
    """Free the PDE from the ODE that drives it, through de = e~ - Omega1(z) w~1. Result: Omega1."""

    @designing()
    def apply(self, graph: CouplingGraph) -> Step:
        """Solve A Omega1 - Omega1 F1~ = -(the ODE's way in), with the PDE's own operator A."""
        roles = Roles.find(self, graph)
        pde, (ode, edges, alone) = roles.pde, _neighbour(roles, upstream=True)
        model = fine_model(alone)
        part: FieldPart = model.parts[pde.name]  # type: ignore[assignment]
        A, entering = dense(model.A), sum(part.write(c.target) @ c.gain for c in edges)
        X = solve_sylvester(A, np.eye(len(A)), roles.matrix(ode), -np.asarray(entering))
        Omega = trimmed(from_series(part.coefficients(X).swapaxes(0, 1), pde.length))
        change = Shift(
            pde.source(Omega), ode.state, tolerance=ACCURACY, symbol=r"\Delta\tilde{\varepsilon}"
        )
        return Step(self.name, graph, change, {"Omega1": Omega})


@dataclass(frozen=True)
class Omega2(Transformation):
    """Free the last ODE from the PDE, through dw0 = w0 - int Omega2 de. Result: Omega2."""

    @designing()
    def apply(self, graph: CouplingGraph) -> Step:
        """Solve Omega2 A - F0~ Omega2 = what the ODE reads of the PDE."""
        roles = Roles.find(self, graph)
        ode, _, alone = _neighbour(roles, upstream=False)
        drive = terms_where(
            roles.equations.into(ode.rate), lambda term: term.port.block.name in alone
        )
        found = decouple(alone, roles.matrix(ode), drive)
        change = Shift(ode.rate, found.readout, tolerance=ACCURACY, symbol=r"\Delta w_0")
        return Step(self.name, graph, change, {"Omega2": found.Sigma2})


class Theta1(Dual):
    """Free the error's PDE from its driving ODE: de = e_x - Theta1(z) e~1. Result: Theta1."""

    _symbol = "pde", r"\Delta\varepsilon_x"

    def __init__(self) -> None:
        super().__init__(Omega2())

    def _results(self, found: Mapping[str, Any], graph: CouplingGraph) -> Mapping[str, Any]:
        return {"Theta1": -self._profile(found["Omega2"], graph)}


class Theta2(Dual):
    """Free the error's last ODE from the PDE, through de0 = e~0 - int Theta2 de. Result: Theta2."""

    def __init__(self) -> None:
        super().__init__(Omega1())

    def _results(self, found: Mapping[str, Any], graph: CouplingGraph) -> Mapping[str, Any]:
        return {"Theta2": -self._weight(found["Omega1"], graph)}
