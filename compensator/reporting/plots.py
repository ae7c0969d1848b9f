"""Plots of a design."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure

from ...errors import DesignError
from ...numerics.functions.profile import Profile
from ...support.figures import detached, legend, new_figure, panels
from .summary import open_loop_spectrum

if TYPE_CHECKING:
    from ..design import Design


def plot_steps(design: Design, ax: Any) -> Figure:
    """Draw the feedback's chain beside the observer's."""
    chains = {"Feedback": design.feedback, "Observer": design.observer}
    if ax is None:
        sizes = np.array([detached(chain.draw).get_size_inches() for chain in chains.values()])
        total = np.array([sizes[:, 0].sum() + 0.4, sizes[:, 1].max() + 0.4])
        figure, lefts = new_figure(total[0], total[1], layout=None), [0, sizes[0, 0] + 0.4]
        corners = (
            np.array([x, sizes[:, 1].max() - size[1]]) for x, size in zip(lefts, sizes, strict=True)
        )
        ax = [
            figure.add_axes((*(c / total), *(size / total)))
            for c, size in zip(corners, sizes, strict=True)
        ]
    figure, axes = panels(ax, 1, 2)
    for (title, chain), panel in zip(chains.items(), axes.flat, strict=True):
        chain.draw(ax=panel)
        panel.set_title(title, weight="bold")
    return figure


def plot_spectra(design: Design, ax: Any) -> Figure:
    """Draw the plant's, the assigned and the achieved eigenvalues."""
    figure, ((ax,),) = panels(ax, size=(7.5, 3.4))
    plant, wanted = open_loop_spectrum(design), design.spectrum.assigned
    halves = design.feedback.spectrum, design.observer.spectrum
    found = design._outcome.loop.eigenvalues(design.decay_rate)
    achieved = np.union1d(design.spectrum.achieved, found[found.real > 1.05 * wanted.real.min()])
    style: Any
    for values, label, style in [
        (plant[plant.real > 1.05 * wanted.real.min()], "open loop", {"marker": "x", "color": "C3"}),
        (halves[0].assigned, "assigned, feedback", {"marker": "o", "color": "C0", "markersize": 9}),
        (halves[1].assigned, "assigned, observer", {"marker": "s", "color": "C2", "markersize": 8}),
        (achieved, "achieved", {"marker": "+", "color": "k", "markersize": 4}),
    ]:
        ax.plot(values.real, values.imag, ls="none", fillstyle="none", label=label, **style)
    ax.axvline(0, color="k", linewidth=0.8)
    ax.axvline(-design.decay_rate, color="k", linewidth=0.8, linestyle="--", label="promised rate")
    height = max(1.3 * abs(np.r_[wanted, achieved, plant[:4]].imag).max(), design.decay_rate)
    ax.set(xlabel="real part", ylabel="imaginary part", ylim=(-height, height))
    if abs(wanted).max() > 50 * design.decay_rate:
        ax.set_xscale("symlog", linthresh=10 ** np.ceil(np.log10(design.decay_rate)))
    ax.grid(alpha=0.3)
    legend(
        ax,
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=5,
        frameon=False,
        columnspacing=1,
        handletextpad=0.3,
    )
    return figure


def plot_gains(design: Design, ax: Any) -> Figure:
    """Draw the weight that each law puts on the PDE, and the observer's L(z)."""
    figure, ((left, right),) = panels(ax, 1, 2, (5.2, 3.4))
    law = design.feedback._trace_law(pointwise=True)._of_order(0)
    for term in law:
        weight: Profile | None = getattr(term.port, "profile", None)
        if weight is not None:
            (term.gain @ weight).plot(ax=left, name="k")
    left.set_title(r"Feedback: $u = \int k(z)\,x\,dz + \ldots$")
    try:
        gains = design.observer.gains
    except DesignError:
        right.text(
            0.5, 0.5, "This observer has no gain L(z).", ha="center", transform=right.transAxes
        )
        return figure
    gains.L.plot(ax=right, name="L")
    for z, _, _ in gains.L_points:
        right.axvline(z, color="k", linewidth=0.6)
    right.set_title("Observer" + ", with point terms at the vertical lines" * bool(gains.L_points))
    return figure


def plot_singular_values(design: Design, ax: Any) -> Figure:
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
        panel.set_ylim(bottom=max(panel.get_ylim()[0], 1e-9 * values.max()), top=3 * values.max())
        panel.grid(alpha=0.3)
    axes[1, 0].plot(measures.peak_frequency, measures.peak_sensitivity, "k.")
    axes[1, 0].set_title(f"{titles['S']}, peak {measures.peak_sensitivity:.3g}")
    for panel in axes[1]:
        panel.set_xlabel("angular frequency")
    return figure
