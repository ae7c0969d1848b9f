"""The appendix's transformations, which split a cascade into an ODE and a PDE."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from ...blocks.distributed.forms.galerkin import FieldPart
from ...blocks.distributed.parabolic import ParabolicPDE
from ...blocks.lumped.ode import ODE
from ...errors import DesignError
from ...graph.graph import CouplingGraph
from ...graph.readout import terms_where
from ...numerics.arrays import format_number
from ...numerics.functions.profile import from_series, trimmed
from ...numerics.linalg.assembly import dense
from ...numerics.linalg.sylvester import solve_sylvester
from ...support.breakdown import designing
from ..changes.shift import Shift
from ..poles.pole_choice import relative_gap
from ..requirements import only_block
from ..step import Step, Transformation
from .law.zero_dynamics import ACCURACY, SINGULAR_GAP, decouple, fine_model
from .observer.translation import ObserverStep, Translation, source_from_dual, weight_from_dual
from .roles import Roles
from .targets import current_mu, target_spectrum


def _cascade(roles: Roles) -> CouplingGraph:
    """Return the graph with its gains multiplied out, and raise unless it is a cascade."""
    graph = roles.equations.to_graph()
    if not graph.is_cascade():
        loop = ", ".join(graph.loops()[0])
        raise roles.missing("a cascade", f"found a loop through {loop}", "Put it last.")
    return graph


def _pde_alone(cascade: CouplingGraph, pde: ParabolicPDE) -> CouplingGraph:
    return cascade.without(*(name for name in cascade.blocks if name != pde.name))


def _ode_to_split(roles: Roles, names: set[str]) -> ODE:
    """Return the one ODE of `names`, if it shares no eigenvalue with the PDE."""
    pde = roles.rod
    what = f"ODE next to '{pde.name}' on that side"
    ode: ODE = only_block(roles.step, roles.graph, what, sorted(names))
    poles = np.linalg.eigvals(roles.matrix(ode))
    target = target_spectrum(pde, current_mu(roles))
    shared = poles[relative_gap(poles, target) < SINGULAR_GAP]
    if len(shared) > 0:
        raise DesignError(
            f"{roles.terms.theorem} fails: the pole {format_number(shared[0])} of block "
            f"'{ode.name}' is also an eigenvalue of the target PDE, so the two cannot be split. "
            "Move the pole or mu."
        )
    return ode


@dataclass(frozen=True)
class Omega1(Transformation):
    """Free a cascade's PDE from the ODE that drives it.

    The result is ``Omega1`` of the change of coordinates::

        de(z) = e~(z) - Omega1(z) w~1
    """

    @designing()
    def apply(self, graph: CouplingGraph) -> Step:
        """Solve A Omega1 - Omega1 F1~ = -G, for the PDE e~' = A e~ + G w~1.

        Parameters
        ----------
        graph : CouplingGraph
            The cascade that a feedback pipeline ends in.

        Returns
        -------
        Step
        """
        roles = Roles.find(self, graph)
        pde = roles.rod
        cascade = _cascade(roles)
        edges = [
            edge
            for edge in cascade.couplings
            if isinstance(edge.source.block, ODE) and edge.target.block.name == pde.name
        ]
        ode = _ode_to_split(roles, {edge.source.block.name for edge in edges})

        model = fine_model(_pde_alone(cascade, pde))
        part = cast(FieldPart, model.parts[pde.name])
        A = dense(model.A)
        G = np.sum([part.write(edge.target) @ edge.gain for edge in edges], axis=0)
        X = solve_sylvester(A, np.eye(len(A)), roles.matrix(ode), -G)
        Omega = trimmed(from_series(part.coefficients(X).swapaxes(0, 1), pde.length))
        change = Shift(
            pde.source(Omega), ode.state, tolerance=ACCURACY, symbol=r"\Delta\tilde{\varepsilon}"
        )
        return Step(self.name, graph, change, {"Omega1": Omega})


@dataclass(frozen=True)
class Omega2(Transformation):
    """Free a cascade's last ODE from the PDE.

    The result is ``Omega2`` of the change of coordinates::

        dw0 = w0 - int Omega2(z) de(z) dz
    """

    @designing()
    def apply(self, graph: CouplingGraph) -> Step:
        """Solve Omega2 A - F0~ Omega2 = H, for de' = A de and w0' = F0~ w0 + H de.

        Parameters
        ----------
        graph : CouplingGraph
            A cascade, usually the one after `Omega1`.

        Returns
        -------
        Step
        """
        roles = Roles.find(self, graph)
        pde = roles.rod
        cascade = _cascade(roles)
        driven = {
            edge.target.block.name
            for edge in cascade.couplings
            if isinstance(edge.target.block, ODE) and edge.source.block.name == pde.name
        }
        ode = _ode_to_split(roles, driven)

        rate = roles.equations.into(ode.rate)
        from_pde = terms_where(rate, lambda term: term.port.block.name == pde.name)
        found = decouple(_pde_alone(cascade, pde), roles.matrix(ode), from_pde)
        change = Shift(ode.rate, found.readout, tolerance=ACCURACY, symbol=r"\Delta w_0")
        return Step(self.name, graph, change, {"Omega2": found.Sigma2})


class Theta1(ObserverStep):
    """Free the PDE of an observer's error from the ODE that drives it.

    This is the dual of `Omega2`. The result is ``Theta1`` of the change of the error::

        de(z) = e_x(z) - Theta1(z) e~1
    """

    def __init__(self) -> None:
        super().__init__(Omega2())

    def translate(self, found: Mapping[str, Any], roles: Roles) -> Translation:
        """Turn the weight Omega2 into a source profile.

        Parameters
        ----------
        found : mapping
            The feedback step's results.
        roles : Roles
            The blocks of the dual graph.

        Returns
        -------
        Translation
        """
        results = {"Theta1": -source_from_dual(found["Omega2"], roles.rod)}
        return Translation(results, {roles.rod.name: r"\Delta\varepsilon_x"})


class Theta2(ObserverStep):
    """Free the last ODE of an observer's error from the PDE.

    This is the dual of `Omega1`. The result is ``Theta2`` of the change of the error::

        de0 = e~0 - int Theta2(z) de(z) dz
    """

    def __init__(self) -> None:
        super().__init__(Omega1())

    def translate(self, found: Mapping[str, Any], roles: Roles) -> Translation:
        """Turn the source profile Omega1 into a weight.

        Parameters
        ----------
        found : mapping
            The feedback step's results.
        roles : Roles
            The blocks of the dual graph.

        Returns
        -------
        Translation
        """
        results = {"Theta2": -weight_from_dual(found["Omega1"], roles.rod)}
        return Translation(results, symbols={})
