"""Fit the filter Q to what the wish and the tunings ask."""

import numpy as np

from ...errors import DesignError, ModelError
from ...loops.frequencies import frequency_grid
from ...numerics.arrays import Array
from ...numerics.linalg.peaks import nearest_to
from .basis_fit import BasisFit, nearest_limits
from .filter_basis import FilterBasis, pole_sets
from .filter_problem import FilterProblem
from .loop_map import stacked
from .user_tuning import as_tunings
from .wish import Wish
from .youla import Family, Filter

_POINTS_PER_DECADE = 20
_FINER = 4  # limits are checked on a grid that is this much finer
# Without a trace of the noise gain in the goal, nothing would bound Q at frequencies at which the
# plant does not respond.
LEAST_NOISE_WEIGHT = 1e-3


def check_roll_off(roll_off: float | None, rate: float) -> None:
    """Refuse a low pass whose pole would set the loop's rate."""
    if roll_off and roll_off <= rate:
        raise ModelError(f"roll_off must be above the decay rate {rate:.4g}, but is {roll_off:g}.")


def fit_filter(family: Family, assigned: Array, wish: Wish) -> Filter:
    """Return Q: the constant that brings S nearest to I, or the filter that suits the tunings."""
    rate = -assigned.real.max()
    period = family.sample_time
    roll_off = wish.roll_off
    check_roll_off(roll_off, rate)
    problem = FilterProblem(family, rate)
    omega = frequency_grid(assigned, period, _POINTS_PER_DECADE)
    sizes = family.B.shape[1], len(family.C)

    constant = FilterBasis(np.zeros(0), roll_off, period)
    sensitivity = constant.affine(problem.sensitivity, omega)
    x = nearest_to(sensitivity, np.eye(len(family.C)))
    if not wish.shapes_filter:
        return constant.filter(x, *sizes)
    noise_gain = constant.affine(problem.noise, omega).gains(x).max()
    is_idle = noise_gain == 0  # the plant is fast enough as it is, and no Q improves on u = 0
    if is_idle and not wish.tuning:
        return constant.filter(x, *sizes)

    for tuning in as_tunings(wish.tuning):
        tuning.apply(problem)
    demands = problem.demands
    if not demands.goals:
        # Each peak counts against what it is with the constant Q.
        weight = max(wish.noise_weight, LEAST_NOISE_WEIGHT) / (noise_gain or 1)
        relative = problem.sensitivity.weighted(1 / sensitivity.gains(x).max())
        problem.minimise(stacked(relative, problem.noise.weighted(weight)))

    rates = pole_sets(int(wish.filter_order), assigned)
    fits = [BasisFit(demands, FilterBasis(r, roll_off, period), omega) for r in rates]
    best = min(fits, key=lambda fit: fit.solve(roughly=True).rank)
    optimum = best.solve_everywhere(frequency_grid(assigned, period, _FINER * _POINTS_PER_DECADE))
    if optimum.excess > 1:
        raise DesignError(
            f"No filter of order {wish.filter_order} meets the limits. The nearest that one "
            f"can meet are {nearest_limits(demands, optimum.excess)}. A higher filter_order may "
            "do better."
        )
    return best.basis.filter(best.coefficients(optimum.x), *sizes)
