"""A half design that a pipeline of transformations has made."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from ...blocks.lumped.ode import ODE
from ...errors import DesignError
from ...graph.collect import simplified
from ...graph.coupling import couplings_into
from ...graph.dual import dual
from ...graph.equations import Equations
from ...graph.graph import CouplingGraph, extended
from ...graph.readout import Readout
from ...loops.plant_model import PlantModel, discretised
from ...loops.spectrum_check import TOO_SENSITIVE
from ...numerics.arrays import Array
from ...numerics.functions.profile import Profile
from ...numerics.kernels.kernel import Kernel
from ...numerics.linalg.assembly import dense
from ...sim.modelling.model import Model, polynomial_model
from ...support.caches import remembered
from ...transforms.backstepping.restating import restated
from ...transforms.backstepping.roles import HIGHEST_SAFE_DEGREE, too_many_lags
from ...transforms.chain import Chain, after_restating, assigned_by, change_of, verdict_on
from ...transforms.changes.modal_coordinates import ModalCoordinates
from ...transforms.modal.modal_split import FAST, SLOW
from ...transforms.response_mapping import mirrored
from ...transforms.step import Step
from .half_design import HalfDesign, role_of

# The sensitivity of placed poles grows exponentially with their number for each input.
_MOST_POLES_PER_INPUT = 6


class ChainHalf(Chain, HalfDesign):
    """A chain that ends with a law: for the plant, or in an observer for the plant's dual."""

    def __init__(self, plant: CouplingGraph, start: CouplingGraph, steps: Sequence[Step]) -> None:
        super().__init__(start, steps)
        self.plant = plant
        if split_of(self):  # the fast modes are not placed, so only the decay rate is judged
            self.tolerance = np.inf

    @cached_property
    def _restating(self) -> Chain:
        split = split_of(self)
        return Chain(self.start, [split]) if split else restated(self.start)

    @cached_property
    def _law(self) -> Readout:
        return traced_law(self)

    @property
    def _is_modal(self) -> bool:
        return "modes" in assigned_by(self.steps) or split_of(self) is not None

    @property
    def assigned(self) -> dict[str, Array]:
        """The eigenvalues that the steps assign, by block."""
        eigenvalues = assigned_by(self.steps)
        has_any = any(len(values) for values in eigenvalues.values())
        if not has_any or not (self._law.terms or self.graph.is_cascade() or self._is_modal):
            raise DesignError(
                f"The pipeline for {role_of(self)} has no step that yields a law and assigns its "
                f"eigenvalues. {verdict_on(self)} `pipeline.run(plant)` returns it as it is."
            )
        if split_of(self) and SLOW not in eigenvalues:
            raise DesignError(
                f"The pipeline for {role_of(self)} needs ModalPlacement after its split."
            )
        if FAST in eigenvalues and eigenvalues[FAST].real.max() < eigenvalues[SLOW].real.max():
            del eigenvalues[FAST]  # they are listed only where they set the rate
        return eigenvalues

    def closed_matrix(self, resolution: int) -> Array:
        """Return the matrix of the plant, or of its dual, under the law.

        Parameters
        ----------
        resolution : int
            That of the model.

        Returns
        -------
        ndarray
        """
        return dense(closed_model(self, resolution).A)

    def gain(self, model: PlantModel) -> Array:
        """Return the law as a matrix, with its time derivatives taken from the model.

        Parameters
        ----------
        model : PlantModel
            A model of the plant.

        Returns
        -------
        ndarray
            The K of u = K X, or the L of X' = A X + B u + L (y - C X).
        """
        own = discretised(model)
        split = split_of(self)
        if self.is_observer and split and SLOW not in own.graph:
            return _in_blocks(split["shapes"], self["K"].T, own)
        if self.is_observer:
            closed = closed_model(self, model.resolution)
            return -mirrored(own, closed, closed.read_signals(_system(self).inputs)[0])
        if split_of(self) and SLOW not in own.graph:  # the model is not in modal coordinates
            law = change_of(restated(self.start).steps).to_new(self._law)
            return own.read(law)[0]
        closed = closed_model(self, model.resolution)
        return closed.read_signals(_system(self).inputs)[0]

    @property
    def diagnosis(self) -> str:
        """Why the law may miss its eigenvalues, and what to try."""
        failed = [c for c in self.conditions if c.name == "Convergence" and not c.holds]
        if failed:
            return failed[0].statement
        if not self.graph.is_cascade() and not self._is_modal:
            return (
                f"{verdict_on(self)} Its eigenvalues are the assigned ones only in a cascade, so "
                "add the step that removes this loop."
            )
        if max(self.results.get("relative_degree", [0])) > HIGHEST_SAFE_DEGREE:
            return too_many_lags(max(self["relative_degree"]))
        for name, poles in self.assigned.items():
            is_ode = isinstance(self.graph.blocks.get(name), ODE)
            if is_ode and len(poles) > _MOST_POLES_PER_INPUT * self._law.size:
                return (
                    f"The {len(poles)} poles of block '{name}' are too many to place accurately. "
                    "Merge its fast lags into one, or use ModalFeedback."
                )
        return TOO_SENSITIVE


def _in_blocks(shapes: Mapping[str, Profile | Array], gain: Array, model: Model) -> Array:
    """Return a gain into the slow modes as one into the states of a model of the plant."""
    columns = np.zeros((model.size, gain.shape[1]))
    for name, shape in shapes.items():
        if isinstance(shape, Profile):
            columns[model.states[name]] = model.fields[name].coordinates(shape @ gain)
        else:
            columns[model.states[name]] = shape @ gain
    return columns


def split_of(half: HalfDesign) -> Step | None:
    """Return the step that splits off the slow modes, if a half begins with one."""
    is_split = half.steps and isinstance(half.steps[0].change, ModalCoordinates)
    return half.steps[0] if is_split else None


def method_of(half: HalfDesign) -> str:
    """Return "backstepping", "modal" or "custom"."""
    if split_of(half) or "modes" in assigned_by(half.steps):
        return "modal"
    kernels = (result for step in half.steps for result in step.results.values())
    return "backstepping" if any(isinstance(result, Kernel) for result in kernels) else "custom"


def restated_start(half: ChainHalf) -> CouplingGraph:
    """Return the plant as the models for a chain have it: as a plain slab, or in modes."""
    return half._restating.graph


def _system(half: ChainHalf) -> CouplingGraph:
    """Return the graph that the law is for."""
    return dual(restated_start(half)) if half.is_observer else half.start


def law_of(half: ChainHalf) -> Readout:
    """Return the law, which is traced only once."""
    return half._law


def law_on_models(half: ChainHalf) -> Readout:
    """Return the law in the terms of the restated plant, or of its dual."""
    if half.is_observer or not half._restating.steps:
        return half._law
    if split_of(half):
        return _traced(restated_start(half), half.steps[1:], pointwise=False)
    return change_of(half._restating.steps).to_new(half._law)


def traced_law(half: ChainHalf, *, pointwise: bool = False) -> Readout:
    """Return the law in the system's own terms: its input, less the last graph's input."""
    steps = after_restating(half.start, half.steps)[1] if half.is_observer else half.steps
    return _traced(_system(half), steps, pointwise)


def _traced(system: CouplingGraph, steps: Sequence[Step], pointwise: bool) -> Readout:
    signal = Readout.of(system[system.inputs[0]].output)
    last_input = change_of(steps).to_old(signal, pointwise=pointwise)
    if not any(SLOW in step.after for step in steps):  # a law on modes reads no end
        last_input = Equations.of(system).resolve(last_input)
    return simplified(signal - last_input)


def under_law(half: ChainHalf, graph: CouplingGraph, law: Readout) -> CouplingGraph:
    """Return a graph that holds the half's system, with a law connected to its input."""
    signal = graph[_system(half).inputs[0]]
    return extended(graph, couplings=couplings_into(law, signal.input))


@remembered(16)
def closed_model(half: ChainHalf, resolution: int) -> Model:
    """Return the model of the restated plant, or of its dual, under the law."""
    system = _system(half) if half.is_observer else restated_start(half)
    return polynomial_model(under_law(half, system, law_on_models(half)), resolution)
