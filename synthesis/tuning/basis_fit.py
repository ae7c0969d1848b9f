"""Find the best filter among those of one set of poles, on the family's own model."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...errors import DesignError
from ...numerics.arrays import Array
from ...numerics.linalg.affine import nearest_zero
from ...numerics.linalg.peaks import Optimum, lowest_peak, lowest_peak_within
from .filter_basis import FilterBasis
from .filter_problem import Demands

# Frequencies at which a limit is passed by more than this fraction join the problem, this many
# times.
_ALLOWED_EXCESS = 1e-3
_MOST_REFINEMENTS = 4
# Sets of poles are ranked by a rough fit, and only the best gets the final one. A fit without
# limits makes this many passes of reweighting. One with limits stops at this gap to the optimum.
_ROUGH_PASSES = 8
_FINAL_PASSES = 60
_ROUGH_GAP = 2e-2
FINAL_GAP = 1e-3


class Grids(NamedTuple):
    """The frequencies at which fits are ranked, and at which one is solved and checked."""

    to_rank: Array
    to_solve: Array
    to_check: Array


class BasisFit:
    """The demands on one basis. The problem is convex, so its optimum is found."""

    def __init__(self, demands: Demands, basis: FilterBasis, grids: Grids) -> None:
        self.demands, self.basis, self._grids = demands, basis, grids
        self.zeros = basis.zeros(demands)
        start = nearest_zero(self.zeros, np.zeros(basis.size))
        if start is None:
            raise DesignError(
                "No filter of this order makes the maps vanish where the tuning asks. Raise "
                "filter_order; or the plant has a zero at such a frequency, or too few inputs."
            )
        self.start = start

    @cached_property
    def rough(self) -> Optimum:
        """An optimum that is good enough to compare this basis with others."""
        return self._solve(self._grids.to_rank, _ROUGH_PASSES, _ROUGH_GAP)

    def finished(self) -> Optimum:
        """Solve again and again, with those frequencies added at which a limit is passed."""
        _, omega, finer = self._grids
        optimum = self._solve(omega, _FINAL_PASSES, FINAL_GAP)
        limits = self.basis.limits(self.demands, finer)
        for _ in range(_MOST_REFINEMENTS):
            if not limits or optimum.excess > 1:
                break
            gains = np.max([limit.gains(optimum.x) for limit in limits], axis=0)
            if gains.max() <= 1 + _ALLOWED_EXCESS:
                break
            omega = np.union1d(omega, finer[gains > 1])
            optimum = self._solve(omega, _FINAL_PASSES, FINAL_GAP)
        return optimum

    def _solve(self, omega: Array, passes: int, gap: float) -> Optimum:
        goals, limits = (
            self.basis.goals(self.demands, omega),
            self.basis.limits(self.demands, omega),
        )
        if not limits:
            return lowest_peak(goals, self.zeros, self.start, passes)
        return lowest_peak_within(goals, limits, self.zeros, self.start, gap)
