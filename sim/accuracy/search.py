"""Refine until a result meets its tolerance."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...errors import ModelError
from ...numerics.arrays import Array, as_positive
from ...numerics.functions.bases import Basis
from ..modelling.model import Bases
from .comparison import AT_REST, end_defects, field_scales, scaled_coefficients
from .problem import Problem
from .trial import Discrepancy, Level, OutOfWork, TooManySteps, Trial

DEFAULT_ERROR = 1e-4
_TOLERANCES = (1e-12, 0.1)
_MOST_ROUNDS = 14
# Dense work grows with the cube of the size. So the search stops at this many polynomials in all,
# or at this multiple of those that it began with.
_MOST_POLYNOMIALS = 1500
_MOST_GROWTH = 4
# The defect at an end is a bound, which is seldom reached by a factor of ten.
_ALLOWED_DEFECT = 10
# A check is stepped this much more accurately, so that the difference holds the solver's error too.
CHECK_TIGHTENING = 0.25
_TIGHTENING = 0.01  # the factor on the solver's tolerances, if the bases do not explain an error
_LEAST_RTOL = 4e-13  # with the check's fraction, near the least that the solvers take
# The roughness is what the bases miss. One round aims to lower it by a factor between these.
_REDUCTIONS = (1e-4, 0.25)
_FLOOR = 1e-13  # a roughness below this is rounding
_TARGET_AFTER_BLOW_UP = 1e-8  # the roughness to aim for, since a blow-up gives no error to go by
# What the bases miss explains an error that is at most this many times as large. An error that it
# does not explain gets this many rounds to halve.
_EXPLAINED = 30
_PATIENCE = 3


class Verdict(NamedTuple):
    """A trial, its estimated error, and whether that is what was asked for."""

    trial: Trial
    error: Discrepancy
    is_met: bool
    is_resolved: bool  # if so, any error that is left is one of rounding or of the time stepping
    is_out_of_work: bool = False


def as_tolerance(tolerance: float | None) -> float:
    """Return the user's tolerance, or the default."""
    if tolerance is None:
        return DEFAULT_ERROR
    low, high = _TOLERANCES
    if not low <= as_positive(tolerance, "tolerance") <= high:
        raise ModelError(f"tolerance must lie between {low:g} and {high:g}, but is {tolerance:g}.")
    return float(tolerance)


def finer_level(level: Level) -> Level:
    """Return the level that checks another."""
    bases = {name: basis.finer() for name, basis in level.bases.items()}
    return Level(bases, level.tightening * CHECK_TIGHTENING)


def estimate(problem: Problem, trial: Trial, check: Trial) -> Discrepancy:
    """Return a trial's error, from its distance to a check."""
    factor = max((basis.error_per_distance for basis in trial.model.bases.values()), default=1)
    distance = problem.compare(trial, check)
    return distance._replace(size=factor * distance.size)


def search(problem: Problem, bases: Bases, tolerance: float) -> Verdict:
    """Return the first trial that agrees with a finer one, or else the last."""
    level = Level(bases)
    least = np.inf  # the smallest error so far
    stalled = 0  # the rounds in a row in which an unexplained error has not halved
    trial = problem.solve(level)
    if not bases and not trial.rtol:  # nothing was approximated
        return Verdict(trial, Discrepancy(0.0, ""), True, True)
    verdict = Verdict(trial, Discrepancy(np.inf, "the result"), False, True)
    for round_number in range(_MOST_ROUNDS):
        try:
            if round_number:
                trial = _attempt(problem, level, None)
            check = _attempt(problem, finer_level(level), trial)
        except TooManySteps as stop:
            return verdict._replace(is_out_of_work=isinstance(stop, OutOfWork))
        error = estimate(problem, trial, check)
        hints = _Hints(problem, trial, check, tolerance)
        if error.size <= tolerance:
            if hints.defect <= _ALLOWED_DEFECT * tolerance:
                return Verdict(trial, error, True, True)
            error = Discrepancy(hints.defect, hints.place_of_defect)

        is_explained = error.size <= _EXPLAINED * hints.roughness
        verdict = Verdict(trial, error, False, not is_explained and not hints.hidden_layers)
        stalled = stalled + 1 if verdict.is_resolved and error.size > least / 2 else 0
        least = min(least, error.size)
        if is_explained:
            following = replace(level, bases=hints.better_bases(tolerance / error.size))
        else:
            factor = np.clip(_LEAST_RTOL / trial.rtol, _TIGHTENING, 1) if trial.rtol else 1
            following = Level(hints.better_bases(0), level.tightening * factor)
        if following == level or stalled == _PATIENCE or _is_too_large(problem, following, bases):
            break
        level = following
    return verdict


def _attempt(problem: Problem, level: Level, checked: Trial | None) -> Trial:
    """Solve at a level. If the solver fails only at tolerances that we lowered, take others."""
    trial = problem.solve(level, checked)
    is_tightened = trial.rtol > 0 and level.tightening < 1
    has_failed_before = checked is not None and checked.failure is not None
    if not trial.failure or not is_tightened or has_failed_before:
        return trial
    # A check must not step as its trial did, or the solver's error would not show.
    tightening = 1 / CHECK_TIGHTENING if checked else 1
    other = problem.solve(replace(level, tightening=tightening), checked)
    return trial if other.failure else other


def _is_too_large(problem: Problem, level: Level, first: Bases) -> bool:
    limit = problem.largest_size()
    if not any(basis.is_sparse for basis in first.values()):
        limit = min(limit, max(_MOST_POLYNOMIALS, _MOST_GROWTH * _size(problem, first)))
    has_large = any(basis.size > basis.largest_chosen_size for basis in level.bases.values())
    return has_large or _size(problem, level.bases) > limit


def _size(problem: Problem, bases: Bases) -> int:
    return sum(problem.graph[name].size * basis.size for name, basis in bases.items())


class _Hints:
    """Where a trial's bases fall short, as its check shows it."""

    def __init__(self, problem: Problem, trial: Trial, check: Trial, tolerance: float) -> None:
        self._tolerance = tolerance
        self._bases, self._check = trial.model.bases, check
        self._has_failed = bool(trial.failure or check.failure)
        # Near a blow-up the last values dwarf all others, so each time is scaled by itself.
        self._measure = AT_REST if self._has_failed else problem.measure
        self._trial = trial
        self._scales = field_scales(trial, self._measure)
        self._defects = {}
        if problem.has_boundary_data and not self._has_failed:
            self._defects = end_defects(trial, self._scales)
        self.defect = max(self._defects.values(), default=0.0)

    @property
    def place_of_defect(self) -> str:
        name, z = max(self._defects, key=self._defects.__getitem__)
        return f"block '{name}' at z = {z:g}"

    @property
    def hidden_layers(self) -> list[tuple[str, float]]:
        """The ends with a large defect that the last terms of the bases know nothing of."""
        limit = max(_ALLOWED_DEFECT * self._tolerance, _EXPLAINED * self.roughness)
        return [end for end, defect in self._defects.items() if defect > limit]

    @cached_property
    def roughness(self) -> float:
        """The largest fraction of a PDE's variation that the trial's bases miss."""
        return roughness_of(self._trial, self._scales)

    def better_bases(self, needed: float) -> dict[str, Basis]:
        """Return bases whose error comes near a third of the fraction `needed` of this one."""
        if self.hidden_layers:
            bases = dict(self._bases)
            for name, z in self.hidden_layers:
                bases[name] = bases[name].graded(z)
            return bases
        reduction = np.clip(needed / 3, *_REDUCTIONS)
        target = max(self.roughness * reduction, _FLOOR)
        if self._has_failed:
            target = _TARGET_AFTER_BLOW_UP
        if self._has_failed and self.roughness <= target:  # the states say nothing of the cause
            return {name: basis.finer() for name, basis in self._bases.items()}
        scales = field_scales(self._check, self._measure)
        shapes = {}
        for name, basis in self._bases.items():
            columns = scaled_coefficients(self._check, name, scales)
            shapes[name] = columns.reshape(basis.finer().size, -1)
        # The last terms overstate what is missed, so a target may have to fall further.
        while True:
            bases = {
                name: basis.refined(shapes[name], target) for name, basis in self._bases.items()
            }
            if bases != self._bases or target <= _FLOOR:
                return bases
            target /= 10


def roughness_of(trial: Trial, scales: Mapping[str, Array]) -> float:
    """Return the largest fraction of a PDE's variation that is in its basis's last terms."""
    sizes = [
        basis.roughness(scaled_coefficients(trial, name, scales).reshape(basis.size, -1)).max()
        for name, basis in trial.model.bases.items()
    ]
    return float(max(sizes, default=0.0))
