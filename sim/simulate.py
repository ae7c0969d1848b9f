"""Integrate any graph in time."""

from collections.abc import Mapping
from dataclasses import replace
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from ..errors import ModelError, SimulationError
from ..graph.graph import CouplingGraph
from ..numerics.arrays import Array, as_positive, as_real
from ..support.breakdown import simulating
from .accuracy.first_bases import Resolution
from .accuracy.search import DEFAULT_ERROR, as_tolerance, search
from .accuracy.solving import Error, error_at_given_resolution, solve_accurately
from .accuracy.trial import TooManySteps, Trial
from .accuracy.work import DEFAULT_WORK, Work
from .initial import InitialState, Start
from .precautions import Precautions, StartAgain, warn_of_band
from .results.response import Response
from .results.states import set_error
from .stepping.stiff import SolverOptions
from .time_problem import Task, TimeProblem, Unfinished
from .waveforms import InputValue, warn_of_tables

DEFAULT_TIMES = 501  # 500 even intervals, which is enough for a smooth plot
_DEFAULT_RTOL = 1e-7
# At the corner of a front, the error falls only as fast as the nodes and the steps grow in number.
_DEFAULT_WITH_ENTHALPY = 2e-3
# The solver's error adds up over its steps, so its tolerance lies this far below the result's.
_FRACTION_FOR_SOLVER = 0.01
# A blow-up at a given resolution is the plant's if the chosen one has it within this fraction of
# the time.
_SAME_BLOW_UP = 0.05


@simulating()
def simulate(
    graph: CouplingGraph,
    timepts: ArrayLike,
    *,
    initial: InitialState | None = None,
    inputs: Mapping[str, InputValue] | None = None,
    resolution: Resolution = None,
    method: str | None = None,
    solver: str | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    tolerance: float | None = None,
    max_work: float = DEFAULT_WORK,
) -> Response:
    """Return the response of a graph over time.

    A linear graph of up to 600 states is stepped exactly, with the matrix exponential. A small
    nonlinear plant under a sampled controller takes short exponential steps. Any other graph goes
    to a stiff solver.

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
        The number of polynomials or nodes for each component: for all PDEs, or by name. By default
        it is chosen to meet `tolerance`.
    method : {"legendre", "fem"}, optional
        Whether a PDE is discretised by Legendre polynomials or by linear finite elements. By
        default it gets polynomials, unless it has an enthalpy or forms a front.
    solver : {"LSODA", "BDF", "Radau"}, optional
        Use this solver of scipy's, even for a linear graph.
    rtol : float, optional
        The solver's relative tolerance; by default 1e-7, or 0.3 `tolerance` if there is a front.
    atol : float, optional
        Its absolute tolerance; by default 1e-9, or less if the initial state and the inputs are
        small.
    tolerance : float, optional
        The error that is accepted, relative to each quantity's range; by default 1e-4, or 100
        `rtol` if that is more. The solver's tolerances are lowered where it needs that.
    max_work : float
        The most steps in all runs together, beyond those that the output times and the known jumps
        call for. A step of a large model counts as several. The default takes a few minutes.

    Returns
    -------
    Response
        With its `resolution` and its estimated `error`.

    Raises
    ------
    SimulationError
        If the solution blows up, the solver fails, a function chatters, or the first run takes a
        third of `max_work`. Its `response` holds the results so far.

    Warns
    -----
    ResolutionWarning
        If the tolerance is out of reach, a given resolution is far too low, or a law has a peak
        that is too narrow for the nodes.
    InputWarning
        If the run lies outside the times of a table.

    Notes
    -----
    Times that differ only by rounding, such as ``3 * 0.1`` and ``0.3``, are one instant. That holds
    for samples, dead times, the corners of inputs and output times, up to 1e-12 of their size.

    At an instant, inputs jump first, and then each sampled block reads the fresh outputs of those
    that feed it. On a loop of sampled blocks, a `SampledSystem` with D = 0 gives its output first;
    if there is none, all read the held values. A response shows the values after the instant.

    Examples
    --------
    An insulated rod takes in a unit flux at its right end, so its mean rises with slope one.

    >>> rod = pb.ParabolicPDE("rod", diffusion=1.0)
    >>> graph = pb.CouplingGraph().connect("u", rod.right).connect(rod.average(), "mean")
    >>> response = pb.simulate(graph, [0, 1, 2], initial={"rod": 20.0}, inputs={"u": 1.0})
    >>> response["mean"].round(3)
    array([[20., 21., 22.]])
    """
    resumed = float(initial.time[-1]) if isinstance(initial, Response) else None
    options = SolverOptions(solver, _DEFAULT_RTOL if rtol is None else rtol, atol)
    has_own = rtol is not None, tolerance is not None
    if tolerance is None:
        tolerance = max(DEFAULT_ERROR, options.rtol / _FRACTION_FOR_SOLVER)
    else:
        tolerance = as_tolerance(tolerance)
        options = replace(options, rtol=min(options.rtol, _FRACTION_FOR_SOLVER * tolerance))
    times = _as_times(timepts, resumed or 0.0)
    for name, value in inputs.items() if isinstance(inputs, Mapping) else ():
        warn_of_tables(name, value, times[0], times[-1])
    task = Task(times, Start(graph, initial), inputs, resumed, options, tolerance, *has_own)
    work = Work(np.inf if max_work == np.inf else as_positive(max_work, "max_work"))
    with np.errstate(all="ignore"):
        return _response(task, Precautions.at_first(graph), work, resolution, method)


def _response(
    task: Task, precautions: Precautions, work: Work, resolution: Resolution, method: str | None
) -> Response:
    if precautions.has_enthalpy and not task.has_own_tolerance:
        task = replace(task, tolerance=max(task.tolerance, _DEFAULT_WITH_ENTHALPY))
    problem = TimeProblem(task, precautions, work)
    try:
        trial, error = solve_accurately(problem, resolution, method, task.tolerance)
        doubt = _doubt(problem, trial, error, method, task.tolerance) if trial.failure else ""
    except StartAgain as again:
        work.forget_first_run()
        return _response(task, again.precautions, work, resolution, method)
    except Unfinished as stop:
        trial = stop.trial
        error = Error(_error_so_far(task, precautions, work, trial))
        doubt = f"The error so far is about {error():.1g}. " if np.isfinite(error()) else ""
    set_error(trial.result, error)
    if trial.failure:
        raise SimulationError(
            f"The simulation stopped at t = {trial.failure.time:.6g}: {trial.failure}. {doubt}"
            "This error's `response` holds the results up to there.",
            trial.failure.time,
            trial.result,
        ) from trial.failure.__cause__
    for band in problem.unresolved[:1]:
        warn_of_band(band)
    return trial.result


def _error_so_far(task: Task, precautions: Precautions, work: Work, trial: Trial) -> float:
    """Return the error of a run that did not end, up to its last output time."""
    if trial.X.shape[1] < 2:
        return np.nan
    # Of many output times, the trial holds only those that are compared.
    shorter = TimeProblem(replace(task, times=cast(Array, trial.times)), precautions, work)
    return error_at_given_resolution(shorter, replace(trial, failure=None)).size


def _doubt(
    problem: TimeProblem, trial: Trial, error: Error, method: str | None, tolerance: float
) -> str:
    """Return a sentence if a failure may be that of the resolution, and not of the plant."""
    if not trial.model.fields or error() <= tolerance:
        return ""
    if not np.isnan(error()):  # the resolution was chosen
        return "That time changes with the resolution, so the plant may not do the same. "
    try:
        chosen = search(problem, problem.first_bases(None, method), tolerance).trial
    except TooManySteps:
        return ""
    if problem.shift_of_failure(trial, chosen) <= _SAME_BLOW_UP:
        return ""
    return (
        "The plant does not do that: the resolution is too low. "
        "Raise `resolution`, or leave it out. "
    )


def _as_times(timepts: ArrayLike, start: float) -> Array:
    """Return the output times. A duration is counted from `start`."""
    times = as_real(timepts, "timepts")
    if times.ndim == 0:
        return np.linspace(start, start + as_positive(timepts, "The duration"), DEFAULT_TIMES)
    if times.ndim != 1 or len(times) < 2 or (np.diff(times) <= 0).any():
        raise ModelError("timepts must be a duration, or a list of at least two increasing times.")
    return times
