"""Step a nonlinear or a large model with one of scipy's stiff solvers."""

from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from math import ulp
from typing import Any

import numpy as np

from ...errors import ModelError, SimulationError
from ...numerics.arrays import Array, as_positive
from ...numerics.linalg.assembly import dense
from ...support.names import unknown_name
from ..dynamics import Dynamics
from ..instants import Timeline, rounding
from . import lsoda
from .history import History

_SOLVERS = ("LSODA", "BDF", "Radau")


@dataclass(frozen=True)
class SolverOptions:
    """Which solver, and how accurately. Without a name: LSODA if dense, and BDF if sparse."""

    name: str | None
    rtol: float
    atol: float

    def __post_init__(self) -> None:
        if self.name not in (None, *_SOLVERS):
            raise ModelError(unknown_name("solver", self.name, _SOLVERS))
        as_positive(self.rtol, "rtol")
        as_positive(self.atol, "atol")


@dataclass(frozen=True)
class StiffStepper:
    """Adaptive steps, started afresh at every known discontinuity."""

    dynamics: Dynamics
    known: Callable[[float], Array]
    history: History
    options: SolverOptions
    timeline: Timeline
    longest_step: float

    def advance(
        self, X: Array, start: float, end: float
    ) -> Generator[tuple[Array, Array], None, None]:
        """Yield output times after the start, and last the end, with a row of states for each."""
        dynamics, size, outputs = self.dynamics, len(X), self.timeline.outputs
        first = start + min(self.timeline.margin(start), (end - start) / 4)
        last = end - min(self.timeline.margin(end), (end - start) / 4)

        def known(t: float) -> Array:
            """Stay clear of the jumps at both ends."""
            return self.known(min(max(t, first), last))

        done = outputs.searchsorted(start, "right")
        with self._solver(X, start, end, known) as solver:
            while solver.status == "running":
                self._step(solver)
                if solver.t < outputs[done] and not dynamics.delays:
                    continue
                state = solver.dense_output()

                def at(t: float, state: Any = state) -> tuple[Array, Array]:
                    return state(t)[:size], dynamics.complete(t, state(t)[:size], known(t))

                self.history.record(solver.t, at, self.options.rtol)
                wanted = outputs[done : outputs.searchsorted(solver.t, "right")]
                if len(wanted := wanted[wanted < end]):
                    done += len(wanted)
                    yield wanted, state(wanted)[:size].T
            final = solver.y[None, :size].copy()
        yield np.array([end]), final

    @contextmanager
    def _solver(
        self, X: Array, start: float, end: float, known: Callable[[float], Array]
    ) -> Iterator[Any]:
        from scipy import integrate  # slow to import

        dynamics = self.dynamics
        name = self.options.name or ("BDF" if dynamics.model.is_sparse else "LSODA")
        if name == "LSODA" and not lsoda.is_available():
            name = "BDF"

        def jacobian(t: float, X: Array) -> Any:
            matrix = dynamics.jacobian(t, X, known(t))
            return dense(matrix) if name == "LSODA" else matrix

        # The solvers' own choice of a first step fails on an interval that is nearly rounding.
        is_tiny = end - start < 1e3 * rounding(max(abs(start), abs(end)))
        # A graph without states still takes steps, for the sake of its dead times.
        solver = getattr(integrate, name)(
            (lambda t, X: dynamics.rate(t, X, known(t))) if len(X) else (lambda t, X: 0 * X),
            start,
            X if len(X) else np.zeros(1),
            end,
            jac=jacobian if len(X) else None,
            rtol=self.options.rtol,
            atol=self.options.atol,
            max_step=self.longest_step,
            first_step=end - start if is_tiny else None,
        )
        with lsoda.running(solver) if name == "LSODA" else nullcontext():
            yield solver

    @staticmethod
    def _step(solver: Any) -> None:
        before = solver.t
        try:
            failure = solver.step()
        # LSODA reports a failure as a warning too, which the user's filters may make an error.
        except (ArithmeticError, RuntimeError, ValueError, UserWarning) as error:
            if isinstance(error, ModelError):
                raise
            raise SimulationError(f"the solver failed ({error})", before) from error
        if not np.isfinite(solver.y).all():
            raise SimulationError("the state is no longer finite", before)
        if failure or (solver.status == "running" and solver.t - before <= 4 * ulp(before)):
            size = np.linalg.norm(solver.y)
            raise SimulationError(
                f"the solver's steps shrank to nothing, at a norm of {size:.3g}", before
            )
