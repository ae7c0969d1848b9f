"""Find the decay rate that suits a loop's limits, where the user has asked for none.

A rate only restricts Q. So a slow one gives the optimum, and the search is for the fastest that
gives it too. Without integral action it is for the fastest that meets the limits.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..blocks.lumped.timing import Delay
from ..errors import DesignError, gathered_warnings
from ..graph.dead_times import with_transports
from ..graph.graph import CouplingGraph, blocks_of
from ..graph.signals import loop_view
from ..numerics.linalg.assembly import dense
from ..numerics.linalg.eigen import by_real_part
from ..sim.accuracy.first_bases import first_bases
from ..sim.modelling.model import Model
from ..support.progress import open_ended, progress
from ..support.trace import attempt
from .filter_search import FilterSearch, Found
from .tuning.wish import Wish

# The plant's own rate is that of the slowest of this many leading modes, but for those at zero.
_LEADING = 3
_ZERO = 1e-7
_OF_DEAD_TIME = 0.2  # it is at most this over the dead time
# A rate is slow if it lies this far below the plant's own, and below the loop's bandwidth.
_SLOW = 3.0
_FIRST_TRY = 5.0  # from a slow rate, the search goes straight to this far below the bandwidth
_MOST_TRIALS = 12  # on the way down, and again on the way up
# A goal or an excess that is worse by less than the first factor counts as the same. The rate is
# also that at which a loop recovers from a saturation, so for an unstable plant the second holds.
# It does for several loops too, where a finer search would take long.
_SAME, _NEARLY_SAME = 1.005, 1.03
# The fastest rate is found to these factors: with integral action, and without, when it is the aim.
_ROUGHLY, _CLOSELY = 2.5, 1.15


class _Trial(NamedTuple):
    """The factor by which the limits are missed at one rate, the goal's peak, and the bandwidth."""

    excess: float = np.inf  # exactly 1 if they are met, and infinite if there is no design
    peak: float = np.inf
    bandwidth: float = 0.0
    search: FilterSearch | None = None

    @property
    def is_unstable(self) -> bool:
        """Whether the plant is."""
        return bool(self.search and self.search.tuner.plant_range.plants[0].grows)

    @property
    def is_quick(self) -> bool:
        """Whether the plant has one loop. With several, each trial takes seconds."""
        return bool(self.search and min(self.search.tuner.family.filter_shape) == 1)


def found_at_best_rate(
    search_at: Callable[[Wish, float], FilterSearch],
    wish: Wish,
    plant: CouplingGraph,
    ceiling: float = np.inf,
) -> Found:
    """Return the loop for the best rate up to a ceiling. `search_at` gives the search for Q."""
    with progress("Finding the decay rate") as report:
        tick = open_ended(report)
        trials = _Trials(search_at, replace(wish, others=()), tick)
        rates = trials.rates_to_try(_own_rate(plant), ceiling)
        # Only the first plant has to have the rate. But the others slow its loop.
        if wish.others:
            first = min(rates[0], trials.bandwidth(rates[0]) / _SLOW**2)
            trials = _Trials(search_at, wish, tick)
            rates = [trials.slow_enough(first)]
    # A trial is not checked on a finer model. There a slower rate may be needed.
    for rate in rates[:-1]:
        with attempt(f"the design for the decay rate {rate:.3g}", DesignError):
            return trials.search(rate).found(only_best=True)
    with attempt(f"the design for the decay rate {rates[-1]:.3g}"):
        return trials.search(rates[-1]).found()


class _Trials:
    """The trials so far, by their rates."""

    def __init__(
        self, search_at: Callable[[Wish, float], FilterSearch], wish: Wish, tick: Callable[[], None]
    ) -> None:
        self._search_at, self._wish, self._tick = partial(search_at, wish), wish, tick
        self._trials: dict[float, _Trial] = {}

    def rates_to_try(self, own_rate: float, ceiling: float) -> list[float]:
        """Return the best rate, and then slower ones that meet the limits too."""
        slow = self.slow_enough(min(own_rate / _SLOW, ceiling))
        if self._holds(slow) and not (ceiling < np.inf and self._holds(ceiling)):
            self._climb(slow, ceiling)
        within = [rate for rate, trial in self._trials.items() if trial.excess == 1]
        fastest = max(filter(self._holds, within), default=slow)
        return sorted({slow, *(rate for rate in within if rate <= fastest)}, reverse=True)

    def bandwidth(self, rate: float) -> float:
        """Return that of the loop with integral action at a rate, or else infinity."""
        trial = self._at(rate)
        return trial.bandwidth if self._wish.integral and trial.excess == 1 else np.inf

    def search(self, rate: float) -> FilterSearch:
        """Return the search at a rate that was tried, or raise the error that it gives."""
        return self._trials[rate].search or self._search_at(rate)

    def _at(self, rate: float) -> _Trial:
        if rate not in self._trials:
            self._tick()
            self._trials[rate] = _Trial()
            where = " on all plants" if self._wish.others else ""
            with attempt(f"the decay rate {rate:.3g}{where}", DesignError) as trace:
                with gathered_warnings() as warnings:
                    search = self._search_at(rate)
                if warnings:
                    raise DesignError(warnings[0])
                fit = search.tuner.fullest[0]
                excess, peak = fit.rough.rank
                self._trials[rate] = _Trial(excess, peak, search.tuner.bandwidth(fit), search)
                trace.result = f"the goal has the peak {peak:.4g}"
                if excess > 1:
                    trace.result = f"it misses the limits by the factor {excess:.3g}"
        return self._trials[rate]

    def _holds(self, rate: float) -> bool:
        """Say whether a rate meets the limits and, with integral action, has the least goal."""
        trial = self._at(rate)
        if trial.excess > 1 or not self._wish.integral:
            return trial.excess == 1
        least = min(t.peak for t in self._trials.values() if t.excess == 1)
        return (
            trial.peak
            <= (_SAME if trial.is_quick and not trial.is_unstable else _NEARLY_SAME) * least
        )

    def slow_enough(self, rate: float) -> float:
        """Slow down until the rate is not in the way, or until that brings the limits no nearer."""
        for _ in range(_MOST_TRIALS):
            trial = self._at(rate)
            if trial.excess == 1 and (_SLOW * rate <= trial.bandwidth or not self._wish.integral):
                break
            slower = self._at(rate / _SLOW)
            has_gained = _SAME * slower.excess < trial.excess or (
                slower.excess == 1 and (trial.excess > 1 or _SAME * slower.peak < trial.peak)
            )
            if trial.search and not has_gained:
                break
            rate /= _SLOW
        return rate

    def _climb(self, good: float, bad: float) -> None:
        """Try faster rates while they hold, and then bisect the last step."""
        # With no limit on the noise gain, the bandwidth only grows with the rate.
        has_optimum = self._wish.integral and self._wish.max_noise_gain
        precision = _ROUGHLY if self._wish.integral else _CLOSELY
        for _ in range(_MOST_TRIALS):
            trial, rate = self._at(good), _SLOW * good
            if has_optimum:
                rate = max(trial.bandwidth / _FIRST_TRY, 2 * good if trial.is_quick else 0)
            rate = min(rate, np.sqrt(good * bad))
            if rate < np.sqrt(precision) * good:
                return
            rate = float(f"{rate:.3g}")
            good, bad = (rate, bad) if self._holds(rate) else (good, rate)


def _own_rate(plant: CouplingGraph) -> float:
    """Return the size of the plant's slow eigenvalues, with two digits."""
    view = loop_view(plant)
    piped = with_transports(view)
    model = Model(piped, first_bases(piped, None, "legendre"))
    sizes = abs(by_real_part(np.linalg.eigvals(dense(model.A)))[:_LEADING])
    sizes = sizes[sizes > _ZERO * sizes.max(initial=0)]
    # No loop is faster than its dead times, whatever its modes are.
    dead_time = sum(delay.time for delay in blocks_of(view, Delay))
    sizes = np.append(sizes, [_OF_DEAD_TIME / dead_time] if dead_time else [])
    return float(f"{sizes.min():.2g}") if len(sizes) else 1.0
