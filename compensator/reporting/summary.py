"""A design in words and as plain data."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from ...blocks.block import Signal
from ...numerics.arrays import Array, format_numbers
from ...numerics.linalg.eigen import by_real_part
from ..halves.chain_half import Observer, StateFeedback
from ..judging.spectrum_check import SpectrumCheck

if TYPE_CHECKING:
    from ..design import Design

SUMMARY_FORMAT = 1


def open_loop_spectrum(design: Design) -> Array:
    """Return the plant's eigenvalues, the most unstable first."""
    return by_real_part(np.linalg.eigvals(design._outcome.loop.A))


def spectra_by_half(design: Design) -> tuple[SpectrumCheck, SpectrumCheck]:
    """Return what the feedback and the observer assigned, each beside what this loop has."""
    count = len(design.feedback.spectrum.assigned)
    return design.spectrum._part(slice(count)), design.spectrum._part(slice(count, None))


def fragility(design: Design) -> str:
    """Say that a loop is fragile and what to try, or nothing if it is not."""
    measures, tuning = design.robustness, design._tuning
    if not measures.is_fragile:
        return ""
    if tuning.use_derivative:
        options = ["a filter in the place of y', such as filter_order = 4"]
    elif tuning.filter_order < 4:
        options = ["a filter, such as filter_order = 4"]
    else:
        options = []
    options += ["a slower decay rate or observer", "a mu nearer to the PDE's own rate"]
    return (
        "This loop is fragile: an error of about "
        f"{100 / measures.peak_sensitivity:.2g}% in the plant's "
        f"response near the frequency {measures.peak_frequency:.3g} can make it unstable. "
        f"Try {', '.join(options[:-1])}, or {options[-1]}."
    )


def remarks(design: Design) -> list[str]:
    """Return what a user should know before relying on the design."""
    conditions = design.feedback.conditions + design.observer.conditions
    lines = [f"{c.name}: {c.statement}" for c in conditions if not c.holds or c.notable]
    lines = list(dict.fromkeys(lines))  # the two chains may have found the same
    halves = (design.feedback, design.observer)
    lines += [
        h.spectrum._mismatch(h._what, h._diagnosis) for h in halves if h.spectrum._badness() > 1
    ]
    if not design._meets_its_promise:
        lines.append(design.spectrum._mismatch("the closed loop", design._diagnosis))
    if design._tuning.roll_off and (plain := design._without_roll_off):
        cost, without = design.robustness, plain.robustness
        lines.append(
            f"The roll-off changes the peak sensitivity from {without.peak_sensitivity:.4g} to "
            f"{cost.peak_sensitivity:.4g}, the noise gain from {without.noise_gain:.3g} to "
            f"{cost.noise_gain:.3g}, and the order from {plain.compensator.order} to "
            f"{design.compensator.order}."
        )
    left_out = [n for n in design._synthesis.left_out if not isinstance(design.plant[n], Signal)]
    if left_out:
        lines.append(
            f"Left out of the design, and of its figures: {', '.join(map(repr, left_out))}. These "
            "blocks only watch or disturb the loop, so no controller changes their own modes."
        )
    if design._tuning.rate_loss and design.spectrum.error > 0.02:
        lines.append(
            "A reduced loop keeps the decay rate and the response, and not every assigned "
            'eigenvalue. "Achieved" is the nearest that it has.'
        )
    return [*lines, *filter(None, [fragility(design)])]


def headline(design: Design) -> list[str]:
    """Return the lines on the compensator and its loop."""
    control = design.compensator
    timing = f", sampled every {control.sample_time:g}" if control.sample_time else ""
    return [
        f"order               {control.order}{timing}",
        f"decay rate          {design.spectrum.decay_rate:.5g} on a finer model, "
        f"for a promised {design.decay_rate:.5g}",
        *design.robustness._lines(),
    ]


def leading_modes(design: Design) -> Array:
    """Return the plant's unstable eigenvalues and the next: from four to twelve in all."""
    values = open_loop_spectrum(design)
    return values[: min(max(int(np.sum(values.real >= 0)) + 1, 4), 12)]


def as_text(design: Design) -> str:
    """Return the summary for a terminal."""
    lines = [design.name] * bool(design.name) + [
        f"Open-loop spectrum: {format_numbers(leading_modes(design), 6)}, ..."
    ]
    halves = {"Feedback": design.feedback, "Observer": design.observer}
    for (title, half), spectrum in zip(halves.items(), spectra_by_half(design), strict=True):
        width = max(len(step.name) for step in half.steps)
        steps = (f"{step.name:{width}}  {', '.join(step.results)}".rstrip() for step in half.steps)
        lines += [
            "",
            title,
            textwrap.indent("\n".join([*steps, half._verdict(), "", repr(spectrum)]), "  "),
        ]
    lines += ["", "Compensator", *(f"  {line}" for line in headline(design))]
    for remark in remarks(design):
        lines += ["", textwrap.fill(remark, 92)]
    return "\n".join(lines)


def _pairs(values: Array) -> list[list[float]]:
    return [[float(value.real), float(value.imag)] for value in values]


def _finite(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def _half(half: StateFeedback | Observer, spectrum: SpectrumCheck) -> dict[str, Any]:
    return {
        "steps": [
            {"name": s.name, "results": list(s.results), "removed": s.removed, "added": s.added}
            for s in half.steps
        ],
        "is_cascade": half.graph.is_cascade(),
        "conditions": [
            {"name": c.name, "statement": c.statement, "holds": bool(c.holds)}
            for c in half.conditions
        ],
        "blocks": list(spectrum.blocks),
        "assigned": _pairs(spectrum.assigned),
        "achieved": _pairs(spectrum.achieved),
    }


def as_data(design: Design) -> dict[str, Any]:
    """Return the summary as JSON data: complex numbers are pairs, and infinity is null."""
    measures = design.robustness
    return {
        "format": SUMMARY_FORMAT,
        "name": design.name,
        "converged": bool(design.converged),
        "decay_rate": design.decay_rate,
        "achieved_decay_rate": design.spectrum.decay_rate,
        "order": design.compensator.order,
        "resolution": design.resolution,
        "sample_time": design.compensator.sample_time,
        "peak_sensitivity": measures.peak_sensitivity,
        "peak_frequency": measures.peak_frequency,
        "noise_gain": _finite(measures.noise_gain),
        "gain_margins": [_finite(factor) for factor in measures.gain_margins],
        "delay_margin": _finite(measures.delay_margin),
        "compensator_is_stable": measures.compensator_is_stable,
        "fragile": measures.is_fragile,
        "remarks": remarks(design),
        "open_loop_spectrum": _pairs(leading_modes(design)),
        "feedback": _half(design.feedback, spectra_by_half(design)[0]),
        "observer": _half(design.observer, spectra_by_half(design)[1]),
    }
