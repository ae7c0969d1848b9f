"""Plots of a design."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import DesignError
from ..graph.readout import terms_of_order
from ..numerics.arrays import Array
from ..numerics.functions.profile import Profile
from ..support.figures import Panels, legend, new_figure, panels, thin_log_ticks
from ..synthesis.design import Design
from ..synthesis.halves.chain_half import Observer, StateFeedback
from ..transforms.pictures import rows_of_stages
from ..transforms.step import caption_of
from .summary import open_loop_spectrum

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Inches between the two chains of steps, and above them for their titles.
_GAP = 0.4
# A plot of the spectra reaches a little beyond the fastest assigned eigenvalue, so that the
# achieved one beside it is seen.
_REACH = 1.05
# Its height also covers this many of the plant's leading eigenvalues, as the summary lists them.
_LEADING = 4
# If the assigned eigenvalues span more than this ratio, a linear axis would hide the slow ones.
_LINEAR_SPAN = 50
# A PDE's gain falls without bound. Its plot ends at this fraction of the peak, to keep that
# readable.
_LOWEST_GAIN = 1e-9


def plot_steps(design: Design, ax: Panels | None) -> Figure:
    """Draw the feedback's chain beside the observer's."""
    from ..graph.drawing.render import draw_rows, size_of_rows  # matplotlib is slow to import

    chains = [
        rows_of_stages(half.start, [(caption_of(s), s.after) for s in half.steps], expand=False)
        for half in (design.feedback, design.observer)
    ]
    if ax is None:
        ax = _axes_side_by_side([size_of_rows(rows) for rows in chains])
    figure, (both,) = panels(ax, 1, 2)
    for title, rows, panel in zip(("Feedback", "Observer"), chains, both, strict=True):
        draw_rows(rows, panel)
        panel.set_title(title, weight="bold")
    return figure


def _axes_side_by_side(sizes: list[Array]) -> list[Axes]:
    """Return axes of given widths and heights in a new figure, with their tops in line."""
    top = max(height for _, height in sizes)
    full_width = sum(width for width, _ in sizes) + _GAP
    full_height = top + _GAP
    figure = new_figure(full_width, full_height, layout=None)
    axes = []
    left = 0.0
    for width, height in sizes:
        corner = (left / full_width, (top - height) / full_height)
        axes.append(figure.add_axes((*corner, width / full_width, height / full_height)))
        left += width + _GAP
    return axes


def plot_spectra(design: Design, ax: Axes | None) -> Figure:
    """Draw the plant's, the assigned and the achieved eigenvalues."""
    figure, ((panel,),) = panels(ax, size=(7.5, 3.4))
    feedback, observer = design.feedback, design.observer
    rate = design.spectrum.promised_rate
    assigned = design.spectrum.assigned
    leftmost = _REACH * assigned.real.min()
    plant = open_loop_spectrum(design)
    loop = design.checked.loop.eigenvalues(rate)
    achieved = np.union1d(design.spectrum.achieved, loop[loop.real > leftmost])

    def mark(values: Array, label: str, **style: Any) -> None:
        panel.plot(values.real, values.imag, ls="none", fillstyle="none", label=label, **style)

    mark(plant[plant.real > leftmost], "open loop", marker="x", color="C3")
    mark(feedback.spectrum.assigned, "assigned, feedback", marker="o", color="C0", markersize=9)
    mark(observer.spectrum.assigned, "assigned, observer", marker="s", color="C2", markersize=8)
    mark(achieved, "achieved", marker="+", color="k", markersize=4)
    panel.axvline(0, color="k", linewidth=0.8)
    panel.axvline(-rate, color="k", linewidth=0.8, linestyle="--", label="promised rate")

    shown = np.concatenate([assigned, achieved, plant[:_LEADING]])
    height = max(1.3 * abs(shown.imag).max(), rate)
    panel.set(xlabel="real part", ylabel="imaginary part", ylim=(-height, height))
    if abs(assigned).max() > _LINEAR_SPAN * rate:
        panel.set_xscale("symlog", linthresh=10 ** np.ceil(np.log10(rate)))
    panel.grid(alpha=0.3)
    legend(
        panel,
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=5,
        frameon=False,
        columnspacing=1,
        handletextpad=0.3,
    )
    return figure


def plot_gains(design: Design, ax: Panels | None) -> Figure:
    """Draw the weight that each law puts on the PDE, and the observer's L(z)."""
    feedback, observer = design.feedback, design.observer
    if not isinstance(feedback, StateFeedback) or not isinstance(observer, Observer):
        raise DesignError("Only a feedback and an observer from pipelines have gains to plot.")
    figure, ((left, right),) = panels(ax, 1, 2, (5.2, 3.4))
    _draw_feedback_weight(feedback, left)
    if observer.form.shapes:
        _draw_modal_gain(observer.form.shapes, observer["K"].T, right)
    else:
        _draw_observer_gain(observer, right)
    if feedback.form.shapes:
        _tell_blocks_apart(left, "k")
        _tell_blocks_apart(right, "L")
    return figure


def _tell_blocks_apart(ax: Axes, name: str) -> None:
    """Give each line a colour of its own, and put PDEs of unlike lengths on one axis."""
    lines = ax.get_lines()
    points = [np.asarray(line.get_xdata()) for line in lines]
    for number, line in enumerate(lines):
        line.set_color(f"C{number}")
    lengths = [np.nanmax(z) for z in points]  # a NaN parts two pieces of a line
    if len(set(lengths)) > 1:
        for line, z, length in zip(lines, points, lengths, strict=True):
            line.set_xdata(z / length)
        ax.relim()
        ax.set_xlabel("$z$, as a fraction of each block's length")
    ax.set_ylabel(f"{name}$(z)$")
    ax.autoscale(axis="x", tight=True)
    legend(ax)


def _draw_feedback_weight(feedback: StateFeedback, ax: Axes) -> None:
    for term in terms_of_order(feedback.form.traced_law(pointwise=True), 0):
        weight: Profile | None = getattr(term.port, "profile", None)
        if weight is not None:
            name = f"k on {term.port.block.name}" if feedback.form.shapes else "k"
            (term.gain @ weight).plot(ax=ax, name=name)
    ax.set_title(r"Feedback: $u = \int k(z)\,x\,dz + \ldots$")


def _draw_modal_gain(shapes: Mapping[str, Any], gain: Array, ax: Axes) -> None:
    for name, shape in shapes.items():
        if isinstance(shape, Profile):
            (shape @ gain).plot(ax=ax, name=f"L on {name}")
    ax.set_title("Observer")


def _draw_observer_gain(observer: Observer, ax: Axes) -> None:
    try:
        gains = observer.gains
    except DesignError:
        ax.text(0.5, 0.5, "This observer has no gain L(z).", ha="center", transform=ax.transAxes)
        return
    gains.L.plot(ax=ax, name="L")
    for z, _, _ in gains.L_points:
        ax.axvline(z, color="k", linewidth=0.6)
    if gains.L_points:
        ax.set_title("Observer, with point terms at the vertical lines")
    else:
        ax.set_title("Observer")


def plot_singular_values(design: Design, ax: Panels | None) -> Figure:
    """Draw the singular values of the plant, the compensator, S and C S."""
    figure, axes = panels(ax, 2, 2, (4.6, 2.8), sharex=True)
    titles = {
        "G": "plant $G$",
        "C": "compensator $C$",
        "S": "sensitivity $S$",
        "CS": "noise to input, $CS$",
    }
    measures = design.robustness
    for (name, title), panel in zip(titles.items(), axes.flat, strict=True):
        values = measures.singular_values[name]
        if not values.any():  # the controller of a plant that is fast enough as it is
            panel.set(title=f"{title}: zero", xscale="log", yticks=[])
            continue
        panel.loglog(measures.omega, values.T, color="C0")
        panel.set(title=title, xlim=measures.omega[[0, -1]])
        bottom = max(panel.get_ylim()[0], _LOWEST_GAIN * values.max())
        panel.set_ylim(bottom, 3 * values.max())
        thin_log_ticks(panel)
        panel.grid(alpha=0.3)
    axes[1, 0].plot(measures.peak_frequency, measures.peak_sensitivity, "k.")
    axes[1, 0].set_title(f"{titles['S']}, peak {measures.peak_sensitivity:.3g}")
    for panel in axes[1]:
        panel.set_xlabel("angular frequency")
    return figure
