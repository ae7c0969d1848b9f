"""Step a nonlinear or a large model with one of scipy's stiff solvers."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from functools import partial
from math import ulp
from typing import Any

import numpy as np

from ...errors import ModelError, SimulationError
from ...numerics.arrays import Array, as_positive
from ...numerics.linalg.assembly import dense
from ...support.names import unknown_name
from ..instants import Timeline, rounding
from ..modelling.dynamics import Dynamics
from . import lsoda
from .forcing import Forcing
from .history import History
from .stepper import Batches, Stepper

_SOLVERS = ("LSODA", "BDF", "Radau")

# The solvers' own choice of a first step fails on an interval that is nearly rounding. One that is
# shorter than this many times the rounding of t is tried in a single step.
_TINY_INTERVAL = 1e3
# A step of at most this many units in the last place of t makes no progress.
_STALLED_UNITS = 4


@dataclass(frozen=True)
class SolverOptions:
    """Which solver, and how accurately. Without a name: LSODA if dense, and BDF if sparse."""

    name: str | None
    rtol: float
    atol: float | None

    def __post_init__(self) -> None:
        if self.name not in (None, *_SOLVERS):
            raise ModelError(unknown_name("solver", self.name, _SOLVERS))
        as_positive(self.rtol, "rtol")
        if self.atol is not None:
            as_positive(self.atol, "atol")


@dataclass(frozen=True)
class StiffStepper(Stepper):
    """Adaptive steps, started afresh at every known jump.

    `known(t)` gives the entries of w that inputs and dead times supply. `on_step` is called after
    each step.
    """

    dynamics: Dynamics
    known: Callable[[float], Array]
    forcing: Forcing
    history: History
    options: SolverOptions
    timeline: Timeline
    longest_step: float
    on_step: Callable[[float, Array], None]

    def advance(self, X: Array, start: float, end: float) -> Batches:
        """Yield output times after the start, and last the end, with a row of states for each."""
        dynamics = self.dynamics
        outputs = self.timeline.outputs
        size = len(X)  # the solver has one state more if the graph has none
        # The inputs are read a margin away from both ends, but in at least half of the interval.
        first = start + min(self.timeline.margin(start), (end - start) / 4)
        last = end - min(self.timeline.margin(end), (end - start) / 4)

        is_fixed = not self.forcing.varying and self.history.is_held
        fixed = self.known((start + end) / 2 if is_fixed else first)

        def known(t: float) -> Array:
            """Return the inputs as they are inside the interval, whatever jumps at its ends."""
            return fixed if is_fixed else self.known(min(max(t, first), last))

        def at(interpolant: Callable[[Array], Array], times: Array) -> tuple[Array, Array]:
            """Return X and w within a step, with a column for each time."""
            states, inside = interpolant(times)[:size], times.clip(first, last)
            free = self.forcing(inside)
            for t, later, state, w in zip(times, inside, states.T, free, strict=True):
                w[:] = dynamics.complete(t, state, self.history.fill(later, w))
            return states, free.T

        done = outputs.searchsorted(start, "right")
        with self._solver(X, start, end, known) as solver:
            while solver.status == "running":
                self._step(solver)
                self.on_step(solver.t, solver.y[:size].copy())
                if solver.t < outputs.item(done) and self.history.is_held:
                    continue
                interpolant = solver.dense_output()
                self.history.record(solver.t, partial(at, interpolant), self.options.rtol)
                wanted = outputs[done : outputs.searchsorted(solver.t, "right")]
                wanted = wanted[wanted < end]
                if len(wanted):
                    done += len(wanted)
                    yield wanted, interpolant(wanted)[:size].T
            final = solver.y[None, :size].copy()
        yield np.array([end]), final

    @contextmanager
    def _solver(
        self, X: Array, start: float, end: float, known: Callable[[float], Array]
    ) -> Iterator[Any]:
        """Give one of scipy's solvers, set up for the interval from `start` to `end`."""
        from scipy import integrate  # slow to import

        dynamics = self.dynamics
        name = self._solver_name()

        def rate(t: float, X: Array) -> Array:
            return dynamics.rate(t, X, known(t))

        def jacobian(t: float, X: Array) -> Any:
            matrix = dynamics.jacobian(t, X, known(t))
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
            max_step=self.longest_step,
            first_step=end - start if is_tiny else None,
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
