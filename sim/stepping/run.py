"""One run of a model: the instants at which something jumps, and the stepping between them."""

from collections.abc import Callable, Generator, Mapping
from contextlib import closing
from itertools import pairwise

import numpy as np

from ...numerics.arrays import Array
from ..instants import Timeline, nearest
from ..modelling.dynamics import dynamics_of
from ..modelling.model import Model
from .exact import ExactStepper
from .forcing import Forcing
from .history import History, Past
from .sampling import Sampler
from .stiff import SolverOptions, StiffStepper

_NOTHING = np.zeros(0)


class Run:
    """A model with its inputs and the past of its dead times, over given output times.

    `resumed` is the last time of the response that this run goes on from, if there is one.
    `spacing` is the longest interval between two times that the user asked for. Once the run has
    started, `jumps` holds the instants at which something jumps, and `is_exact` how it is stepped.
    """

    def __init__(
        self,
        model: Model,
        times: Array,
        forcing: Forcing,
        pasts: Mapping[str, Past],
        resumed: float | None,
        spacing: float,
        on_step: Callable[[float, Array], None],
    ) -> None:
        self.forcing = forcing
        self.dynamics = dynamics_of(model)
        self._spacing = spacing
        self.on_step = on_step
        self.jumps, self.is_exact = times[:1], True
        sampled = self.dynamics.sampled
        periods = [block.period for block in sampled]
        dead_times = [delay.time for delay in self.dynamics.delays]
        timeline = Timeline(times, [forcing.shortest, *periods, *dead_times])
        self.timeline = timeline
        self.history = History(self.dynamics, pasts, timeline.start)
        self._sampler = Sampler(self.dynamics) if sampled else None

        # A block's ticks are the times at which it takes a sample.
        ticks = {b.name: timeline.multiples(b.period, f"Block '{b.name}'") for b in sampled}
        # Every time that is known in advance, with each instant written in one way only.
        self._grid = timeline.including(times, np.concatenate([forcing.breaks, *ticks.values()]))
        self._breaks = nearest(self._grid, forcing.breaks)
        self._ticks = {name: set(nearest(self._grid, t).tolist()) for name, t in ticks.items()}
        if resumed is not None and abs(resumed - timeline.start) <= timeline.margin(resumed):
            for own in self._ticks.values():
                own.discard(timeline.start)  # that response has taken this sample

    def known(self, t: float) -> Array:
        """Return the entries of w that inputs and dead times supply."""
        if not self.dynamics.model.n_free:
            return _NOTHING
        return self.history.fill(t, self.forcing(np.array([t]))[0])

    def free(self, states: Array) -> Array:
        """Return w at the first output times, a row for each; at a jump, the value after it."""
        times = self.timeline.outputs[: len(states)]
        just_after = times + self.timeline.margin(times)
        known = self.forcing(just_after)
        if not self.dynamics.is_affine:
            for t, later, X, w in zip(times, just_after, states, known, strict=True):
                w[:] = self.dynamics.complete(t, X, self.history.fill(later, w))
        return known

    def states(self, X: Array, options: SolverOptions) -> Generator[Array, None, None]:
        """Yield rows of states at the output times, after any sampling at those times."""
        stepper, stops = self._stepper(options)
        outputs = self.timeline.outputs
        X = self._sample(self.timeline.start, X)
        yield X[None]
        for start, end in pairwise(stops.tolist()):
            with closing(stepper.advance(X, start, end)) as batches:
                for t, rows in batches:
                    if t[-1] == end:
                        X = self._sample(end, rows[-1].copy())
                        rows[-1] = X
                    is_output = outputs[outputs.searchsorted(t)] == t
                    yield rows[is_output]

    def _sample(self, t: float, X: Array) -> Array:
        """Return X after the sampled blocks that are due at t have acted."""
        due = [name for name, ticks in self._ticks.items() if t in ticks]
        if self._sampler is None or not due:
            return X
        return self._sampler.sample(t, X, self.known(t + self.timeline.margin(t)), due)

    def _stepper(self, options: SolverOptions) -> tuple[ExactStepper | StiffStepper, Array]:
        """Return a stepper, and the instants at which it has to stop."""
        dynamics, forcing, timeline = self.dynamics, self.forcing, self.timeline
        stops = np.array(sorted({timeline.start, timeline.end}.union(*self._ticks.values())))
        stops_and_breaks = np.union1d(stops, self._breaks)
        grid, jumps_of_functions = forcing.refine(self._grid)
        ticks = np.array([t for own in self._ticks.values() for t in own])
        self.jumps = np.unique([timeline.start, *ticks, *self._breaks, *jumps_of_functions])
        is_linear = dynamics.is_linear_between_jumps(forcing.varying)
        if is_linear and not dynamics.model.is_sparse and options.name is None:
            exact = ExactStepper(dynamics, forcing, grid)
            # It steps across the breaks by itself, but a static block's output changes at them.
            return exact, (stops_and_breaks if dynamics.static else stops)

        stops = timeline.including(stops_and_breaks, jumps_of_functions)
        stops = self.history.with_echoes(stops, timeline)
        self.jumps, self.is_exact = np.union1d(self.jumps, stops[:-1]), False
        longest_step = self._longest_step()
        stiff = StiffStepper(
            dynamics, self.known, self.history, options, timeline, longest_step, self.on_step
        )
        return stiff, stops

    def _longest_step(self) -> float:
        """Return the longest step that a solver may take."""
        dynamics = self.dynamics
        # Within a step, a dead time can only give what entered it before that step.
        limits = [delay.time for delay in dynamics.delays]
        has_laws = any(part.terms.laws for part in dynamics.model.fields.values())
        has_functions = (
            self.forcing.has_functions or dynamics.static or dynamics.dynamic or has_laws
        )
        if has_functions and self._spacing:
            # A user's function may act only now and then, which a long step would not notice.
            limits.append(self._spacing)
        return min(limits, default=np.inf)
