"""Step a nonlinear or a large model with one of scipy's stiff solvers."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from math import ulp
from typing import Any

import numpy as np

from ..errors import ModelError, SimulationError
from ..graph.graph import unknown_name
from ..numerics.arrays import Array, as_positive
from ..numerics.assembly import dense
from .dynamics import Dynamics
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
    timepts: Array
    longest_step: float
    margin: float

    def advance(self, X: Array, start: float, end: float) -> Iterator[tuple[Array, Array]]:
        """Yield output times after the start, and last the end, with a row of states for each."""
        from scipy import integrate  # slow to import

        dynamics, size = self.dynamics, len(X)
        name = self.options.name or ("BDF" if dynamics.model.is_sparse else "LSODA")
        margin = min(self.margin, (end - start) / 4)

        def known(t: float) -> Array:
            return self.known(min(max(t, start + margin), end - margin))

        def jacobian(t: float, X: Array) -> Any:
            matrix = dynamics.jacobian(t, X, known(t))
            return dense(matrix) if name == "LSODA" else matrix

        # A graph without states still takes steps, for the sake of its dead times.
        solver = getattr(integrate, name)(
            (lambda t, X: dynamics.rate(t, X, known(t))) if size else (lambda t, X: 0 * X),
            start,
            X if size else np.zeros(1),
            end,
            jac=jacobian if size else None,
            rtol=self.options.rtol,
            atol=self.options.atol,
            max_step=self.longest_step,
            first_step=(end - start) if end - start < 1e3 * self.margin else None,
        )
        done = self.timepts.searchsorted(start, "right")
        while solver.status == "running":
            self._step(solver)
            if solver.t < self.timepts[done] and not dynamics.delays:
                continue
            state = solver.dense_output()

            def at(t: float, state: Any = state) -> tuple[Array, Array]:
                return state(t)[:size], dynamics.complete(t, state(t)[:size], known(t))

            self.history.record(solver.t, at, self.options.rtol)
            wanted = self.timepts[done : self.timepts.searchsorted(solver.t, "right")]
            if len(wanted := wanted[wanted < end]):
                done += len(wanted)
                yield wanted, state(wanted)[:size].T
        yield np.array([end]), solver.y[None, :size].copy()

    @staticmethod
    def _step(solver: Any) -> None:
        before = solver.t
        try:
            failure = solver.step()
        except (ArithmeticError, np.linalg.LinAlgError, RuntimeError, ValueError) as error:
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
