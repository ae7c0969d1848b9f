"""A simulation as a task that can be solved at any resolution."""

from collections.abc import Iterator, Mapping
from contextlib import closing
from dataclasses import replace
from typing import Any, cast

import numpy as np

from ..errors import ModelError, SimulationError
from ..graph.graph import CouplingGraph
from ..numerics.arrays import Array
from ..numerics.functions.profile import Profile
from ..numerics.linalg.assembly import dense
from ..support.progress import progress, pulse
from .accuracy.comparison import OVER_TIME
from .accuracy.problem import Problem
from .accuracy.trial import Discrepancy, Level, TooManySteps, Trial
from .initial import Start
from .instants import distinct, nearest
from .modelling.dynamics import dynamics_of
from .modelling.model import discretise
from .results.response import Response
from .stepping.forcing import Forcing
from .stepping.run import Run
from .stepping.stiff import SolverOptions
from .waveforms import InputValue

_MOST_VALUES = 250_000_000  # 2 GB of doubles
# Of a long list of output times, the first few are checked, where layers are thinnest, and about
# this many even ones.
_FIRST_CHECKED = 20
_MOST_CHECKED = 1000
# A time this near to a jump, as a fraction of the run, is at it. A function's jumps are found to
# 1e-12.
_AT_JUMP = 1e-10
_DEFAULT_ATOL = 1e-9  # for states and inputs of size one or more
_TIMES_FOR_INPUT_SIZE = 20  # only the inputs' order of magnitude is needed
# Two runs agree on a blow-up if its times differ by at most this many tolerances, as a fraction.
_LENIENCE_FOR_BLOW_UP = 10
# Near the rounding of the right side, a solver's steps shrink without end. So a later run may take
# only this many times the steps of the first, and these more.
_MOST_STEPS_PER_FIRST = 20
_SPARE_STEPS = 3000
_STEPS_BETWEEN_CHECKS = 200  # of whether a nonlinear PDE has become ill-posed
# At how many times `amplification` takes a Jacobian, and `solver_noise` disturbs the state.
_TIMES_FOR_GROWTH = 3
_TIMES_FOR_NOISE = 20
# Beyond this size the growth of errors is too costly to find, and is taken to be this large.
_LARGEST_FOR_GROWTH = 300
_ASSUMED_GROWTH = 1e3


class TimeProblem(Problem):
    """The response of a graph at the times `asked`. `resumed` is the end of the run before it."""

    what = "the solution"
    measure = OVER_TIME

    def __init__(
        self,
        graph: CouplingGraph,
        asked: Array,
        start: Start,
        inputs: Mapping[str, InputValue] | None,
        options: SolverOptions,
        resumed: float | None,
    ) -> None:
        super().__init__(graph)
        self._asked, self._start, self._inputs = asked, start, inputs
        self._options, self._resumed = options, resumed
        self._steps = 0
        self._most_steps = np.inf
        self._unseen_error = 0.0
        self._times, self._places = distinct(asked)
        count = len(self._times)
        even = np.arange(0, count, 1 + count // _MOST_CHECKED)
        self._checked = np.unique([*range(min(_FIRST_CHECKED, count)), *even, count - 1])

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_run"}

    def initial_profiles(self) -> Mapping[str, Profile]:
        """Return the PDEs' initial states."""
        return self._start.profiles

    def largest_size(self) -> float:
        """Return the most states whose response fits into the memory."""
        return _MOST_VALUES / len(self._asked)

    def solve(self, level: Level, checked: Trial | None = None) -> Trial:
        """Run the simulation; for a check, only at the times that are compared."""
        model = discretise(self.graph, level.bases)
        if checked is None and model.size > self.largest_size():
            raise ModelError(
                f"{len(self._asked):,} times of {model.size:,} states are more than the limit of "
                f"{_MOST_VALUES:,} values. Ask for fewer times or a lower resolution."
            )
        times = self._times if checked is None else self._times[self._checked]
        forcing = Forcing(model, self._inputs, times[0], times[-1])
        spacing = np.diff(self._times).max(initial=0)
        X = self._start.on(model)
        atol = self._options.atol or _default_atol(forcing, times, X)
        rtol = self._options.rtol * level.tightening
        options = SolverOptions(self._options.name, rtol, atol * level.tightening)
        pasts = self._start.pasts
        run = Run(model, times, forcing, pasts, self._resumed, spacing, options, self._count_step)
        self._run = run
        self._steps = 0
        self._last = (times[0], X)
        fault = self._fault(times[0], X)
        if fault:
            raise ModelError(fault)
        states, failure = _integrate(run, X)
        if failure:
            fault = self._fault(*self._last)
            if fault:
                failure = SimulationError(f"{failure}. {fault.removesuffix('.')}", failure.time)
        free = run.free(states)
        if not failure and not run.stepper.is_exact and self._most_steps == np.inf:
            self._most_steps = _MOST_STEPS_PER_FIRST * self._steps + _SPARE_STEPS

        rows = self._checked if checked is None else np.arange(len(times))
        rows = rows[rows < len(states)]
        at_jump = abs(nearest(run.jumps, times[rows]) - times[rows]) <= _AT_JUMP * np.ptp(times)
        trial = Trial(model, states[rows].T, free[rows].T, None, ~at_jump, failure=failure)
        trial.time = float(times[rows[-1]]) if len(rows) else None
        trial.rtol = 0.0 if run.stepper.is_exact else rtol
        if checked is None:
            # A check with fixed steps may take the same ones, and then does not show their error.
            self._unseen_error = rtol if run.stepper.has_fixed_steps else 0.0
            # Some of the times that were asked for may be one instant.
            if len(times) < len(self._asked):
                places = self._places[self._places < len(states)]
                states, free = states[places], free[places]
            time = self._asked[: len(states)]
            trial.result = Response(model, time, states.T, free.T, run.history.pasts)
        return trial

    def _count_step(self, t: float, X: Array) -> None:
        self._steps += 1
        self._last = (t, X)
        pulse()
        if self._steps > self._most_steps:
            raise TooManySteps
        # Where an equation has become ill-posed, a solver crawls on and never fails.
        if self._steps % _STEPS_BETWEEN_CHECKS == 0 and self._fault(t, X):
            raise SimulationError("the equation has no solution from here", t)

    def _fault(self, t: float, X: Array) -> str:
        return self._run.dynamics.fault(t, X, self._run.known(t))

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
        found = super().compare(trial, check)
        return found._replace(size=max(found.size, self._unseen_error))

    def _sample(self, trial: Trial, count: int) -> Iterator[tuple[int, float]]:
        """Yield some of a trial's columns, evenly spread, with their times."""
        times = self._times[self._checked]
        for column in np.unique(np.linspace(0, len(times) - 1, count).round().astype(int)):
            yield column, times[column]

    def amplification(self, trial: Trial) -> float:
        """Return the growth, over the whole run, that a nonlinear PDE's own slope allows."""
        dynamics = dynamics_of(trial.model)
        if not dynamics.reacting:
            return 1.0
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
        if not trial.rtol:
            return 0.0
        dynamics = dynamics_of(trial.model)
        X, w = trial.X.copy(), trial.w.copy()
        signs = np.cos(np.arange(len(X)) ** 2)  # irregular, but the same in every run
        for column, t in self._sample(trial, _TIMES_FOR_NOISE):
            X[:, column] *= 1 + trial.rtol * signs
            w[:, column] = dynamics.complete(t, X[:, column], w[:, column])
        return self.compare(replace(trial, X=X, w=w), trial).size


def _default_atol(forcing: Forcing, times: Array, X: Array) -> float:
    """Return the absolute tolerance, scaled down if the initial state and the inputs are small."""
    inputs = forcing(times[:: 1 + len(times) // _TIMES_FOR_INPUT_SIZE])
    scale = max(abs(X).max(initial=0), abs(inputs).max(initial=0))
    return _DEFAULT_ATOL * scale if 0 < scale < 1 else _DEFAULT_ATOL


def _integrate(run: Run, X: Array) -> tuple[Array, SimulationError | None]:
    """Return a row of states for each output time that was reached, and what stopped the run."""
    times = run.timeline.outputs
    states = np.empty((len(times), len(X)))
    done = 0
    with progress("Simulating") as report, closing(run.states(X)) as batches:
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
