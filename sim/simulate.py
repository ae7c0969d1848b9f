"""Integrate any graph in time."""

from collections.abc import Mapping
from contextlib import closing

import numpy as np
from numpy.typing import ArrayLike

from ..errors import ModelError, SimulationError
from ..graph.graph import CouplingGraph
from ..numerics.arrays import Array, as_positive, as_real
from ..support.breakdown import simulating
from ..support.progress import progress
from .initial import InitialState, initial_state
from .model import Resolution, discretise
from .resolution import check_states
from .results.response import Response
from .stepping.forcing import Forcing
from .stepping.instants import distinct
from .stepping.run import Run
from .stepping.stiff import SolverOptions
from .waveforms import InputValue

DEFAULT_TIMES = 501  # 500 even intervals, which is enough for a smooth plot
_MOST_VALUES = 250_000_000  # 2 GB of doubles
_MOST_CHECKED_TIMES = 2000  # the check of the resolution copies the states that it looks at
_DEFAULT_ATOL = 1e-9  # for states and inputs of size one or more
_TIMES_FOR_INPUT_SIZE = 20  # only the inputs' order of magnitude is needed


@simulating()
def simulate(
    graph: CouplingGraph,
    timepts: ArrayLike,
    *,
    initial: InitialState | None = None,
    inputs: Mapping[str, InputValue] | None = None,
    resolution: Resolution = None,
    method: str = "legendre",
    solver: str | None = None,
    rtol: float = 1e-7,
    atol: float | None = None,
) -> Response:
    """Return the response of a graph over time.

    A linear graph of up to 600 states is stepped exactly, with the matrix exponential. Any other
    goes to a stiff solver.

    Parameters
    ----------
    graph : CouplingGraph
        Any graph, linear or not.
    timepts : array_like
        Increasing output times, or a duration for 501 even ones.
    initial : dict, SteadyState or Response, optional
        States by block name, a steady state, or a response to go on from. What is not given is
        zero.
    inputs : dict, optional
        For a signal's name: numbers, a function of t, or a `step`, `pulse`, `table` or `noise`.
        These add to whatever else drives the signal.
    resolution : int or dict, optional
        The number of polynomials (24) or nodes (151) for each component: for all PDEs, or by name.
    method : {"legendre", "fem"}
        Whether a PDE is discretised by Legendre polynomials or by linear finite elements.
    solver : {"LSODA", "BDF", "Radau"}, optional
        Use this solver of scipy's, even for a linear graph.
    rtol : float
        The solver's relative tolerance.
    atol : float, optional
        Its absolute tolerance; by default 1e-9, or less if the initial state and the inputs are
        small.

    Returns
    -------
    Response

    Raises
    ------
    SimulationError
        If the solution blows up, or the solver fails. Its `response` holds the results so far.

    Warns
    -----
    ResolutionWarning
        If the resolution is too low for the initial state or for the solution.

    Examples
    --------
    An insulated rod takes in a unit flux at its right end, so its mean rises with slope one.

    >>> rod = pb.ParabolicPDE("rod", diffusion=1.0)
    >>> graph = pb.CouplingGraph().connect("u", rod.right).connect(rod.average(), "mean")
    >>> response = pb.simulate(graph, [0, 1, 2], initial={"rod": 20.0}, inputs={"u": 1.0})
    >>> response["mean"].round(3)
    array([[20., 21., 22.]])
    """
    resumed = initial.time[-1] if isinstance(initial, Response) else None
    model = discretise(graph, resolution, method)
    asked = _as_times(timepts, resumed or 0.0)
    if len(asked) * model.size > _MOST_VALUES:
        raise ModelError(
            f"{len(asked):,} times of {model.size:,} states are more than the limit of "
            f"{_MOST_VALUES:,} values. Ask for fewer times or a lower resolution."
        )
    times, places = distinct(asked)
    X, pasts = initial_state(model, initial)
    run = Run(model, times, Forcing(model, inputs, times[0], times[-1]), pasts, resumed)
    if atol is None:
        atol = _default_atol(run, X)
    with np.errstate(all="ignore"):
        states, failure = _integrate(run, X, SolverOptions(solver, rtol, atol))
        free = run.free(states)
    if len(times) < len(asked):  # some of the times that were asked for are one instant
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


def _default_atol(run: Run, X: Array) -> float:
    """Return the absolute tolerance, scaled down if the initial state and the inputs are small."""
    times = run.timeline.outputs
    inputs = run.forcing(times[:: 1 + len(times) // _TIMES_FOR_INPUT_SIZE])
    scale = max(abs(X).max(initial=0), abs(inputs).max(initial=0))
    return _DEFAULT_ATOL * scale if 0 < scale < 1 else _DEFAULT_ATOL


def _integrate(run: Run, X: Array, options: SolverOptions) -> tuple[Array, SimulationError | None]:
    """Return a row of states for each output time that was reached, and what stopped the run."""
    times = run.timeline.outputs
    states = np.empty((len(times), len(X)))
    done = 0
    with progress("Simulating") as report, closing(run.states(X, options)) as batches:
        try:
            for rows in batches:
                states[done : done + len(rows)] = rows
                if not np.isfinite(rows).all():
                    bad_rows = np.flatnonzero(~np.isfinite(rows).all(axis=1))
                    done += int(bad_rows[0])
                    raise SimulationError("the state is no longer finite", times[done])
                done += len(rows)
                report(done / len(times))
        except SimulationError as error:
            return states[:done], error
    return states, None


def _as_times(timepts: ArrayLike, start: float) -> Array:
    """Return the output times. A duration is counted from `start`."""
    times = as_real(timepts, "timepts")
    if times.ndim == 0:
        return np.linspace(start, start + as_positive(timepts, "The duration"), DEFAULT_TIMES)
    if times.ndim != 1 or len(times) < 2 or (np.diff(times) <= 0).any():
        raise ModelError("timepts must be a duration, or a list of at least two increasing times.")
    return times
