"""Fit the filter Q to what the settings and the tunings ask."""

import numpy as np

from ...errors import DesignError, ModelError
from ...numerics.arrays import Array
from ...numerics.linalg.peaks import (
    AffineMatrices,
    Optimum,
    lowest_peak,
    lowest_peak_within,
    nearest_to,
    solutions_of,
)
from ..judging.frequencies import frequency_grid
from .filter_basis import FilterBasis, pole_sets
from .filter_problem import Demands, FilterProblem, demands_of
from .loop_map import LoopMap, stacked
from .settings import Settings
from .tuning import as_tunings
from .youla import Family, Filter

_POINTS_PER_DECADE = 20
# Limits are checked on a grid that is this much finer, and its worst points join the problem.
_FINER = 4
_MOST_REFINEMENTS = 4
_ALLOWED_EXCESS = 1e-3
# A limit that is suggested is printed with three digits, and must still be one that can be met.
_ROOM_FOR_ROUNDING = 1.02
# Without a trace of the noise gain in the goal, nothing would bound Q at frequencies at which the
# plant does not respond.
_LEAST_NOISE_WEIGHT = 1e-3
# Passes of the reweighting: to rank the sets of poles, and then for the best one.
_ROUGH_PASSES = 8
_FINAL_PASSES = 60


class _Fit:
    """The demands on one basis, in the unknowns that are left once the zeros are met."""

    def __init__(self, demands: Demands, basis: FilterBasis, omega: Array) -> None:
        self.demands, self.basis, self.omega = demands, basis, omega
        conditions = [basis.affine(m, np.array([at])) for m, at in demands.zeros]
        self.unknowns = solutions_of(conditions) if conditions else None
        if conditions and self.unknowns is None:
            raise DesignError(
                "No filter of this order makes the maps vanish where the tuning asks. Raise "
                "filter_order; or the plant has a zero at such a frequency, or too few inputs."
            )

    def affine(self, loop_map: LoopMap, omega: Array | None = None) -> AffineMatrices:
        whole = self.basis.affine(loop_map, self.omega if omega is None else omega)
        return whole if self.unknowns is None else whole.restricted(self.unknowns)

    def coefficients(self, free: Array) -> Array:
        return free if self.unknowns is None else self.unknowns.point(free)

    def limits(self, omega: Array | None = None) -> list[AffineMatrices]:
        """Return the limited maps, each scaled to a bound of one."""
        limits = self.demands.limits
        return [self.affine(limit.loop_map.weighted(1 / limit.bound), omega) for limit in limits]

    def solve(self, passes: int) -> Optimum:
        goals = [self.affine(goal) for goal in self.demands.goals]
        if not self.demands.limits:
            return lowest_peak(goals, passes)
        return lowest_peak_within(goals, self.limits())

    def solve_everywhere(self, finer: Array) -> Optimum:
        """Solve again and again, with those frequencies added at which a limit is passed."""
        optimum = self.solve(_FINAL_PASSES)
        limits = self.limits(finer)
        for _ in range(_MOST_REFINEMENTS):
            if not limits or optimum.excess > 1:
                break
            gains = np.max([limit.gains(optimum.x) for limit in limits], axis=0)
            if gains.max() <= 1 + _ALLOWED_EXCESS:
                break
            self.omega = np.union1d(self.omega, finer[gains > 1])
            optimum = self.solve(_FINAL_PASSES)
        return optimum


def fit_filter(family: Family, assigned: Array, settings: Settings) -> Filter:
    """Return Q: the constant that brings S nearest to I, or the filter that suits the tunings."""
    rate, period, roll_off = -assigned.real.max(), family.sample_time, settings.roll_off
    if roll_off and roll_off <= rate:
        raise ModelError(f"roll_off must be above the decay rate {rate:.4g}, but is {roll_off:g}.")
    problem, omega = (
        FilterProblem(family, rate),
        frequency_grid(assigned, period, _POINTS_PER_DECADE),
    )
    sizes = family.B.shape[1], len(family.C)

    constant = FilterBasis(np.zeros(0), roll_off, period)
    sensitivity = constant.affine(problem.sensitivity, omega)
    x = nearest_to(sensitivity, np.eye(len(family.C)))
    noise_gain = constant.affine(problem.noise, omega).gains(x).max()
    is_idle = noise_gain == 0  # the plant is fast enough as it is, and no Q improves on u = 0
    if not settings.shapes_filter or (is_idle and not settings.tuning):
        return constant.filter(x, *sizes)

    for tuning in as_tunings(settings.tuning):
        tuning.apply(problem)
    demands = demands_of(problem)
    if not demands.goals:
        # Each peak counts against what it is with the constant Q.
        weight = max(settings.noise_weight, _LEAST_NOISE_WEIGHT) / (noise_gain or 1)
        relative = problem.sensitivity.weighted(1 / sensitivity.gains(x).max())
        problem.minimise(stacked(relative, problem.noise.weighted(weight)))

    rates = pole_sets(settings.filter_order, assigned)
    fits = [_Fit(demands, FilterBasis(r, roll_off, period), omega) for r in rates]
    best = min(fits, key=lambda fit: fit.solve(_ROUGH_PASSES).rank)
    optimum = best.solve_everywhere(frequency_grid(assigned, period, _FINER * _POINTS_PER_DECADE))
    if optimum.excess > 1:
        factor = optimum.excess * _ROOM_FOR_ROUNDING
        nearest = (f"{limit.name} = {limit.bound * factor:.3g}" for limit in demands.limits)
        raise DesignError(
            f"No filter of order {settings.filter_order} meets the limits. The nearest that one "
            f"can meet are {' and '.join(nearest)}. A higher filter_order may do better."
        )
    return best.basis.filter(best.coefficients(optimum.x), *sizes)
