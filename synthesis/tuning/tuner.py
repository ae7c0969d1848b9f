"""The one tuner: it offers sets of poles for Q, each with the best filter that it has."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...errors import DesignError, ModelError
from ...numerics.arrays import Array
from ...numerics.linalg.peaks import Optimum
from . import filter_poles
from .aims import Aims
from .basis_fit import BasisFit
from .filter_problem import Demands, FilterProblem
from .ranges.plant_range import PlantRange
from .ranges.range_fit import RangeFit
from .ranges.true_plant import TruePlant
from .reach import fastest_pole, grids_for
from .youla import Family, Filter

# The orders, before two are added for each rejected sinusoid: those that "auto" tries, and the one
# for aims without limits. "auto" takes the first whose goal is within a factor of the best.
_AUTO_ORDERS = (0, 1, 2, 3, 4, 6, 8)
_USUAL_ORDER = 3
_NEARLY_ALL = 1.12
# With limits, Q gets this many poles for each decade that they span, within a least and a most.
# More lower the goal by about a percent. A fragile loop needs a few close to its decay rate.
# It gets half of the others, since with all of them rounding would scatter its eigenvalues.
_POLES_PER_DECADE = 11
_FULL_ORDERS = (12, 22)
_SLOW_POLES = 4
# Without limits, "auto" tries these fractions of the simplest filter's noise gain. It takes the one
# at which the sensitivity times this power of the noise gain is least: the knee of their trade-off.
_FRACTIONS_OF_NOISE = (1.0, 0.5, 0.25)
_POWER_OF_NOISE = 0.7
_FURTHER = (1.6, 3.0)  # the last resorts start at these multiples of the decay rate


class Tuner:
    """The filters that are worth trying on one family.

    With `plants`, the demands are for those and not for the family's own model.
    """

    def __init__(self, family: Family, aims: Aims, plants: Sequence[TruePlant] = ()) -> None:
        wish = aims.wish
        if wish.roll_off and wish.roll_off <= aims.rate:
            raise ModelError(
                f"roll_off must be above the decay rate {aims.rate:.4g}, but is {wish.roll_off:g}."
            )
        aims.check_reach(family)
        self.family, self.aims, self._plants = family, aims, plants
        self._top = fastest_pole(family, aims, plants)
        self.grids = grids_for(family, aims, self._top, plants)
        self._fits: dict[bytes, BasisFit] = {}
        self._knee: Demands | None = None  # what "auto" asks for, if it has a limit of its own
        if wish.is_auto and not (plants or wish.tuning or wish.noise_weight):
            self._go_to_knee()

    @cached_property
    def _usual(self) -> tuple[float, float] | None:
        if self.aims.wish.limits:
            return None
        return self.aims.simplest_peaks(self.family, self.grids.to_rank)

    @cached_property
    def demands(self) -> Demands:
        """All that the user has asked for."""
        return self._ask(FilterProblem(self.family, self.aims.rate), None)

    def _ask(self, problem: FilterProblem, load: Array | None) -> Demands:
        return self.aims.demands(problem, load, self._usual)

    def with_roll_off(self, frequency: float) -> Tuner:
        """Return the tuner for a Q with a low pass."""
        aims = replace(self.aims, wish=replace(self.aims.wish, roll_off=frequency))
        return Tuner(self.family, aims, self._plants)

    def _go_to_knee(self) -> None:
        """Make the demands those of a noise gain that is worth its price in sensitivity."""
        sensitivity, noise = self.aims.simplest_peaks(self.family, self.grids.to_check)
        if noise == 0:  # the plant needs no control
            return
        best, least = (self._knee, self._fits), np.inf
        for fraction in _FRACTIONS_OF_NOISE:
            self._knee = self.aims.at_noise_gain(self.family, fraction * noise)
            self._fits = {}  # fits belong to the demands that they were made for
            found = self._spread(self._orders[-1], self._orders[-1] // 2).rough
            price = found.peak * fraction**_POWER_OF_NOISE
            if found.excess > 1 or found.peak > sensitivity or price > least:
                break
            best, least = (self._knee, self._fits), price
        self._knee, self._fits = best

    @cached_property
    def plant_range(self) -> PlantRange:
        """The true plants on the finest grid."""
        return PlantRange(self._plants, self.grids.to_check, self._ask, self.aims.wish)

    def _fit(self, rates: Array) -> BasisFit:
        if rates.tobytes() not in self._fits:
            basis = self.aims.basis(self.family, rates)
            rate = rates.min(initial=-self.aims.assigned.real.max())
            problem = self._knee or self.demands, basis
            self._fits[rates.tobytes()] = (
                RangeFit(*problem, self.grids, self.plant_range, self.family, rate)
                if self._plants
                else BasisFit(*problem, self.grids)
            )
        return self._fits[rates.tobytes()]

    def _spread(self, order: int, n_slow: int, further: float = 1.0) -> BasisFit:
        span = further * self.aims.rate, self._top
        return self._fit(filter_poles.spread(order, n_slow, *span, self.aims.assigned))

    @cached_property
    def _full_order(self) -> int:
        """The order beyond which more poles would hardly help."""
        decades = np.log10(self._top / self.aims.rate)
        return int(np.clip(np.ceil(_POLES_PER_DECADE * decades), *_FULL_ORDERS))

    @cached_property
    def fullest(self) -> list[BasisFit]:
        """The fits with as many poles as help, the best first."""
        wish = self.aims.wish
        fits = [self._spread(self._full_order, 0)]
        if not (wish.finds_rate and wish.integral):  # then the rate may be in the way
            fits.append(self._spread(self._full_order // 2 + _SLOW_POLES, _SLOW_POLES))
        return _best_first(fits)

    def _of_order(self, order: int) -> list[BasisFit]:
        """Return the fits of one order, the best first."""
        if not self.aims.wish.has_aims:
            sequences = filter_poles.sequences(order, self.aims.assigned)
            return _best_first(map(self._fit, sequences))
        return _best_first(self._spread(order, n) for n in sorted({0, (order + 1) // 2}))

    def _nearly_best(self, order: int) -> list[BasisFit]:
        try:
            fits = self._of_order(order)
        except DesignError:  # too low an order for the conditions of a user's tuning
            return []
        allowed = _NEARLY_ALL * self.largest[0].rough.peak
        return [fit for fit in fits if fit.rough.excess <= 1 and fit.rough.peak <= allowed]

    @property
    def _is_order_open(self) -> bool:
        wish = self.aims.wish
        return wish.has_aims and (wish.is_auto or not wish.filter_order)

    @property
    def _is_full(self) -> bool:
        return bool(self._plants) and self._is_order_open

    @cached_property
    def _orders(self) -> list[int]:
        wish = self.aims.wish
        if not self._is_order_open:
            return [int(wish.filter_order)]
        orders = _AUTO_ORDERS if wish.is_auto or self._plants else [_USUAL_ORDER]
        return [order + 2 * int(np.size(wish.reject)) for order in orders]

    @cached_property
    def largest(self) -> list[BasisFit]:
        """The fits of the highest order, the best first."""
        return self.fullest if self._is_full else self._of_order(self._orders[-1])

    def candidates(self) -> Iterator[BasisFit]:
        """Yield the fits in the order in which to try their loops on a finer model."""
        if self.aims.wish.is_auto and self.largest[0].rough.excess <= 1:
            lower = self._orders if self._is_full else self._orders[:-1]
            # Bisect for the lowest order that has a fit which is nearly the best.
            first = bisect_left(lower, True, key=lambda order: bool(self._nearly_best(order)))
            for order in lower[first:]:
                yield from self._nearly_best(order)
        yield from self.largest
        # Q's poles move a little on another model. If they are fewer, or further from the decay
        # rate, that is less likely to slow the loop.
        order = self._orders[-1]
        if self._is_full:
            yield from self._of_order(order)
        if self._is_order_open:
            order -= min(order, _AUTO_ORDERS[-1]) // 2
            yield from self._of_order(order)
        for factor in _FURTHER:
            yield self._spread(order, 0, factor)

    def bandwidth(self, fit: BasisFit) -> float:
        """Return the frequency up to which a fit's loop halves the power of a disturbance."""
        omega, problem = self.grids.to_rank, FilterProblem(self.family, self.aims.rate)
        gains = fit.basis.affine(self.aims.held_rows(problem.sensitivity), omega).gains(fit.rough.x)
        return float(omega[np.argmax(gains**2 > 0.5)])

    def finished(self, fit: BasisFit) -> Optimum:
        """Return a fit's optimum, with its largest ratio to a limit of the user's."""
        optimum = fit.finished()
        return optimum._replace(excess=0.0) if self._knee else optimum

    @cached_property
    def best(self) -> Filter:
        """The Q for a wish with no aims. With aims it is a rough one, which nothing has checked."""
        wish = self.aims.wish
        if wish.has_aims:
            return self.aims.filter_for(self.family, self.largest[0].basis, self.largest[0].rough.x)
        # No Q improves on u = 0, in a plant that is fast enough as it is.
        if not wish.shapes_filter or (not wish.tuning and self._usual and not self._usual[1]):
            basis, x = self.aims.simplest(self.family, self.grids.to_rank)
            return basis.filter(x)
        optimum = self.largest[0].finished()
        if optimum.excess > 1:
            raise DesignError(
                f"No filter of order {wish.filter_order} meets the limits. The nearest that one "
                f"can meet are {self.demands.nearest_limits(optimum.excess)}. A higher "
                "filter_order may do better."
            )
        return self.largest[0].basis.filter(optimum.x)


def _best_first(fits: Iterable[BasisFit]) -> list[BasisFit]:
    return sorted(fits, key=lambda fit: fit.rough.rank)
