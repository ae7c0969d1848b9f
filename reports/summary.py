"""A design in words and as plain data."""

from __future__ import annotations

import textwrap
from base64 import b64encode
from dataclasses import replace
from html import escape
from typing import Any

import numpy as np

from ..blocks.block import Signal
from ..blocks.distributed.transport import TransportPDE
from ..blocks.lumped.timing import Delay
from ..errors import DesignError, gathered_warnings
from ..loops.robustness import Robustness, peaks_of
from ..loops.spectrum_check import SpectrumCheck, mismatch, rows_of
from ..loops.step_figures import StepFigures, step_figures
from ..numerics.arrays import Array, format_numbers
from ..numerics.linalg.eigen import by_real_part
from ..sim.spectrum import spectrum as spectrum_of
from ..support.breakdown import designing
from ..support.caches import remembered
from ..support.figures import as_bytes
from ..synthesis.design import Design, solve
from ..synthesis.halves.chain_half import ChainHalf
from ..synthesis.halves.half_design import HalfDesign, has_its_eigenvalues, role_of
from ..synthesis.methods.choice import ADVICE_IF_FRAGILE
from ..synthesis.promise import diagnosis, meets_promise
from ..transforms.chain import verdict_on
from .robustness_table import RobustnessTable

SUMMARY_FORMAT = 1

# A reduced loop whose eigenvalues are off by more than this gets a remark, since the table of
# assigned and achieved ones would otherwise look like a failure.
_VISIBLE_ERROR = 0.02
# The plant's eigenvalues that are listed: enough to show their spacing, and no more than a line
# or two.
_FEWEST_MODES = 4
_MOST_MODES = 12
# A summary tunes a filter only if that has at most this many entries. For four inputs and four
# outputs it takes two seconds, and that more than doubles with each further pair.
_MOST_TUNED_ENTRIES = 16
# A set-point's path is poor beyond this overshoot, or if it takes longer than this many times the
# inverse of the feedback's bandwidth. A good one takes about five.
_POOR_OVERSHOOT, _POOR_SLOWNESS = 0.2, 20
_HALF_POWER = 0.5**0.5  # the sensitivity at the bandwidth
_LINE_WIDTH = 92  # of a remark in the terminal


def open_loop_spectrum(design: Design) -> Array:
    """Return the plant's eigenvalues, the most unstable first."""
    view = design.models.pair.view
    has_transport = any(isinstance(block, Delay | TransportPDE) for block in view.blocks.values())
    if not has_transport:
        return by_real_part(np.linalg.eigvals(design.checked.loop.A))
    # A pipe's model has eigenvalues of its own, far to the left, which the pipe does not have.
    with gathered_warnings():
        return np.asarray(spectrum_of(view))


def spectra_by_half(design: Design) -> tuple[SpectrumCheck, SpectrumCheck]:
    """Return what the feedback and the observer assigned, each beside what this loop has."""
    count = len(design.feedback.spectrum.assigned)
    return rows_of(design.spectrum, slice(count)), rows_of(design.spectrum, slice(count, None))


def fragility(design: Design) -> str:
    """Say that a loop is fragile, whose fault that is, and what to try; or nothing if it is not."""
    measures = design.robustness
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
    if not (design.wish.is_auto or design.wish.limits):
        sentences += _on_best_filter(design)
    method = "" if design.feedback.pipes else design.method  # transport has no mu
    last = ADVICE_IF_FRAGILE.get(method, "more actuators or sensors")
    sentences.append(f"Try a higher max_noise_gain, a slower decay rate or observer, or {last}.")
    return " ".join(sentences)


@remembered(4)  # a command writes the remarks of its design three times
@designing()
def _on_best_filter(design: Design) -> tuple[str, ...]:
    """Say what filter_order="auto" would give, if it gives anything."""
    if np.prod(design.compensator.sizes) > _MOST_TUNED_ENTRIES:
        return ('filter_order = "auto" may help, and takes a while for so many loops.',)
    wish = replace(design.wish, filter_order="auto", noise_weight=0.0, use_derivative=False)
    try:
        with gathered_warnings():
            better = solve(design.models, wish, design.sampling)
    except DesignError:
        return ()
    sensitivity, noise = peaks_of(better.checked.loop, better.spectrum.assigned)
    return (
        f'With filter_order = "auto", the peak sensitivity is {sensitivity:.3g} and the noise '
        f"gain {noise:.3g}.",
    )


def _lines_on_aims(design: Design) -> list[str]:
    wish = design.wish
    lines = []
    if wish.has_aims:
        limits = "".join(f", {name} = {limit:g}" for name, limit in wish.limits.items())
        lines.append(f"filter              order {design.checked.filter_order}{limits}")
    if wish.frequencies:
        kinds = [f"the frequency {w:g}" if w else "constants" for w in wish.frequencies]
        held = design.compensator.held
        where = f", in y{list(held)}" if held else ""
        lines.append(f"rejects exactly     {', '.join(kinds)}{where}")
    return lines


def remarks(design: Design, *, has_follower: bool = False) -> list[str]:
    """Return what a user should know before relying on the design."""
    lines = [
        *_on_conditions(design),
        *_on_missed_eigenvalues(design),
        _on_operating_point(design),
        _on_range(design),
        _on_roll_off(design),
        _on_blocks_left_out(design),
        _on_reduction(design),
        "" if has_follower or design.follower else _on_set_point(design),
        fragility(design),
    ]
    return [line for line in lines if line]


def _on_conditions(design: Design) -> list[str]:
    lines = []
    for half in (design.feedback, design.observer):
        for condition in half.conditions:
            line = f"{condition.name}: {condition.statement}"
            is_worth_saying = not condition.holds or condition.notable
            if is_worth_saying and line not in lines:  # both halves may have found the same
                lines.append(line)
    return lines


def _on_missed_eigenvalues(design: Design) -> list[str]:
    lines = []
    for half in (design.feedback, design.observer):
        if not has_its_eigenvalues(half):
            lines.append(mismatch(half.spectrum, role_of(half), half.diagnosis))
    if not meets_promise(design):
        lines.append(mismatch(design.spectrum, "the closed loop", diagnosis(design)))
    return lines


def _on_operating_point(design: Design) -> str:
    if design.operating_point is None:
        return ""
    u, y = (format_numbers(values, 6) for values in design.operating_point)
    return f"The figures are for the plant linearised at u = {u} and y = {y}."


@remembered(4)
def on_all_plants(design: Design) -> RobustnessTable:
    """Return the margins on each plant that a design is for."""
    return design.robustness_on(design.plants)


def _on_range(design: Design) -> str:
    if not design.wish.others:
        return ""
    rows = list(on_all_plants(design))
    sensitivity, noise = np.max([(row.peak_sensitivity, row.noise_gain) for row in rows], axis=0)
    return (
        f"It is for {len(rows)} plants, and these figures are for the first. On all of them, the "
        f"peak sensitivity is at most {sensitivity:.3g}, the noise gain at most "
        f"{noise:.3g}, and the decay rate at least "
        f"{min(row.decay_rate for row in rows):.3g}."
    )


@remembered(4)
def _on_roll_off(design: Design) -> str:
    if not design.wish.roll_off:
        return ""
    try:
        with gathered_warnings():
            without = design.retuned(roll_off=None)
    except DesignError:
        return ""
    before, after = without.robustness, design.robustness
    return (
        f"The roll-off changes the peak sensitivity from {before.peak_sensitivity:.4g} to "
        f"{after.peak_sensitivity:.4g}, the noise gain from {before.noise_gain:.3g} to "
        f"{after.noise_gain:.3g}, and the order from {without.compensator.order} to "
        f"{design.compensator.order}."
    )


def _on_blocks_left_out(design: Design) -> str:
    plant = design.models.pair.plant.graph
    names = [name for name in design.models.pair.left_out if not isinstance(plant[name], Signal)]
    if not names:
        return ""
    return (
        f"Left out of the design, and of its figures: {', '.join(map(repr, names))}. These "
        "blocks only watch or disturb the loop, so no controller changes their own modes."
    )


def _on_reduction(design: Design) -> str:
    if design.rate_loss and design.wish.is_for_true_plants and not design.wish.tuning:
        return (
            "A reduced loop with limits keeps those, the decay rate and nearly its goal. It has "
            'eigenvalues of its own: in its summary, "achieved" is the nearest that it has.'
        )
    if design.rate_loss and design.spectrum.error > _VISIBLE_ERROR:
        return (
            "A reduced loop keeps the decay rate and the response, and not every assigned "
            'eigenvalue. In its summary, "achieved" is the nearest that it has.'
        )
    return ""


@remembered(4)
@designing()
def figures_of_steps(design: Design) -> StepFigures:
    """Return the figures of the compensator's steps, which are NaN if its loop is unstable."""
    spectrum = design.spectrum
    if not spectrum.decay_rate > 0:
        return StepFigures()
    return step_figures(design.checked.loop, spectrum.assigned, spectrum.decay_rate)


def rounded(value: float) -> str:
    """Return a figure with three digits, and with no exponent unless it is very large or small."""
    return f"{float(f'{value:.3g}'):g}"


def _on_set_point(design: Design) -> str:
    figures, measures = figures_of_steps(design), design.robustness
    bandwidth = measures.omega[np.argmax(measures.singular_values["S"][0] > _HALF_POWER)]
    if measures.is_fragile:  # which has a remark of its own
        return ""
    if figures.overshoot > _POOR_OVERSHOOT:
        fault = f"overshoots by {figures.overshoot:.0%}"
    elif figures.settling_time * bandwidth > _POOR_SLOWNESS:
        taken, needed = rounded(figures.settling_time), rounded(1 / bandwidth)
        fault = f"takes {taken}, though the feedback acts within {needed}"
    else:
        return ""
    return (
        f"This compensator follows a set-point poorly: a step {fault}. To move the plant, use "
        "design.sampled(sample_time).following(limits), or [following] in a plant file."
    )


def lines_on_feedback(design: Design) -> list[str]:
    """Return the lines on the response to a load, and on the margins."""
    figures, margins = figures_of_steps(design), repr(design.robustness).splitlines()
    if np.isnan(figures.load_peak):
        return margins
    end = f"settles at {figures.load_offset:.3g}" if figures.load_offset else "is back"
    return [
        f"unit load on u      y peaks at {figures.load_peak:.3g}, and {end} after "
        f"{rounded(figures.load_time)}",
        *margins,
    ]


def headline(design: Design) -> list[str]:
    """Return the lines on the compensator and its loop."""
    control, figures = design.compensator, figures_of_steps(design)
    time = rounded(figures.settling_time)
    step = f"settles to 2% in {time}, with {figures.overshoot:.1%} overshoot"
    timing = f", sampled every {control.sample_time:g}" if control.sample_time else ""
    if control.delay:
        timing += f", applied {control.delay:g} later"
    return [
        f"set-point step      {'there is none' if np.isnan(figures.overshoot) else step}",
        *lines_on_feedback(design),
        f"decay rate          {design.spectrum.decay_rate:.5g} on a finer model, "
        f"for a promised {design.spectrum.promised_rate:.5g}",
        f"order               {control.order}{timing}",
        *_lines_on_aims(design),
    ]


def indented(figures: list[str], paragraphs: list[str]) -> list[str]:
    """Return the lines of some figures under their title, and of the remarks that follow."""
    lines = [f"  {line}" for line in figures]
    for paragraph in paragraphs:
        lines += ["", textwrap.fill(paragraph, _LINE_WIDTH)]
    return lines


def leading_modes(design: Design) -> Array:
    """Return the plant's unstable eigenvalues and the next: from four to twelve in all."""
    values = open_loop_spectrum(design)
    n_unstable = np.count_nonzero(values.real >= 0)
    return values[: np.clip(n_unstable + 1, _FEWEST_MODES, _MOST_MODES)]


def _lines_on_steps(half: HalfDesign) -> list[str]:
    if not isinstance(half, ChainHalf):
        return []
    width = max(len(step.name) for step in half.steps)
    steps = (f"{step.name:{width}}  {', '.join(step.results)}".rstrip() for step in half.steps)
    return [*steps, verdict_on(half), ""]


def method_line(design: Design) -> str:
    """Say which method made the design and why, and which signals it gathers."""
    line = f"Method: {design.method}. {design.reason}".strip()
    signals = design.compensator.signals
    if signals:
        line += f" It drives {', '.join(signals[0])} and reads {', '.join(signals[1])}."
    return line


def as_text(design: Design) -> str:
    """Return the summary for a terminal."""
    lines = [design.name] if design.name else []
    if design.follower:
        lines += ["", repr(design.follower), ""]
    lines += ["Compensator", *indented(headline(design), remarks(design)), ""]
    if design.wish.others:
        lines += [textwrap.indent(repr(on_all_plants(design)), "  "), ""]
    lines.append(textwrap.fill(method_line(design), _LINE_WIDTH))
    lines.append(f"Open-loop spectrum: {format_numbers(leading_modes(design), 6)}, ...")
    titles = ("Feedback", "Observer")
    for title, half, spectrum in zip(
        titles, (design.feedback, design.observer), spectra_by_half(design), strict=True
    ):
        text = "\n".join([*_lines_on_steps(half), repr(spectrum)])
        lines += ["", title, textwrap.indent(text, "  ")]
    return "\n".join(lines)


def as_html(design: Design) -> str:
    """Return the summary with the picture of the steps, for a notebook."""
    picture = b64encode(as_bytes(design.plot_steps, "svg")).decode()
    image = f'<img alt="The steps" src="data:image/svg+xml;base64,{picture}">'
    return f"<pre>{escape(as_text(design))}</pre>{image}"


def _pairs(values: Array) -> list[list[float]]:
    return [[float(value.real), float(value.imag)] for value in values]


def finite(value: float) -> float | None:
    """Return a number as JSON takes it: None for infinity or NaN."""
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


def _peaks_as_data(row: Robustness) -> dict[str, float | None]:
    names = "peak_sensitivity", "noise_gain", "load_gain", "delay_margin", "decay_rate"
    return {name: finite(getattr(row, name)) for name in names}


def as_data(design: Design) -> dict[str, Any]:
    """Return the summary as JSON data: complex numbers are pairs, and infinity is null."""
    measures = design.robustness
    feedback, observer = design.feedback, design.observer
    feedback_spectrum, observer_spectrum = spectra_by_half(design)
    others = list(on_all_plants(design))[1:] if design.wish.others else []
    return {
        "format": SUMMARY_FORMAT,
        "name": design.name,
        **{name: finite(value) for name, value in figures_of_steps(design)._asdict().items()},
        "following": design.follower.summary() if design.follower else None,
        "method": design.method,
        "method_reason": design.reason,
        "converged": bool(design.converged),
        "decay_rate": design.spectrum.promised_rate,
        "achieved_decay_rate": design.spectrum.decay_rate,
        "order": design.compensator.order,
        "resolution": design.resolution,
        "sample_time": design.compensator.sample_time,
        "peak_sensitivity": measures.peak_sensitivity,
        "peak_frequency": measures.peak_frequency,
        "noise_gain": finite(measures.noise_gain),
        "least_noise_gain": finite(measures.least_noise_gain),
        "rejected_frequencies": list(design.wish.frequencies),
        "delay": design.compensator.delay,
        "gain_margins": [finite(factor) for factor in measures.gain_margins],
        "delay_margin": finite(measures.delay_margin),
        "compensator_is_stable": measures.compensator_is_stable,
        "fragile": measures.is_fragile,
        "load_gain": finite(measures.load_gain),
        "other_plants": [_peaks_as_data(row) for row in others],
        "remarks": remarks(design),
        "open_loop_spectrum": _pairs(leading_modes(design)),
        "feedback": _half_as_data(feedback, feedback_spectrum),
        "observer": _half_as_data(observer, observer_spectrum),
    }
