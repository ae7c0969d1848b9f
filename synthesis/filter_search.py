"""Build a compensator to its aims, and hold it to them on finer models."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..controllers.compensator import Compensator
from ..errors import ConvergenceError, DesignWarning, warn
from ..loops.loop import CheckedLoop
from ..loops.robustness import peaks_of
from ..loops.spectrum_check import badness_of_rate, compare_spectra
from ..numerics.arrays import Array
from ..numerics.linalg.affine import largest_gains
from ..support.progress import open_ended, progress
from ..support.trace import attempt
from .looking_up import aims_of, true_plants
from .models.observer_models import ObserverModels, Realise
from .out_of_reach import out_of_reach
from .sampling import Sampling
from .tuning.aims import Aims
from .tuning.basis_fit import BasisFit
from .tuning.tuner import Tuner
from .tuning.wish import Wish
from .tuning.youla import Family

# Q is fitted to this fraction of the limits, which leaves room for peaks between its frequencies.
# A controller that is to be reduced needs more.
USUAL_FRACTION, FRACTION_TO_REDUCE = 0.997, 0.99
# An observer's model is large enough for limits once its error has at most this loop gain. That is
# judged at this many frequencies, between these multiples of the decay rate.
_SMALL_ERROR = 0.003
_TO_JUDGE_SIZE = np.geomspace(0.1, 1e5, 25)
_MUCH_WORSE = 1.2  # "auto" gives away less than this


class Found(NamedTuple):
    """A loop on some models, and the rule that gives its compensator in any of their families.

    A tuned Q has its `tuner`, and the `fit` that was taken.
    """

    models: ObserverModels
    checked: CheckedLoop
    realise: Realise
    tuner: Tuner | None = None
    fit: BasisFit | None = None

    @property
    def rates(self) -> Array | None:
        """The poles of a tuned Q."""
        return self.fit.basis.rates if self.fit else None


class FilterSearch:
    """The search for a Q on one pair of halves. Its poles may be as slow as `rate`."""

    def __init__(
        self,
        models: ObserverModels,
        wish: Wish,
        sampling: Sampling | None,
        fraction: float,
        rate: float | None = None,
    ) -> None:
        self._models, self._wish, self._sampling = models, wish, sampling
        aims = aims_of(models, wish, rate, fraction)
        if wish.is_for_true_plants:
            self._size = wish.resolution or self._size_for(aims)
            plants = true_plants(models, aims, sampling, self._size)
            self.tuner = models.tuner(models.family(self._size, sampling), aims, plants)
        else:
            self.tuner = models.tuner(models.family_to_tune(wish, sampling), aims)

    def _size_for(self, aims: Aims) -> int:
        """Return the least size at which the observer's model is not in the way of any Q."""
        *smaller, largest = self._models.sizes_to_tune()
        plant = true_plants(self._models, aims, self._sampling, largest)[0]
        omega = aims.rate * _TO_JUDGE_SIZE
        if self._sampling:
            omega = np.unique(np.minimum(omega, np.pi / self._sampling.period))
        true = plant.response(omega)
        for size in smaller if aims.wish.max_noise_gain else ():
            error = largest_gains(self._models.family(size, self._sampling).response(omega) - true)
            if error.max() * aims.wish.max_noise_gain <= _SMALL_ERROR:
                return size
        return largest

    def found(self, *, only_best: bool = False) -> Found:
        """Return the first of the tuner's filters whose loop holds on the finer models.

        With `only_best`, no filter is tried after those of the highest order.
        """
        tuner, missed = self.tuner, []
        with progress("Tuning") as report:
            tick = open_ended(report)
            for fit in tuner.candidates():
                tick()
                with attempt(f"a filter of order {len(fit.basis.rates)}") as trace:
                    x, _, excess = tuner.finished(fit)
                    if excess > 1:
                        trace.result = f"it misses the limits by the factor {excess:.3g}"
                        missed.append((excess, fit))
                        if fit is tuner.largest[-1]:
                            break  # the later ones can do less
                        continue
                    realise = partial(self._realise, fit, x)
                    for checked in self._loops(realise):
                        checked = with_filter(checked, fit.basis.rates)
                        trace.result = self._fault_of(checked) or "taken"
                        if trace.result == "taken":
                            self._warn_if_worse(fit)
                            return Found(self._models, checked, realise, tuner, fit)
                if only_best and fit is tuner.largest[-1]:
                    break
        if all(any(fit is other for _, other in missed) for fit in tuner.largest):
            raise out_of_reach(self._models, tuner, min(missed, key=lambda pair: pair[0])[1])
        raise ConvergenceError(
            "No filter was found whose loop keeps its decay rate and its limits on a finer model. "
            "Ask for a slower decay rate, a lower max_noise_gain, or a lower filter_order."
        )

    def _warn_if_worse(self, fit: BasisFit) -> None:
        """Warn if a filter of last resort gives away much of the response to a load."""
        best = self.tuner.largest[0].rough.peak
        if self._wish.limits and self._wish.integral and fit.rough.peak > _MUCH_WORSE * best:
            warn(
                f"The goal is {fit.rough.peak / best:.2g} times the optimum, since the best filter "
                "did not hold on a finer model. A slower decay rate may do better.",
                DesignWarning,
            )

    def _realise(self, fit: BasisFit, x: Array, family: Family) -> Compensator:
        aims, names = self.tuner.aims, self._models.pair.plant.names
        return family.realise(aims.filter_for(family, fit.basis, x), names, held=aims.held)

    def _loops(self, realise: Realise) -> Iterable[CheckedLoop]:
        if not self._wish.is_for_true_plants:
            return self._models.loops_of(realise, self._wish, self._sampling)
        checked = self._models.check(realise(self.tuner.family), self._size)
        return [checked.settling_on_set_point() if checked.spectrum.decay_rate > 0 else checked]

    def _fault_of(self, checked: CheckedLoop) -> str:
        if badness_of_rate(checked.spectrum) > 1:
            return f"its decay rate on a finer model is {checked.spectrum.decay_rate:.3g}"
        return fault_on_plants(self._models, checked, self._wish)


def loops_on_plants(models: ObserverModels, checked: CheckedLoop, wish: Wish) -> list[CheckedLoop]:
    """Return a loop, and those of its compensator around the wish's other plants."""
    control, size = checked.loop.compensator, checked.size
    return [checked, *(models.around(plant).check(control, size) for plant in wish.others)]


def fault_on_plants(models: ObserverModels, checked: CheckedLoop, wish: Wish) -> str:
    """Say how a loop's compensator fails the wish on some plant, or nothing if it does not."""
    for k, own in enumerate(loops_on_plants(models, checked, wish)):
        where = f"plant {k}" if wish.others else "a finer model"
        if not own.spectrum.decay_rate > 0:
            return f"it is unstable on {where}"
        if wish.limits:
            sensitivity, noise = peaks_of(own.loop, checked.spectrum.assigned)
            if sensitivity > (wish.max_sensitivity or np.inf):
                return f"it has the sensitivity {sensitivity:.4g} on {where}"
            if noise > (wish.max_noise_gain or np.inf):
                return f"it has the noise gain {noise:.4g} on {where}"
    return ""


def with_filter(checked: CheckedLoop, rates: Array | None) -> CheckedLoop:
    """Return the loop with a tuned Q's order, and with its slowest pole if that sets the rate."""
    if rates is None:
        return checked
    check = checked.spectrum
    if rates.min(initial=np.inf) < check.promised_rate:
        assigned = np.append(check.assigned, -rates.min())
        found = checked.loop.eigenvalues(rates.min())
        check = compare_spectra((*check.blocks, "filter"), assigned, found)
    return replace(checked, spectrum=check, filter_order=len(rates))
