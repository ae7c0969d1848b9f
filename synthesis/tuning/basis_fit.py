"""Find the best filter among those of one set of poles."""

import numpy as np

from ...errors import DesignError
from ...numerics.arrays import Array
from ...numerics.linalg.peaks import (
    AffineMatrices,
    Optimum,
    lowest_peak,
    lowest_peak_within,
    solutions_of,
)
from .filter_basis import FilterBasis
from .filter_problem import Demands
from .loop_map import LoopMap

# Frequencies at which a limit is passed by more than this fraction join the problem, this many
# times.
_ALLOWED_EXCESS = 1e-3
_MOST_REFINEMENTS = 4
# A limit that is suggested is printed with three digits, and must still be one that can be met.
_ROOM_FOR_ROUNDING = 1.02
# Sets of poles are ranked by a rough fit, and only the best gets the final one. A fit without
# limits makes this many passes of reweighting. One with limits stops at this gap to the optimum.
_ROUGH_PASSES = 8
_FINAL_PASSES = 60
_ROUGH_GAP = 2e-2
_FINAL_GAP = 1e-3


class BasisFit:
    """The demands on one basis, in the unknowns that are left once the zeros are met."""

    def __init__(self, demands: Demands, basis: FilterBasis, omega: Array) -> None:
        self.demands = demands
        self.basis = basis
        self.omega = omega
        conditions = [basis.affine(m, np.array([at])) for m, at in demands.zeros]
        self.unknowns = solutions_of(conditions) if conditions else None
        if conditions and self.unknowns is None:
            raise DesignError(
                "No filter of this order makes the maps vanish where the tuning asks. Raise "
                "filter_order; or the plant has a zero at such a frequency, or too few inputs."
            )

    def affine(self, loop_map: LoopMap, omega: Array | None = None) -> AffineMatrices:
        """Return a map as it depends on the unknowns that are left."""
        whole = self.basis.affine(loop_map, self.omega if omega is None else omega)
        return whole if self.unknowns is None else whole.restricted(self.unknowns)

    def coefficients(self, free: Array) -> Array:
        """Return all of the basis's unknowns."""
        return free if self.unknowns is None else self.unknowns.point(free)

    def limits(self, omega: Array | None = None) -> list[AffineMatrices]:
        """Return the limited maps, each scaled to a bound of one."""
        limits = self.demands.limits
        return [self.affine(limit.loop_map.weighted(1 / limit.bound), omega) for limit in limits]

    def solve(self, *, roughly: bool = False) -> Optimum:
        """Return the optimum at this fit's frequencies."""
        goals = [self.affine(goal) for goal in self.demands.goals]
        if not self.demands.limits:
            return lowest_peak(goals, _ROUGH_PASSES if roughly else _FINAL_PASSES)
        return lowest_peak_within(goals, self.limits(), _ROUGH_GAP if roughly else _FINAL_GAP)

    def solve_everywhere(self, finer: Array) -> Optimum:
        """Solve again and again, with those frequencies added at which a limit is passed."""
        optimum = self.solve()
        limits = self.limits(finer)
        for _ in range(_MOST_REFINEMENTS):
            if not limits or optimum.excess > 1:
                break
            gains = np.max([limit.gains(optimum.x) for limit in limits], axis=0)
            if gains.max() <= 1 + _ALLOWED_EXCESS:
                break
            self.omega = np.union1d(self.omega, finer[gains > 1])
            optimum = self.solve()
        return optimum


def nearest_limits(demands: Demands, excess: float) -> str:
    """Return in words the limits, each widened by the factor by which they are missed."""
    factor = excess * _ROOM_FOR_ROUNDING
    return " and ".join(f"{limit.name} = {limit.bound * factor:.3g}" for limit in demands.limits)
