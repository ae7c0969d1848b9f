"""The plots by which an engineer judges a loop."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ..controllers.compensator import held_places
from ..errors import DesignError, gathered_warnings
from ..loops.robustness import peaks_of
from ..numerics.arrays import Array
from ..support.figures import Panels, label_time, legend, panels
from ..support.names import subscripted
from ..synthesis.design import Design, solve
from ..synthesis.tuning.filter_problem import FilterProblem
from ..synthesis.tuning.user_tuning import Tuning
from ..synthesis.tuning.wish import Wish

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# A step response is drawn for this many of the slowest time constants, at about this many times.
_TIME_CONSTANTS = 10
_TIMES = 600
# The trade-off is found at these multiples of the design's noise gain.
_MULTIPLES = np.geomspace(1 / 16, 16, 9)
# A design with no usable noise gain of its own is compared at this multiple of the least possible.
_ABOVE_LEAST = 10
# A Nyquist plot shows this square, which holds -1, the origin and the sensitivity's circle.
_REAL_RANGE = (-2.5, 1.5)
_IMAGINARY_RANGE = (-2.0, 2.0)
# Its curves have this many times the frequencies of the robustness measures, to look smooth.
_FINER = 4


class _LowestSensitivity(Tuning):
    def apply(self, problem: FilterProblem) -> None:
        problem.minimise(problem.sensitivity)


def _middle_noise_gain(design: Design) -> float:
    """Return the noise gain around which the trade-off is drawn."""
    measures = design.robustness
    if 0 < measures.noise_gain < np.inf:
        return measures.noise_gain
    # The design uses y', or does nothing.
    if measures.least_noise_gain:
        return _ABOVE_LEAST * measures.least_noise_gain
    G, _ = design.checked.loop.responses(np.array([design.spectrum.promised_rate]))
    return 1 / float(np.linalg.norm(G[0], 2))


def trade_off(design: Design) -> Array:
    """Return rows of a peak sensitivity and a noise gain, which other filters give."""
    kept = Wish(integral=design.wish.integral, reject=design.wish.reject, others=design.wish.others)
    points = []
    for limit in _middle_noise_gain(design) * _MULTIPLES:
        if limit <= design.robustness.least_noise_gain:
            continue
        with suppress(DesignError), gathered_warnings():
            wish = replace(kept, max_noise_gain=limit, tuning=_LowestSensitivity())
            other = solve(design.models, wish, design.sampling)
            points.append(peaks_of(other.checked.loop, other.spectrum.assigned))
    return np.reshape(points, (-1, 2))


def plot_tradeoff(design: Design, ax: Axes | None) -> Figure:
    """Draw the lowest peak sensitivity over the noise gain, with the design and the bound."""
    from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

    figure, ((panel,),) = panels(ax, size=(5.6, 3.8))
    measures = design.robustness
    sensitivity, noise = trade_off(design).T
    panel.loglog(noise, sensitivity, ".-", label="the best filter")
    if 0 < measures.noise_gain < np.inf:
        panel.plot(measures.noise_gain, measures.peak_sensitivity, "C3o", label="this design")
    else:
        panel.axhline(measures.peak_sensitivity, color="C3", label="this design")
    if measures.least_noise_gain:
        panel.axvline(
            measures.least_noise_gain, color="k", ls="--", label="no controller is left of this"
        )
    low, high = panel.get_ylim()
    steps = (1, 2, 5) if high > 5 * low else (1, 1.2, 1.4, 1.7, 2, 2.5, 3, 4, 5, 6, 8)
    panel.yaxis.set_major_locator(LogLocator(subs=steps))
    panel.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    panel.yaxis.set_minor_formatter(NullFormatter())
    panel.set(xlabel="noise gain", ylabel="peak sensitivity")
    panel.set_title(f"At the decay rate {design.spectrum.promised_rate:.3g}")
    panel.grid(alpha=0.3)
    legend(panel)
    return figure


def plot_responses(design: Design, ax: Panels | None) -> Figure:
    """Draw y after a unit step of each set-point, and of a load at each input."""
    figure, ((left, right),) = panels(ax, 1, 2, (5.0, 3.4))
    duration = _TIME_CONSTANTS / design.spectrum.promised_rate
    times, to_set_points, to_loads = design.checked.loop.step_responses(duration, _TIMES)
    held = held_places(design.compensator)
    for panel, values, cause in [(left, to_set_points, "r"), (right, to_loads, "u")]:
        for step, output in np.ndindex(values.shape[2], values.shape[1]):
            own_output = held[step] if cause == "r" else step
            is_own = output == own_output or values.shape[1] == 1
            label = f"{subscripted('y', output)} from {subscripted(cause, step)}"
            panel.plot(times, values[:, output, step], "-" if is_own else "--", label=label)
        panel.set(ylabel="y", xlim=(0, times[-1]))
        label_time(panel)
        panel.grid(alpha=0.3)
        if values[0].size > 1:
            legend(panel, ncols=values.shape[2])
    left.set_title("Step of the set-point" if to_set_points.size else "There is no set-point")
    right.set_title("Step of a load that adds to u")
    return figure


def plot_nyquist(design: Design, ax: Axes | None) -> Figure:
    """Draw the eigenvalues of the loop's gain -G C, and the circle of the peak sensitivity."""
    from scipy.optimize import linear_sum_assignment  # slow to import

    figure, ((panel,),) = panels(ax, size=(5.0, 5.0))
    measures = design.robustness
    omega = np.geomspace(measures.omega[0], measures.omega[-1], _FINER * len(measures.omega))
    G, C = design.checked.loop.responses(omega)
    n_outputs, n_inputs = G.shape[1:]
    # G C and C G have the same eigenvalues but for zeros, so the smaller is taken.
    loci = np.linalg.eigvals(-G @ C if n_outputs <= n_inputs else -C @ G)
    for k in range(1, len(loci)):  # so that each column is one curve
        distances = abs(loci[k - 1, :, None] - loci[k])
        _, nearest = linear_sum_assignment(distances)
        loci[k] = loci[k, nearest]
    for number, locus in enumerate(loci.T):
        label = "$-GC$, for positive frequencies" if number == 0 else None
        panel.plot(locus.real, locus.imag, color=f"C{number}", label=label)
        panel.plot(locus.real, -locus.imag, color=f"C{number}", linestyle=":", linewidth=0.8)
    circle = -1 + np.exp(1j * np.linspace(0, 2 * np.pi, 100)) / measures.peak_sensitivity
    panel.plot(circle.real, circle.imag, "C3--", linewidth=1, label="1 / peak sensitivity")
    panel.plot(-1, 0, "C3+")
    panel.set(xlim=_REAL_RANGE, ylim=_IMAGINARY_RANGE, aspect="equal")
    panel.set(xlabel="real part", ylabel="imaginary part")
    panel.grid(alpha=0.3)
    legend(panel, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    return figure
