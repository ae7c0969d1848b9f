"""A design in words and as plain data."""

from __future__ import annotations

import textwrap
from typing import Any

import numpy as np

from ..blocks.block import Signal
from ..blocks.distributed.transport import TransportPDE
from ..blocks.lumped.timing import Delay
from ..errors import gathered_warnings
from ..loops.robustness import lines_on
from ..loops.spectrum_check import SpectrumCheck, mismatch, rows_of
from ..numerics.arrays import Array, format_numbers
from ..numerics.linalg.eigen import by_real_part
from ..sim.spectrum import spectrum as spectrum_of
from ..synthesis.halves.chain_half import ChainHalf
from ..synthesis.halves.half_design import HalfDesign, has_its_eigenvalues, role_of
from ..synthesis.promise import Solution
from ..transforms.chain import verdict_on

SUMMARY_FORMAT = 1

# A reduced loop whose eigenvalues are off by more than this gets a remark, since the table of
# assigned and achieved ones would otherwise look like a failure.
_VISIBLE_ERROR = 0.02
# The plant's eigenvalues that are listed: enough to show their spacing, and no more than a line
# or two.
_FEWEST_MODES = 4
_MOST_MODES = 12
# A summary tunes a filter only if that has at most so many entries. For four inputs and four
# outputs it takes two seconds, and that more than doubles with each further pair.
_MOST_TUNED_ENTRIES = 16
_LINE_WIDTH = 92  # of a remark in the terminal


def open_loop_spectrum(solution: Solution) -> Array:
    """Return the plant's eigenvalues, the most unstable first."""
    view = solution.synthesis.view
    has_transport = any(isinstance(block, Delay | TransportPDE) for block in view.blocks.values())
    if not has_transport:
        return by_real_part(np.linalg.eigvals(solution.outcome.loop.A))
    # A pipe's model has eigenvalues of its own, far to the left, which the pipe does not have.
    with gathered_warnings():
        return np.asarray(spectrum_of(view))


def spectra_by_half(solution: Solution) -> tuple[SpectrumCheck, SpectrumCheck]:
    """Return what the feedback and the observer assigned, each beside what this loop has."""
    count = len(solution.synthesis.feedback.spectrum.assigned)
    return rows_of(solution.spectrum, slice(count)), rows_of(solution.spectrum, slice(count, None))


def fragility(solution: Solution) -> str:
    """Say that a loop is fragile, whose fault that is, and what to try; or nothing if it is not."""
    measures = solution.robustness
    if not measures.is_fragile:
        return ""
    sentences = [
        f"This loop is fragile: an error of about {100 / measures.peak_sensitivity:.2g}% in the "
        f"plant's response near the frequency {measures.peak_frequency:.3g} can make it unstable."
    ]
    if measures.least_noise_gain:
        sentences.append(
            "No controller stabilises this plant with a noise gain below "
            f"{measures.least_noise_gain:.4g}."
        )
    loop, settings = solution.outcome.loop, solution.settings
    if loop.B.shape[1] * len(loop.C) > _MOST_TUNED_ENTRIES:
        if not (settings.is_auto or settings.limits):
            sentences.append('filter_order = "auto" may help, and takes a while for so many loops.')
    elif solution.peaks_with_best_filter:
        sensitivity, noise = solution.peaks_with_best_filter
        sentences.append(
            f'With filter_order = "auto", the peak sensitivity is {sensitivity:.3g} and the noise '
            f"gain {noise:.3g}."
        )
    if solution.method == "backstepping":
        last = "a mu nearer to the PDE's own rate"
    else:
        last = "more actuators or sensors"
    sentences.append(f"Try a higher max_noise_gain, a slower decay rate or observer, or {last}.")
    return " ".join(sentences)


def _lines_on_aims(solution: Solution) -> list[str]:
    settings = solution.settings
    lines = []
    if settings.has_aims:
        limits = "".join(f", {name} = {limit:g}" for name, limit in settings.limits.items())
        lines.append(f"filter              order {solution.outcome.filter_order}{limits}")
    if settings.frequencies:
        kinds = [f"the frequency {w:g}" if w else "constants" for w in settings.frequencies]
        held = solution.compensator.held
        where = f", in y{list(held)}" if held else ""
        lines.append(f"rejects exactly     {', '.join(kinds)}{where}")
    return lines


def remarks(solution: Solution) -> list[str]:
    """Return what a user should know before relying on the design."""
    lines = [
        *_on_conditions(solution),
        *_on_missed_eigenvalues(solution),
        _on_operating_point(solution),
        _on_roll_off(solution),
        _on_blocks_left_out(solution),
        _on_reduction(solution),
        fragility(solution),
    ]
    return [line for line in lines if line]


def _on_conditions(solution: Solution) -> list[str]:
    lines = []
    for half in solution.halves:
        for condition in half.conditions:
            line = f"{condition.name}: {condition.statement}"
            is_worth_saying = not condition.holds or condition.notable
            if is_worth_saying and line not in lines:  # both halves may have found the same
                lines.append(line)
    return lines


def _on_missed_eigenvalues(solution: Solution) -> list[str]:
    lines = []
    for half in solution.halves:
        if not has_its_eigenvalues(half):
            lines.append(mismatch(half.spectrum, role_of(half), half.diagnosis))
    if not solution.meets_its_promise:
        lines.append(mismatch(solution.spectrum, "the closed loop", solution.diagnosis))
    return lines


def _on_operating_point(solution: Solution) -> str:
    if solution.operating_point is None:
        return ""
    u, y = (format_numbers(values, 6) for values in solution.operating_point)
    return f"The figures are for the plant linearised at u = {u} and y = {y}."


def _on_roll_off(solution: Solution) -> str:
    if not solution.settings.roll_off or solution.without_roll_off is None:
        return ""
    without = solution.without_roll_off
    before, after = without.robustness, solution.robustness
    return (
        f"The roll-off changes the peak sensitivity from {before.peak_sensitivity:.4g} to "
        f"{after.peak_sensitivity:.4g}, the noise gain from {before.noise_gain:.3g} to "
        f"{after.noise_gain:.3g}, and the order from {without.compensator.order} to "
        f"{solution.compensator.order}."
    )


def _on_blocks_left_out(solution: Solution) -> str:
    plant = solution.synthesis.plant
    names = [name for name in solution.synthesis.left_out if not isinstance(plant[name], Signal)]
    if not names:
        return ""
    return (
        f"Left out of the design, and of its figures: {', '.join(map(repr, names))}. These "
        "blocks only watch or disturb the loop, so no controller changes their own modes."
    )


def _on_reduction(solution: Solution) -> str:
    if solution.settings.rate_loss and solution.spectrum.error > _VISIBLE_ERROR:
        return (
            "A reduced loop keeps the decay rate and the response, and not every assigned "
            'eigenvalue. In its summary, "achieved" is the nearest that it has.'
        )
    return ""


def headline(solution: Solution) -> list[str]:
    """Return the lines on the compensator and its loop."""
    control = solution.compensator
    timing = f", sampled every {control.sample_time:g}" if control.sample_time else ""
    if control.delay:
        timing += f", applied {control.delay:g} later"
    return [
        f"order               {control.order}{timing}",
        *_lines_on_aims(solution),
        f"decay rate          {solution.spectrum.decay_rate:.5g} on a finer model, "
        f"for a promised {solution.spectrum.promised_rate:.5g}",
        *lines_on(solution.robustness),
    ]


def leading_modes(solution: Solution) -> Array:
    """Return the plant's unstable eigenvalues and the next: from four to twelve in all."""
    values = open_loop_spectrum(solution)
    n_unstable = np.count_nonzero(values.real >= 0)
    return values[: np.clip(n_unstable + 1, _FEWEST_MODES, _MOST_MODES)]


def _lines_on_steps(half: HalfDesign) -> list[str]:
    if not isinstance(half, ChainHalf):
        return []
    width = max(len(step.name) for step in half.steps)
    steps = (f"{step.name:{width}}  {', '.join(step.results)}".rstrip() for step in half.steps)
    return [*steps, verdict_on(half), ""]


def method_line(solution: Solution) -> str:
    """Say which method made the design and why, and which signals it gathers."""
    line = f"Method: {solution.method}. {solution.reason}".strip()
    signals = solution.synthesis.signals
    if signals:
        line += f" It drives {', '.join(signals.inputs)} and reads {', '.join(signals.outputs)}."
    return line


def as_text(solution: Solution) -> str:
    """Return the summary for a terminal."""
    lines = [solution.name] if solution.name else []
    lines.append(textwrap.fill(method_line(solution), _LINE_WIDTH))
    lines.append(f"Open-loop spectrum: {format_numbers(leading_modes(solution), 6)}, ...")
    titles = ("Feedback", "Observer")
    for title, half, spectrum in zip(
        titles, solution.halves, spectra_by_half(solution), strict=True
    ):
        text = "\n".join([*_lines_on_steps(half), repr(spectrum)])
        lines += ["", title, textwrap.indent(text, "  ")]
    lines += ["", "Compensator", *(f"  {line}" for line in headline(solution))]
    for remark in remarks(solution):
        lines += ["", textwrap.fill(remark, _LINE_WIDTH)]
    return "\n".join(lines)


def _pairs(values: Array) -> list[list[float]]:
    return [[float(value.real), float(value.imag)] for value in values]


def _finite(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def _half_as_data(half: HalfDesign, spectrum: SpectrumCheck) -> dict[str, Any]:
    return {
        "steps": [
            {"name": s.name, "results": list(s.results), "removed": s.removed, "added": s.added}
            for s in half.steps
        ],
        "is_cascade": isinstance(half, ChainHalf) and half.graph.is_cascade(),
        "conditions": [
            {"name": c.name, "statement": c.statement, "holds": bool(c.holds)}
            for c in half.conditions
        ],
        "blocks": list(spectrum.blocks),
        "assigned": _pairs(spectrum.assigned),
        "achieved": _pairs(spectrum.achieved),
    }


def as_data(solution: Solution) -> dict[str, Any]:
    """Return the summary as JSON data: complex numbers are pairs, and infinity is null."""
    measures = solution.robustness
    feedback, observer = solution.halves
    feedback_spectrum, observer_spectrum = spectra_by_half(solution)
    return {
        "format": SUMMARY_FORMAT,
        "name": solution.name,
        "method": solution.method,
        "method_reason": solution.reason,
        "converged": bool(solution.converged),
        "decay_rate": solution.spectrum.promised_rate,
        "achieved_decay_rate": solution.spectrum.decay_rate,
        "order": solution.compensator.order,
        "resolution": solution.outcome.resolution,
        "sample_time": solution.compensator.sample_time,
        "peak_sensitivity": measures.peak_sensitivity,
        "peak_frequency": measures.peak_frequency,
        "noise_gain": _finite(measures.noise_gain),
        "least_noise_gain": _finite(measures.least_noise_gain),
        "rejected_frequencies": list(solution.settings.frequencies),
        "delay": solution.compensator.delay,
        "gain_margins": [_finite(factor) for factor in measures.gain_margins],
        "delay_margin": _finite(measures.delay_margin),
        "compensator_is_stable": measures.compensator_is_stable,
        "fragile": measures.is_fragile,
        "remarks": remarks(solution),
        "open_loop_spectrum": _pairs(leading_modes(solution)),
        "feedback": _half_as_data(feedback, feedback_spectrum),
        "observer": _half_as_data(observer, observer_spectrum),
    }
