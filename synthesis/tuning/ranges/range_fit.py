"""Find the best filter of one set of poles for the true plants."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ....numerics.linalg.affine import AffineMatrices, largest_gains
from ....numerics.linalg.peaks import Optimum, lowest_peak_within
from ..basis_fit import FINAL_GAP, BasisFit, Grids
from ..filter_basis import FilterBasis
from ..filter_problem import Demands
from ..loop_map import seen_through
from ..youla import Channels, Family
from .plant_range import PlantRange
from .rounds import RangeOptimum, Rounds

# The family's error may have this loop gain. So Q does not act where the family is wrong.
_ERROR_ON_AXIS = 0.2
# Nor does that error move an eigenvalue across a line on which its loop gain is below one. That is
# asked with room to spare, at this fraction of the decay rate.
_ERROR_ON_LINE = 0.5
_OF_RATE = 0.985


class RangeFit(BasisFit):
    """The demands on one basis, for every plant of a range. It may have just one.

    The optimum on the family's own model is the start for the plants. The family is a model of the
    first, whose loop is to have the decay `rate`.
    """

    def __init__(
        self,
        demands: Demands,
        basis: FilterBasis,
        grids: Grids,
        plants: PlantRange,
        family: Family,
        rate: float,
    ) -> None:
        super().__init__(demands, basis, grids)
        line, channels = plants.on_line(_OF_RATE * rate), family.channels(plants.omega)
        on_axis = self._guard(plants, family, channels, _ERROR_ON_AXIS)
        on_line = self._guard(line, family, family.channels(line.omega), _ERROR_ON_LINE)
        self._rounds = Rounds(plants, channels, basis, self.zeros, grids.to_solve, on_axis, on_line)

    def _guard(
        self, plants: PlantRange, family: Family, channels: Channels, bound: float
    ) -> list[AffineMatrices]:
        """Return the limit on the loop gain of the family's error, unless it cannot bind."""
        error = plants.responses[0] - family.response(plants.omega)
        noise = plants.wish.max_noise_gain or np.inf
        is_on_axis = np.isrealobj(plants.omega)  # only there does the noise gain have its limit
        if is_on_axis and largest_gains(error).max() <= bound / noise:
            return []
        loop_gain = seen_through(error, plants.problem(channels).noise)
        return [self.basis.affine(loop_gain, plants.omega).scaled(1 / bound)]

    @cached_property
    def rough(self) -> Optimum:
        """An optimum that is good enough to compare this basis with others."""
        return self._on_family if len(self._rounds.plants.plants) == 1 else self.finished()

    def finished(self) -> Optimum:
        """Return the optimum for all plants."""
        return self.on_all.optimum

    @cached_property
    def on_all(self) -> RangeOptimum:
        """The optimum for all plants, with what it does on each.

        The limits hold between the plants too, unless only that puts them out of reach.
        """
        places = range(len(self._rounds.plants.plants))
        found = self.on(places, fills_gaps=len(places) > 1)
        is_missed = found.fills_gaps and 1 < found.optimum.excess < np.inf
        return self.on(places) if is_missed else found

    def on(self, places: Sequence[int], *, fills_gaps: bool = False) -> RangeOptimum:
        """Return the optimum for some of the plants, of which the first must be one."""
        start = self._on_family
        if start.excess > 1 and len(places) == 1:
            return RangeOptimum(start, np.array([start.excess]))
        rounds = replace(self._rounds, fills_gaps=fills_gaps)
        return rounds.improved(start, {k: float(k == 0) for k in places})

    @cached_property
    def _on_family(self) -> Optimum:
        rounds, omega = self._rounds, self._rounds.plants.omega
        demands, taken = rounds.plants.demands(rounds.channels, 0), np.isin(omega, rounds.to_solve)
        goals = [stack.picked(taken) for stack in self.basis.goals(demands, omega)]
        limits = [s.picked(taken) for s in (*self.basis.limits(demands, omega), *rounds.guards)]
        limits += rounds.side_guards
        return lowest_peak_within(goals, limits, self.zeros, self.start, FINAL_GAP)
