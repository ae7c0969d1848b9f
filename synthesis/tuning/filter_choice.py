"""Choose the order and the poles of Q for a loop with aims."""

from bisect import bisect_left
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...controllers.compensator import rate_operator
from ...errors import DesignError
from ...numerics.arrays import Array
from ...numerics.linalg.peaks import Optimum
from ...numerics.systems.transfer_matrix import transfer
from .aims import Aims
from .basis_fit import BasisFit
from .filter_basis import FilterBasis, spread_rates
from .youla import Family

# The orders, before two are added for each rejected sinusoid: those that "auto" tries, the one for
# limits, and the one without. "auto" takes the first whose goal is within a factor of the last's.
_AUTO_ORDERS = (0, 1, 2, 3, 4, 6, 8)
_ORDER_FOR_LIMITS = 8
_ORDER_OTHERWISE = 3
_NEARLY_ALL = 1.12
# Without limits, "auto" tries these fractions of the simplest filter's noise gain. It takes the one
# at which the sensitivity times this power of the noise gain is least: the knee of their trade-off.
_FRACTIONS_OF_NOISE = (1.0, 0.5, 0.25)
_POWER_OF_NOISE = 0.7
# Q's fastest pole lies where the loop's gain, at the largest noise gain allowed, has fallen to
# _FADED. It is looked for at this many points between these multiples of the rate.
_FADED = 0.05
_TOP_RANGE = (8.0, 1e4)
_TOP_POINTS = 20
_TOP_WITHOUT_LIMIT = 30.0  # its multiple of the rate, if the noise gain has no limit
_FURTHER = (1.6, 3.0)  # the last resorts start at these multiples of the usual first pole
# The grid reaches this far below the rate, and above Q's fastest pole.
_BELOW = 30.0
_ABOVE = 10.0
# A few more frequencies reach this far above the grid. The last of them stands for infinity.
_INFINITY = 1e3
# The frequencies in each decade: to rank the candidates, to solve for one, and to check its limits.
_PER_DECADE_TO_RANK = 6
_PER_DECADE_TO_SOLVE = 12
_PER_DECADE_TO_CHECK = 60


class Candidate(NamedTuple):
    """A set of poles, and roughly what can be had with it."""

    fit: BasisFit
    optimum: Optimum


class FilterChoice:
    """The filters that are worth trying on one family. Limits are cut to a `fraction`."""

    def __init__(self, family: Family, aims: Aims, fraction: float) -> None:
        self._family = family
        self._aims = aims
        wish = aims.wish
        self._top = self._fastest_pole(wish.max_noise_gain)
        self._rough = self._grid(_PER_DECADE_TO_RANK)
        self._known: dict[tuple[int, bool, float], Candidate] = {}
        self.demands = aims.demands(family, self._rough, fraction)
        self._has_own_limit = False
        if wish.is_auto and not (wish.limits or wish.tuning or wish.noise_weight):
            self._go_to_knee()

    def _go_to_knee(self) -> None:
        """Make the demands those of a noise gain that is worth its price in sensitivity."""
        omega = self._grid(_PER_DECADE_TO_CHECK)
        sensitivity, noise = self._aims.simplest_peaks(self._family, omega)
        if noise == 0:  # the plant needs no control
            return
        best = self.demands, self._known
        least = np.inf
        for fraction in _FRACTIONS_OF_NOISE:
            self.demands = self._aims.at_noise_gain(self._family, fraction * noise)
            self._known = {}  # candidates belong to the demands that they were fitted to
            found = self._candidate(self._orders[-1], clustered=True).optimum
            price = found.peak * fraction**_POWER_OF_NOISE
            if found.excess > 1 or found.peak > sensitivity or price > least:
                break
            best = self.demands, self._known
            least = price
            self._has_own_limit = True
        self.demands, self._known = best

    def _fastest_pole(self, limit: float | None) -> float:
        family, rate = self._family, self._aims.rate
        top = _TOP_WITHOUT_LIMIT * rate
        highest = 1 / family.sample_time if family.sample_time else np.inf
        if limit:
            omega = np.minimum(rate * np.geomspace(*_TOP_RANGE, _TOP_POINTS), highest)
            s = rate_operator(1j * omega, family.sample_time)
            gains = np.linalg.norm(transfer(family.A, family.B, family.C, s), 2, axis=(1, 2))
            faded = omega[limit * gains < _FADED]
            top = faded[0] if len(faded) else omega[-1]
        top = max(top, 2 * max(self._aims.wish.frequencies, default=0))
        return float(max(min(top, highest), _TOP_RANGE[0] * rate))

    def _grid(self, per_decade: int) -> Array:
        aims, period = self._aims, self._family.sample_time
        sinusoids = np.ravel(aims.wish.reject)
        low = min([aims.rate, *sinusoids]) / _BELOW
        high = _ABOVE * max(self._top, abs(aims.assigned).max(), aims.wish.roll_off or 0)
        last = np.pi / period if period else _INFINITY * high
        low, high = min(low, last / _BELOW), min(high, last)
        grid = np.geomspace(low, high, int(per_decade * np.log10(high / low)) + 2)
        beyond = np.geomspace(high, last, per_decade // 2)
        return np.union1d(grid, beyond)

    def _candidate(self, order: int, *, clustered: bool, rate: float = 0.0) -> Candidate:
        if (order, clustered, rate) not in self._known:
            aims = self._aims
            rates = spread_rates(
                order, rate or aims.rate, aims.assigned, self._top, clustered=clustered
            )
            basis = FilterBasis(rates, self._aims.wish.roll_off, self._family.sample_time)
            fit = BasisFit(self.demands, basis, self._rough)
            self._known[order, clustered, rate] = Candidate(fit, fit.solve(roughly=True))
        return self._known[order, clustered, rate]

    def _of_order(self, order: int) -> list[Candidate]:
        """Return the candidates of one order, the best first."""
        found = [self._candidate(order, clustered=False)]
        if order > 0:
            found.append(self._candidate(order, clustered=True))
        return sorted(found, key=lambda candidate: candidate.optimum.rank)

    def _nearly_best(self, order: int) -> list[Candidate]:
        try:
            found = self._of_order(order)
        except DesignError:  # too low an order for the conditions of a user's tuning
            return []
        allowed = _NEARLY_ALL * self.largest[0].optimum.peak
        return [c for c in found if c.optimum.excess <= 1 and c.optimum.peak <= allowed]

    @cached_property
    def _orders(self) -> list[int]:
        wish = self._aims.wish
        if wish.filter_order and not wish.is_auto:
            return [int(wish.filter_order)]
        usual = _ORDER_FOR_LIMITS if wish.limits else _ORDER_OTHERWISE
        orders = _AUTO_ORDERS if wish.is_auto else [usual]
        return [order + 2 * int(np.size(wish.reject)) for order in orders]

    @cached_property
    def largest(self) -> list[Candidate]:
        """The candidates of the highest order."""
        return self._of_order(self._orders[-1])

    def candidates(self) -> Iterator[Candidate]:
        """Yield the candidates in the order in which to try them on a finer model."""
        lower = self._orders[:-1] if self.largest[0].optimum.excess <= 1 else []
        # Bisect for the lowest order that has a candidate which is nearly the best.
        first = bisect_left(lower, True, key=lambda order: bool(self._nearly_best(order)))
        for order in lower[first:]:
            yield from self._nearly_best(order)
        yield from self.largest
        # Q's poles move a little on another model. If they are fewer, or further from the decay
        # rate, that is less likely to slow the loop.
        order, wish = self._orders[-1], self._aims.wish
        if not wish.filter_order or wish.is_auto:
            order -= min(order, _ORDER_FOR_LIMITS) // 2
            yield from self._of_order(order)
        for factor in _FURTHER:
            yield self._candidate(order, clustered=False, rate=factor * self._aims.rate)

    def finished(self, candidate: Candidate) -> tuple[Array, float]:
        """Return a candidate's coefficients, and its largest ratio to a limit of the user's."""
        fit = candidate.fit
        fit.omega = self._grid(_PER_DECADE_TO_SOLVE)
        optimum = fit.solve_everywhere(self._grid(_PER_DECADE_TO_CHECK))
        excess = 0.0 if self._has_own_limit else optimum.excess
        return fit.coefficients(optimum.x), excess
