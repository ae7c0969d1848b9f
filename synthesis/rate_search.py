"""Find the decay rate that suits a loop's limits."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..errors import DesignError, gathered_warnings
from ..graph.dead_times import with_transports
from ..graph.graph import CouplingGraph
from ..graph.signals import loop_view
from ..numerics.linalg.assembly import dense
from ..numerics.linalg.eigen import by_real_part
from ..sim.accuracy.first_bases import first_bases
from ..sim.modelling.model import Model
from ..support.progress import open_ended, progress
from ..support.trace import attempt
from .design import Design
from .filter_search import filters_for
from .methods.choice import Choice
from .tuning.wish import Wish

# The search starts at the slowest of this many leading modes, but for those at zero. It changes the
# rate by a factor, this many times at most, and then bisects the last step to 15%.
_LEADING = 3
_ZERO = 1e-7
_FACTOR = 3.0
_MOST_STEPS = 7
_BISECTIONS = 3
# A rate that fails on the finer model is cut by this factor, and this many rates are tried in all.
_RETREAT = 1.5
_MOST_TRIES = 6
# The first rate is this much faster than a mode, so that no trial has one just at its rate.
_PAST_MODE = 1.1
# A change by less than this factor is no gain, or no loss.
_SAME = 1.02
# The rough fit sees few frequencies, so it has to meet this fraction of the limits.
_FRACTION = 0.985


class _Trial(NamedTuple):
    """By what factor the limits are missed at one rate, and the peak of the goal."""

    excess: float  # exactly 1 if they are met, and infinite if there is no design
    peak: float

    @property
    def meets_limits(self) -> bool:
        return self.excess == 1

    def __str__(self) -> str:
        if self.meets_limits:
            return f"the goal has the peak {self.peak:.3g}"
        return f"it misses the limits by the factor {self.excess:.3g}"


class _Search:
    """The trials so far, by their rates."""

    def __init__(
        self, choice_at: Callable[[float], Choice], wish: Wish, tick: Callable[[], None]
    ) -> None:
        self._choice_at = choice_at
        self._wish = wish
        self._tick = tick
        self.trials: dict[float, _Trial] = {}
        self.choices: dict[float, Choice] = {}

    def at(self, rate: float) -> _Trial:
        if rate not in self.trials:
            self._tick()
            self.trials[rate] = _Trial(np.inf, np.inf)
            # If no rate works, the design at the last one says why.
            with attempt(f"the decay rate {rate:.3g}", DesignError) as trace:
                with gathered_warnings() as warnings:
                    choice = self._choice_at(rate)
                    if not warnings:
                        filters, _ = filters_for(choice.models, self._wish, None, _FRACTION)
                        self.trials[rate] = _Trial(*filters.largest[0].optimum.rank)
                        self.choices[rate] = choice
                trace.result = (
                    str(self.trials[rate]) if rate in self.choices else f"given up. {warnings[0]}"
                )
        return self.trials[rate]

    def is_better(self, rate: float, other: float) -> bool:
        """Say whether a rate is to be preferred. If all else is the same, the faster is."""
        new, old = self.at(rate), self.at(other)
        if new.excess > 1 or old.excess > 1:
            return new.meets_limits or _SAME * new.excess < old.excess
        if not self._wish.integral:  # the slowest loop always has the lowest peaks
            return rate > other
        if rate > other:
            least = min(trial.peak for trial in self.trials.values() if trial.meets_limits)
            return new.peak <= _SAME * least
        return _SAME * new.peak < old.peak


def _best_rate(search: _Search, rate: float, *, has_integral: bool) -> float:
    """Slow down until there is a design, go faster or else slower while that helps, and bisect."""
    for _ in range(_MOST_STEPS):
        if search.at(rate).excess < np.inf:
            break
        rate /= _FACTOR
    for factor in (_FACTOR, 1 / _FACTOR):
        start = rate
        for _ in range(_MOST_STEPS):
            if not search.is_better(rate * factor, rate):
                break
            rate *= factor
        if rate != start:
            break
    if not has_integral and search.at(rate).meets_limits:
        for step in range(1, _BISECTIONS + 1):
            faster = rate * _FACTOR ** (0.5**step)
            if search.is_better(faster, rate):
                rate = faster
    return rate


def at_best_rate(
    plant: CouplingGraph,
    choice_at: Callable[[float], Choice],
    solved: Callable[[Choice], Design],
    wish: Wish,
) -> Design:
    """Design for the rate with the least response to a load, or the fastest within the limits."""
    with progress("Finding the decay rate") as report:
        search = _Search(choice_at, wish, open_ended(report))
        best = _best_rate(search, _own_rate(plant), has_integral=bool(wish.integral))

    def design_at(rate: float) -> Design:
        with attempt(f"the design for the decay rate {rate:.3g}"):
            return solved(search.choices.get(rate) or choice_at(rate))

    try:
        return design_at(best)
    except DesignError:
        # The rough fit was not checked on a finer model, where a slower rate may be needed.
        for retreats in range(1, _MOST_TRIES) if search.at(best).meets_limits else ():
            with attempt("a slower rate", DesignError):
                return design_at(best / _RETREAT**retreats)
        raise


def _own_rate(plant: CouplingGraph) -> float:
    """Return the size of the plant's slow eigenvalues, with two digits."""
    view = with_transports(loop_view(plant))
    model = Model(view, first_bases(view, None, "legendre"))
    sizes = abs(by_real_part(np.linalg.eigvals(dense(model.A)))[:_LEADING])
    sizes = sizes[sizes > _ZERO * sizes.max(initial=0)]
    return float(f"{_PAST_MODE * sizes.min():.2g}") if len(sizes) else 1.0
