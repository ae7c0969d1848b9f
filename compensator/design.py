"""The whole design: feedback, observer and compensator, with their checks."""

from __future__ import annotations

from base64 import b64encode
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from html import escape
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from ..blocks.lumped.ode import ODE
from ..errors import ConvergenceError, DesignWarning, ModelError, gathered_warnings, warn
from ..graph.graph import CouplingGraph, unknown_name
from ..graph.signals import bystanders, control_view, side_groups
from ..numerics.arrays import as_positive
from ..support.breakdown import designing
from ..support.figures import as_bytes
from ..transforms.pipeline import Pipeline
from ..transforms.verify import Verification
from .compensator import Compensator
from .halves.chain_half import Observer, StateFeedback
from .halves.designing import feedback_for, observer_for
from .judging.robustness import Robustness, analyse
from .judging.spectrum_check import TOO_SENSITIVE, SpectrumCheck
from .reporting.summary import as_data, as_text
from .synthesis import Outcome, Synthesis
from .tuning.fit import Tuning

if TYPE_CHECKING:
    from matplotlib.figure import Figure

OBSERVER_SPEED = 2.0


class Design:
    """An output-feedback design for `plant`: its `feedback`, `observer` and `compensator`.

    It is made by `design` or `load`. Printing it gives a summary.
    """

    def __init__(
        self, synthesis: Synthesis, tuning: Tuning, outcome: Outcome, name: str = ""
    ) -> None:
        self._synthesis, self._tuning, self._outcome, self.name = synthesis, tuning, outcome, name
        self.plant: CouplingGraph = synthesis.plant
        self.feedback: StateFeedback = synthesis.feedback
        self.observer: Observer = synthesis.observer
        self.compensator: Compensator = outcome.loop.compensator

    @classmethod
    @designing()
    def _build(cls, synthesis: Synthesis, tuning: Tuning, name: str) -> Design:
        result = cls(synthesis, tuning, synthesis.build(tuning), name)
        if not result._meets_its_promise:
            timing = f" sampled every {tuning.sample_time:g}" if tuning.sample_time else ""
            result.spectrum._complain(f"the closed loop{timing}", result._diagnosis)
        return result

    @property
    def spectrum(self) -> SpectrumCheck:
        """The assigned eigenvalues, beside those of the compensator's loop on a finer model."""
        return self._outcome.spectrum

    @property
    def decay_rate(self) -> float:
        """The promised rate: that of the slowest assigned eigenvalue."""
        return self.spectrum.promised_rate

    @property
    def resolution(self) -> int:
        """The number of polynomials for each component in the observer's model."""
        return self._outcome.resolution

    @property
    def _meets_its_promise(self) -> bool:
        tuning = self._tuning
        if tuning.rate_loss:
            return self.spectrum.decay_rate >= (1 - tuning.rate_loss) * self.decay_rate
        # Where more eigenvalues or larger terms join the loop, rounding alone scatters the inner
        # ones of its crowd. The slowest is not affected.
        crowded = tuning.filter_order or tuning.use_derivative or tuning.sample_time
        return self.spectrum._badness(np.inf if crowded else 0.02) <= 1

    @property
    def _diagnosis(self) -> str:
        """Why the loop may miss its eigenvalues, and what to try."""
        for half in (self.feedback, self.observer):
            if not half.converged:
                return half._diagnosis
        if self._tuning.sample_time:
            return "Sample faster."
        if self._tuning.resolution:
            return "Raise `resolution`, or leave it out."
        return TOO_SENSITIVE

    @property
    def _has_its_eigenvalues(self) -> bool:
        halves = (self.feedback, self.observer)
        return self._meets_its_promise and all(half.spectrum._badness() <= 1 for half in halves)

    @property
    def converged(self) -> bool:
        """Whether every check passed. If not, a DesignWarning has said which one failed."""
        return self.feedback.converged and self.observer.converged and self._meets_its_promise

    @cached_property
    def closed_loop(self) -> CouplingGraph:
        """The plant with the block "compensator". `compensator.close_loop` has more options."""
        return self.compensator.close_loop(self.plant)

    @cached_property
    def robustness(self) -> Robustness:
        """Peak sensitivity, noise gain and margins."""
        with designing():
            return analyse(self._outcome.loop, self.spectrum.assigned)

    def verify(self, tolerance: float = 1e-5) -> list[Verification]:
        """Verify each step of the feedback, and then of the observer."""
        return self.feedback.verify(tolerance) + self.observer.verify(tolerance)

    def rate_on(self, plant: CouplingGraph) -> float:
        """Return the loop's decay rate around another linear plant; negative if unstable."""
        self.compensator._signals(plant)
        with designing():
            return (
                replace(self._synthesis, plant=plant)
                .judge(self.compensator, self.resolution)
                .spectrum.decay_rate
            )

    def _with(self, **changes: Any) -> Design:
        return Design._build(self._synthesis, replace(self._tuning, **changes), self.name)

    def retuned(self, **changes: Any) -> Design:
        """Return the design with other settings of the compensator, as `design` lists them."""
        known = ("filter_order", "noise_weight", "roll_off", "use_derivative", "resolution")
        for name in changes.keys() - known:
            raise ModelError(unknown_name("setting", name, known))
        return self._with(**changes)

    def reduced(self, rate_loss: float = 0.05) -> Design:
        """Return the design of the lowest order found that acts as this one does.

        Its loop loses at most the share `rate_loss` of the decay rate. When it starts from zero,
        its u stays within 10% of the peak of this controller's u.
        """
        return self._with(rate_loss=as_positive(rate_loss, "rate_loss"))

    def sampled(self, sample_time: float) -> Design:
        """Return the design for a sampled y and a held u, with the same slow eigenvalues.

        Both gains and Q are made for the sampled plant. It raises if that loop is not good.
        """
        period = as_positive(sample_time, "sample_time")
        try:
            return self._with(sample_time=period, resolution=self.resolution)
        except (ConvergenceError, ArithmeticError) as error:
            raise ConvergenceError(
                f"No working controller was found for the sample time {period:g}. Sample faster."
            ) from error

    def largest_sample_time(self) -> float:
        """Return, to 5%, the longest sample time up to which `sampled` gives a stable loop.

        The sensitivity grows without bound toward it, so stay well below.
        """

        def works(period: float) -> bool:
            try:
                with gathered_warnings():
                    self.sampled(period)
            except ConvergenceError:
                return False
            return True

        good, bad = 0.0, 0.1 / abs(self.spectrum.assigned).max()
        while works(bad):
            good, bad = bad, 2 * bad
            if good > 100 / self.decay_rate:
                return np.inf
        for _ in range(4):
            middle = (good + bad) / 2
            good, bad = (middle, bad) if works(middle) else (good, middle)
        return float(good)

    @cached_property
    def _without_roll_off(self) -> Design | None:
        """The design to compare with, whose own faults are not this one's."""
        try:
            with gathered_warnings():
                return self._with(roll_off=None)
        except ConvergenceError:
            return None

    def save(self, path: str | PathLike[str]) -> None:
        """Write the whole design into one .npz file, which `load` reads."""
        from .reporting.archive import save

        save(self, path)

    def summary(self) -> dict[str, Any]:
        """Return the contents of summary.json."""
        return as_data(self)

    def plot_steps(self, *, ax: Any = None) -> Figure:
        """Draw both chains of steps, as the paper's Figs. 1 and 2; `ax` is two axes."""
        from .reporting.plots import plot_steps

        return plot_steps(self, ax)

    def plot_spectra(self, *, ax: Any = None) -> Figure:
        """Draw the plant's eigenvalues, the assigned ones and the achieved ones."""
        from .reporting.plots import plot_spectra

        return plot_spectra(self, ax)

    def plot_gains(self, *, ax: Any = None) -> Figure:
        """Draw the feedback's weight on the PDE and the observer's L(z); `ax` is two axes."""
        from .reporting.plots import plot_gains

        return plot_gains(self, ax)

    def plot_singular_values(self, *, ax: Any = None) -> Figure:
        """Draw the singular values of G, C, S and C S over frequency; `ax` is 2 x 2 axes."""
        from .reporting.plots import plot_singular_values

        return plot_singular_values(self, ax)

    def _repr_html_(self) -> str:
        picture = b64encode(as_bytes(self.plot_steps, "svg")).decode()
        image = f'<img alt="The steps" src="data:image/svg+xml;base64,{picture}">'
        return f"<pre>{escape(repr(self))}</pre>{image}"

    def __repr__(self) -> str:
        return as_text(self)


def _left_out(
    plant: CouplingGraph, finished: Sequence[StateFeedback | Observer], decay_rate: float
) -> set[str]:
    """Return the blocks beside the loop that both halves are to be designed without."""
    if not finished:
        return bystanders(plant, decay_rate)
    beside = set().union(*side_groups(plant))
    first, *others = (beside - set(half.start) for half in finished)
    differing = [n for other in others for n in first ^ other if isinstance(plant[n], ODE)]
    if differing:
        raise ModelError(
            f"Block '{differing[0]}' only watches, and only one of the two halves was designed "
            f"with it. Design both for plant.without('{differing[0]}')."
        )
    return first


@designing()
def design(
    plant: CouplingGraph,
    decay_rate: float | None = None,
    *,
    feedback: Pipeline | StateFeedback | None = None,
    observer: Pipeline | Observer | None = None,
    filter_order: int = 0,
    noise_weight: float = 0.0,
    roll_off: float | None = None,
    use_derivative: bool = False,
    resolution: int | None = None,
    name: str = "",
) -> Design:
    """Return an output-feedback design for a plant, from its input "u" and its output "y".

    Give a `decay_rate`, to have mu and the poles chosen, or the `feedback` and the `observer` as
    pipelines or as finished designs. An observer that is left out is made twice as fast as the
    feedback. The rest shapes the compensator, u = K X + Q (y - C X), and moves no eigenvalue:

    filter_order    the order of Q. A higher one lowers the peak sensitivity.
    noise_weight    how much the noise gain counts against the sensitivity; at 1, equally.
    roll_off        the frequency of a low pass in Q, which makes the compensator strictly proper.
    use_derivative  the paper's law, which is fed y' as well, in the place of a fitted Q.
    resolution      polynomials for each component in the observer's model; chosen if left out.

    A failed condition raises a DesignError. If the loop misses its eigenvalues, there is a
    DesignWarning, or a ConvergenceError if it decays at less than half the promised rate.
    """
    tuning = Tuning(filter_order, noise_weight, roll_off, use_derivative, resolution)
    control_view(plant)
    if decay_rate is not None:
        decay_rate = as_positive(decay_rate, "decay_rate")
    elif feedback is None:
        raise ModelError("Give a decay_rate, or a pipeline for the feedback.")
    finished = [half for half in (feedback, observer) if isinstance(half, StateFeedback | Observer)]
    if any(half.plant is not plant for half in finished):
        raise ModelError(
            "The feedback and the observer must have been designed for this very plant."
        )
    # A pipeline's poles were counted for the plant with all its stable ODEs.
    is_ours = feedback is None and observer is None
    left_out = _left_out(plant, finished, decay_rate if decay_rate and is_ours else 0.0)
    if not isinstance(feedback, StateFeedback):
        feedback = feedback_for(plant, decay_rate if feedback is None else feedback, left_out)
    if not isinstance(observer, Observer):
        rate = OBSERVER_SPEED * (decay_rate or feedback.spectrum.promised_rate)
        observer = observer_for(plant, rate if observer is None else observer, left_out)
    result = Design._build(Synthesis(plant, feedback, observer), tuning, name)
    if decay_rate and result.decay_rate < decay_rate * (1 - 1e-9):
        slowest = result.spectrum.blocks[result.spectrum.assigned.real.argmax()]
        warn(
            f"The decay rate is {result.decay_rate:.4g}, not {decay_rate:g}: block '{slowest}' has "
            "a fixed mode, or was given a pole or a mu, that is slower.",
            DesignWarning,
        )
    return result
