"""One run of a model: the instants at which something jumps, and the stepping between them."""

from bisect import insort
from collections.abc import Callable, Generator, Mapping
from contextlib import closing
from functools import partial
from typing import NamedTuple

import numpy as np

from ...errors import ModelError
from ...numerics.arrays import Array
from ..instants import Timeline, nearest
from ..modelling.balance import Balance
from ..modelling.dynamics import dynamics_of
from ..modelling.holding import Holding
from ..modelling.model import Model
from .delayed_inputs import DelayedInputs, delays_known_ahead
from .exponential.exact import ExactStepper
from .exponential.exact_relays import RelayStepper, times_to_look
from .exponential.short_steps import ShortStepper
from .forcing import Forcing
from .history import History, Past
from .interval import Interval
from .sampling import Sampler
from .stepper import Stepper
from .stiff import SolverOptions, StiffStepper
from .switching import Switching

# Short steps pay for their matrices from this many samples on, in a model of up to this size.
_MANY_SAMPLES = 50
_LARGEST_FOR_SHORT_STEPS = 200
# A jump that goes round a loop with no state stops the run after each dead time. This many stops
# take minutes.
_MOST_DEAD_TIMES = 500_000
# A relay's input may pass a threshold and come back, so it is looked at this often at least.
_LOOKS_AT_RELAYS = 500


class Beginning(NamedTuple):
    """What a run starts from. `resumed` is the last time of the response that it goes on from."""

    X: Array
    pasts: Mapping[str, Past]
    resumed: float | None


class Run:
    """A model with its inputs and the past of its dead times, over given output times.

    `spacing` is the longest interval between two times that the user asked for.

    Attributes
    ----------
    jumps : ndarray
        The instants at which something jumps, as far as they are known in advance.
    switches : list
        The other instants, at which a switch has acted or its jump has left a dead time.
    """

    def __init__(
        self,
        model: Model,
        times: Array,
        forcing: Forcing,
        beginning: Beginning,
        spacing: float,
        options: SolverOptions,
        on_step: Callable[[float, Array], None],
    ) -> None:
        self._first_state, pasts, resumed = beginning
        is_plain = not model.is_sparse and options.name is None
        dynamics = dynamics_of(model, delays_known_ahead(model, is_plain))
        self._delayed = DelayedInputs(dynamics, forcing, pasts, beginning.X, (times[0], times[-1]))
        self.forcing, self.dynamics = forcing, dynamics
        sampled = dynamics.sampled
        periods = [block.period for block in sampled]
        dead_times = [delay.time for delay in dynamics.delays]
        timeline = Timeline(times, [forcing.shortest, *periods, *dead_times])
        self.timeline = timeline
        holding = Holding(dynamics, forcing.varying)
        self._history = History(dynamics, pasts, timeline.start, holding.has_held_delays)
        self._sampler = Sampler(dynamics) if dynamics.held else None
        self._switching = Switching(dynamics, timeline)
        self.switches: list[float] = []
        self._coming: list[float] = []  # those of the `switches` that lie ahead, in order
        self._end_of_pulse = np.inf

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
        self._refuse_endless_echoes()
        jumps = timeline.including(known_jumps, jumps_of_functions)
        jumps = self._history.with_echoes(jumps, timeline)
        ends_with_sample = any(timeline.end in ticks[-1:] for ticks in self._ticks.values())
        self.jumps = jumps if ends_with_sample else jumps[:-1]

        may_use_exponential = is_plain and self._history.is_held
        self.conserves = False
        if may_use_exponential and holding.is_linear:
            if holding.has_held_relays:
                self.stepper, self._stops = self._exact_stepper(grid, samples, jumps)
                return
            looks = times_to_look(dynamics, timeline.start, timeline.end)
            if looks is not None:
                self.stepper, self._stops = self._relay_stepper(grid, looks, jumps)
                return
        longest = self._longest_step(spacing)
        self.conserves = conserves = self._has_to_conserve(options)
        stiff = StiffStepper(
            dynamics,
            self.known,
            forcing,
            self._history,
            options,
            timeline,
            longest,
            on_step,
            conserves,
        )
        # A user's function of time may act only now and then, which only the solver notices.
        stops = samples if forcing.varying else jumps  # the rows of a log count as samples
        is_short = len(stops) > _MANY_SAMPLES and not forcing.has_functions
        is_small = 0 < model.size <= _LARGEST_FOR_SHORT_STEPS
        is_suited = may_use_exponential and is_short and is_small
        is_suited = is_suited and holding.has_held_relays and not conserves and not options.bands
        self.stepper, self._stops = ShortStepper(stiff, holding) if is_suited else stiff, jumps

    def _has_to_conserve(self, options: SolverOptions) -> bool:
        """Say whether the run needs the solver that conserves, or is quicker with it."""
        dynamics, t = self.dynamics, self.timeline.start
        needing = [*dynamics.enthalpies]
        if dynamics.capacities:
            needing += Balance(dynamics).without_capacity(t, self._first_state, self.known(t))
        if needing and options.name:
            raise ModelError(
                f"Block '{needing[0]}' has an enthalpy or a zero capacity, which the solver "
                f"{options.name} cannot step. Leave `solver` out."
            )
        return bool(needing) or (
            dynamics.has_laws and dynamics.model.is_sparse and not options.name
        )

    def _exact_stepper(self, grid: Array, samples: Array, jumps: Array) -> tuple[Stepper, Array]:
        """Return the stepper for a linear run, and the instants at which it has to stop."""
        dynamics, stops = self.dynamics, samples
        if dynamics.static or dynamics.delays or dynamics.relays:  # these act at the breaks too
            grid = self.timeline.including(grid, jumps)
            stops = np.unique(nearest(grid, jumps))
        return ExactStepper(dynamics, self.forcing, grid, self.known), stops

    def _relay_stepper(self, grid: Array, looks: Array, jumps: Array) -> tuple[Stepper, Array]:
        """Return the same for one in which a relay may switch between the stops."""
        dynamics, forcing, timeline = self.dynamics, self.forcing, self.timeline
        grid = timeline.including(timeline.including(grid, jumps), looks)
        interval = partial(Interval, dynamics, self.known, forcing, self._history, timeline)
        stepper = RelayStepper(dynamics, forcing, grid, self.known, interval)
        return stepper, np.unique(nearest(grid, jumps))

    def known(self, t: float) -> Array:
        """Return the entries of w that inputs and dead times supply."""
        if self._constant is not None:
            return self._constant
        return self._history.fill(t, self.forcing(np.array([t]))[0])

    def free(self, states: Array) -> Array:
        """Return w at the first output times, a row for each; at a jump, the value after it."""
        times = self.timeline.outputs[: len(states)]
        just_after = times + self.timeline.margin(times)
        known = self.forcing(just_after)
        dynamics = self.dynamics
        if dynamics.static or dynamics.dynamic or dynamics.delays:
            for t, later, X, w in zip(times, just_after, states, known, strict=True):
                w[:] = dynamics.complete(t, X, self._history.fill(later, w))
        return known

    def pasts(self, now: float) -> dict[str, Past]:
        """Return what has entered each dead time until a time that the run has reached."""
        recorded = {name: past.until(now) for name, past in self._history.pasts.items()}
        return recorded | self._delayed.pasts(now)

    def states(self) -> Generator[Array, None, None]:
        """Yield rows of states at the output times, after any sampling at those times."""
        stepper, stops, outputs = self.stepper, self._stops, self.timeline.outputs
        is_due = {name: np.isin(stops, ticks).tolist() for name, ticks in self._ticks.items()}

        def due_at(stop: int) -> list[str]:
            return [name for name, flags in is_due.items() if flags[stop]]

        t, stop = self.timeline.start, 1  # `stop` is the index of the next one
        X = self._after_instant(t, self._first_state, due_at(0))
        yield X[None]
        while stop < len(stops):
            end = self._next_end(t, stops.item(stop))
            if self._history.is_held and self.dynamics.delays:
                self._history.hold(end, X, self.dynamics.complete(t, X, self.known((t + end) / 2)))
            # Most intervals between many samples hold no output time, and need only their end.
            reached = None
            if end <= outputs.item(outputs.searchsorted(t, "right")):
                reached = stepper.across(X, t, end)
            if reached is None:
                end, reached = yield from self._outputs_before_end(X, t, end)
            self._history.cut(end)
            t, is_stop = end, end == stops.item(stop)
            X = self._after_instant(t, reached, due_at(stop) if is_stop else [])
            stop += is_stop
            if outputs.item(outputs.searchsorted(t)) == t:
                yield X[None]

    def _outputs_before_end(
        self, X: Array, start: float, end: float
    ) -> Generator[Array, None, tuple[float, Array]]:
        """Yield the states at the output times. Return the last time, at the end or a switch."""
        outputs = self.timeline.outputs
        with closing(self.stepper.advance(X, start, end)) as batches:
            for t, rows, is_last in batches:
                is_output = outputs[outputs.searchsorted(t)] == t
                is_output[-1] &= not is_last
                if is_output.any():
                    yield rows if is_output.all() else rows[is_output]
        return t.item(-1), rows[-1]

    def _next_end(self, t: float, stop: float) -> float:
        """Return the next instant after t at which anything is known to jump."""
        if not self._switching.is_needed:
            return stop
        margin = self.timeline.margin(t)
        self._coming = [instant for instant in self._coming if instant > t + margin]
        end = min([self._end_of_pulse, *self._coming[:1]])
        if end >= stop - self.timeline.margin(stop):
            return stop
        output = float(nearest(self.timeline.outputs, np.array([end]))[0])
        return output if output > t and abs(output - end) <= self.timeline.margin(end) else end

    def _after_instant(self, t: float, X: Array, due: list[str]) -> Array:
        """Return X after the blocks that are `due` have taken a sample, and switches have acted."""
        later = t + self.timeline.margin(t)
        if t == self.timeline.start:
            X = self.stepper.settled(X, t, later)
        if self._sampler is not None and (due or self._switching.is_needed):
            before, known = X, self.known(later)
            X = self._sampler.sample(t, X, known, due)
            if self._switching.is_needed:
                X = self._switched(self._sampler, t, X, known)
                if self._switching.has_switched(t, before, X):
                    self._add_switch(t)
        return self.stepper.settled(X, t, later)

    def _switched(self, sampler: Sampler, t: float, X: Array, known: Array) -> Array:
        """Return X after pulses have ended, and after any relays that this moves in turn."""
        self._end_of_pulse = self._switching.end_pulses(t, X)
        while names := self._switching.due_relays(t, X, known):
            self._switching.count_switch(t, names)
            X = sampler.sample(t, X, known, [])
        return X

    def _add_switch(self, t: float) -> None:
        echoes = self._history.echoes_of(np.array([t]), self.timeline).tolist()
        self.switches += [t, *echoes]
        for echo in echoes:
            insort(self._coming, echo)

    def _refuse_endless_echoes(self) -> None:
        """Refuse a run that would have to stop after each of too many dead times."""
        duration = self.timeline.end - self.timeline.start
        for delay in self.dynamics.delays:
            if duration / delay.time > _MOST_DEAD_TIMES and self._history.passes_jumps_on:
                raise ModelError(
                    f"The run lasts {duration / delay.time:.3g} times the dead time of block "
                    f"'{delay.name}', whose output reaches a dead time with no state in between. "
                    f"The limit is {_MOST_DEAD_TIMES:,} times. Put a lag between them, or "
                    "simulate a shorter time."
                )

    def _longest_step(self, spacing: float) -> float:
        """Return the longest step that a solver may take."""
        dynamics, limits = self.dynamics, [np.inf]
        has_functions = (
            self.forcing.has_functions or dynamics.static or dynamics.dynamic or dynamics.has_laws
        )
        if has_functions and spacing:
            # A user's function may act only now and then, which a long step would not notice.
            limits.append(spacing)
        if dynamics.relays:
            limits.append((self.timeline.end - self.timeline.start) / _LOOKS_AT_RELAYS)
        return min(limits)
