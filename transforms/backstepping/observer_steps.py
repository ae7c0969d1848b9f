"""The observer's steps: the feedback's, applied to the dual graph and told in their own terms."""

from __future__ import annotations

from collections.abc import Mapping
from copy import copy
from typing import Any

from ...blocks.block import with_fields
from ...graph.dual import dual
from ...graph.graph import CouplingGraph, extended
from ...numerics.functions.fitting import diagonal_power
from ...numerics.functions.profile import Profile
from ...support.breakdown import designing
from ..message_terms import OBSERVER
from ..step import Step, Transformation, speaking
from .kernel_steps import Backstepping, Triangularisation
from .law.actuator_decoupling import ActuatorDecoupling
from .law.actuator_form import ActuatorNormalForm
from .law.boundary_feedback import BoundaryFeedback
from .roles import Roles
from .sensor_decoupling import SensorDecoupling


class Dual(Transformation):
    """Turn any feedback step into an observer step, by applying it to the dual graph.

    State feedback there is output injection here. The graphs of the step are those of the
    observer's error; the inner step, with its results, is `step.dual`.
    """

    _symbol: tuple[str, str] | None = None

    def __init__(self, transformation: Transformation) -> None:
        self.transformation = transformation

    @property
    def name(self) -> str:
        """The inner step's name, unless a subclass has a name of its own."""
        return self.transformation.name if type(self) is Dual else super().name

    @designing()
    def apply(self, graph: CouplingGraph) -> Step:
        """Apply the inner transformation to the dual graph, and return the dual of the result."""
        inner = copy(speaking(self.transformation, OBSERVER, self.name).apply(dual(graph)))
        symbols = {name: block.symbol for name, block in graph.blocks.items()}
        if self._symbol:
            role, symbol = self._symbol
            symbols[getattr(Roles.find(self, inner.before), role).name] = symbol
        blocks = inner.after.blocks.values()
        inner.after = extended(
            inner.after, (with_fields(b, symbol=symbols.get(b.name, b.symbol)) for b in blocks)
        )
        step = Step(
            self.name,
            graph,
            inner.change,
            self._results(inner.results, inner.before),
            assigned=inner.assigned,
            conditions=inner.conditions,
            after=dual(inner.after),
        )
        step.dual = inner
        return step

    def _results(self, found: Mapping[str, Any], graph: CouplingGraph) -> Mapping[str, Any]:
        """Return the inner step's results in the observer's terms."""
        return found

    def _weight(self, profile: Profile, graph: CouplingGraph) -> Profile:
        """Return the weight here of a source profile on the dual graph."""
        return (profile.T @ diagonal_power(Roles.find(self, graph).pde.diffusion, -1)).reflected()

    def _profile(self, weight: Profile, graph: CouplingGraph) -> Profile:
        """Return the source profile here of a weight on the dual graph."""
        return (Roles.find(self, graph).pde.diffusion @ weight.T).reflected()

    def __repr__(self) -> str:
        inner = repr(self.transformation)
        return (
            f"Dual({inner})"
            if type(self) is Dual
            else type(self).__name__ + inner[inner.index("(") :]
        )


class _InternalFirst(ActuatorNormalForm):
    _internal_first = True


class SensorNormalForm(Dual):
    """Put the sensor into its dual normal form, e0 = T_bar e0~ with T_bar = [T0, B0], C T0 = 0.

    Results: T_bar, relative_degree, and the blocks F11, F12, F21, F22 of T_bar^-1 F0 T_bar.
    """

    _symbol = "near", r"\tilde{e}_0"

    def __init__(self) -> None:
        super().__init__(_InternalFirst())

    def _results(self, found: Mapping[str, Any], graph: CouplingGraph) -> Mapping[str, Any]:
        blocks = {"F11": "F22", "F12": "F12", "F21": "F21", "F22": "F11"}
        results = {"T_bar": found["T"].T, "relative_degree": found["relative_degree"]}
        return results | {name: found[other].T for name, other in blocks.items()}


class ObserverBackstepping(Dual):
    """Replace the reaction by -mu, through e_x = e~_x - int_0^z P_I(z, s) e~_x(s) ds.

    The arguments are those of `Backstepping`. Results: mu, P_I, P (the inverse's kernel), and
    A0_bar of the term -int A0_bar e~_x in the right boundary condition.
    """

    _symbol = "pde", r"\tilde{e}_x"

    def __init__(self, mu: Any = None, **options: Any) -> None:
        super().__init__(Backstepping(mu, **options))

    def _results(self, found: Mapping[str, Any], graph: CouplingGraph) -> Mapping[str, Any]:
        kernels = {"P_I": found["K"].dual(), "P": found["K_I"].dual()}
        return {"mu": found["mu"], **kernels, "A0_bar": self._weight(found["A0"], graph)}


class ObserverActuatorDecoupling(Dual):
    """Give the actuator's error its `poles` and decouple it, through e~1 = e1 - int R e~_x.

    Results: M1_tilde, F1_tilde = F1 - M1_tilde C1, R, and H0_bar = A0_bar - C1 R.
    """

    _symbol = "far", r"\tilde{e}_1"

    def __init__(self, poles: Any = None, *, decay_rate: float | None = None) -> None:
        super().__init__(SensorDecoupling(poles, decay_rate=decay_rate))

    def _results(self, found: Mapping[str, Any], graph: CouplingGraph) -> Mapping[str, Any]:
        return {
            "M1_tilde": found["K0"].T,
            "F1_tilde": found["F0_tilde"].T,
            "R": -self._weight(found["N"], graph),
            "H0_bar": self._weight(found["H0"], graph),
        }


class ObserverTriangularisation(Dual):
    """Make H0_bar strictly triangular, through e~_x = e_bar - int_0^z S_I(z, s) e_bar(s) ds.

    The arguments are those of `Triangularisation`. Results: S_I, S and A0_tilde.
    """

    _symbol = "pde", r"\bar{e}_x"

    def __init__(self, **options: Any) -> None:
        super().__init__(Triangularisation(**options))

    def _results(self, found: Mapping[str, Any], graph: CouplingGraph) -> Mapping[str, Any]:
        kernels = {"S_I": found["M"].dual(), "S": found["M_I"].dual()}
        return {**kernels, "A0_tilde": self._weight(found["A0_tilde"], graph)}


class ObserverSensorDecoupling(Dual):
    """Give the sensor's error its `poles`, and stop it from driving anything, by output injection.

    Results: M12_tilde, M22_tilde, F21_tilde and F0_tilde, the sensor's new matrix. If the sensor
    has internal states e~01, also Gamma1(z) and Pi1, which take them out of the other blocks.
    """

    _symbol = "pde", r"\varepsilon_x"

    def __init__(self, poles: Any = None, *, decay_rate: float | None = None) -> None:
        super().__init__(ActuatorDecoupling(poles, decay_rate=decay_rate))

    def _results(self, found: Mapping[str, Any], graph: CouplingGraph) -> Mapping[str, Any]:
        names = {
            "M12_tilde": "K12",
            "M22_tilde": "K11",
            "F21_tilde": "F21_tilde",
            "F0_tilde": "F1_tilde",
        }
        results = {name: found[other].T for name, other in names.items()}
        if "Sigma2" in found:
            results |= {"Gamma1": -self._profile(found["Sigma2"], graph), "Pi1": -found["Gamma2"].T}
        return results


class BoundaryInjection(Dual):
    """The output injection for an output that is read at the boundary itself."""

    def __init__(self, poles: Any = None, *, decay_rate: float | None = None) -> None:
        super().__init__(BoundaryFeedback(poles, decay_rate=decay_rate))
