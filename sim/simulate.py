"""Integrate any graph in time."""

from collections.abc import Mapping
from contextlib import closing
from typing import Any

import numpy as np

from ..errors import ModelError, SimulationError
from ..graph.graph import CouplingGraph
from ..numerics.arrays import Array, as_positive, as_real
from ..support.breakdown import simulating
from ..support.progress import progress
from .initial import initial_state
from .instants import distinct
from .model import Resolution, discretise
from .resolution import check_states
from .response import Response
from .stepping.forcing import Forcing
from .stepping.run import Run
from .stepping.stiff import SolverOptions

DEFAULT_TIMES = 501
_MOST_VALUES = 250_000_000
_MOST_CHECKED_TIMES = 2000  # the check copies what it looks at


@simulating()
def simulate(
    graph: CouplingGraph,
    timepts: Any,
    *,
    initial: Any = None,
    inputs: Mapping[str, Any] | None = None,
    resolution: Resolution = None,
    method: str = "legendre",
    solver: str | None = None,
    rtol: float = 1e-7,
    atol: float | None = None,
) -> Response:
    """Return a graph's response at `timepts`: increasing times, or a duration for 501 even ones.

    `initial` maps block names to states, or is a steady state, or a response to go on from.
    `inputs` maps signal names to numbers, functions of t, or a `step`, `pulse`, `table` or `noise`;
    these add to whatever else drives the signal. What is not given is zero.

    `method` is "legendre" or "fem", and `resolution` the number of polynomials (24) or nodes (151)
    for each component, for all PDEs or by name. A linear graph of up to 600 states is stepped
    exactly. Any other, or any graph if `solver` is "LSODA", "BDF" or "Radau", is integrated to
    `rtol` and `atol`, which is 1e-9, or less if the initial state and the inputs are small. A
    blow-up raises a SimulationError that holds the response so far.
    """
    resumed = initial.time[-1] if isinstance(initial, Response) else None
    model, asked = discretise(graph, resolution, method), _as_times(timepts, resumed or 0.0)
    if len(asked) * model.size > _MOST_VALUES:
        raise ModelError(
            f"{len(asked):,} times of {model.size:,} states are more than the limit of "
            f"{_MOST_VALUES:,} values. Ask for fewer times or a lower resolution."
        )
    times, places = distinct(asked)
    X, pasts = initial_state(model, initial)
    run = Run(model, times, Forcing(model, inputs, times[0], times[-1]), pasts, resumed)
    if atol is None:
        scale = max(
            abs(X).max(initial=0), abs(run.forcing(times[:: 1 + len(times) // 20])).max(initial=0)
        )
        atol = 1e-9 * min(scale or 1, 1)
    with np.errstate(all="ignore"):
        states, failure = _integrate(run, X, SolverOptions(solver, rtol, atol))
        free = run.free(states)
    if len(times) < len(asked):
        places = places[places < len(states)]
        states, free = states[places], free[places]
    response = Response(model, asked[: len(states)], states.T, free.T, run.history.pasts)
    if failure:
        raise SimulationError(
            f"The simulation stopped at t = {failure.time:.6g}: {failure}. This error's `response` "
            "holds the results up to there.",
            failure.time,
            response,
        ) from failure.__cause__
    checked = states[1 :: 1 + len(states) // _MOST_CHECKED_TIMES]
    check_states(model, checked.T, "the solution", each=False)
    return response


def _integrate(run: Run, X: Array, options: SolverOptions) -> tuple[Array, SimulationError | None]:
    """Return a row of states for each output time that was reached, and what stopped the run."""
    times = run.timeline.outputs
    states, done = np.empty((len(times), len(X))), 0
    with progress("Simulating") as report, closing(run.states(X, options)) as batches:
        try:
            for rows in batches:
                states[done : done + len(rows)] = rows
                if not np.isfinite(rows).all():
                    done += int(np.isfinite(rows).all(axis=1).argmin())
                    raise SimulationError("the state is no longer finite", times[done])
                done += len(rows)
                report(done / len(times))
        except SimulationError as error:
            return states[:done], error
    return states, None


def _as_times(timepts: Any, start: float) -> Array:
    times = as_real(timepts, "timepts")
    if times.ndim == 0:
        return np.linspace(start, start + as_positive(timepts, "The duration"), DEFAULT_TIMES)
    if times.ndim != 1 or len(times) < 2 or (np.diff(times) <= 0).any():
        raise ModelError("timepts must be a duration, or a list of at least two increasing times.")
    return times
