"""Turn each case of a study into a row: its parameters, its results, and what went wrong."""

from collections.abc import Callable, Generator, Mapping
from concurrent.futures import BrokenExecutor, Executor
from contextlib import closing
from functools import partial
from typing import Any

from ..errors import ModelError, gathered_warnings
from ..support.interrupts import cleaning_up_on_termination
from ..support.progress import progress
from ..support.threads import one_thread
from ..synthesis.design import Design
from .results import Results
from .workers import Task, as_executor, in_local_processes, on_executor

_RUN_AGAIN = "A worker of the executor died, so this case was run in a local process."


def columns_from(result: Any) -> dict[str, Any]:
    """Return the result of a case, which is a Design, a dict or one value, by column."""
    if isinstance(result, Design):
        return {
            "decay_rate": result.spectrum.decay_rate,
            "peak_sensitivity": result.robustness.peak_sensitivity,
            "noise_gain": result.robustness.noise_gain,
            "order": result.compensator.order,
        }
    if isinstance(result, Mapping):
        return dict(result)
    return {"value": result}


def run_case(function: Callable[..., Any], parameters: dict[str, Any]) -> dict[str, Any]:
    """Return one row. A result whose name is taken gets the ending "_found"."""
    found = {}
    error = ""
    with gathered_warnings() as caught, one_thread():
        try:
            found = columns_from(function(**parameters))
        except Exception as failure:
            error = _describe(failure)
    notes = {"error": error, "warning": " ".join(caught)}
    row = dict(parameters)
    for name, value in found.items():
        is_taken = name in parameters or name in notes
        row[f"{name}_found" if is_taken else name] = value
    return row | notes


def run_cases(
    function: Callable[..., Any],
    names: list[str],
    cases: list[dict[str, Any]],
    executor: Any,
) -> Results:
    """Run the cases, whose parameters have these names, and return their rows in order."""
    if "error" in names or "warning" in names:
        raise ModelError('"error" and "warning" are columns of the table; rename that parameter.')
    if not callable(function):
        raise ModelError("The first argument must be a function of the parameters.")
    tasks = {number: partial(run_case, function, case) for number, case in enumerate(cases)}
    rows: dict[int, dict[str, Any]] = {}
    outcomes = _outcomes(tasks, None if executor is None else as_executor(executor))
    # Closing the outcomes stops the workers, also if the process is told to end.
    with cleaning_up_on_termination(), closing(outcomes), progress("Cases") as report:
        for number, outcome, note in outcomes:
            if isinstance(outcome, BaseException):
                outcome = cases[number] | {"error": _describe(outcome), "warning": ""}
            rows[number] = outcome | {"warning": f"{outcome['warning']} {note}".strip()}
            report(len(rows) / len(cases))
    return Results(names, [rows[number] for number in tasks])


def _outcomes(
    tasks: Mapping[int, Task], executor: Executor | None
) -> Generator[tuple[int, Any, str], None, None]:
    """Yield each task's number, its row or the exception that lost it, and a note for the user."""
    remaining = dict(tasks)
    if executor is not None:
        with closing(on_executor(tasks, executor)) as outcomes:
            for number, outcome in outcomes:
                if not isinstance(outcome, BrokenExecutor):
                    del remaining[number]
                    yield number, outcome, ""
    if remaining:
        note = "" if executor is None else _RUN_AGAIN
        with closing(in_local_processes(remaining)) as outcomes:
            for number, outcome in outcomes:
                yield number, outcome, note


def _describe(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"
