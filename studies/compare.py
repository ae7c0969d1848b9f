"""Design for one plant in several ways, and put the results side by side."""

import time
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..blocks.distributed.parabolic import ParabolicPDE
from ..compensator.design import Design
from ..compensator.designer import design
from ..compensator.halves.half_design import HalfDesign
from ..errors import ModelError, expect
from ..files.trial_run import trial_duration, trial_shape
from ..graph.graph import CouplingGraph, blocks_of
from ..graph.signals import control_input
from ..numerics.kernels.row_solver import RECENT
from ..sim.initial import InitialState
from ..sim.results.states import names_with_state
from ..sim.simulate import simulate
from ..transforms.pipeline import Pipeline
from .cases import columns_from, run_case
from .results import Results

Candidate: TypeAlias = Pipeline | Sequence[Pipeline | HalfDesign] | Mapping[str, Any]
"""A feedback pipeline, a pair (feedback, observer), or the arguments of `design` by name."""

# The peaks are read from the samples, so these lie closer than `simulate` puts them by default.
_POINTS = 2001


def compare(
    plant: CouplingGraph,
    candidates: Mapping[str, Candidate],
    *,
    initial: InitialState | None = None,
    timepts: ArrayLike | None = None,
) -> Results:
    """Design for one plant in several ways, and simulate each loop from the same state.

    Parameters
    ----------
    plant : CouplingGraph
        A linear plant.
    candidates : dict
        For each name: a feedback pipeline, a pair (feedback, observer), or a dict of the arguments
        of `design`.
    initial : InitialState, optional
        As for `simulate`. By default each PDE starts from sin(pi z / length)^2.
    timepts : array_like, optional
        As for `simulate`. By default each loop runs for twelve of its time constants.

    Returns
    -------
    Results
        A row for each candidate, with its "decay_rate", "peak_sensitivity", "order", "peak_norm",
        "peak_input", and "design_time" in seconds. The norm is that of the plant's state, which
        all candidates have in common. A candidate that fails has an "error".

    Examples
    --------
    >>> plant = pb.standard_plant(Lambda=1.0, A=5.0)
    >>> table = pb.compare(plant, {"slow": {"decay_rate": 1}, "fast": {"decay_rate": 4}})
    >>> print(table["decay_rate"].round(1))
    [1. 4.]
    """
    expect(plant, CouplingGraph, "a CouplingGraph")
    expect(candidates, Mapping, "a dict from names to candidates")
    if initial is None:
        pdes = blocks_of(plant, ParabolicPDE)
        initial = {pde.name: partial(trial_shape, length=pde.length) for pde in pdes}

    def measure(candidate: str) -> dict[str, Any]:
        arguments = _design_arguments(candidates[candidate])
        RECENT.clear()  # or a candidate's time would depend on the kernels of those before it
        start = time.perf_counter()
        result = design(plant, **arguments)
        seconds = time.perf_counter() - start
        peaks = _peaks(result, initial, timepts)
        columns = columns_from(result)
        del columns["noise_gain"]
        return columns | peaks | {"design_time": seconds}

    return Results(["candidate"], [run_case(measure, {"candidate": name}) for name in candidates])


def _design_arguments(candidate: Candidate) -> Mapping[str, Any]:
    if isinstance(candidate, Mapping):
        return candidate
    if isinstance(candidate, Pipeline):
        return {"feedback": candidate}
    if not isinstance(candidate, Sequence) or len(candidate) not in (1, 2):
        raise ModelError("A candidate is a pipeline, a pair (feedback, observer), or a dict.")
    return dict(zip(("feedback", "observer"), candidate, strict=False))


def _peaks(result: Design, initial: InitialState, timepts: ArrayLike | None) -> dict[str, float]:
    """Simulate a design's loop, and return the peaks of the plant's norm and of its input."""
    if timepts is None:
        timepts = np.linspace(0, trial_duration(result), _POINTS)
    response = simulate(result.closed_loop, timepts, initial=initial)
    plant_states = [name for name in result.plant.blocks if name in names_with_state(response)]
    return {
        "peak_norm": response.norm(*plant_states).max(),
        "peak_input": abs(response[control_input(result.plant)]).max(),
    }
