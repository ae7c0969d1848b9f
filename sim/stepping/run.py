"""One run of a model: the instants at which something jumps, and the stepping between them."""

from collections.abc import Callable, Generator, Mapping
from contextlib import closing
from itertools import pairwise

import numpy as np

from ...errors import ModelError
from ...numerics.arrays import Array
from ..instants import Timeline, nearest
from ..modelling.dynamics import dynamics_of
from ..modelling.model import Model
from .exact import ExactStepper
from .forcing import Forcing
from .history import History, Past
from .sampling import Sampler
from .short_steps import ShortStepper
from .stepper import Stepper
from .stiff import SolverOptions, StiffStepper

# Short steps pay for their matrices from this many samples on, in a model of up to this size.
_MANY_SAMPLES = 50
_LARGEST_FOR_SHORT_STEPS = 200
# A run takes a step for each dead time in its length, and keeps each. This many take minutes.
_MOST_DEAD_TIMES = 500_000


class Run:
    """A model with its inputs and the past of its dead times, over given output times.

    `resumed` is the last time of the response that this run goes on from, if there is one.
    `spacing` is the longest interval between two times that the user asked for. `jumps` holds the
    instants at which something jumps.
    """

    def __init__(
        self,
        model: Model,
        times: Array,
        forcing: Forcing,
        pasts: Mapping[str, Past],
        resumed: float | None,
        spacing: float,
        options: SolverOptions,
        on_step: Callable[[float, Array], None],
    ) -> None:
        self.forcing = forcing
        self.dynamics = dynamics_of(model)
        sampled = self.dynamics.sampled
        periods = [block.period for block in sampled]
        dead_times = [delay.time for delay in self.dynamics.delays]
        timeline = Timeline(times, [forcing.shortest, *periods, *dead_times])
        self.timeline = timeline
        self.history = History(self.dynamics, pasts, timeline.start, forcing.varying)
        self._sampler = Sampler(self.dynamics) if sampled else None

        # A block's ticks are the times at which it takes a sample.
        ticks = {b.name: timeline.multiples(b.period, f"Block '{b.name}'") for b in sampled}
        # Every time that is known in advance, with each instant written in one way only.
        grid = timeline.including(times, np.concatenate([forcing.breaks, *ticks.values()]))
        self._ticks = {name: nearest(grid, t) for name, t in ticks.items()}
        if resumed is not None and abs(resumed - timeline.start) <= timeline.margin(resumed):
            # That response has taken the first sample.
            self._ticks = {name: t[t != timeline.start] for name, t in self._ticks.items()}
        is_constant = not (forcing.varying or len(forcing.breaks) or dead_times)
        self._constant = forcing(times[:1])[0] if is_constant else None

        samples = np.unique(np.concatenate([[timeline.start, timeline.end], *self._ticks.values()]))
        known_jumps = np.union1d(samples, nearest(grid, forcing.breaks))
        grid, jumps_of_functions = forcing.refine(grid)
        self._refuse_short_dead_times()
        jumps = timeline.including(known_jumps, jumps_of_functions)
        jumps = self.history.with_echoes(jumps, timeline)
        ends_with_sample = any(timeline.end in ticks[-1:] for ticks in self._ticks.values())
        self.jumps = jumps if ends_with_sample else jumps[:-1]

        may_use_exponential = not model.is_sparse and options.name is None and self.history.is_held
        if may_use_exponential and self.dynamics.is_linear_between_jumps(forcing.varying):
            self.stepper, self._stops = self._exact_stepper(grid, samples, jumps)
        else:
            longest = self._longest_step(spacing)
            stiff = StiffStepper(
                self.dynamics,
                self.known,
                forcing,
                self.history,
                options,
                timeline,
                longest,
                on_step,
            )
            # A user's function of time may act only now and then, which only the solver notices.
            is_short = len(samples) > _MANY_SAMPLES and not forcing.has_functions
            is_small = 0 < model.size <= _LARGEST_FOR_SHORT_STEPS
            is_suited = may_use_exponential and is_short and is_small
            self.stepper, self._stops = ShortStepper(stiff) if is_suited else stiff, jumps

    def _exact_stepper(self, grid: Array, samples: Array, jumps: Array) -> tuple[Stepper, Array]:
        """Return the stepper for a linear run, and the instants at which it has to stop."""
        stops = samples
        if self.dynamics.static or self.dynamics.delays:  # their outputs change at the breaks too
            grid = self.timeline.including(grid, jumps)
            stops = np.unique(nearest(grid, jumps))
        return ExactStepper(self.dynamics, self.forcing, grid, self.known), stops

    def known(self, t: float) -> Array:
        """Return the entries of w that inputs and dead times supply."""
        if self._constant is not None:
            return self._constant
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

    def states(self, X: Array) -> Generator[Array, None, None]:
        """Yield rows of states at the output times, after any sampling at those times."""
        stepper, stops = self.stepper, self._stops
        outputs = self.timeline.outputs
        is_due = {name: np.isin(stops, ticks).tolist() for name, ticks in self._ticks.items()}

        def sampled(stop: int, X: Array) -> Array:
            """Return X after the sampled blocks that are due at a stop have acted."""
            due = [name for name, flags in is_due.items() if flags[stop]]
            if self._sampler is None or not due:
                return X
            t = stops.item(stop)
            return self._sampler.sample(t, X, self.known(t + self.timeline.margin(t)), due)

        X = sampled(0, X)
        yield X[None]
        done = 1  # the index of the next output time
        for stop, (start, end) in enumerate(pairwise(map(float, stops)), start=1):
            if self.history.is_held and self.dynamics.delays:
                w = self.dynamics.complete(start, X, self.known((start + end) / 2))
                self.history.hold(end, X, w)
            # Most intervals between many samples hold no output time, and need only their end.
            if end < outputs.item(done):
                reached = stepper.across(X, start, end)
                if reached is not None:
                    X = sampled(stop, reached)
                    continue
            with closing(stepper.advance(X, start, end)) as batches:
                for t, rows in batches:
                    last = t.item(-1)
                    if last == end:
                        X = sampled(stop, rows[-1])
                    if last >= outputs.item(done):
                        rows = np.vstack([rows[:-1], X]) if last == end else rows
                        is_output = outputs[outputs.searchsorted(t)] == t
                        done = min(done + is_output.sum(), len(outputs) - 1)
                        yield rows[is_output]

    def _refuse_short_dead_times(self) -> None:
        """Refuse a run that would take too many steps, of which none is longer than a dead time."""
        if self.history.is_held and not (self.dynamics.delays and self.dynamics.passes_jumps_on):
            return  # then the run stops only where a held value leaves a dead time
        duration = self.timeline.end - self.timeline.start
        for delay in self.dynamics.delays:
            if duration / delay.time > _MOST_DEAD_TIMES:
                raise ModelError(
                    f"The run lasts {duration / delay.time:.3g} times the dead time of block "
                    f"'{delay.name}', and the limit is {_MOST_DEAD_TIMES:,} times. Leave that "
                    "block out, put a lag in its place, or simulate a shorter time."
                )

    def _longest_step(self, spacing: float) -> float:
        """Return the longest step that a solver may take."""
        dynamics = self.dynamics
        # Within a step, a dead time can only give what entered it before that step.
        limits = [] if self.history.is_held else [delay.time for delay in dynamics.delays]
        has_functions = (
            self.forcing.has_functions or dynamics.static or dynamics.dynamic or dynamics.has_laws
        )
        if has_functions and spacing:
            # A user's function may act only now and then, which a long step would not notice.
            limits.append(spacing)
        return min(limits, default=np.inf)
