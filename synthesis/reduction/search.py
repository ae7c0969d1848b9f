"""Find the smallest compensator that does what a design's does."""

from contextlib import suppress

import numpy as np

from ...controllers.compensator import Compensator
from ...controllers.starting import settles_while_watching
from ...errors import DesignError
from ...loops.cold_start import ColdStart
from ...loops.loop import CheckedLoop
from ...numerics.arrays import TINY
from ...support.progress import busy
from ...support.trace import attempt
from ..filter_search import Found, fault_on_plants, loops_on_plants, with_filter
from ..sampling import Sampling
from ..tuning.ranges.range_fit import RangeFit
from ..tuning.ranges.rounds import RangeOptimum
from ..tuning.tuner import Tuner
from ..tuning.wish import Wish
from .cutting import Cutting
from .refitting import refitted, with_idle_states
from .smaller_models import reduced_families, truncated_families

# A state for each loop is worth this fraction of the goal: a compensator with five may have a goal
# that is 6% worse. One with more than so many is near enough to the full one as it is cut, and
# is not tuned again.
_WORTH_OF_STATE = 0.012
_MOST_STATES = 14
# A compensator that starts too slow keeps this fraction of its rate while it is tuned again.
_OF_OWN_RATE = 0.8


def reduced_loop(
    full: Found, wish: Wish, sampling: Sampling | None, rate_loss: float
) -> CheckedLoop:
    """Return the loop of the lowest order that was found, or else the full one."""
    with busy("Reducing"):
        # A user's own demands are sure to be kept only by keeping Q.
        if full.tuner and isinstance(full.fit, RangeFit) and not wish.tuning:
            return _Refitting(full, full.tuner, full.fit.on_all, rate_loss).smallest()
        return _on_smaller_model(full, wish, sampling, rate_loss)


def _on_smaller_model(
    full: Found, wish: Wish, sampling: Sampling | None, rate_loss: float
) -> CheckedLoop:
    """Keep Q, and find the smallest observer that keeps the rate, the response and the limits."""
    models, size, spectrum = full.models, full.checked.size, full.checked.spectrum
    cold_start = ColdStart(
        full.checked.loop, models.fine_model(size).discretisation, spectrum.assigned
    )
    # Gains on fewer modes make the smallest controller, but seldom one that acts alike. So of
    # these, only the first that keeps the rate is tried, and none with a Q that was fitted to aims.
    has_waves = bool(models.pair.feedback.pipes)
    smaller_families = truncated_families if has_waves else reduced_families
    for fewest in [False] if wish.has_aims or has_waves else [True, False]:
        family = models.family(size, sampling, fewest=fewest)
        for smaller in smaller_families(family, models.pair.assigned):
            if len(smaller.A) >= len(family.A):
                break
            with attempt(f"a model of order {len(smaller.A)}", np.linalg.LinAlgError) as trace:
                checked = models.check(full.realise(smaller), size)
                trace.result = f"the decay rate is only {checked.spectrum.decay_rate:.4g}"
                if checked.spectrum.decay_rate >= (1 - rate_loss) * spectrum.promised_rate:
                    checked = with_filter(checked.settling_on_set_point(), full.rates)
                    trace.result = "its u differs too much"
                    if cold_start.is_matched_by(checked.loop):
                        trace.result = fault_on_plants(models, checked, wish) or "taken"
                    if trace.result == "taken":
                        return checked
                    if fewest:
                        break
    return full.checked


class _Refitting:
    """The search for a small compensator that keeps the decay rate, the limits and the goal."""

    def __init__(self, full: Found, tuner: Tuner, best: RangeOptimum, rate_loss: float) -> None:
        self._full, self._tuner, self._best, self._wish = full, tuner, best, tuner.aims.wish
        self._cutting = Cutting(full.checked.loop.compensator, tuner.plant_range, self._wish)
        self._loops = min(full.checked.loop.compensator.sizes)
        self._least_rate = (1 - rate_loss) * full.checked.spectrum.promised_rate
        # The search keeps half of what may be lost in hand.
        self._kept_rate = (1 - rate_loss / 2) * full.checked.spectrum.promised_rate
        self._last = self._simplest()  # the latest that is stable on all plants and has the rate

    def smallest(self) -> CheckedLoop:
        """Return the first loop that will do, or else the full one."""
        most = self._cutting.most_order
        if not self._wish.integral:  # the only goal that is known of a truncation is the load peak
            most = min(most, _MOST_STATES * self._loops)
        for order in range(self._cutting.least_order, most + 1, self._loops):
            with attempt(
                f"a compensator of order {order}", DesignError, np.linalg.LinAlgError
            ) as trace:
                checked = self._of_order(order)
                trace.result = "taken"
                return with_filter(checked.settling_on_set_point(), self._full.rates)
        return self._full.checked

    def _check(self, control: Compensator) -> CheckedLoop:
        return self._full.models.check(control, self._full.checked.size)

    def _start(self, order: int) -> tuple[Compensator, float]:
        """Return a compensator that is stable on all plants, and the decay rate that it is to keep.

        A truncation is nearest to the optimum, but now and then has a slow mode of no use.
        """
        cut = self._check(self._cutting.cut(order))
        is_stable, rate = self._is_stable(cut), cut.spectrum.decay_rate
        if not (is_stable and rate > self._kept_rate) and self._last and self._last.order <= order:
            return with_idle_states(self._last, order, self._kept_rate), self._kept_rate
        if not is_stable:
            raise DesignError("Cut to this order, it is unstable.")
        return cut.loop.compensator, min(self._kept_rate, _OF_OWN_RATE * rate)

    def _is_stable(self, checked: CheckedLoop) -> bool:
        loops = loops_on_plants(self._full.models, checked, self._wish)
        return all(own.spectrum.decay_rate > 0 for own in loops)

    def _simplest(self) -> Compensator | None:
        """Return the controller with the simplest Q on the smallest model that gives the rate."""
        aims, names = self._tuner.aims, self._full.models.pair.plant.names
        for family in (*reduced_families(self._tuner.family, aims.assigned), self._tuner.family):
            with suppress(np.linalg.LinAlgError):  # a tiny model may have no gain where Q needs one
                basis, x = aims.simplest(family, self._tuner.grids.to_rank)
                checked = self._check(family.realise(basis.filter(x), names, held=aims.held))
                if checked.spectrum.decay_rate > self._kept_rate:
                    return checked.loop.compensator if self._is_stable(checked) else None
        return None

    def _of_order(self, order: int) -> CheckedLoop:
        """Return the best loop of an order, or raise an error that says why it will not do."""
        if order > _MOST_STATES * self._loops:
            cut = self._cutting.cut(order)
            self._rate_of(cut)
            return self._completed(cut, self._cutting.loss(cut))
        start, kept_rate = self._start(order)
        control, found = refitted(start, kept_rate, self._tuner, fills_gaps=self._best.fills_gaps)
        loss = found.peak / max(self._best.optimum.peak, TINY) - 1
        rate = self._rate_of(control)
        self._last = control if rate > self._kept_rate else self._last
        if found.excess > 1:
            raise DesignError(f"It misses the limits by the factor {found.excess:.3g}.")
        return self._completed(control, loss)

    def _rate_of(self, control: Compensator) -> float:
        """Return the decay rate of a loop, or raise an error if too much of it is lost."""
        rate = self._check(control).spectrum.decay_rate
        if rate < self._least_rate:
            raise DesignError(f"The decay rate is only {rate:.4g}.")
        return rate

    def _completed(self, control: Compensator, loss: float) -> CheckedLoop:
        """Return the loop with all its paths, or raise an error that says why it will not do."""
        if loss > _WORTH_OF_STATE * control.order / self._loops:
            raise DesignError(f"Its goal is {loss:.1%} worse.")
        checked = self._check(self._cutting.completed(control))
        if not settles_while_watching(checked.loop.compensator):
            raise DesignError("It would wind up.")
        if fault := fault_on_plants(self._full.models, checked, self._wish):
            raise DesignError(f"{fault.capitalize()}.")
        return checked
