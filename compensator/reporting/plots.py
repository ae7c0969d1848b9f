"""Plots of a design."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ...errors import DesignError
from ...graph.readout import terms_of_order
from ...numerics.functions.profile import Profile
from ...support.figures import detached, legend, new_figure, panels
from ...transforms.chain import Chain
from ..halves.chain_half import traced_law
from ..halves.observer import Observer
from ..halves.state_feedback import StateFeedback
from ..solution import Solution
from .summary import open_loop_spectrum

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_steps(solution: Solution, ax: Any) -> Figure:
    """Draw the feedback's chain beside the observer's."""
    feedback, observer = (Chain(half.start, half.steps) for half in solution.halves)
    chains = {"Feedback": feedback, "Observer": observer}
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


def plot_spectra(solution: Solution, ax: Any) -> Figure:
    """Draw the plant's, the assigned and the achieved eigenvalues."""
    figure, ((ax,),) = panels(ax, size=(7.5, 3.4))
    plant, wanted = open_loop_spectrum(solution), solution.spectrum.assigned
    halves = solution.synthesis.feedback.spectrum, solution.synthesis.observer.spectrum
    found = solution.outcome.loop.eigenvalues(solution.spectrum.promised_rate)
    achieved = np.union1d(solution.spectrum.achieved, found[found.real > 1.05 * wanted.real.min()])
    style: Any
    for values, label, style in [
        (plant[plant.real > 1.05 * wanted.real.min()], "open loop", {"marker": "x", "color": "C3"}),
        (halves[0].assigned, "assigned, feedback", {"marker": "o", "color": "C0", "markersize": 9}),
        (halves[1].assigned, "assigned, observer", {"marker": "s", "color": "C2", "markersize": 8}),
        (achieved, "achieved", {"marker": "+", "color": "k", "markersize": 4}),
    ]:
        ax.plot(values.real, values.imag, ls="none", fillstyle="none", label=label, **style)
    ax.axvline(0, color="k", linewidth=0.8)
    ax.axvline(
        -solution.spectrum.promised_rate,
        color="k",
        linewidth=0.8,
        linestyle="--",
        label="promised rate",
    )
    height = max(
        1.3 * abs(np.r_[wanted, achieved, plant[:4]].imag).max(), solution.spectrum.promised_rate
    )
    ax.set(xlabel="real part", ylabel="imaginary part", ylim=(-height, height))
    if abs(wanted).max() > 50 * solution.spectrum.promised_rate:
        ax.set_xscale("symlog", linthresh=10 ** np.ceil(np.log10(solution.spectrum.promised_rate)))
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


def plot_gains(solution: Solution, ax: Any) -> Figure:
    """Draw the weight that each law puts on the PDE, and the observer's L(z)."""
    feedback, observer = solution.halves
    if not isinstance(feedback, StateFeedback) or not isinstance(observer, Observer):
        raise DesignError("Only a feedback and an observer from pipelines have gains to plot.")
    figure, ((left, right),) = panels(ax, 1, 2, (5.2, 3.4))
    law = terms_of_order(traced_law(feedback, pointwise=True), 0)
    for term in law:
        weight: Profile | None = getattr(term.port, "profile", None)
        if weight is not None:
            (term.gain @ weight).plot(ax=left, name="k")
    left.set_title(r"Feedback: $u = \int k(z)\,x\,dz + \ldots$")
    try:
        gains = observer.gains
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


def plot_singular_values(solution: Solution, ax: Any) -> Figure:
    """Draw the singular values of the plant, the compensator, S and C S."""
    figure, axes = panels(ax, 2, 2, (4.6, 2.8), sharex=True)
    titles = {
        "G": "plant $G$",
        "C": "compensator $C$",
        "S": "sensitivity $S$",
        "CS": "noise to input, $CS$",
    }
    measures = solution.robustness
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
