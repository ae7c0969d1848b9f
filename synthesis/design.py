"""A finished design, as its user sees it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from os import PathLike
from typing import TYPE_CHECKING, Any, cast, overload

import numpy as np

from ..controllers.compensator import signals_of
from ..errors import ConvergenceError, ModelError, gathered_warnings
from ..graph.graph import CouplingGraph
from ..loops.loop import CheckedLoop
from ..loops.robustness import Robustness, analyse
from ..loops.spectrum_check import SpectrumCheck
from ..numerics.arrays import Array, as_positive
from ..sim.results.states import States
from ..support.breakdown import designing
from ..support.figures import Panels
from ..support.trace import Trace, attempt
from ..transforms.verify import Verification, verify
from .designed_loop import DesignedLoop
from .filter_search import FRACTION_TO_REDUCE, USUAL_FRACTION, FilterSearch, Found
from .following.follower import Follower
from .following.making import follower_for
from .following.operating_point import values_at
from .following.request import request_of
from .following.watched import Quantity, Range
from .halves.chain_half import Observer, StateFeedback
from .looking_up import load_of
from .models.observer_models import ObserverModels
from .plant_list import Plants, labelled_plants, naming_plant
from .promise import check_promise, meets_promise
from .rate_search import found_at_best_rate
from .reduction.search import reduced_loop
from .sampling import Sampling, longest_period
from .tuning.wish import Wish

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ..reports.robustness_table import RobustnessTable


class Design:
    """An output-feedback design. It is made by `design` or `load`, and prints as a summary.

    Attributes
    ----------
    plant : CouplingGraph
        The plant that it was designed for; of a list, the first.
    plants : tuple of CouplingGraph
        All of that list.
    feedback : StateFeedback or HalfDesign
        The state feedback, with its steps.
    observer : Observer or HalfDesign
        The observer, with its steps.
    compensator : Compensator
        The controller from y to u, as matrices.
    name : str
        The title of its summary.
    trace : Trace
        What the searches tried, and why they gave it up. Print it.
    follower : Follower or None
        The one that the table [following] of its plant file asks for. It is saved with the design.
    """

    name: str = ""
    follower: Follower | None = None
    steady_state: States | None = None  # all of the `operating_point`, which is not saved

    # The first four arguments have the names that were released.
    def __init__(
        self,
        synthesis: ObserverModels,
        tuning: Wish,
        outcome: CheckedLoop,
        name: str = "",
        *,
        reason: str = "",
        sampling: Sampling | None = None,
        rate_loss: float | None = None,
        operating_point: tuple[Array, Array] | None = None,
    ) -> None:
        self.models, self.wish, self.checked, self.name = synthesis, tuning, outcome, name
        self.reason = reason  # why it has its method
        self.sampling, self.rate_loss = sampling, rate_loss  # of the steps that followed
        self.operating_point = operating_point  # u and y, where a plant file was linearised
        self.trace = Trace("")
        self.plant = synthesis.pair.plant.given
        self.plants = (self.plant, *tuning.others)
        # Most designs have chains, whose steps and results a user's type checker should allow.
        self.feedback = cast(StateFeedback, synthesis.pair.feedback)
        self.observer = cast(Observer, synthesis.pair.observer)
        origin = DesignedLoop(synthesis, outcome, tuning)
        self.compensator = replace(outcome.loop.compensator, origin=origin)
        if operating_point is not None:
            self.compensator = self.compensator.about(u=operating_point[0], y=operating_point[1])

    @property
    def method(self) -> str:
        """The name of its method. For halves of your own, that may be "custom" or "mixed"."""
        return self.models.pair.method

    @property
    def spectrum(self) -> SpectrumCheck:
        """The assigned eigenvalues, beside those of the compensator's loop on a finer model."""
        return self.checked.spectrum

    @property
    def decay_rate(self) -> float:
        """The promised rate: that of the slowest assigned eigenvalue."""
        return self.spectrum.promised_rate

    @property
    def resolution(self) -> int:
        """The size of the observer's model: its polynomials for each component of a PDE.

        A modal observer has no polynomials. Its size is the number of states for the fast modes.
        """
        return self.checked.size

    @property
    def converged(self) -> bool:
        """Whether every check passed. If not, a DesignWarning has said which one failed."""
        return self.feedback.converged and self.observer.converged and meets_promise(self)

    @cached_property
    def closed_loop(self) -> CouplingGraph:
        """The plant with the block "compensator". `Compensator.close_loop` has more options."""
        return self.checked.loop.compensator.close_loop(self.plant)

    @cached_property
    @designing()
    def robustness(self) -> Robustness:
        """The peak sensitivity, the noise gain and the margins."""
        return self._margins(self.models, self.checked)

    def _margins(self, models: ObserverModels, checked: CheckedLoop) -> Robustness:
        rate, load = checked.spectrum.decay_rate, load_of(models.pair.plant, self.wish.load)
        return analyse(checked.loop, rate, self.spectrum.assigned, self.wish.frequencies, load)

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
        return [verify(step, tolerance) for step in (*self.feedback.steps, *self.observer.steps)]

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
        return self._around(plant).spectrum.decay_rate

    @overload
    def robustness_on(self, plant: CouplingGraph) -> Robustness: ...

    @overload
    def robustness_on(self, plant: Plants) -> RobustnessTable: ...

    @designing()
    def robustness_on(self, plant: CouplingGraph | Plants) -> Robustness | RobustnessTable:
        """Return the margins of this controller's loop around another plant, or around several.

        Parameters
        ----------
        plant : CouplingGraph, list or dict
            Linear plants whose u and y have the sizes of this one's. A dict gives them labels.

        Returns
        -------
        Robustness or RobustnessTable
            The table is for a list or a dict. It prints itself, and has a `plot`.

        Examples
        --------
        >>> cold, hot = (pb.standard_plant(Lambda=1.0, A=growth) for growth in (1.0, 9.0))
        >>> table = pb.design(cold, 1.0).robustness_on({"cold": cold, "hot": hot})
        >>> table["cold"].is_stable, table["hot"].is_stable
        (True, False)
        """
        from ..reports.robustness_table import RobustnessTable

        def margins(one: Any) -> Robustness:
            checked = self._around(one)
            return self._margins(self.models.around(one), checked)

        if not isinstance(plant, Mapping | list | tuple):
            return margins(plant)
        rows = {}
        for label, one in labelled_plants(plant).items():
            with naming_plant(label):
                rows[label] = margins(one)
        return RobustnessTable(rows, self.wish.limits)

    def _around(self, plant: CouplingGraph) -> CheckedLoop:
        signals_of(plant, self.compensator)  # refuses other sizes
        return self.models.around(plant).check(self.compensator, self.resolution)

    def _again(
        self, step: str, wish: Wish, sampling: Sampling | None, rate_loss: float | None
    ) -> Design:
        """Return the design from the same halves. `step` says in its trace what has changed."""
        kept = {"name": self.name, "reason": self.reason, "operating_point": self.operating_point}
        with attempt(step) as trace:
            design = solve(self.models, wish, sampling, rate_loss, **kept)
        design.steady_state = self.steady_state
        design.trace = Trace("", attempts=[*self.trace.attempts, trace])
        return design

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
        wish = self.wish.changed(changes)
        wish.warn_of_ignored()
        return self._again("retuned", wish, self.sampling, self.rate_loss)

    def reduced(self, rate_loss: float = 0.05) -> Design:
        """Return the design of the lowest order found that acts as this one does.

        With limits, or for several plants, it keeps the limits, and its goal is worse by at most
        1.2% for each state that it has for a loop. Otherwise, and with a `tuning` of your own, its
        u stays within 10% of the peak of this controller's u when it starts from zero.

        Parameters
        ----------
        rate_loss : float
            The fraction of the decay rate that its loop may lose.

        Returns
        -------
        Design
        """
        if as_positive(rate_loss, "rate_loss") >= 1:
            raise ModelError(f"rate_loss is a fraction below 1, but is {rate_loss}.")
        return self._again("reduced", self.wish, self.sampling, float(rate_loss))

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
        wish = self.wish
        if self.models.keeps_size_when_sampled and not wish.has_aims:
            wish = replace(wish, resolution=self.resolution)
        try:
            return self._again(
                f"sampled every {period:g}", wish, Sampling(period, delay), self.rate_loss
            )
        except (ConvergenceError, ArithmeticError) as error:
            refusal = ConvergenceError(
                f"No working controller was found for the sample time {period:g}. Sample faster."
            )
            refusal.trace = getattr(error, "trace", None)
            raise refusal from error

    def following(
        self,
        limits: Range | None = None,
        *,
        rate_limits: Range | float | None = None,
        controlled: Quantity | Sequence[Quantity] | None = None,
        keep: Mapping[Any, Range] | None = None,
        known: str | Sequence[str] | None = None,
        settling_time: float | str | None = None,
        preview: float | None = None,
    ) -> Follower:
        """Return the controller that follows set-points and programmes within limits.

        The design must be `sampled`. Its compensator stays as it is, and so do the margins.

        Parameters
        ----------
        limits : (lower, upper), optional
            Those of u. Each is a number, a list, or None for no limit.
        rate_limits : (lower, upper) or float, optional
            Those of its change for each unit of time. One number is for both directions.
        controlled : str, OutputPort or list, optional
            What the set-point is for, measured or not. By default, what the design holds.
        keep : dict, optional
            (lower, upper) for a signal, a port, or a whole PDE by its name. These bounds hold on
            the model, and come before the set-point. The summary says what a model error does.
        known : str or list of str, optional
            The disturbances that are measured, and so can be met before they show in y.
        settling_time : float or "least", optional
            The time in which a step comes to stay within 2%, unless the limits slow it down. By
            default it is the least with which a gain error of 10% overshoots by at most 4%.
        preview : float, optional
            How far ahead a programme is seen. By default, two of the default's settling times, or
            of this follower's if that is longer.

        Returns
        -------
        Follower

        Raises
        ------
        ModelError
            If the design is not sampled, or no input could meet the `settling_time`.
        DesignError
            If no input holds what is controlled at a set-point.

        Examples
        --------
        >>> plant = pb.standard_plant(Lambda=1.0, A=-1.0, F1=-5.0, B=5.0, C1=1.0)
        >>> design = pb.design(plant, 2.0, integral=True).sampled(0.02)
        >>> follower = design.following(limits=(0, 3), settling_time="least")
        >>> loop = follower.close_loop(plant, reference=True)
        >>> response = pb.simulate(loop, 3.0, inputs={"r": 1.0})
        >>> print(response["u"].max().round(2), response["y"].max().round(2))
        3.0 1.0
        """
        if not self.sampling:
            raise ModelError("Only a sampled design follows. Use design.sampled(sample_time).")
        request = request_of(
            self.plant,
            self.compensator,
            limits=limits,
            rate_limits=rate_limits,
            controlled=controlled,
            keep=keep,
            known=known,
            settling_time=settling_time,
            preview=preview,
        )
        values = None if self.steady_state is None else values_at(self.steady_state, request)
        return follower_for(self, request, values)

    def largest_sample_time(self) -> float:
        """Return the longest sample time up to which `sampled` gives a stable loop.

        The sensitivity grows without bound toward it, so stay well below. Limits and integral
        action are left aside here, and need a shorter time.

        Returns
        -------
        float
            Accurate to about 5%, and infinite if there is no such limit.
        """
        highest = max(self.wish.frequencies, default=0)
        ceiling = np.pi / highest if highest else np.inf  # a sinusoid needs two samples
        plain = solve(self.models, Wish()) if self.wish.has_aims else self
        if not plain.compensator.C.any() and not plain.compensator.D.any():
            return ceiling  # the plant is fast enough with no control

        def works(period: float) -> bool:
            try:
                with gathered_warnings():
                    plain.sampled(period)
            except ConvergenceError:
                return False
            return True

        return min(longest_period(works, self.spectrum.assigned), ceiling)

    # The methods below hand the design to `files` and `reports`. Those import this file, so they
    # are imported only when they are called.

    def save(self, path: str | PathLike[str]) -> None:
        """Write the whole design into one .npz file, which `load` reads.

        Parameters
        ----------
        path : str or path
            The file. It is replaced whole or not at all.
        """
        from ..files.designs.writing import write_design

        write_design(self, path)

    def summary(self) -> dict[str, Any]:
        """Return the design's figures as plain data.

        Returns
        -------
        dict
            The contents of summary.json.
        """
        from ..reports import summary

        return summary.as_data(self)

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
        from ..reports import plots

        return plots.plot_steps(self, ax)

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
        from ..reports import plots

        return plots.plot_spectra(self, ax)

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
        from ..reports import plots

        return plots.plot_gains(self, ax)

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
        from ..reports import plots

        return plots.plot_singular_values(self, ax)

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
        from ..reports import loop_plots

        return loop_plots.plot_responses(self, ax)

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
        from ..reports import loop_plots

        return loop_plots.plot_nyquist(self, ax)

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
        from ..reports import loop_plots

        return loop_plots.plot_tradeoff(self, ax)

    def _repr_html_(self) -> str:
        from ..reports import summary

        return summary.as_html(self)

    def __repr__(self) -> str:
        from ..reports import summary

        return summary.as_text(self)


@designing()
def solve(
    models: ObserverModels,
    wish: Wish,
    sampling: Sampling | None = None,
    rate_loss: float | None = None,
    **labels: Any,
) -> Design:
    """Meet a wish, reduce the result if that is asked, and warn or raise if it is not as promised.

    The `labels` are further arguments of `Design`.
    """
    if sampling or rate_loss:
        wish.check_later_steps(sampling.period if sampling else None)
    fraction = FRACTION_TO_REDUCE if rate_loss and wish.tuning else USUAL_FRACTION

    def search_at(wish: Wish, rate: float | None = None) -> FilterSearch:
        return FilterSearch(models, wish, sampling, fraction, rate)

    if not wish.has_aims:
        found = Found(models, models.loop_for(wish, sampling), partial(models.realise, wish=wish))
    elif wish.finds_rate and wish.limits:
        ceiling = models.pair.asked_rate or np.inf  # the halves are no faster
        found = found_at_best_rate(search_at, wish, models.pair.plant.graph, ceiling)
    else:
        found = search_at(wish).found()
    checked = reduced_loop(found, wish, sampling, rate_loss) if rate_loss else found.checked
    design = Design(models, wish, checked, sampling=sampling, rate_loss=rate_loss, **labels)
    check_promise(design)
    return design
