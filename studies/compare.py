"""Design for one plant in several ways, and put the results side by side."""

import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from ..blocks.distributed.parabolic import ParabolicPDE
from ..blocks.lumped.ode import ODE
from ..blocks.lumped.switches import Relay
from ..controllers.compensator import signals_of
from ..errors import ModelError, expect
from ..files.trial_run import trial_duration, trial_shape
from ..graph.bundles import Signals, picked_signals
from ..graph.graph import CouplingGraph, blocks_of
from ..numerics.arrays import Array
from ..sim.analysis import Names
from ..sim.initial import InitialState
from ..sim.results.response import Response
from ..sim.results.states import names_with_state
from ..sim.simulate import simulate
from ..support.caches import forget_recent_work
from ..synthesis.design import Design
from ..synthesis.halves.half_design import HalfDesign
from ..synthesis.methods.method import Method
from ..synthesis.synthesise import design
from ..transforms.pipeline import Pipeline
from .cases import run_case
from .controllers import LinearController, LoopVerdict, slowest_speed, verdict_on_controller
from .results import Results
from .thermostats import cycle_columns, ripple_of, thermostat_loop

Candidate: TypeAlias = (
    "str | Method | Design | LinearController | Relay | Pipeline"
    " | Sequence[Pipeline | HalfDesign] | Mapping[str, Any]"
)
"""A method, a design, a controller, a feedback pipeline, a pair (feedback, observer), or the
arguments of `design` by name."""

# The peaks are read from the samples, so these lie closer than `simulate` puts them by default.
_POINTS = 2001


def compare(
    plant: CouplingGraph,
    candidates: Mapping[str, Candidate] | Sequence[str],
    *,
    decay_rate: float | None = None,
    inputs: Names = None,
    outputs: Names = None,
    initial: InitialState | None = None,
    timepts: ArrayLike | None = None,
    reference: ArrayLike | None = None,
) -> Results:
    """Design for one plant in several ways, and simulate each loop from the same state.

    Parameters
    ----------
    plant : CouplingGraph
        A linear plant.
    candidates : dict
        For each name: "backstepping", "modal" or a `Method`; a `Design` or a `Compensator`; a
        controller of your own; a feedback pipeline; a pair (feedback, observer); or a dict of the
        arguments of `design`. Your own controller is an `ODE`, a `Gain`, a `SampledSystem`, a
        system of python-control, or a `Relay` as a thermostat. It is driven by the error r - y. A
        list of methods will do too.
    decay_rate : float, optional
        For the candidates that name a method and no rate. By default it is the rate of the first
        candidate that has one.
    inputs, outputs : str or list of str, optional
        The signals of those same candidates, and of your own controllers. By default they are those
        of the first finished design.
    initial : InitialState, optional
        As for `simulate`. By default each PDE starts from sin(pi z / length)^2, and in a plant with
        no PDE each state starts from 1.
    timepts : array_like, optional
        As for `simulate`. By default each loop runs for twelve of its time constants, and a
        relay's for twelve of the first candidate's or else of the plant's.
    reference : array_like, optional
        A set-point for all loops, which then start from zero by default. Without it, r is zero.

    Returns
    -------
    Results
        A row for each candidate, with its "decay_rate", "peak_sensitivity", "order", "peak_norm",
        "peak_input", and "design_time" in seconds. The norm is that of the plant's state, which
        all candidates have in common. "converged" is false for a design that missed a check, and
        for a loop that is unstable. A candidate that fails has an "error".

        Beside a relay, each row has the "ripple": the range of y in the last quarter of its run. A
        relay has the number of "switches" that its output times show, and no rate or sensitivity.
        It has "converged" if it still cycles at the end, with a ripple that no longer grows.

    Examples
    --------
    >>> plant = pb.standard_plant(Lambda=1.0, A=5.0)
    >>> table = pb.compare(plant, {"slow": {"decay_rate": 1}, "fast": {"decay_rate": 4}})
    >>> print(table["decay_rate"].round(1))
    [1. 4.]
    """
    expect(plant, CouplingGraph, "a CouplingGraph")
    if isinstance(candidates, list | tuple) and all(isinstance(c, str) for c in candidates):
        candidates = {method: method for method in candidates}
    expect(candidates, Mapping, "a dict from names to candidates")
    by_name = cast(Mapping[str, Candidate], candidates)
    if decay_rate is None:
        decay_rate = _first_rate(by_name.values())
    designs = [candidate for candidate in by_name.values() if isinstance(candidate, Design)]
    if designs and designs[0].compensator.signals:
        its_inputs, its_outputs = designs[0].compensator.signals
        inputs = inputs or its_inputs
        outputs = outputs or its_outputs
    signals = picked_signals(plant, inputs, outputs)
    if initial is None and reference is None:
        initial = _usual_start(plant)
    has_relay = any(isinstance(candidate, Relay) for candidate in by_name.values())
    trial = _Trial(plant, initial, timepts, reference, has_relay)

    def measure(candidate: str) -> dict[str, Any]:
        forget_recent_work()  # or a candidate's time would depend on those before it
        start = time.perf_counter()
        given = by_name[candidate]
        if isinstance(given, Relay):
            return trial.of_relay(given, signals, decay_rate)
        arguments = _design_arguments(given, decay_rate)
        if arguments is None:
            result = given
            seconds = np.nan
        else:
            if signals and "method" in arguments:
                arguments = {**signals._asdict(), **arguments}
            result = design(plant, **arguments)
            seconds = time.perf_counter() - start
        verdict = verdict_on_controller(plant, result, signals)
        columns = {
            "decay_rate": verdict.decay_rate,
            "peak_sensitivity": verdict.peak_sensitivity,
            "order": verdict.compensator.order,
        }
        peaks = trial.of_linear(verdict)
        return columns | peaks | {"design_time": seconds, "converged": verdict.converged}

    rows = [run_case(measure, {"candidate": name}) for name in by_name]
    for row in rows:
        row.setdefault("converged", False)  # a candidate that failed has no results
    return Results(["candidate"], rows)


def _first_rate(candidates: Iterable[Candidate]) -> float | None:
    """Return the decay rate of the first candidate that has one."""
    for candidate in candidates:
        if isinstance(candidate, Design):
            return candidate.decay_rate
        if isinstance(candidate, Mapping) and candidate.get("decay_rate"):
            return cast(float, candidate["decay_rate"])
    return None


def _usual_start(plant: CouplingGraph) -> InitialState:
    """Return a smooth shape for each parabolic PDE or, if there is none, ones for each ODE."""
    pdes = blocks_of(plant, ParabolicPDE)
    if pdes:
        return {pde.name: partial(trial_shape, length=pde.length) for pde in pdes}
    return {ode.name: 1.0 for ode in blocks_of(plant, ODE)}


def _design_arguments(candidate: Candidate, rate: float | None) -> Mapping[str, Any] | None:
    """Return the arguments of `design`, or None for a candidate that is finished."""
    if isinstance(candidate, str | Method):
        candidate = {"method": candidate}
    if isinstance(candidate, Mapping):
        if "method" not in candidate or "decay_rate" in candidate:
            return candidate
        if rate is None and len(candidate) == 1:
            raise ModelError("A method needs a rate. Give compare(..., decay_rate=...).")
        return {"decay_rate": rate, **candidate}
    if isinstance(candidate, Pipeline):
        return {"feedback": candidate}
    if not isinstance(candidate, Sequence):
        return None
    if len(candidate) not in (1, 2):
        raise ModelError("A candidate is a pipeline, a pair (feedback, observer), or a dict.")
    return dict(zip(("feedback", "observer"), candidate, strict=False))


@dataclass(frozen=True)
class _Trial:
    """The run that each loop is put through."""

    plant: CouplingGraph
    initial: InitialState | None
    timepts: ArrayLike | None
    reference: ArrayLike | None
    has_ripple: bool

    def _run(self, loop: CouplingGraph, duration: Callable[[], float]) -> Response:
        timepts = np.linspace(0, duration(), _POINTS) if self.timepts is None else self.timepts
        inputs = None if self.reference is None else {"r": self.reference}
        return simulate(loop, timepts, initial=self.initial, inputs=inputs)

    def _peaks(self, response: Response, u: Array, y: Array) -> dict[str, Any]:
        states = [name for name in self.plant.blocks if name in names_with_state(response)]
        columns = {"peak_norm": response.norm(*states).max(), "peak_input": abs(u).max()}
        return columns | ({"ripple": ripple_of(response.time, y)} if self.has_ripple else {})

    def of_linear(self, verdict: LoopVerdict) -> dict[str, Any]:
        """Return the peaks of the plant's norm and of its input."""
        if not verdict.decay_rate > 0:
            return {"peak_norm": np.inf, "peak_input": np.inf}
        loop = verdict.compensator.close_loop(self.plant, reference=self.reference is not None)
        response = self._run(loop, partial(trial_duration, verdict.promised_rate))
        _, u, y = signals_of(self.plant, verdict.compensator)
        return self._peaks(response, response[u], response[y])

    def of_relay(self, relay: Relay, signals: Signals | None, rate: float | None) -> dict[str, Any]:
        """Return all of a thermostat's columns."""
        loop, u, y = thermostat_loop(self.plant, relay, signals)
        response = self._run(loop, lambda: trial_duration(rate or slowest_speed(self.plant)))
        unknown = {"decay_rate": np.nan, "peak_sensitivity": np.nan, "order": 0}
        found = self._peaks(response, response[u], response[y])
        return unknown | found | cycle_columns(response.time, response[u], response[y])
