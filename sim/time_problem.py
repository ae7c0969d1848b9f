"""A simulation as a task that can be solved at any resolution."""

from collections.abc import Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from ..errors import ModelError, SimulationError
from ..numerics.arrays import Array
from ..numerics.functions.bases import Basis
from ..numerics.functions.hat_basis import HatBasis
from ..numerics.functions.profile import Profile
from ..numerics.linalg.assembly import dense
from ..support.progress import progress
from .accuracy.comparison import OVER_TIME, WITH_FRONTS
from .accuracy.first_bases import Resolution, first_bases
from .accuracy.problem import Problem
from .accuracy.trial import Discrepancy, Level, TooManySteps, Trial
from .accuracy.work import Work, work_of_step
from .initial import Start
from .instants import distinct, nearest
from .modelling.bands import Band
from .modelling.dynamics import dynamics_of
from .modelling.model import Bases, Model, discretise
from .precautions import Precautions, StartAgain
from .results.response import Response
from .run_watch import RunWatch, Stuck
from .stepping.forcing import Forcing, forcing_of
from .stepping.run import Beginning, Run
from .stepping.stiff import SolverOptions
from .waveforms import InputValue

_MOST_VALUES = 250_000_000  # 2 GB of doubles
# Of a long list of output times, the first few are checked, where layers are thinnest, and about
# this many even ones.
_FIRST_CHECKED = 20
_MOST_CHECKED = 1000
_MOST_CHECKED_AT_FRONTS = 40  # there, each time costs a step
# A time this near to a jump, as a fraction of the run, is at it. A function's jumps are found to
# 1e-12.
_AT_JUMP = 1e-10
_DEFAULT_ATOL = 1e-9  # for states and inputs of size one or more
_TIMES_FOR_INPUT_SIZE = 20  # only the inputs' order of magnitude is needed
# Two runs agree on a blow-up if its times differ by at most this many tolerances, as a fraction.
_LENIENCE_FOR_BLOW_UP = 10
# Where there is a front, the elements' error dwarfs that of a strict solver. So a step may be off
# by this fraction of the tolerance.
_FRACTION_FOR_FRONTS = 0.3
# A tolerance below this is out of the reach of finite elements, so a front keeps its polynomials.
_LEAST_FOR_FRONTS = 1e-6
# The solver's error inside a band, as a fraction of the tolerance, and the least rtol for that.
_FRACTION_OF_BAND, _LEAST_IN_BAND = 0.03, 1e-11
# At how many times `amplification` takes a Jacobian, and `solver_noise` disturbs the state.
_TIMES_FOR_GROWTH = 3
_TIMES_FOR_NOISE = 20
# Beyond this size the growth of errors is too costly to find, and is taken to be this large.
_LARGEST_FOR_GROWTH = 300
_ASSUMED_GROWTH = 1e3


@dataclass(frozen=True)
class Task:
    """What a user asked `simulate` for. `resumed` is the end of the run before it.

    The last two fields say whether the user gave those values, or they are defaults.
    """

    times: Array
    start: Start
    inputs: Mapping[str, InputValue] | None
    resumed: float | None
    options: SolverOptions
    tolerance: float
    has_own_rtol: bool
    has_own_tolerance: bool


class Unfinished(Exception):
    """The first run was out of work, and `trial` holds what it had reached."""

    def __init__(self, trial: Trial) -> None:
        super().__init__()
        self.trial = trial


class TimeProblem(Problem):
    """The response of a graph. `unresolved` has the bands that it may have missed."""

    what = "the solution"
    measure = OVER_TIME

    def __init__(self, task: Task, precautions: Precautions, work: Work) -> None:
        super().__init__(precautions.graph)
        self._task, self._precautions, self._work = task, precautions, work
        self.unresolved: list[Band] = []
        self._unseen_error, self._is_searching = 0.0, False
        self._times, self._places = distinct(task.times)
        count = len(self._times)
        self._checked = _spread(
            count, _MOST_CHECKED_AT_FRONTS if precautions.fronts else _MOST_CHECKED
        )

    def first_bases(self, resolution: Resolution, method: str | None) -> dict[str, Basis]:
        """Return the bases that the user asked for, or from which the search starts."""
        start, fronts = self._task.start, self._precautions.fronts
        bases = first_bases(self.graph, resolution, method, start.profiles, fronts)
        self._is_searching = resolution is None
        if self.has_fronts(bases):
            self.measure = WITH_FRONTS
        for name, earlier in start.bases.items() if resolution is None else ():
            # On other nodes, x would not give the same enthalpy. The first result is finer again.
            if name in fronts and isinstance(earlier, HatBasis) and bases[name].is_sparse:
                bases[name] = earlier.coarser()
        return bases

    def has_fronts(self, bases: Bases) -> bool:
        """Say whether any of the bases are finite elements for a front."""
        return any(bases[name].is_sparse for name in self._precautions.fronts)

    def has_work_for(self, multiple: float) -> bool:
        """Say whether a multiple of the last run's work is left."""
        return multiple * self._work.of_last_run <= self._work.left

    def initial_profiles(self) -> Mapping[str, Profile]:
        """Return the PDEs' initial states."""
        return self._task.start.profiles

    def largest_size(self) -> float:
        """Return the most states whose response fits into the memory."""
        return _MOST_VALUES / len(self._task.times)

    def solve(self, level: Level, checked: Trial | None = None) -> Trial:
        """Run the simulation; for a check, only at the times that are compared."""
        return self._run(level, keeps_result=checked is None)

    def pilot(self, level: Level) -> Trial:
        """Run it at the times that are compared, and keep some states from between these."""
        try:
            return self._run(level, keeps_result=False)
        finally:
            self._work.forget_first_run()

    def _run(self, level: Level, keeps_result: bool) -> Trial:
        model, asked = discretise(self.graph, level.bases), self._task.times
        if keeps_result and model.size > self.largest_size():
            raise ModelError(
                f"{len(asked):,} times of {model.size:,} states are more than the limit of "
                f"{_MOST_VALUES:,} values. Ask for fewer times or a lower resolution."
            )
        times = self._times if keeps_result else self._times[self._checked]
        watch, rtol = self._watched_run(model, times, level.tightening)
        run, is_first = watch.run, self._work.is_first
        states, failure = self._states(watch)
        free = run.free(states)

        rows = self._checked if keeps_result else np.arange(len(times))
        rows = rows[rows < len(states)]
        jumps = np.union1d(run.jumps, run.switches)
        at_jump = abs(nearest(jumps, times[rows]) - times[rows]) <= _AT_JUMP * np.ptp(times)
        trial = Trial(model, states[rows].T, free[rows].T, None, ~at_jump, failure=failure)
        trial.switches = np.searchsorted(np.unique(run.switches), times[rows], "right")
        trial.times = times[rows]
        trial.rtol = 0.0 if run.stepper.is_exact else rtol
        if self.has_fronts(level.bases) and not keeps_result:
            trial.passed = watch.faded_states().T
        if keeps_result:
            if not run.stepper.is_exact and (is_first or self.unresolved):
                self._scan(watch)
            # A check with fixed steps may take the same ones, and then does not show their error.
            self._unseen_error = rtol if run.stepper.has_fixed_steps else 0.0
            # Some of the times that were asked for may be one instant.
            if len(times) < len(asked):
                places = self._places[self._places < len(states)]
                states, free = states[places], free[places]
            time = asked[: len(states)]
            trial.result = Response(model, time, states.T, free.T, run.pasts(float(time[-1])))
        if isinstance(failure, Stuck):
            raise Unfinished(trial) if is_first and keeps_result else TooManySteps
        return trial

    def _watched_run(self, model: Model, times: Array, tightening: float) -> tuple[RunWatch, float]:
        """Return a run that is ready to start, and its relative tolerance."""
        task, precautions = self._task, self._precautions
        forcing = forcing_of(model, task.inputs, times[0], times[-1])
        X = task.start.on(model)
        atol = task.options.atol or _default_atol(forcing, times, X)
        is_loose = self.has_fronts(model.bases) and not task.has_own_rtol and not task.options.name
        rtol = _FRACTION_FOR_FRONTS * task.tolerance if is_loose else task.options.rtol
        for band in precautions.bands:  # an error inside a band counts against its width
            rtol = min(
                rtol, max(_FRACTION_OF_BAND * task.tolerance * band.fraction, _LEAST_IN_BAND)
            )
        options = SolverOptions(
            task.options.name, rtol * tightening, atol * tightening, precautions.bands, is_loose
        )
        may_change = task.tolerance >= _LEAST_FOR_FRONTS and (
            self._work.is_first or self._is_searching
        )
        watch = RunWatch(
            times[0], X, self._work, precautions, task.tolerance if may_change else None
        )
        beginning = Beginning(X, task.start.pasts, task.resumed)
        # Functions of time are looked at as often as in the result, but for a front's own laws.
        is_quick = is_loose and not forcing.has_functions
        spacing = np.diff(times if is_quick else self._times).max(initial=0)
        watch.run = Run(model, times, forcing, beginning, spacing, options, watch.on_step)
        fault = watch.fault()
        if fault:
            raise ModelError(fault)
        return watch, options.rtol

    def _states(self, watch: RunWatch) -> tuple[Array, SimulationError | None]:
        """Return a row of states for each output time that was reached, and any failure."""
        run, work = watch.run, self._work
        per_step = work_of_step(run.dynamics.model, run.conserves)
        work.begin_run(per_step, len(run.timeline.outputs), len(run.jumps))
        failure = None
        try:
            states, failure = _integrate(run)
        finally:
            work.end_run(is_complete=failure is None)
        watch.look_for_fronts(has_failed=failure is not None)
        if failure and not isinstance(failure, Stuck):
            failure = watch.explained(failure)
        return states, failure

    def _scan(self, watch: RunWatch) -> None:
        """Look for narrow peaks in the laws, and start again if that can mend what was missed."""
        found = self._precautions.after_scan(watch.run.dynamics, watch.outline(), watch.path)
        if found[0] is not self._precautions:
            raise StartAgain(found[0])
        self.unresolved = found[1]

    def shift_of_failure(self, trial: Trial, other: Trial) -> float:
        """Return the relative difference of two failures' times; infinite if one has none."""
        if not trial.failure or not other.failure:
            return np.inf
        first = cast(float, trial.failure.time) - self._times[0]
        second = cast(float, other.failure.time) - self._times[0]
        return abs(first - second) / (max(first, second) or 1)

    def compare(self, trial: Trial, check: Trial) -> Discrepancy:
        """Compare two responses, or the times at which they blow up."""
        if trial.failure or check.failure:
            shift = self.shift_of_failure(trial, check) / _LENIENCE_FOR_BLOW_UP
            return Discrepancy(shift, "the time of a blow-up")
        # Two runs switch at slightly different instants. Between these, their outputs differ.
        is_alike = cast(Array, trial.switches) == check.switches
        found = super().compare(replace(trial, regular=trial.regular & is_alike), check)
        return found._replace(size=max(found.size, self._unseen_error))

    def _sample(self, trial: Trial, count: int) -> Iterator[tuple[int, float]]:
        """Yield some of a trial's columns, evenly spread, with their times."""
        times = self._times[self._checked]
        for column in np.unique(np.linspace(0, len(times) - 1, count).round().astype(int)):
            yield column, times[column]

    def amplification(self, trial: Trial) -> float:
        """Return the growth, over the whole run, that a nonlinear PDE's own slope allows."""
        dynamics = dynamics_of(trial.model)
        if not dynamics.reacting or self.has_fronts(trial.model.bases):
            return 1.0
        if dynamics.enthalpies:  # then there is no such slope
            return np.inf
        if trial.model.size > _LARGEST_FOR_GROWTH:
            return _ASSUMED_GROWTH
        places = [trial.model.states[name] for name in dynamics.reacting]
        rates = []
        for column, t in self._sample(trial, _TIMES_FOR_GROWTH):
            matrix = dense(dynamics.jacobian(t, trial.X[:, column], trial.w[:, column]))
            if not np.isfinite(matrix).all():
                return np.inf
            blocks = [matrix[own, own] for own in places]
            rates.append(max(0, *(np.linalg.eigvalsh(own + own.T)[-1] / 2 for own in blocks)))
        return float(np.exp(np.mean(rates) * np.ptp(self._times)))

    def solver_noise(self, trial: Trial) -> float:
        """Return how much the result changes if each state is off by the solver's tolerance."""
        if not trial.rtol or self.has_fronts(trial.model.bases):  # there, rtol is of the ranges
            return 0.0
        dynamics = dynamics_of(trial.model)
        X, w = trial.X.copy(), trial.w.copy()
        signs = np.cos(np.arange(len(X)) ** 2)  # irregular, but the same in every run
        for column, t in self._sample(trial, _TIMES_FOR_NOISE):
            X[:, column] *= 1 + trial.rtol * signs
            w[:, column] = dynamics.complete(t, X[:, column], w[:, column])
        return self.compare(replace(trial, X=X, w=w), trial).size


def _spread(count: int, most: int) -> Array:
    """Return the indices of the first few times, of some even ones, and of the last."""
    if count < most:
        return np.arange(count)
    even = np.arange(0, count, 1 + count // most)
    return np.unique(np.concatenate([np.arange(min(_FIRST_CHECKED, count)), even, [count - 1]]))


def _default_atol(forcing: Forcing, times: Array, X: Array) -> float:
    """Return the absolute tolerance, scaled down if the initial state and the inputs are small."""
    if abs(X).max(initial=0) >= 1:
        return _DEFAULT_ATOL
    even = np.linspace(times[0], times[-1], _TIMES_FOR_INPUT_SIZE)
    inputs = forcing(np.append(even, times[:: 1 + len(times) // _TIMES_FOR_INPUT_SIZE]))
    scale = max(abs(X).max(initial=0), abs(inputs).max(initial=0))
    return _DEFAULT_ATOL * scale if 0 < scale < 1 else _DEFAULT_ATOL


def _integrate(run: Run) -> tuple[Array, SimulationError | None]:
    """Return a row of states for each output time that was reached, and what stopped the run."""
    times = run.timeline.outputs
    states = np.empty((len(times), run.dynamics.model.size))
    done = 0
    with progress("Simulating") as report, closing(run.states()) as batches:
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
