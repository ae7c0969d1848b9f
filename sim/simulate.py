"""Integrate any graph in time."""

import warnings
from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from ..errors import ModelError, SimulationError
from ..graph.graph import CouplingGraph
from ..numerics.arrays import Array, as_positive, as_real
from ..numerics.threads import one_thread
from .dynamics import Dynamics
from .exact import ExactStepper
from .forcing import Forcing
from .history import History, Past, echoes
from .model import Model, Resolution, discretise
from .progress import progress
from .resolution import check_states
from .response import Response
from .states import initial_state
from .stiff import SolverOptions, StiffStepper
from .waveforms import multiples

DEFAULT_TIMES = 501
_NOTHING = np.zeros(0)
_MOST_VALUES = 250_000_000


@one_thread()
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
    model, times = discretise(graph, resolution, method), _as_times(timepts, resumed or 0.0)
    if len(times) * model.size > _MOST_VALUES:
        raise ModelError(
            f"{len(times):,} times of {model.size:,} states are more than the limit of "
            f"{_MOST_VALUES:,} values. Ask for fewer times or a lower resolution."
        )
    X, past = initial_state(model, initial)
    run = _Run(model, times, Forcing(model, inputs, times[0], times[-1]), past)
    if resumed == times[0]:  # that response has taken any sample that is due now
        for instants in run.instants.values():
            instants.discard(resumed)
    if atol is None:
        scale = max(
            abs(X).max(initial=0), abs(run.forcing(times[:: 1 + len(times) // 20])).max(initial=0)
        )
        atol = 1e-9 * min(scale or 1, 1)
    states, done = np.empty((len(times), model.size)), 0
    failure = None
    with progress("Simulating") as report, np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "lsoda")  # its failure is reported below
        try:
            for rows in run.states(X, SolverOptions(solver, rtol, atol)):
                states[done : done + len(rows)] = rows
                done += len(rows)
                report(done / len(times))
        except SimulationError as error:
            failure = error
        if (overflow := ~np.isfinite(states[:done]).all(axis=1)).any():
            done = int(overflow.argmax())
            failure = SimulationError("the state is no longer finite", times[done])
        response = Response(
            model, times[:done], states[:done].T, run.free(states[:done]).T, run.history
        )
    if failure:
        raise SimulationError(
            f"The simulation stopped at t = {failure.time:.6g}: {failure}. This error's `response` "
            "holds the results up to there.",
            failure.time,
            response,
        ) from failure.__cause__
    check_states(model, states[1:].T, "the solution", each=False)
    return response


def _as_times(timepts: Any, start: float) -> Array:
    times = as_real(timepts, "timepts")
    if times.ndim == 0:
        return np.linspace(start, start + as_positive(timepts, "The duration"), DEFAULT_TIMES)
    if times.ndim != 1 or len(times) < 2 or (np.diff(times) <= 0).any():
        raise ModelError("timepts must be a duration, or a list of at least two increasing times.")
    return times


class _Run:
    """The instants at which something jumps, and the stepping from each to the next."""

    def __init__(self, model: Model, times: Array, forcing: Forcing, past: dict[str, Past]) -> None:
        self.times, self.forcing, self.dynamics = times, forcing, Dynamics(model)
        self.history = History(self.dynamics, past, times[0])
        self.margin = 8 * np.spacing(abs(times).max())
        self.instants: dict[str, set[float]] = {}
        for block in self.dynamics.sampled:
            instants = multiples(block.period, times[0], times[-1], f"Block '{block.name}'")
            self.instants[block.name] = set(self._snapped(instants).tolist())

    def _snapped(self, events: Array) -> Array:
        """Move events onto the output times that they equal but for rounding."""
        nearest = self.times[np.searchsorted((self.times[1:] + self.times[:-1]) / 2, events)]
        return np.where(abs(nearest - events) <= self.margin, nearest, events)

    def _events(self, *lists: Any) -> Array:
        events = np.concatenate(
            [self.times[[0, -1]], *(list(i) for i in self.instants.values()), *lists]
        )
        return np.unique(self._snapped(events))

    def known(self, t: float) -> Array:
        """Return the entries of w that inputs and dead times supply."""
        if not self.dynamics.model.n_free:
            return _NOTHING
        return self.history.fill(t, self.forcing(np.array([t]))[0])

    def free(self, states: Array) -> Array:
        """Return w at the first output times, a row for each."""
        times = self.times[: len(states)]
        known = self.forcing(times + self.margin)
        if not self.dynamics.is_affine:
            for t, X, w in zip(times, states, known, strict=True):
                w[:] = self.dynamics.complete(t, X, self.history.fill(t + self.margin, w))
        return known

    def _sample(self, t: float, X: Array) -> Array:
        dynamics = self.dynamics
        for block in dynamics.sampled:
            if t in self.instants[block.name]:
                X, own = X.copy(), dynamics.model.states[block.name]
                w = dynamics.complete(t, X, self.known(t + self.margin))
                X[own] = block._sample(X[own], dynamics.input_of(block, X, w))
        return X

    def _stepper(self, options: SolverOptions) -> tuple[ExactStepper | StiffStepper, Array]:
        """Return a stepper, and the instants at which it has to stop."""
        dynamics, forcing, times = self.dynamics, self.forcing, self.times
        grid = self._events(times, forcing.breaks)
        linear = dynamics.is_linear_between_jumps(forcing.varying)
        if linear and not dynamics.model.is_sparse and options.name is None:
            jumps = self._events(forcing.breaks) if dynamics.static else self._events()
            return ExactStepper(dynamics, forcing, grid), jumps
        events = self._events(forcing.breaks, forcing.refine(grid)[1])
        delays = [delay.time for delay in dynamics.delays]
        before = np.concatenate([self.history.jumps, events[:-1]])
        events = self._events(events, echoes(before, delays, times[0], times[-1]))
        self.history.jumps = np.union1d(before, events[:-1])
        # A user's function may act only now and then, which a long step would not notice.
        watchful = forcing.has_functions or dynamics.static or dynamics.dynamic
        longest = min([*delays, np.diff(times).max() if watchful else np.inf])
        return StiffStepper(
            dynamics, self.known, self.history, options, times, longest, self.margin
        ), events

    def states(self, X: Array, options: SolverOptions) -> Iterator[Array]:
        """Yield rows of states at the output times, after any sampling at those times."""
        stepper, events = self._stepper(options)
        yield (X := self._sample(float(events[0]), X))[None]
        for start, end in pairwise(events.tolist()):
            for t, rows in stepper.advance(X, start, end):
                if t[-1] == end:
                    X = rows[-1] = self._sample(end, rows[-1].copy())
                yield rows[self.times[self.times.searchsorted(t)] == t]
