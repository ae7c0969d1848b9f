"""A compensator with all that it was made from, and the verdict on it."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..controllers.compensator import Compensator
from ..errors import DesignError, gathered_warnings
from ..loops.robustness import Robustness, analyse, peaks_of
from ..loops.spectrum_check import (
    ERROR_OF_LOOP,
    TOO_SENSITIVE,
    SpectrumCheck,
    badness,
    badness_of_rate,
    complain,
)
from ..support.breakdown import designing
from .filter_search import tuned
from .halves.chain_half import method_of
from .halves.half_design import HalfDesign, has_its_eigenvalues
from .models.polynomial import Outcome, Synthesis
from .tuning.wish import Settings


@dataclass(frozen=True, eq=False)
class Solution:
    """The data behind a `Design`, from which its summary, plots and file are made."""

    synthesis: Synthesis
    settings: Settings
    outcome: Outcome
    name: str
    reason: str = ""  # why the design has its method
    # u and y at which a plant file's plant was linearised.
    operating_point: tuple[Any, Any] | None = None

    @property
    def halves(self) -> tuple[HalfDesign, HalfDesign]:
        """The feedback and the observer."""
        return self.synthesis.feedback, self.synthesis.observer

    @property
    def method(self) -> str:
        """The method of both halves, or "mixed"."""
        first, second = map(method_of, self.halves)
        return first if first == second else "mixed"

    @property
    def compensator(self) -> Compensator:
        """The controller."""
        compensator = self.outcome.loop.compensator
        if self.operating_point is None:
            return compensator
        return compensator.about(u=self.operating_point[0], y=self.operating_point[1])

    @property
    def spectrum(self) -> SpectrumCheck:
        """The assigned eigenvalues, beside the loop's."""
        return self.outcome.spectrum

    @cached_property
    def robustness(self) -> Robustness:
        """The loop's peaks and margins."""
        with designing():
            return analyse(
                self.outcome.loop, self.spectrum.assigned, rejects=bool(self.settings.frequencies)
            )

    @property
    def meets_its_promise(self) -> bool:
        """Whether the loop has its rate and, where that can be asked, its eigenvalues."""
        settings, spectrum = self.settings, self.spectrum
        if settings.rate_loss:
            return spectrum.decay_rate >= (1 - settings.rate_loss) * spectrum.promised_rate
        # With more eigenvalues or larger terms in the loop, rounding alone scatters eigenvalues
        # that lie close together. The slowest is not affected.
        may_scatter = (
            settings.filter_order
            or settings.use_derivative
            or settings.sample_time
            or settings.has_aims
        )
        if may_scatter or any(half.tolerance == np.inf for half in self.halves):
            return badness_of_rate(spectrum) <= 1
        return badness(spectrum, ERROR_OF_LOOP) <= 1

    @property
    def has_its_eigenvalues(self) -> bool:
        """Whether the loop and both halves are as promised, whatever the kernels' residuals."""
        return self.meets_its_promise and all(map(has_its_eigenvalues, self.halves))

    @property
    def converged(self) -> bool:
        """Whether every check passed."""
        return all(half.converged for half in self.halves) and self.meets_its_promise

    @property
    def diagnosis(self) -> str:
        """Why the loop may miss its eigenvalues, and what to try."""
        for half in self.halves:
            if not half.converged:
                return half.diagnosis
        if self.settings.sample_time:
            return "Sample faster."
        if self.settings.resolution:
            return "Raise `resolution`, or leave it out."
        return TOO_SENSITIVE

    def changed(self, **settings: Any) -> Solution:
        """Return the solution from the same halves with other settings."""
        other = solve(self.synthesis, replace(self.settings, **settings), self.name, self.reason)
        return replace(other, operating_point=self.operating_point)

    @cached_property
    def without_roll_off(self) -> Solution | None:
        """The same solution with no roll-off, or None if that fails. It gives no warnings."""
        try:
            with gathered_warnings():
                return self.changed(roll_off=None)
        except DesignError:
            return None

    @cached_property
    def peaks_with_best_filter(self) -> tuple[float, float] | None:
        """The peaks of S and C S for filter_order="auto", or None if that is this one or fails."""
        if self.settings.is_auto or self.settings.limits:
            return None
        with suppress(DesignError), gathered_warnings(), designing():
            better = self.changed(
                filter_order="auto", noise_weight=0.0, use_derivative=False, rate_loss=None
            )
            return peaks_of(better.outcome.loop, better.spectrum.assigned)
        return None


@designing()
def solve(synthesis: Synthesis, settings: Settings, name: str, reason: str = "") -> Solution:
    """Make the compensator, and warn or raise if its loop is not as promised."""
    solution = unchecked_solution(synthesis, settings, name, reason)
    check_promise(solution)
    return solution


@designing()
def unchecked_solution(
    synthesis: Synthesis, settings: Settings, name: str, reason: str = ""
) -> Solution:
    """Make the compensator, and leave `check_promise` to the caller."""
    outcome = tuned(synthesis, settings) if settings.has_aims else synthesis.build(settings)
    return Solution(synthesis, settings, outcome, name, reason)


@designing()
def check_promise(solution: Solution) -> None:
    """Warn or raise if a solution's loop is not as promised."""
    if not solution.meets_its_promise:
        period = solution.settings.sample_time
        timing = f" sampled every {period:g}" if period else ""
        complain(solution.spectrum, f"the closed loop{timing}", solution.diagnosis)
