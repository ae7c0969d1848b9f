"""Run many cases: a comparison of pipelines, a sweep, or a Monte Carlo study."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor, Executor
from functools import partial
from itertools import product
from math import prod
from typing import Any

import numpy as np

from ..blocks.distributed.parabolic import ParabolicPDE
from ..compensator.design import Design
from ..compensator.designer import design
from ..errors import ModelError, expect, gathered_warnings
from ..graph.graph import CouplingGraph, blocks_of
from ..graph.signals import control_input
from ..numerics.arrays import as_count
from ..numerics.kernels.row_solver import RECENT
from ..sim.simulate import simulate
from ..sim.states import names_with_state
from ..support.progress import progress
from ..support.threads import one_thread
from ..transforms.pipeline import Pipeline
from .results import Results
from .workers import Task, in_local_processes, on_executor

_MOST_CASES = 1_000_000


def _measures(result: Any) -> dict[str, Any]:
    if not isinstance(result, Design):
        return dict(result) if isinstance(result, Mapping) else {"value": result}
    return {
        "decay_rate": result.spectrum.decay_rate,
        "peak_sensitivity": result.robustness.peak_sensitivity,
        "noise_gain": result.robustness.noise_gain,
        "order": result.compensator.order,
    }


def _run_case(function: Callable[..., Any], parameters: dict[str, Any]) -> dict[str, Any]:
    """Return one row; a result whose name is taken gets the ending "_found"."""
    with gathered_warnings() as caught, one_thread():
        try:
            found, error = _measures(function(**parameters)), ""
        except Exception as failure:
            found, error = {}, _describe(failure)
    notes = {"error": error, "warning": " ".join(caught)}
    found = {f"{k}_found" if k in parameters | notes else k: value for k, value in found.items()}
    return parameters | found | notes


def _run(
    function: Callable[..., Any],
    names: list[str],
    cases: list[dict[str, Any]],
    executor: Executor | None,
) -> Results:
    if {"error", "warning"} & set(names):
        raise ModelError('"error" and "warning" are columns of the table; rename that parameter.')
    if not callable(function):
        raise ModelError("The first argument must be a function of the parameters.")
    tasks = {k: partial(_run_case, function, case) for k, case in enumerate(cases)}
    rows: dict[int, dict[str, Any]] = {}
    with progress("Cases") as report:
        for k, outcome, note in _outcomes(tasks, executor):
            if isinstance(outcome, BaseException):
                outcome = cases[k] | {"error": _describe(outcome), "warning": ""}
            rows[k] = outcome | {"warning": f"{outcome['warning']} {note}".strip()}
            report(len(rows) / len(cases))
    return Results(names, [rows[k] for k in tasks])


def _outcomes(
    tasks: Mapping[int, Task], executor: Executor | None
) -> Iterator[tuple[int, Any, str]]:
    """Yield each task's number, its row or the exception that lost it, and a note for the user."""
    left, note = dict(tasks), ""
    if executor is not None:
        for k, outcome in on_executor(tasks, executor):
            if not isinstance(outcome, BrokenExecutor):
                del left[k]
                yield k, outcome, note
        note = "A worker of the executor died, so this case was run in a local process."
    if left:
        for k, outcome in in_local_processes(left):
            yield k, outcome, note


def _describe(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"


def sweep(
    function: Callable[..., Any],
    grid: Mapping[str, Sequence[Any]],
    *,
    executor: Executor | None = None,
) -> Results:
    """Call `function(**parameters)` for every combination of the values in `grid`.

    It returns a number, a dict of results, or a Design. An exception makes a row with an "error".
    `executor` is any from concurrent.futures, or Dask's `client.get_executor()`; by default, local
    processes.
    """
    try:
        values = {
            name: options.tolist() if isinstance(options, np.ndarray) else list(options)
            for name, options in grid.items()
        }
    except (AttributeError, TypeError):
        raise ModelError(
            'The grid must map names to lists of values, as in {"mu": [2, 3]}.'
        ) from None
    as_count(prod(map(len, values.values())) * bool(values), "The number of cases", 1, _MOST_CASES)
    cases = [dict(zip(values, case, strict=True)) for case in product(*values.values())]
    return _run(function, list(values), cases, executor)


def monte_carlo(
    function: Callable[..., Any],
    distributions: Mapping[str, Any],
    cases: int,
    *,
    seed: int,
    executor: Executor | None = None,
) -> Results:
    """Like `sweep`, for random parameters. They are drawn first, whatever the executor.

    A distribution is (low, high), a frozen one of scipy.stats, or a function of a Generator.
    """
    expect(distributions, Mapping, "a dict from names to distributions")
    rng = np.random.default_rng(as_count(seed, "seed", 0, 2**63))

    def draw(name: str, distribution: Any) -> Any:
        if hasattr(distribution, "rvs"):
            return distribution.rvs(random_state=rng)
        if callable(distribution):
            return distribution(rng)
        if np.shape(distribution) != (2,):
            raise ModelError(
                f"The distribution of '{name}' must be (low, high), scipy's, or a function."
            )
        return rng.uniform(*distribution)

    count = as_count(cases, "cases", 1, _MOST_CASES)
    drawn = [{name: draw(name, d) for name, d in distributions.items()} for _ in range(count)]
    return _run(function, list(distributions), drawn, executor)


def compare(
    plant: CouplingGraph, candidates: Mapping[str, Any], *, initial: Any = None, timepts: Any = None
) -> Results:
    """Design for one plant in several ways, and simulate each loop from the same state.

    A candidate is a feedback pipeline, a pair (feedback, observer), or a dict of the arguments of
    `design`. By default each PDE starts from sin(pi z / length)^2, for twelve time constants.
    The peak norm is that of the plant's state, which every candidate has in common.
    """
    expect(plant, CouplingGraph, "a CouplingGraph")
    expect(candidates, Mapping, "a dict from names to candidates")
    if initial is None:
        bump = {pde.name: pde.length for pde in blocks_of(plant, ParabolicPDE)}
        initial = {
            name: lambda z, L=length: np.sin(np.pi * z / L) ** 2 for name, length in bump.items()
        }

    def measure(candidate: str) -> dict[str, Any]:
        given = candidates[candidate]
        pipelines = (given,) if isinstance(given, Pipeline) else given
        options = (
            given
            if isinstance(given, Mapping)
            else dict(zip(("feedback", "observer"), pipelines, strict=False))
        )
        RECENT.clear()  # or a candidate's time would depend on those before it
        start = time.perf_counter()
        result = design(plant, **options)
        seconds = time.perf_counter() - start
        times = np.linspace(0, 12 / result.decay_rate, 2001) if timepts is None else timepts
        response = simulate(
            result.closed_loop, times, initial=initial, resolution=max(24, result.resolution + 8)
        )
        own = [name for name in plant.blocks if name in names_with_state(response)]
        peaks = {
            "peak_norm": response.norm(*own).max(),
            "peak_input": abs(response[control_input(plant)]).max(),
        }
        measures = {key: value for key, value in _measures(result).items() if key != "noise_gain"}
        return measures | peaks | {"design_time": seconds}

    return Results(["candidate"], [_run_case(measure, {"candidate": name}) for name in candidates])
