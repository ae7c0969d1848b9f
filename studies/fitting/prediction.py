"""What a plant with some parameters gives for a logged test."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from ...errors import ModelError, expect, gathered_warnings
from ...graph.dead_times import is_linear
from ...graph.graph import CouplingGraph
from ...numerics.arrays import Array
from ...numerics.functions.bases import Basis
from ...sim.accuracy.first_bases import ChosenResolution, first_bases
from ...sim.initial import InitialState, Start
from ...sim.instants import distinct
from ...sim.modelling.model import Bases, Model
from ...sim.plain_run import beginning_at_rest, plain_run
from ...sim.records import Record
from ...sim.results.response import Response
from ...sim.simulate import simulate
from ...sim.steady import steady_state
from ...sim.stepping.run import Beginning
from ...sim.waveforms import Waveform
from ...support.names import unknown_name
from ...support.pickling import HoldsFunctions
from .parameters import taken_by

Initial: TypeAlias = InitialState | Callable[..., InitialState]
"""An initial state, or a function that takes parameters by name and returns one."""
Rest: TypeAlias = Literal["first row", "no input"]
"""The inputs under which a plant was at rest before a test."""


class Frozen(NamedTuple):
    """The bases that were `chosen` for a plant, and the `first` ones from which that began."""

    chosen: Bases
    first: Bases

    def on(self, plant: CouplingGraph) -> dict[str, Basis]:
        """Return the same bases for a plant whose lengths or layers may have moved."""
        bases = first_bases(plant, None, None)
        for name in bases.keys() & self.chosen.keys():
            old, new = self.first[name].breaks, bases[name].breaks
            if len(old) != len(new):
                old, new = (old[0], old[-1]), (new[0], new[-1])
            breaks = np.interp(self.chosen[name].breaks, old, new)
            bases[name] = replace(self.chosen[name], breaks=tuple(breaks.tolist()))
        return bases


class Predicted(NamedTuple):
    """A row for each output's component, and whether no solver has put its noise into them."""

    outputs: Array
    is_exact: bool


@dataclass(frozen=True, eq=False)
class Test(HoldsFunctions):
    """A record, with how its plant starts. A resolution is `frozen`, or the cost would be rough."""

    record: Record
    hold: bool
    start: Initial | Rest
    frozen: Frozen = Frozen({}, {})

    @cached_property
    def _waveforms(self) -> dict[str, Waveform]:
        return self.record.waveforms(self.hold)

    def _inputs_at_rest(self) -> dict[str, Array]:
        inputs = self.record.inputs if self.start == "first row" else {}
        return {name: values[:, 0] for name, values in inputs.items()}

    def _given_start(self, values: Mapping[str, float]) -> Any:
        if not callable(self.start):
            return self.start
        try:
            return self.start(**{name: values[name] for name in taken_by(self.start, list(values))})
        except TypeError as error:
            raise ModelError(f"`initial` cannot be called with `guess`: {error}") from error

    def predicted(self, plant: CouplingGraph, values: Mapping[str, float]) -> Predicted:
        """Return the outputs at the record's times, at the frozen resolution."""
        bases, (times, places) = self.frozen.on(plant), distinct(self.record.time)
        if not is_linear(plant):
            with gathered_warnings():  # the accuracy is checked once, at the end
                resolution = ChosenResolution(bases) if self.frozen.chosen or not bases else None
                response = self._response(plant, values, resolution)
            return Predicted(self._outputs_of(response), False)
        model = Model(plant, bases)
        if isinstance(self.start, str):
            beginning = beginning_at_rest(model, self._inputs_at_rest())
        else:
            start = Start(plant, self._given_start(values))
            beginning = Beginning(start.on(model), start.pasts, None)
        X, w, is_exact = plain_run(model, times, beginning, self._waveforms)
        C, D = model.read_signals(self.record.outputs)
        return Predicted((C @ X + D @ w)[:, places], is_exact)

    def _response(
        self, plant: CouplingGraph, values: Mapping[str, float], resolution: ChosenResolution | None
    ) -> Response:
        if not isinstance(self.start, str):
            initial = self._given_start(values)
        elif is_linear(plant):  # which may integrate, and then has many states at rest
            model = Model(plant, self.frozen.on(plant))
            X, pasts, _ = beginning_at_rest(model, self._inputs_at_rest())
            initial = Response(
                model, self.record.time[:1], X[:, None], np.zeros((model.n_free, 1)), pasts
            )
        else:
            initial = steady_state(plant, self._inputs_at_rest(), resolution=resolution)
        times, inputs = distinct(self.record.time)[0], self._waveforms
        return simulate(plant, times, initial=initial, inputs=inputs, resolution=resolution)

    def _outputs_of(self, response: Response) -> Array:
        rows = np.vstack([response[name] for name in self.record.outputs])
        return rows[:, distinct(self.record.time)[1]]

    def ready_for(self, plant: CouplingGraph, values: Mapping[str, float]) -> "Test":
        """Return this test with a resolution to begin with. A nonlinear plant's is searched for."""
        if is_linear(plant) or not first_bases(plant, None, None):
            return self
        return self.checked(plant, values)[1]

    def checked(self, plant: CouplingGraph, values: Mapping[str, float]) -> tuple[Array, "Test"]:
        """Return the outputs at a resolution that is chosen afresh, and this test with that one."""
        response = self._response(plant, values, None)
        frozen = Frozen(response.resolution.bases, first_bases(plant, None, None))
        return self._outputs_of(response), replace(self, frozen=frozen)


def check_signals(plant: Any, record: Record) -> None:
    """Refuse a plant that lacks a record's signals, or has them in other sizes."""
    expect(plant, CouplingGraph, "a CouplingGraph from `make_plant`")
    signals = [*plant.inputs, *plant.outputs]
    for what, own in [("inputs", record.inputs), ("outputs", record.outputs)]:
        for name, values in own.items():
            if name not in signals:
                raise ModelError(f"In `{what}`: {unknown_name('signal', name, signals)}")
            if len(values) != plant[name].size:
                raise ModelError(
                    f"The signal '{name}' has {plant[name].size} component(s), but `{what}` gives "
                    f"it {len(values)} column(s)."
                )
