"""Whether a design's loop is as it was promised, and if not, why."""

from __future__ import annotations

from math import inf
from typing import TYPE_CHECKING

from ..loops.spectrum_check import ERROR_OF_LOOP, TOO_SENSITIVE, badness, badness_of_rate, complain

if TYPE_CHECKING:
    from .design import Design


def meets_promise(design: Design) -> bool:
    """Say whether the loop has its rate and, where that can be asked, its eigenvalues."""
    wish, spectrum = design.wish, design.spectrum
    if design.rate_loss:
        return spectrum.decay_rate >= (1 - design.rate_loss) * spectrum.promised_rate
    # With more eigenvalues or larger terms in the loop, rounding alone scatters eigenvalues that
    # lie close together. The slowest is not affected.
    may_scatter = wish.filter_order or wish.use_derivative or wish.has_aims or design.sampling
    may_scatter = may_scatter or not design.models.keeps_eigenvalues
    if may_scatter or inf in (design.feedback.tolerance, design.observer.tolerance):
        return badness_of_rate(spectrum) <= 1
    return badness(spectrum, ERROR_OF_LOOP) <= 1


def diagnosis(design: Design) -> str:
    """Say why the loop may miss its eigenvalues, and what to try."""
    for half in (design.feedback, design.observer):
        if not half.converged:
            return half.diagnosis
    if design.sampling:
        return "Sample faster."
    return "Raise `resolution`, or leave it out." if design.wish.resolution else TOO_SENSITIVE


def check_promise(design: Design) -> None:
    """Warn or raise if the loop is not as promised."""
    if not meets_promise(design):
        timing = f" sampled every {design.sampling.period:g}" if design.sampling else ""
        complain(design.spectrum, f"the closed loop{timing}", diagnosis(design))
