"""Refine a graph with fronts until its result meets the tolerance.

There, runs are costly and converge slowly. So quick pilot runs first put the nodes where the fronts
pass. Then all elements are halved again and again, and each run is checked by the one before it.
"""

from dataclasses import replace
from typing import cast

import numpy as np

from ...numerics.arrays import Array
from ..modelling.model import Bases
from .comparison import field_scales, scaled_coefficients
from .problem import Problem
from .search import Verdict, finer_level, roughness_of
from .trial import Discrepancy, Level, OutOfWork, TooManySteps, Trial

# At a front, the error is at least the first and usually the second of these multiples of what a
# line between two nodes misses.
_LEAST_PER_ROUGHNESS = 2
_USUAL_PER_ROUGHNESS = 5
_MOST_PILOT_RUNS = 4
_SMOOTH_ENOUGH = 6  # the pilot runs end at this multiple of the roughness that they aim at
_MOST_ROUNDS = 6
_WORK_PER_HALVING = 4  # twice the nodes, and twice the steps


def search_with_fronts(problem: Problem, bases: Bases, tolerance: float) -> Verdict:
    """Return the first trial that agrees with a coarser one, or else the last."""
    level, check = _after_pilot_runs(problem, bases, tolerance / _USUAL_PER_ROUGHNESS)
    verdict = None
    for _ in range(_MOST_ROUNDS):
        level = finer_level(level)
        try:
            trial = problem.solve(level)
        except OutOfWork:
            return cast(Verdict, verdict)._replace(is_out_of_work=True)  # the first run has ended
        except TooManySteps:
            break
        error = _error(problem, check, trial)
        verdict = Verdict(trial, error, error.size <= tolerance, is_resolved=False)
        is_largest = any(2 * own.size > own.largest_chosen_size for own in level.bases.values())
        if verdict.is_met or is_largest or 2 * trial.model.size > problem.largest_size():
            break
        # At best, each halving leaves a quarter of the error.
        halvings = np.ceil(np.log(min(error.size, 1) / tolerance) / np.log(4))
        if not problem.has_work_for(_WORK_PER_HALVING**halvings):
            return verdict._replace(is_out_of_work=True)
        check = trial
    return cast(Verdict, verdict)


def _error(problem: Problem, check: Trial | None, trial: Trial) -> Discrepancy:
    """Return a trial's distance from a coarser one, which is its error if that halves, or more."""
    if check is None:
        return Discrepancy(np.inf, "the result")
    error = problem.compare(check, trial)
    if trial.failure:
        return error
    # At a few output times, two grids may agree by chance.
    roughness = roughness_of(trial, field_scales(trial, problem.measure))
    return max(error, Discrepancy(_LEAST_PER_ROUGHNESS * roughness, "the front"))


def _after_pilot_runs(problem: Problem, bases: Bases, target: float) -> tuple[Level, Trial | None]:
    """Return a level that misses about `target` of the states on its way, and its run if any."""
    for runs_left in reversed(range(_MOST_PILOT_RUNS)):
        try:
            trial = problem.pilot(Level(bases))
        except TooManySteps:
            return Level(bases), None
        scales = field_scales(trial, problem.measure)
        passed = replace(trial, X=np.hstack([trial.X, cast(Array, trial.passed)]))
        if (
            trial.failure
            or not runs_left
            or roughness_of(passed, scales) <= _SMOOTH_ENOUGH * target
        ):
            break
        better = {
            name: basis.refined(
                scaled_coefficients(passed, name, scales).reshape(basis.size, -1), target
            )
            for name, basis in bases.items()
        }
        if any(2 * basis.size > basis.largest_chosen_size for basis in better.values()):
            break
        bases = better
    return Level(bases), trial
