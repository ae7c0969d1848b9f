"""Solve a task at a chosen or a given resolution, and warn if the result is not accurate."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...errors import ResolutionWarning, warn
from ...numerics.functions.bases import Basis
from ...support.breakdown import simulating
from ...support.pickling import HoldsFunctions, portable_or_none
from .comparison import end_defects, field_scales
from .first_bases import Resolution, fitted_basis
from .front_search import search_with_fronts
from .problem import Problem
from .search import Verdict, estimate, finer_level, roughness_of, search
from .trial import Discrepancy, Level, TooManySteps, Trial

# A resolution that the user gave is far too low if its error is this many times the tolerance.
_FAR_TOO_LOW = 50
# Its error is estimated at once only if a cheap sign suggests this fraction of that. The last terms
# of a smooth solution are rarely below a fifth of its error.
_SUSPICIOUS_FRACTION = 0.2


class Error(HoldsFunctions):
    """The estimated error of a result. If that takes another run, it is made on demand."""

    def __init__(self, value: float | Callable[[], float]) -> None:
        self._value = value

    def __call__(self) -> float:
        """Return the estimate."""
        if callable(self._value):
            with simulating(), np.errstate(all="ignore"):
                self._value = self._value()
        return self._value

    def __getstate__(self) -> dict[str, Any]:
        # The run's inputs may be objects that do not pickle, which must not keep a result from it.
        value = portable_or_none(self._value)
        return {"_value": np.nan if value is None else value}


def solve_accurately(
    problem: Problem, resolution: Resolution, method: str | None, tolerance: float
) -> tuple[Trial, Error]:
    """Return a solution and its error."""
    bases = problem.first_bases(resolution, method)
    if resolution is None or not bases:
        verdict = (search_with_fronts if problem.has_fronts(bases) else search)(
            problem, bases, tolerance
        )
        if not verdict.trial.failure:
            warn_unless_met(problem, verdict, tolerance)
        return verdict.trial, Error(verdict.error.size)

    trial = problem.solve(Level(bases))
    if trial.failure:
        return trial, Error(np.nan)
    if not _is_suspicious(problem, trial, _SUSPICIOUS_FRACTION * _FAR_TOO_LOW * tolerance):
        return trial, Error(partial(_size_of_error, problem, replace(trial, result=None)))
    error = error_at_given_resolution(problem, trial)
    warn_if_far_too_low(problem, error, tolerance)
    return trial, Error(error.size)


def warn_unless_met(problem: Problem, verdict: Verdict, tolerance: float) -> None:
    """Say that a tolerance is out of reach, with the estimate."""
    if verdict.is_met:
        return
    if verdict.is_out_of_work:
        cause = "A more accurate run would take more than `max_work`."
    elif verdict.is_resolved:
        cause = "A higher resolution does not help: the problem magnifies the smallest errors."
    else:
        cause = "It has a jump or a layer that is too sharp for the largest resolution."
    size = f"about {verdict.error.size:.1g}" if np.isfinite(verdict.error.size) else "unknown"
    warn(
        f"The tolerance {tolerance:g} is out of reach for {problem.what}: the relative error in "
        f"{verdict.error.where} is {size}. {cause} If that will do, give a larger `tolerance`.",
        ResolutionWarning,
    )


def warn_if_far_too_low(problem: Problem, error: Discrepancy, tolerance: float) -> None:
    """Say that the user's resolution is far too low, with the estimate."""
    if error.size > _FAR_TOO_LOW * tolerance:
        size = f"about {error.size:.1%}" if error.size < 1 else "100% or more"
        warn(
            f"The resolution is too low for {problem.what}: the error in {error.where} is {size}. "
            "Raise `resolution`, or leave it out.",
            ResolutionWarning,
        )


def _fitted_bases(problem: Problem, trial: Trial) -> dict[str, Basis]:
    """Return bases as fine as a trial's, with the breaks that its data call for."""
    bases, shapes = {}, problem.initial_profiles()
    for name, basis in trial.model.bases.items():
        if len(basis.counts) == 1:
            basis = fitted_basis(problem.graph, name, type(basis), basis.size, shapes.get(name))
        bases[name] = basis
    return bases


def error_at_given_resolution(problem: Problem, trial: Trial) -> Discrepancy:
    """Return a trial's distance from one on finer bases that suit its data."""
    level = finer_level(Level(_fitted_bases(problem, trial)))
    try:
        return estimate(problem, trial, problem.solve(level, trial))
    except TooManySteps:
        return Discrepancy(np.nan, "the result")


def _size_of_error(problem: Problem, trial: Trial) -> float:
    return error_at_given_resolution(problem, trial).size


def _is_suspicious(problem: Problem, trial: Trial, limit: float) -> bool:
    if _fitted_bases(problem, trial) != trial.model.bases:
        return True
    scales = field_scales(trial, problem.measure)
    return (
        max(end_defects(trial, scales).values(), default=0) > limit
        or roughness_of(trial, scales) * problem.amplification(trial) > limit
        or problem.solver_noise(trial) > limit
    )
