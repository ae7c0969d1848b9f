"""Find the parameters with which a plant does what a log shows."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...blocks.distributed.forms.distributed_block import DistributedBlock
from ...errors import FitWarning, ModelError, SimulationError, add_advice, gathered_warnings, warn
from ...graph.graph import CouplingGraph, blocks_of
from ...numerics.arrays import Array
from ...sim.records import Column, Columns, Table
from ...support.breakdown import simulating
from ...support.progress import open_ended, progress
from .parameters import Bounds, Parameters, taken_by
from .prediction import Initial, Test, check_signals
from .result import Fit, Reading, best_test
from .search import Optimum, Search

OnStep = Callable[[float], None]

# Columns are in other units, or far noisier, if their sizes differ by more than these factors: at
# first their ranges, and after a fit their residuals. Only then do they get weights.
_OTHER_RANGE, _OTHER_NOISE = 20.0, 3.0
_ROUNDING = 1e-6  # a residual counts as at least this fraction of its column's range
# The resolution is fine enough if a better one moves the outputs by less than this fraction of the
# residuals, or than this fraction of their range.
_OF_RESIDUALS, _OF_RANGE = 0.02, 1e-4
_MOST_REFINEMENTS = 3


def fit(
    make_plant: Callable[..., CouplingGraph],
    log: Table | Sequence[Table],
    guess: Mapping[str, float],
    *,
    inputs: Columns | None = None,
    outputs: Columns,
    bounds: Bounds | None = None,
    initial: Initial | Sequence[Initial] | None = None,
    hold: bool = True,
    time: Column | None = None,
) -> Fit:
    """Return the parameters with which a plant best matches a log, by least squares.

    Parameters
    ----------
    make_plant : callable
        Takes the parameters by name, and returns any graph.
    log : Log, pandas.DataFrame or dict
        Or a list of these, which are fitted together.
    guess : dict
        A first value for each parameter, of about the right size. The search is local.
    inputs, outputs : dict
        For a signal's name, its column, or a list with one for each component. Gaps in an output
        are skipped, and in an input they keep the value before.
    bounds : dict, optional
        The pair (lower, upper) for some parameters. None stands for no bound.
    initial : dict or callable, optional
        The initial state as for `simulate`, or a function that takes parameters by name and returns
        it; for several logs, one for all or a list. By default the plant starts at rest: on the
        first row's inputs or with none, whichever fits better.
    hold : bool
        Whether an input is held until the next row. Otherwise straight lines join the rows.
    time : str or int, optional
        The column of the time. By default it is the one that `read_log` would take by its heading,
        or a data frame's index. A unit in the heading, such as "min", is turned into seconds.

    Returns
    -------
    Fit

    Raises
    ------
    ModelError
        If a signal or a column is unknown, or the plant cannot be built for the guess.
    SimulationError
        If the plant cannot be run for the guess.

    Warns
    -----
    FitWarning
        If a value sits on a bound, the search did not converge, the log cannot tell parameters
        apart, or the residuals show that the model is wrong.

    Examples
    --------
    >>> def oven(gain, lag):
    ...     mass = pb.ODE("mass", A=-1 / lag, B=gain / lag)
    ...     return pb.CouplingGraph().connect("u", mass.input).connect(mass.output, "y")
    >>> t = np.arange(200.0)
    >>> log = {"time": t, "power": 10 + 0 * t, "T": np.round(30 * (1 - np.exp(-t / 50)), 1)}
    >>> found = pb.fit(oven, log, {"gain": 1, "lag": 10}, inputs={"u": "power"}, outputs={"y": "T"})
    >>> print(round(found.values["gain"], 2), round(found.values["lag"]), found.starts)
    3.0 50 ('no input',)
    """
    reading = Reading({} if inputs is None else inputs, outputs, hold, time)
    with progress("Fitting") as report:
        advance = open_ended(report)
        return fitted(
            make_plant, reading, log, Parameters(guess, bounds), initial, lambda _: advance()
        )


@simulating()
def fitted(
    make_plant: Callable[..., CouplingGraph],
    reading: Reading,
    log: Any,
    parameters: Parameters,
    initial: Any,
    on_step: OnStep,
) -> Fit:
    """Return the fit. `on_step` gets the root mean square of the residuals after each step."""
    choices = reading.choices(log, initial)
    _check_names(make_plant, parameters.names, [own[0].start for own in choices])
    measured = np.hstack([own[0].record.measured for own in choices])
    if np.isfinite(measured).sum() <= len(parameters.names):
        raise ModelError("The log has no more measured values than there are parameters to fit.")
    ranges = np.nanmax(measured, axis=1) - np.nanmin(measured, axis=1)
    search = Search(make_plant, parameters, [], _weights(ranges, _OTHER_RANGE))
    with np.errstate(all="ignore"):
        search, choices = _tried_on_guess(search, choices)
        search, optimum = _with_best_starts(search, choices, on_step)
        search, optimum = _reweighted(search, optimum, ranges, on_step)
        search, optimum, doubts = _resolved(search, optimum, ranges, on_step)
        result = Fit(reading, search, optimum, doubts)
    for remark in result.doubts:
        warn(remark, FitWarning)
    return result


def _check_names(make_plant: Any, names: list[str], starts: list[Any]) -> None:
    if not callable(make_plant):
        raise ModelError("`make_plant` must be a function that takes the parameters by name.")
    functions = [make_plant, *filter(callable, starts)]
    unused = set(names).difference(*(taken_by(function, names) for function in functions))
    if unused:
        raise ModelError(f"`guess` has '{min(unused)}', but `make_plant` has no such argument.")


def _weights(sizes: Array, alike: float) -> Array:
    """Return equal weights if some sizes are alike, and otherwise weights that make them so."""
    sizes = np.where(sizes > 0, sizes, sizes.max() or 1.0)
    return np.ones(len(sizes)) if sizes.max() <= alike * sizes.min() else sizes.max() / sizes


def _tried_on_guess(search: Search, choices: list[list[Test]]) -> tuple[Search, list[list[Test]]]:
    """Keep the ways to start that work for the guess, and freeze a nonlinear plant's resolution."""
    first = np.zeros(len(search.parameters.names))
    values, kept, is_exact = search.parameters.values(first), [], True
    try:
        plant = search.plant(first)
    except TypeError as error:
        raise ModelError(f"`make_plant` cannot be called with `guess`: {error}") from error
    for tests in choices:
        check_signals(plant, tests[0].record)
        working: list[Test] = []
        failure = None
        for test in tests:
            try:
                with gathered_warnings():
                    test = test.ready_for(plant, values)
                predicted = test.predicted(plant, values)
                if not np.isfinite(np.sum(predicted.outputs**2)):
                    raise SimulationError("The plant's response grows beyond all numbers.")
                working, is_exact = [*working, test], is_exact and predicted.is_exact
            except SimulationError as error:
                failure = error
        if failure and not working:
            add_advice(
                failure,
                "If the plant is right for these parameters, give `fit` its `initial` state.",
            )
            raise failure
        kept.append(working)
    return replace(search, is_exact=is_exact), kept


def _with_best_starts(
    search: Search, choices: list[list[Test]], on_step: OnStep
) -> tuple[Search, Optimum]:
    """Fit with each way to start for all logs, and then with the one that suits each log."""
    first, found = np.zeros(len(search.parameters.names)), []
    for k in range(max(map(len, choices))):
        own = search.with_tests([tests[min(k, len(tests) - 1)] for tests in choices])
        found.append((own, own.optimum(first, on_step)))
    for own, optimum in list(found) if len(choices) > 1 else []:
        mixed = [best_test(own, tests, optimum.coordinates) for tests in choices]
        if all(mixed != other.tests for other, _ in found):
            own = search.with_tests(mixed)
            found.append((own, own.optimum(optimum.coordinates, on_step)))
    return min(found, key=lambda pair: pair[1].cost)


def _sizes_of_residuals(search: Search, predictions: Sequence[Array]) -> Array:
    measured = np.hstack([test.record.measured for test in search.tests])
    return np.asarray(np.sqrt(np.nanmean((measured - np.hstack(predictions)) ** 2, axis=1)))


def _reweighted(
    search: Search, optimum: Optimum, ranges: Array, on_step: OnStep
) -> tuple[Search, Optimum]:
    """Fit again if the columns' residuals call for other weights."""
    if len(ranges) == 1:
        return search, optimum
    sizes = _sizes_of_residuals(search, search.predictions(optimum.coordinates))
    weights = _weights(np.maximum(sizes, _ROUNDING * ranges), _OTHER_NOISE)
    if np.array_equal(weights, search.weights):
        return search, optimum
    search = replace(search, weights=weights)
    return search, search.optimum(optimum.coordinates, on_step)


def _resolved(
    search: Search, optimum: Optimum, ranges: Array, on_step: OnStep
) -> tuple[Search, Optimum, list[str]]:
    """Fit again until the resolution suits the result. Return what the simulator warns of too."""
    for _ in range(_MOST_REFINEMENTS):
        plant, values = (
            search.plant(optimum.coordinates),
            search.parameters.values(optimum.coordinates),
        )
        if search.is_exact and not blocks_of(plant, DistributedBlock):
            return search, optimum, []
        with gathered_warnings() as doubts:
            right, tests = zip(*(test.checked(plant, values) for test in search.tests), strict=True)
        used = search.predictions(optimum.coordinates)
        allowed = np.maximum(_OF_RESIDUALS * _sizes_of_residuals(search, used), _OF_RANGE * ranges)
        if (np.sqrt(np.mean((np.hstack(right) - np.hstack(used)) ** 2, axis=1)) <= allowed).all():
            return search, optimum, doubts
        search = search.with_tests(tests)
        optimum = search.optimum(optimum.coordinates, on_step)
    return search, optimum, [*doubts, "The resolution that the fit needs did not settle."]
