"""The state feedback and the observer that pipelines of transformations make."""

from collections.abc import Sequence
from dataclasses import fields
from functools import cached_property
from typing import Any

from ...blocks.lumped.ode import ODE
from ...errors import DesignError
from ...graph.dead_times import with_lone_transport, with_transports
from ...graph.graph import CouplingGraph
from ...graph.readout import Readout
from ...graph.signals import beside_loop, control_view
from ...loops.plant_model import PlantModel, plant_model
from ...loops.spectrum_check import TOO_SENSITIVE
from ...numerics.arrays import Array
from ...numerics.linalg.assembly import dense
from ...support.breakdown import designing
from ...transforms.backstepping.observer.gains import ObserverGains
from ...transforms.backstepping.observer.injection import error_graph, estimator_graph, injection
from ...transforms.backstepping.restating import restated
from ...transforms.backstepping.roles import HIGHEST_SAFE_DEGREE, too_many_lags
from ...transforms.chain import Chain, assigned_by, verdict_on
from ...transforms.step import Step
from .chain_form import form_of
from .half_design import HalfDesign, role_of

# The sensitivity of placed poles grows exponentially with their number for each input.
_MOST_POLES_PER_INPUT = 6
_GAIN_NAMES = tuple(field.name for field in fields(ObserverGains))


class ChainHalf(Chain, HalfDesign):
    """A chain that ends with a law: for the plant, or in an observer for the plant's dual."""

    def __init__(self, plant: CouplingGraph, start: CouplingGraph, steps: Sequence[Step]) -> None:
        super().__init__(start, steps)
        self.plant = plant
        self.form = form_of(start, self.steps, self.is_observer)
        self.tolerance, self.pipes = self.form.tolerance, self.form.pipes

    @property
    def assigned(self) -> dict[str, Array]:
        """The eigenvalues that the steps assign, by block."""
        has_any = any(len(values) for values in assigned_by(self.steps).values())
        if not has_any or not (self.form.law.terms or self._is_finished):
            raise DesignError(
                f"The pipeline for {role_of(self)} has no step that yields a law and assigns its "
                f"eigenvalues. {verdict_on(self)} `pipeline.run(plant)` returns it as it is."
            )
        return self.form.assigned(role_of(self))

    @property
    def _is_finished(self) -> bool:
        return not self.form.needs_cascade or self.graph.is_cascade()

    def closed_matrix(self, resolution: int) -> Array:  # noqa: D102
        return dense(self.form.closed_model(resolution).A)  # for an observer, that of the dual

    def gain(self, model: PlantModel) -> Array:  # noqa: D102
        return self.form.gain(model)

    @property
    def diagnosis(self) -> str:
        """Why the law may miss its eigenvalues, and what to try."""
        failed = [c for c in self.conditions if c.name == "Convergence" and not c.holds]
        if failed:
            return failed[0].statement
        if not self._is_finished:
            return (
                f"{verdict_on(self)} Its eigenvalues are the assigned ones only in a cascade, so "
                "add the step that removes this loop."
            )
        if max(self.results.get("relative_degree", [0])) > HIGHEST_SAFE_DEGREE:
            return too_many_lags(max(self["relative_degree"]))
        for name, poles in self.assigned.items():
            is_ode = isinstance(self.graph.blocks.get(name), ODE)
            if is_ode and len(poles) > _MOST_POLES_PER_INPUT * self.form.law.size:
                return (
                    f"The {len(poles)} poles of block '{name}' are too many to place accurately. "
                    "Merge its fast lags into one, or use ModalFeedback."
                )
        return TOO_SENSITIVE


class StateFeedback(ChainHalf):
    """A chain of feedback steps, with its law. It is made by `design_feedback` or `design`.

    Attributes
    ----------
    plant : CouplingGraph
        The plant that it was designed for.
    start : CouplingGraph
        The graph before the first step.
    steps : tuple of Step
        The steps. ``feedback["K"]`` is one of their results.
    """

    @property
    def law(self) -> Readout:
        """The input as a readout of the plant's ports, some of them differentiated in time."""
        return self.form.law

    @cached_property
    def closed_loop(self) -> CouplingGraph:
        """The plant under the law."""
        return self.form.under_law(with_transports(self.plant), self.law)


class Observer(ChainHalf):
    """A chain of observer steps, with its gains. It is made by `design_observer` or `design`.

    Attributes
    ----------
    plant : CouplingGraph
        The plant that it was designed for.
    start : CouplingGraph
        The graph of the estimation error before the first step.
    steps : tuple of Step
        The steps. ``observer["P"]`` is one of their results, and ``observer["L"]`` is
        ``observer.gains.L``.
    """

    is_observer = True

    @cached_property
    def _injection(self) -> CouplingGraph:
        with designing():
            return injection(self.form.restating.graph, self.form.traced_law(pointwise=True))

    def model(self, resolution: int) -> PlantModel:  # noqa: D102
        if self.form.shapes:
            return super().model(resolution)
        # The error's graph has no input, and a chain's gains belong to the restated plant.
        beside = beside_loop(self.plant) - set(self.start)
        view = control_view(self.plant, without=beside)
        return plant_model(restated(view).graph, resolution, for_chains=True)

    @cached_property
    def gains(self) -> ObserverGains:
        """The gains of the observer in the paper's structure, in the plant's own coordinates.

        They belong to the equation that is divided by its capacity, and in a sphere to v = z x. So
        do `error_dynamics` and `with_plant`.
        """
        return self.form.named_gains(self._injection)

    @cached_property
    def error_dynamics(self) -> CouplingGraph:
        """The graph of the estimation error, with the plant's names."""
        graph = error_graph(self.form.restating.graph, self._injection)
        return graph.without(*graph.inputs)

    @cached_property
    def with_plant(self) -> CouplingGraph:
        """The plant beside the observer, whose blocks and signals end in "_hat"."""
        return estimator_graph(
            *self.form.observed(with_lone_transport(self.plant), self._injection)
        )

    def __contains__(self, name: object) -> bool:
        return name in _GAIN_NAMES or super().__contains__(name)

    def __getitem__(self, name: str) -> Any:
        return getattr(self.gains, name) if name in _GAIN_NAMES else super().__getitem__(name)
