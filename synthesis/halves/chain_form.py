"""A chain's law in the terms of the plant, of its dual, and of their models."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from ...blocks.distributed.forms.distributed_block import terms_of_block
from ...blocks.distributed.transport import TransportPDE
from ...blocks.ports import Source
from ...errors import DesignError
from ...graph.coupling import Coupling, couplings_into
from ...graph.dead_times import with_transports
from ...graph.graph import CouplingGraph, blocks_of, extended
from ...graph.readout import Readout
from ...graph.rewriting.collect import simplified
from ...graph.rewriting.dual import dual
from ...graph.rewriting.equations import Equations
from ...loops.plant_model import PlantModel
from ...loops.spectrum_check import ERROR_OF_HALF
from ...numerics.arrays import Array
from ...numerics.functions.profile import Profile
from ...sim.modelling.model import Model
from ...support.caches import remembered
from ...transforms.backstepping.observer.gains import ObserverGains, observer_gains
from ...transforms.backstepping.observer.injection import INNOVATION
from ...transforms.backstepping.restating import restated
from ...transforms.chain import Chain, after_restating, assigned_by, change_of
from ...transforms.changes.modal_coordinates import ModalCoordinates
from ...transforms.dual_step import Dual
from ...transforms.modal.modal_placement import ModalPlacement
from ...transforms.modal.modal_split import FAST, SLOW
from ...transforms.pipeline import Pipeline
from ...transforms.polynomial_model import polynomial_model
from ...transforms.response_mapping import mirrored
from ...transforms.step import Step


class ChainForm:
    """The steps of a half, whose models have the plant restated as a plain slab."""

    tolerance = ERROR_OF_HALF  # the relative error that is accepted in an assigned eigenvalue
    pipes: tuple[str, ...] = ()

    def __init__(self, start: CouplingGraph, steps: Sequence[Step], is_observer: bool) -> None:
        self.start, self.steps, self.is_observer = start, steps, is_observer

    @cached_property
    def restating(self) -> Chain:
        """The steps to the graph that the models are made from."""
        return restated(self.start)

    @property
    def system(self) -> CouplingGraph:
        """The graph that the law is for."""
        return dual(self.restating.graph) if self.is_observer else self.start

    @property
    def needs_cascade(self) -> bool:
        """Whether the assigned eigenvalues are the loop's only if the last graph is a cascade."""
        return "modes" not in assigned_by(self.steps)

    @property
    def shapes(self) -> Mapping[str, Profile | Array]:
        """What the modes that the law acts on look like in each block, if it acts on modes."""
        return {}

    def assigned(self, role: str) -> dict[str, Array]:
        """Return the eigenvalues by block. `role` names the half in a message."""
        return assigned_by(self.steps)

    @cached_property
    def law(self) -> Readout:
        """The law in the system's own terms."""
        return self.traced_law(pointwise=False)

    def traced_law(self, *, pointwise: bool) -> Readout:
        """Return the system's input, less the last graph's input."""
        steps = after_restating(self.start, self.steps)[1] if self.is_observer else self.steps
        return _traced(self.system, steps, pointwise)

    def law_on_models(self) -> Readout:
        """Return the law in the terms of the restated plant, or of its dual."""
        if self.is_observer or not self.restating.steps:
            return self.law
        return change_of(self.restating.steps).to_new(self.law)

    def under_law(self, graph: CouplingGraph, law: Readout) -> CouplingGraph:
        """Return a graph that holds the system, with a law connected to its input."""
        return extended(graph, couplings=couplings_into(law, graph[self.system.inputs[0]].input))

    @remembered(16)
    def closed_model(self, resolution: int) -> Model:
        """Return the model of the restated plant, or of its dual, under the law."""
        system = self.system if self.is_observer else self.restating.graph
        return polynomial_model(self.under_law(system, self.law_on_models()), resolution)

    def gain(self, model: PlantModel) -> Array:
        """Return K or L on a model, with the law's time derivatives taken from that model."""
        closed = self.closed_model(model.resolution)
        rows = closed.read_signals(self.system.inputs)[0]
        return -mirrored(model.discretisation, closed, rows) if self.is_observer else rows

    def named_gains(self, injected: CouplingGraph) -> ObserverGains:
        """Return an observer's gains under the paper's names."""
        return observer_gains(injected)

    def observed(
        self, plant: CouplingGraph, injected: CouplingGraph
    ) -> tuple[CouplingGraph, CouplingGraph]:
        """Return a plant and a graph with an observer's edges, in the same coordinates."""
        return restated(plant).graph, injected

    def steps_of_observer(self, decay_rate: float) -> list[Step] | None:
        """Return the observer that belongs to this feedback, or None if the usual one does."""
        return None


class TransportForm(ChainForm):
    """Backstepping for a transport PDE."""

    needs_cascade = False  # a reflection may stay, and so may a coupling with a fast mode

    def __init__(self, start: CouplingGraph, steps: Sequence[Step], is_observer: bool) -> None:
        super().__init__(start, steps, is_observer)
        self.pipes = tuple(pipe.name for pipe in blocks_of(start, TransportPDE))
        self.tolerance = ERROR_OF_HALF if steps[-1].after.is_cascade() else np.inf

    @cached_property
    def law(self) -> Readout:
        """The law with the jumps of its weights, since the state may have jumps too."""
        return self.traced_law(pointwise=True)


class ModalForm(ChainForm):
    """Steps that begin by splitting off the slow modes. Their models are in those coordinates."""

    tolerance = np.inf  # the fast modes are not placed, so only the decay rate is judged
    needs_cascade = False

    @property
    def split(self) -> Step:
        """The first step."""
        return self.steps[0]

    @cached_property
    def restating(self) -> Chain:
        """The split alone."""
        return Chain(self.start, [self.split])

    @property
    def shapes(self) -> Mapping[str, Profile | Array]:
        """What the slow modes look like in each block."""
        return self.split["shapes"]

    def assigned(self, role: str) -> dict[str, Array]:
        """Return the slow eigenvalues, and the first fast ones only if those set the rate."""
        eigenvalues = super().assigned(role)
        if SLOW not in eigenvalues:
            raise DesignError(f"The pipeline for {role} needs ModalPlacement after its split.")
        if FAST in eigenvalues and eigenvalues[FAST].real.max() < eigenvalues[SLOW].real.max():
            del eigenvalues[FAST]
        return eigenvalues

    def law_on_models(self) -> Readout:
        """Return the law on the modes."""
        if self.is_observer:
            return self.law
        return _traced(self.split.after, self.steps[1:], pointwise=False)

    def gain(self, model: PlantModel) -> Array:
        """Return K or L on a model of the modes, or on one of the plant's own blocks."""
        own = model.discretisation
        if SLOW in own.graph:
            return super().gain(model)
        if not self.is_observer:
            return own.read(change_of(restated(self.start).steps).to_new(self.law))[0]
        gains = self._gains_by_block()
        L = np.zeros((own.size, len(model.C)))
        for name, gain in gains.items():
            L[own.states[name]] = (
                own.fields[name].coordinates(gain) if isinstance(gain, Profile) else gain
            )
        return L

    def named_gains(self, injected: CouplingGraph) -> ObserverGains:
        """Refuse, since the paper's structure has no modes."""
        raise DesignError("A modal observer has only the gain `observer['K']`, on the slow modes.")

    def observed(
        self, plant: CouplingGraph, injected: CouplingGraph
    ) -> tuple[CouplingGraph, CouplingGraph]:
        """Return the plant in its own blocks, and these with the edges into the modes."""
        plant, innovation = with_transports(plant), injected[INNOVATION]
        edges = []
        for name, gain in self._gains_by_block().items():
            block = plant[name]
            if isinstance(gain, Profile):  # a source is divided by the capacity
                source = Source(block, innovation.size, terms_of_block(block).mass @ gain)
                edges.append(Coupling(innovation.output, source, np.eye(innovation.size)))
            else:
                edges.append(Coupling(innovation.output, block.rate, gain))
        return plant, extended(plant, [innovation], edges)

    def _gains_by_block(self) -> dict[str, Profile | Array]:
        on_modes = Chain(self.start, self.steps)["K"].T
        return {name: shape @ on_modes for name, shape in self.shapes.items()}

    def steps_of_observer(self, decay_rate: float) -> list[Step]:
        """Return the same split, and the dual placement."""
        return [self.split, *Pipeline(Dual(ModalPlacement(decay_rate))).run(self.split.after).steps]


def form_of(start: CouplingGraph, steps: Sequence[Step], is_observer: bool) -> ChainForm:
    """Return the form that suits some steps."""
    is_split = steps and isinstance(steps[0].change, ModalCoordinates)
    is_transport = any("round_trip" in step for step in steps)
    return (ModalForm if is_split else TransportForm if is_transport else ChainForm)(
        start, steps, is_observer
    )


def _traced(system: CouplingGraph, steps: Sequence[Step], pointwise: bool) -> Readout:
    signal = Readout.of(system[system.inputs[0]].output)
    last_input = change_of(steps).to_old(signal, pointwise=pointwise)
    if not any(SLOW in step.after for step in steps):  # a law on modes reads no end
        last_input = Equations.of(system).resolve(last_input)
    return simplified(signal - last_input)
