"""Make a compensator from a feedback and an observer, on the smallest model that will do."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import chain, islice
from typing import ClassVar, TypeAlias

import numpy as np

from ...controllers.compensator import Compensator
from ...graph.bundles import Signals, bundle_names
from ...graph.graph import CouplingGraph
from ...graph.signals import beside_loop, control_input, control_view, measured_output
from ...loops.cold_start import ColdStart
from ...loops.loop import Loop
from ...loops.plant_model import PlantModel, accurate_model, discretised, plant_model, units_of
from ...loops.spectrum_check import SpectrumCheck, badness, compare_spectra
from ...loops.true_delays import true_delays
from ...numerics.arrays import Array
from ...numerics.linalg.slow_modes import restrict_gain
from ...numerics.systems.transfer_matrix import transfer
from ...numerics.systems.zero_order_hold import gain_through_hold, hold, late_hold, prediction
from ...support.caches import remembered
from ...transforms.backstepping.restating import restated
from ..halves.chain_half import ChainHalf
from ..halves.half_design import SAME_ERROR, HalfDesign, checked_gain, checked_resolution
from ..reduction import reduced_families
from ..tuning.fit import fit_filter
from ..tuning.wish import Settings
from ..tuning.youla import Family, Filter
from .paper_law import compensator_with_derivative

# The resolutions that are tried for the observer's model, until the loop's errors are down to
# this share of the accepted ones.
RESOLUTIONS = (8, 10, 12, 14, 16, 20, 24, 30, 36, 44)
_GOOD_ENOUGH = 0.04
# A compensator is judged on a model that has this many polynomials more than its own.
_FINER_BY = 8
# The derivative of y needs a model with this many polynomials more.
_MORE_FOR_DERIVATIVE = 2
# A filter that is tuned to aims has a high gain. It is tried with so many polynomials more.
_MORE_FOR_AIMS = (0, 4, 8)
# A mode that decays by more than e to this power in one period is out of a sampled law's reach.
_LONGEST_DECAY = 6.0
# The loop gain, at the highest frequencies of a model, above which its own error there matters.
_LARGEST_LEAK = 0.1
# Those frequencies, as shares of the norm of the model's A, which no eigenvalue exceeds.
_HIGHEST_FREQUENCIES = np.geomspace(0.02, 1, 6)


@dataclass(frozen=True, eq=False)
class Outcome:
    """A compensator, the resolution that it was built at, and its loop on a finer model."""

    resolution: int
    loop: Loop
    spectrum: SpectrumCheck
    filter_order: int | None = None  # that of Q, if the design chose it


Realise: TypeAlias = Callable[[Family], Compensator]


@dataclass(frozen=True, eq=False)
class Synthesis:
    """The two halves of a design on models of the plant."""

    plant: CouplingGraph
    feedback: HalfDesign
    observer: HalfDesign
    # If the user picked signals, `plant` has them gathered, and these are as they were given.
    signals: Signals | None = None
    given_plant: CouplingGraph | None = None
    asked_rate: float | None = None  # the halves may be faster
    low_pass: float | None = None  # see `Family`

    # Whether the plain compensator has Q = 0, and not the constant that brings S nearest to I.
    has_zero_filter: ClassVar[bool] = False

    @cached_property
    def names(self) -> tuple[str, str]:
        """The names of y and of u."""
        if self.given_plant is not None:
            u, y = bundle_names(self.given_plant)
            return y, u
        return measured_output(self.plant), control_input(self.plant)

    @cached_property
    def assigned(self) -> Array:
        """The eigenvalues of both halves."""
        return np.concatenate([self.feedback.spectrum.assigned, self.observer.spectrum.assigned])

    @cached_property
    def left_out(self) -> list[str]:
        """The plant's blocks beside the loop that the halves were designed without."""
        beside = beside_loop(self.plant)
        return [name for name in self.plant if name in beside and name not in self.feedback.start]

    @cached_property
    def view(self) -> CouplingGraph:
        """The plant without the blocks that are left out."""
        return _shared_view(self.plant, tuple(self.left_out))

    @cached_property
    def _models(self) -> dict[int, PlantModel]:
        return {}

    @cached_property
    def _accurate_models(self) -> dict[int, PlantModel]:
        return {}

    def _model(self, resolution: int) -> PlantModel:
        if resolution not in self._models:
            if isinstance(self.feedback, ChainHalf) and isinstance(self.observer, ChainHalf):
                model = _shared_model(self.view, resolution)
            elif isinstance(self.feedback, ChainHalf) or isinstance(self.observer, ChainHalf):
                model = plant_model(restated(self.view).graph, resolution, for_chains=True)
            else:
                model = plant_model(self.view, resolution)
            self._models[resolution] = model
        return self._models[resolution]

    def finer_model(self, resolution: int = 0) -> PlantModel:
        """Return an accurate model, finer than `resolution` and than the halves' checks needed."""
        finer = max(resolution + _FINER_BY, self._checked_resolution)
        if finer not in self._accurate_models:
            self._accurate_models[finer] = accurate_model(self.view, finer, self.assigned)
        return self._accurate_models[finer]

    @property
    def _checked_resolution(self) -> int:
        return max(checked_resolution(self.feedback), checked_resolution(self.observer))

    def family_at(self, resolution: int) -> Family:
        """Return the family with the halves' gains as they are."""
        model = self._model(resolution)
        K, L = checked_gain(self.feedback, model), checked_gain(self.observer, model)
        return Family(model.A, model.B, model.C, K, L)

    def slow_family(self, resolution: int, settings: Settings, *, fewest: bool = False) -> Family:
        """Return the family whose gains act on the slow modes alone."""
        family = self.family_at(resolution).in_units(units_of(self._model(resolution)))
        return self.restricted(family, settings, fewest=fewest)

    def restricted(self, family: Family, settings: Settings, *, fewest: bool = False) -> Family:
        """Return a family with its gains restricted to the slow modes, and made for the period."""
        A, B, C = family.A, family.B, family.C
        period = settings.sample_time
        of_feedback = kept_eigenvalues(self.feedback, period, fewest)
        of_observer = kept_eigenvalues(self.observer, period, fewest)
        K = slow_gain(A, B, family.K, of_feedback, period)
        L = -slow_gain(A.T, C.T, -family.L.T, of_observer, period).T
        return sampled_family(replace(family, K=K, L=L), settings)

    def realise(self, family: Family, settings: Settings) -> Compensator:
        """Return the family's compensator whose Q suits the settings."""
        Q = fit_filter(family, self.assigned, settings)
        if self.needs_low_pass(family, Q):
            low_pass = replace(settings, roll_off=float(abs(self.assigned).max()))
            Q = fit_filter(family, self.assigned, low_pass)
        return family.realise(Q, self.names)

    def needs_low_pass(self, family: Family, Q: Filter) -> bool:
        """Say whether the model's error has a large loop gain at its highest frequencies.

        Polynomials let a little of u through to y there, where diffusion lets none through. In a
        plant without lags that can matter, and Q then needs a low pass.
        """
        if family.sample_time:
            return False
        s = 1j * np.linalg.norm(family.A, 1) * _HIGHEST_FREQUENCIES
        fine = self.finer_model()
        error = transfer(family.A, family.B, family.C, s) - transfer(fine.A, fine.B, fine.C, s)
        return bool(np.linalg.norm(error @ Q.D, 2, axis=(1, 2)).max() > _LARGEST_LEAK)

    def family_to_tune(self, settings: Settings) -> Family:
        """Return a family that is accurate enough to fit a Q of high gain."""
        resolution = settings.resolution or self.plain.resolution + _MORE_FOR_AIMS[1]
        return self.slow_family(resolution, settings)

    def outcomes(self, settings: Settings, realise: Realise) -> Iterator[Outcome]:
        """Yield the loops of one Q, with observers of growing size."""
        if settings.resolution:
            resolutions = [settings.resolution]
        else:
            resolutions = [self.plain.resolution + more for more in _MORE_FOR_AIMS]
        for resolution in resolutions:
            compensator = realise(self.slow_family(resolution, settings))
            yield self.judge(compensator, resolution)

    def judge(self, compensator: Compensator, resolution: int) -> Outcome:
        """Close the loop on a model finer than `resolution`."""
        model = self.finer_model(resolution)
        delays = true_delays(self.view, discretised(model).bases)
        loop = Loop(model.A, model.B, model.C, replace(compensator, signals=self.signals), delays)
        blocks = self.feedback.spectrum.blocks + self.observer.spectrum.blocks
        found = loop.eigenvalues(-self.assigned.real.max())
        return Outcome(resolution, loop, compare_spectra(blocks, self.assigned, found))

    def build_at(self, resolution: int, settings: Settings) -> Outcome:
        """Return the compensator whose observer has a given resolution."""
        if settings.use_derivative:
            compensator = compensator_with_derivative(
                self.family_at(resolution), self.feedback, self.observer, resolution, self.names
            )
        else:
            family = self.slow_family(resolution, settings)
            compensator = self.realise(family, settings)
        return self.judge(compensator, resolution)

    @cached_property
    def plain(self) -> Outcome:
        """The compensator for the default settings."""
        return self.search(Settings())

    def build(self, settings: Settings) -> Outcome:
        """Return the compensator for some settings."""
        if settings.rate_loss:
            full = self.build(replace(settings, rate_loss=None))
            return self.reduce(full, settings, partial(self.realise, settings=settings))
        if settings == Settings():
            return self.plain
        if settings.resolution:
            return self.build_at(settings.resolution, settings)
        if settings.shapes_filter or settings.sample_time or settings.use_derivative:
            # The plain compensator is cheaper to search with, and its eigenvalues are clearer.
            extra = _MORE_FOR_DERIVATIVE if settings.use_derivative else 0
            return self.build_at(self.plain.resolution + extra, settings)
        return self.search(settings)

    def search(self, settings: Settings) -> Outcome:
        """Return the compensator of the lowest resolution that is nearly as good as any."""
        attempts, errors = [], []
        for resolution in RESOLUTIONS:
            attempts.append(self.build_at(resolution, settings))
            errors.append(badness(attempts[-1].spectrum))
            # Once rounding sets the error, a larger model does no better.
            earlier, last_two = errors[:-2], errors[-2:]
            has_stalled = bool(earlier) and min(earlier) < SAME_ERROR * min(last_two)
            is_accepted = min(errors) < 1
            is_fine = resolution + _FINER_BY >= self._checked_resolution
            if errors[-1] < _GOOD_ENOUGH or (has_stalled and (is_accepted or is_fine)):
                break
        allowed = SAME_ERROR * min(errors)
        return next(attempt for attempt in attempts if badness(attempt.spectrum) <= allowed)

    def _smaller(
        self, full: Outcome, settings: Settings, realise: Realise, *, fewest: bool
    ) -> Iterator[Outcome]:
        """Yield compensators of growing order whose loops keep their rate."""
        needed = (1 - (settings.rate_loss or 0)) * full.spectrum.promised_rate
        family = self.slow_family(full.resolution, settings, fewest=fewest)
        for smaller in reduced_families(family, self.assigned):
            if len(smaller.A) < len(family.A):
                with suppress(np.linalg.LinAlgError):  # a model that is singular is no candidate
                    outcome = self.judge(realise(smaller), full.resolution)
                    if outcome.spectrum.decay_rate >= needed:
                        yield replace(outcome, loop=outcome.loop.settling_on_set_point())

    def reduce(
        self,
        full: Outcome,
        settings: Settings,
        realise: Realise,
        keeps_limits: Callable[[Outcome], bool] = lambda outcome: True,
    ) -> Outcome:
        """Return the lowest order that keeps the rate and the response, or else the full one."""
        model = discretised(self.finer_model(full.resolution))
        cold_start = ColdStart(full.loop, model, full.spectrum.assigned)
        candidates = self._smaller(full, settings, realise, fewest=False)
        # Gains on fewer modes make the smallest controller, but seldom one that acts alike, so one
        # is tried. A Q that was fitted to aims belongs to the gains as they are.
        if not settings.has_aims:
            smallest = islice(self._smaller(full, settings, realise, fewest=True), 1)
            candidates = chain(smallest, candidates)
        for outcome in candidates:
            if cold_start.is_matched_by(outcome.loop) and keeps_limits(outcome):
                return outcome
        return full


# A redesign gets the very graph and models of the design before it.
@remembered(4)
def _shared_view(plant: CouplingGraph, left_out: tuple[str, ...]) -> CouplingGraph:
    return control_view(plant, without=left_out)


@remembered(len(RESOLUTIONS))
def _shared_model(view: CouplingGraph, resolution: int) -> PlantModel:
    return plant_model(restated(view).graph, resolution, for_chains=True)


def sampled_family(family: Family, settings: Settings) -> Family:
    """Return the family through a hold, for gains that were made for it."""
    period, delay = settings.sample_time, settings.delay
    if not period:
        return family
    # The observer's gain was found for a held input of the dual, so it too is averaged.
    L = hold(family.A, family.L, period)[1]
    K = family.K
    if delay:  # the feedback acts on the state that there will be when u is applied
        K = K @ prediction(family.A, family.B, delay)
        L = np.pad(L, [(0, len(K)), (0, 0)])
    held = late_hold(family.A, family.B, family.C, period, delay)
    return Family(*held, K, L, period, delay, family.low_pass)


def kept_eigenvalues(half: HalfDesign, period: float | None, fewest: bool) -> Array:
    """Return the eigenvalues that a gain on the slow modes has to reproduce."""
    eigenvalues = np.sort_complex(half.spectrum.assigned)
    if fewest and len(eigenvalues) > 2:
        eigenvalues = eigenvalues[2:]  # the two fastest are listed for the check, and set no rate
    within_reach = eigenvalues.real * (period or 0) > -_LONGEST_DECAY
    return eigenvalues[within_reach] if within_reach.any() else eigenvalues[-1:]


def slow_gain(A: Array, B: Array, K: Array, kept: Array, period: float | None) -> Array:
    """Return a gain on the slow modes that gives the `kept` eigenvalues, through a hold or not."""
    gain, modes = restrict_gain(A, B, K, kept)
    if period:
        gain = gain_through_hold(modes @ A @ modes.T, modes @ B, gain, period)
    return gain @ modes
