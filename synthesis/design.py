"""A finished design, as its user sees it."""

from __future__ import annotations

from base64 import b64encode
from dataclasses import replace
from functools import cached_property
from html import escape
from os import PathLike
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from ..controllers.compensator import signals_of
from ..errors import ConvergenceError, ModelError, gathered_warnings
from ..files.designs.writing import write_archive
from ..graph.bundles import with_usual_signals
from ..graph.graph import CouplingGraph
from ..loops.robustness import Robustness
from ..loops.spectrum_check import SpectrumCheck
from ..numerics.arrays import as_positive
from ..reports import loop_plots, plots
from ..reports.summary import as_data, as_text
from ..support.breakdown import designing
from ..support.figures import Panels, as_bytes
from ..support.names import unknown_name
from ..transforms.verify import Verification, verify
from .halves.observer import Observer
from .halves.state_feedback import StateFeedback
from .models.polynomial import Outcome, Synthesis
from .models.truncated import ModalSynthesis
from .promise import Solution, solve
from .tuning.wish import Settings

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_RETUNABLE = (
    "filter_order",
    "noise_weight",
    "roll_off",
    "use_derivative",
    "resolution",
    "tuning",
    "integral",
    "reject",
    "max_sensitivity",
    "max_noise_gain",
    "load",
)
# The search for the largest sample time starts at this share of the fastest time constant, and
# gives up at this multiple of the slowest. Its bisections leave an interval of 6%.
_FIRST_PERIOD = 0.1
_LONGEST_PERIOD = 100
_BISECTIONS = 4


class Design:
    """An output-feedback design. It is made by `design` or `load`, and prints as a summary.

    Attributes
    ----------
    plant : CouplingGraph
        The plant that it was designed for.
    feedback : StateFeedback or HalfDesign
        The state feedback, with its steps.
    observer : Observer or HalfDesign
        The observer, with its steps.
    compensator : Compensator
        The controller from y to u, as matrices.
    name : str
        The title of its summary.
    """

    def __init__(
        self, synthesis: Synthesis, tuning: Settings, outcome: Outcome, name: str = ""
    ) -> None:
        self._solution = Solution(synthesis, tuning, outcome, name)
        self.plant = synthesis.given_plant or synthesis.plant
        self.compensator = outcome.loop.compensator
        # Most designs have chains, whose steps and results a user's type checker should allow.
        self.feedback = cast(StateFeedback, synthesis.feedback)
        self.observer = cast(Observer, synthesis.observer)

    @property
    def name(self) -> str:
        """The title of the summary."""
        return self._solution.name

    @name.setter
    def name(self, name: str) -> None:
        self._solution = replace(self._solution, name=name)

    @property
    def method(self) -> str:
        """Either "backstepping" or "modal"; or "custom" or "mixed", for halves of your own."""
        return self._solution.method

    @property
    def spectrum(self) -> SpectrumCheck:
        """The assigned eigenvalues, beside those of the compensator's loop on a finer model."""
        return self._solution.spectrum

    @property
    def decay_rate(self) -> float:
        """The promised rate: that of the slowest assigned eigenvalue."""
        return self.spectrum.promised_rate

    @property
    def resolution(self) -> int:
        """The number of polynomials for each component in the observer's model.

        In a modal design, it is the number of states that stand for the fast modes.
        """
        return self._solution.outcome.resolution

    @property
    def converged(self) -> bool:
        """Whether every check passed. If not, a DesignWarning has said which one failed."""
        return self._solution.converged

    @cached_property
    def closed_loop(self) -> CouplingGraph:
        """The plant with the block "compensator". `Compensator.close_loop` has more options."""
        return self._solution.outcome.loop.compensator.close_loop(self.plant)

    @property
    def robustness(self) -> Robustness:
        """The peak sensitivity, the noise gain and the margins."""
        return self._solution.robustness

    def verify(self, tolerance: float = 1e-5) -> list[Verification]:
        """Verify each step of the feedback, and then of the observer.

        Parameters
        ----------
        tolerance : float
            The relative residual up to which a step passes.

        Returns
        -------
        list of Verification
        """
        return [verify(step, tolerance) for half in self._solution.halves for step in half.steps]

    @designing()
    def rate_on(self, plant: CouplingGraph) -> float:
        """Return the decay rate of this controller's loop around another plant.

        Parameters
        ----------
        plant : CouplingGraph
            A linear plant whose u and y have the sizes of this one's.

        Returns
        -------
        float
            Negative if that loop is unstable.
        """
        synthesis = self._solution.synthesis
        signals_of(plant, self.compensator)
        other = replace(synthesis, plant=with_usual_signals(plant, synthesis.signals))
        return other.judge(self.compensator, self.resolution).spectrum.decay_rate

    def retuned(self, **changes: object) -> Design:
        """Return the design with the same feedback and observer, and another compensator.

        Parameters
        ----------
        **changes
            Those arguments of `design` that shape the compensator, such as `filter_order`.

        Returns
        -------
        Design

        Examples
        --------
        >>> design = pb.design(pb.standard_plant(Lambda=1.0, A=5.0), 2.0)
        >>> better = design.retuned(filter_order=3)
        >>> better.robustness.peak_sensitivity < design.robustness.peak_sensitivity
        True
        """
        unknown = sorted(changes.keys() - _RETUNABLE)
        if unknown:
            raise ModelError(unknown_name("setting", unknown[0], _RETUNABLE))
        solution = self._solution.changed(**changes)
        solution.settings.warn_of_ignored()
        return design_of(solution)

    def reduced(self, rate_loss: float = 0.05) -> Design:
        """Return the design of the lowest order found that acts as this one does.

        When it starts from zero, its u stays within 10% of the peak of this controller's u.

        Parameters
        ----------
        rate_loss : float
            The share of the decay rate that its loop may lose.

        Returns
        -------
        Design
        """
        return design_of(self._solution.changed(rate_loss=as_positive(rate_loss, "rate_loss")))

    def sampled(self, sample_time: float, *, delay: float = 0.0) -> Design:
        """Return the design for a sampled y and a held u, with the same slow eigenvalues.

        Both gains and Q are made for the sampled plant.

        Parameters
        ----------
        sample_time : float
            The period.
        delay : float
            The time from reading y to applying u, up to one period.

        Returns
        -------
        Design

        Raises
        ------
        ConvergenceError
            If the period is too long for a working loop.
        """
        period = as_positive(sample_time, "sample_time")
        settings = self._solution.settings
        is_chosen_anew = settings.has_aims or isinstance(self._solution.synthesis, ModalSynthesis)
        resolution = settings.resolution if is_chosen_anew else self.resolution
        try:
            return design_of(
                self._solution.changed(sample_time=period, resolution=resolution, delay=delay)
            )
        except (ConvergenceError, ArithmeticError) as error:
            raise ConvergenceError(
                f"No working controller was found for the sample time {period:g}. Sample faster."
            ) from error

    def largest_sample_time(self) -> float:
        """Return the longest sample time up to which `sampled` gives a stable loop.

        The sensitivity grows without bound toward it, so stay well below. Limits and integral
        action are left aside here, and need a shorter time.

        Returns
        -------
        float
            Accurate to about 5%, and infinite if there is no such limit.
        """
        highest = max(self._solution.settings.frequencies, default=0)
        ceiling = np.pi / highest if highest else np.inf  # a sinusoid needs two samples
        plain = self
        if self._solution.settings.has_aims:
            plain = design_of(solve(self._solution.synthesis, Settings(), self.name))

        if not plain.compensator.C.any() and not plain.compensator.D.any():
            return ceiling  # the plant is fast enough with no control

        def works(period: float) -> bool:
            try:
                with gathered_warnings():
                    plain.sampled(period)
            except ConvergenceError:
                return False
            return True

        good = 0.0
        bad = _FIRST_PERIOD / abs(self.spectrum.assigned).max()
        while works(bad):
            good = bad
            bad = 2 * bad
            if good > _LONGEST_PERIOD / self.decay_rate:
                return ceiling
        for _ in range(_BISECTIONS):
            middle = (good + bad) / 2
            if works(middle):
                good = middle
            else:
                bad = middle
        return float(min(good, ceiling))

    def save(self, path: str | PathLike[str]) -> None:
        """Write the whole design into one .npz file, which `load` reads.

        Parameters
        ----------
        path : str or path
            The file. It is replaced whole or not at all.
        """
        write_archive(self._solution, path)

    def summary(self) -> dict[str, Any]:
        """Return the design's figures as plain data.

        Returns
        -------
        dict
            The contents of summary.json.
        """
        return as_data(self._solution)

    def plot_steps(self, *, ax: Panels | None = None) -> Figure:
        """Draw both chains of steps, as the paper's Figs. 1 and 2.

        Parameters
        ----------
        ax : Panels, optional
            Two axes; by default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return plots.plot_steps(self._solution, ax)

    def plot_spectra(self, *, ax: Axes | None = None) -> Figure:
        """Draw the plant's eigenvalues, the assigned ones and the achieved ones.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return plots.plot_spectra(self._solution, ax)

    def plot_gains(self, *, ax: Panels | None = None) -> Figure:
        """Draw the feedback's weight on the PDE and the observer's L(z).

        Parameters
        ----------
        ax : Panels, optional
            Two axes; by default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return plots.plot_gains(self._solution, ax)

    def plot_singular_values(self, *, ax: Panels | None = None) -> Figure:
        """Draw the singular values of G, C, S and C S over frequency.

        Parameters
        ----------
        ax : Panels, optional
            2 x 2 axes; by default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return plots.plot_singular_values(self._solution, ax)

    def plot_responses(self, *, ax: Panels | None = None) -> Figure:
        """Draw y after a unit step of each set-point, and of a load that adds to each input.

        Parameters
        ----------
        ax : Panels, optional
            Two axes; by default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return loop_plots.plot_responses(self._solution, ax)

    def plot_nyquist(self, *, ax: Axes | None = None) -> Figure:
        """Draw the loop's gain around -1; with several loops, its eigenvalues.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return loop_plots.plot_nyquist(self._solution, ax)

    def plot_tradeoff(self, *, ax: Axes | None = None) -> Figure:
        """Draw the lowest peak sensitivity for each noise gain, and mark this design.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return loop_plots.plot_tradeoff(self._solution, ax)

    def _repr_html_(self) -> str:
        picture = b64encode(as_bytes(self.plot_steps, "svg")).decode()
        image = f'<img alt="The steps" src="data:image/svg+xml;base64,{picture}">'
        return f"<pre>{escape(repr(self))}</pre>{image}"

    def __repr__(self) -> str:
        return as_text(self._solution)


def design_of(solution: Solution) -> Design:
    """Return a solution as its user sees it."""
    design = Design(solution.synthesis, solution.settings, solution.outcome, solution.name)
    design._solution = solution  # with its reason and its operating point
    design.compensator = solution.compensator
    return design


def solution_of(design: Design) -> Solution:
    """Return the data behind a design."""
    return design._solution
