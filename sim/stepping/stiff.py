"""Step a nonlinear or a large model with a stiff solver."""

from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from functools import partial
from math import isclose, ulp
from typing import Any, cast

import numpy as np

from ...errors import ModelError, SimulationError
from ...numerics.arrays import Array, as_positive
from ...numerics.linalg.assembly import dense
from ...support.names import unknown_name
from ..instants import Timeline, rounding
from ..modelling.bands import Band
from ..modelling.dynamics import Dynamics
from . import lsoda
from .band_guard import BandGuard, Detour
from .conserving.settling import settled
from .conserving.solver import ConservingSolver, Memory
from .conserving.step_error import Ranges
from .forcing import Forcing
from .history import History
from .interval import Interval
from .stepper import Batch, Batches, Stepper

_SOLVERS = ("LSODA", "BDF", "Radau")

# The solvers' own choice of a first step fails on an interval that is nearly rounding. One that is
# shorter than this many times the rounding of t is tried in a single step.
_TINY_INTERVAL = 1e3
# A step of at most this many units in the last place of t makes no progress.
_STALLED_UNITS = 4
# A solver is frozen after this many steps that differ by less than this fraction, if it would need
# this many more of them.
_FROZEN_STEPS, _ALIKE, _STEPS_TO_NOWHERE = 200, 0.01, 1e4


@dataclass(frozen=True)
class SolverOptions:
    """Which solver, and how accurately. Without a name: LSODA if dense, and BDF if sparse.

    No step may pass over one of the `bands`. The solver that conserves has no name. It takes `rtol`
    as a fraction of each quantity's range, and if it `follows_grid`, it is no more exact than the
    finite elements are.
    """

    name: str | None
    rtol: float
    atol: float | None
    bands: tuple[Band, ...] = ()
    follows_grid: bool = False

    def __post_init__(self) -> None:
        if self.name not in (None, *_SOLVERS):
            raise ModelError(unknown_name("solver", self.name, _SOLVERS))
        as_positive(self.rtol, "rtol")
        if self.atol is not None:
            as_positive(self.atol, "atol")


class _Pace:
    """Counts a solver's steps of one length.

    After a jump in a user's function, LSODA can keep a tiny step for ever. A new start frees it.
    """

    def __init__(self) -> None:
        self._step, self._count = 0.0, 0

    def is_frozen(self, step: float, time_left: float) -> bool:
        """Take the next step, and say whether it is one of many alike that lead nowhere."""
        if not isclose(step, self._step, rel_tol=_ALIKE):
            self._step, self._count = step, 0
        self._count += 1
        return self._count == _FROZEN_STEPS and time_left > _STEPS_TO_NOWHERE * step


@dataclass(frozen=True)
class StiffStepper(Stepper):
    """Adaptive steps, started afresh at every known jump.

    `known(t)` gives the entries of w that inputs and dead times supply. `on_step` is called after
    each step. If it `conserves`, the solver is our own, and otherwise one of scipy's.
    """

    dynamics: Dynamics
    known: Callable[[float], Array]
    forcing: Forcing
    history: History
    options: SolverOptions
    timeline: Timeline
    longest_step: float
    on_step: Callable[[float, Array], None]
    conserves: bool
    _memories: dict[Dynamics, Memory] = field(default_factory=dict)

    def advance(self, X: Array, start: float, end: float) -> Batches:
        """Yield output times after the start, and last the end, with a row of states for each."""
        detour = None  # the end of a stretch through a band, and the step for it
        while True:
            span = start, min(detour.until, end) if detour else end
            interval = Interval(
                self.dynamics, self.known, self.forcing, self.history, self.timeline, span, X
            )
            interval.longest_step = min(
                interval.longest_step, self.longest_step, detour.step if detour else np.inf
            )
            now, X, detour = yield from self._steps(interval, X)
            if now == end or (now < span[1] and not detour):  # the latter at a switch
                yield Batch(np.array([now]), X[None], True)
                return
            if now > start:
                yield Batch(np.array([now]), X[None], False)
            start = now

    def _steps(
        self, interval: Interval, X: Array
    ) -> Generator[Batch, None, tuple[float, Array, Detour | None]]:
        """Yield the output times inside an interval, until its end, a switch or a band.

        Return that last time, its state, and how to go on if the solver is to start again.
        """
        outputs, size = self.timeline.outputs, len(X)  # the solver may have further states
        done = outputs.searchsorted(interval.span[0], "right")
        X = interval.extended_start()
        guard = BandGuard(interval, self.options.bands, X) if self.options.bands else None
        make_solver = self._conserving_solver if self.conserves else self._scipy_solver
        with make_solver(interval, X) as solver:
            is_last, detour, pace = False, None, _Pace()
            while not is_last:
                before = solver.t
                self._step(solver)
                now, is_last = solver.t, solver.status != "running"
                if not is_last and pace.is_frozen(now - before, interval.span[1] - now):
                    is_last, detour = True, Detour(interval.span[1], interval.longest_step)
                has_skipped = guard is not None and guard.has_skipped(now, solver.y)
                is_cut = has_skipped or interval.has_to_switch(now, solver.y)
                if self.history.is_held and not (is_cut or detour) and now < outputs.item(done):
                    self.on_step(now, solver.y[:size].copy())
                    continue
                interpolant = solver.dense_output()
                if guard and has_skipped:
                    now, detour = guard.way_through(interpolant, before, now)
                if is_cut and interval.has_to_switch(now, interpolant(now)):
                    now, detour = interval.first_switch(interpolant, before, now), None
                is_last |= is_cut
                if now > before:
                    self.history.record(now, partial(interval.at, interpolant), self.options.rtol)
                self.on_step(now, (interpolant(now) if is_cut else solver.y)[:size].copy())
                wanted = outputs[done : outputs.searchsorted(now, "left" if is_last else "right")]
                if len(wanted):
                    done += len(wanted)
                    yield Batch(wanted, interval.exactly_held(interpolant(wanted)[:size].T), False)
            final = solver.y.copy() if now == solver.t else interpolant(now)
        return now, interval.exactly_held(final[:size]), detour

    def settled(self, X: Array, t: float, later: float) -> Array:
        """Return X after what has no capacity has followed the inputs of a `later` time."""
        if not self.conserves or not self.dynamics.storing:
            return X
        return settled(self.dynamics, t, X, self.known(later), self.timeline)

    @contextmanager
    def _conserving_solver(self, interval: Interval, X: Array) -> Iterator[ConservingSolver]:
        (start, end), outputs, options = interval.span, self.timeline.outputs, self.options
        if interval.dynamics not in self._memories:
            model, atol = interval.dynamics.model, cast(float, options.atol)
            ranges = Ranges(model, options.rtol, atol, options.follows_grid)
            self._memories[interval.dynamics] = Memory(interval.dynamics, ranges)
        inside = outputs[outputs.searchsorted(start, "right") : outputs.searchsorted(end)]
        times = np.concatenate([[start], inside, [end]])
        longest = interval.longest_step
        yield ConservingSolver(self._memories[interval.dynamics], interval.known, X, times, longest)

    @contextmanager
    def _scipy_solver(self, interval: Interval, X: Array) -> Iterator[Any]:
        from scipy import integrate  # slow to import

        dynamics, known = interval.dynamics, interval.known
        start, end = interval.span
        name = self._solver_name()

        def rate(t: float, X: Array) -> Array:
            return dynamics.rate(t, X, known(t, X))

        def jacobian(t: float, X: Array) -> Any:
            matrix = dynamics.jacobian(t, X, known(t, X))
            return dense(matrix) if name == "LSODA" else matrix

        problem: dict[str, Any]
        if len(X):
            problem = {"fun": rate, "y0": X, "jac": jacobian}
        else:  # a graph without states still takes steps, for the sake of its dead times
            problem = {"fun": lambda t, X: np.zeros_like(X), "y0": np.zeros(1)}
        is_tiny = end - start < _TINY_INTERVAL * rounding(max(abs(start), abs(end)))
        solver = getattr(integrate, name)(
            **problem,
            t0=start,
            t_bound=end,
            rtol=self.options.rtol,
            atol=self.options.atol,
            max_step=interval.longest_step,
            first_step=end - start if is_tiny else interval.first_step,
        )
        with lsoda.running(solver) if name == "LSODA" else nullcontext():
            yield solver

    def _solver_name(self) -> str:
        name = self.options.name
        if name is None:
            name = "BDF" if self.dynamics.model.is_sparse else "LSODA"
        if name == "LSODA" and not lsoda.is_available():
            return "BDF"
        return name

    @staticmethod
    def _step(solver: Any) -> None:
        """Take one step, and report any failure as a SimulationError."""
        before = solver.t
        try:
            failure = solver.step()
        except ModelError:  # a fault of a user's block, and not of the solver
            raise
        # LSODA reports a failure as a warning too, which the user's filters may make an error.
        except (ArithmeticError, RuntimeError, ValueError, UserWarning) as error:
            raise SimulationError(f"the solver failed ({error})", before) from error
        if np.count_nonzero(np.isfinite(solver.y)) < len(solver.y):
            raise SimulationError("the state is no longer finite", before)
        is_stalled = solver.t - before <= _STALLED_UNITS * ulp(before)
        if failure or (is_stalled and solver.status == "running"):
            size = np.linalg.norm(solver.y)
            raise SimulationError(
                f"the solver's steps shrank to nothing, at a norm of {size:.3g}", before
            )
