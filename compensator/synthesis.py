"""Make a compensator from a feedback and an observer, on the smallest model that will do."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice

import numpy as np

from ..graph.graph import CouplingGraph
from ..graph.signals import control_input, control_view, measured_output, side_groups
from ..numerics.arrays import Array
from ..numerics.linalg.slow_modes import restrict_gain
from ..numerics.linalg.transfer_matrix import transfer
from ..numerics.linalg.zero_order_hold import gain_through_hold, hold
from ..transforms.backstepping.restating import restated
from .compensator import Compensator
from .halves.chain_half import ChainHalf
from .halves.half_design import HalfDesign, checked_gain, checked_resolution
from .halves.plant_model import PlantModel, accurate_model, discretised, plant_model, units_of
from .judging.cold_start import ColdStart
from .judging.loop import Loop
from .judging.spectrum_check import SpectrumCheck, badness, compare_spectra
from .paper_law import compensator_with_derivative
from .reduction import reduced_families
from .tuning.fit import fit_filter
from .tuning.settings import Settings
from .tuning.youla import Family, Filter

# The resolutions that are tried for the observer's model, until the loop's errors are down to
# this share of the accepted ones.
RESOLUTIONS = (8, 10, 12, 14, 16, 20, 24, 30, 36, 44)
_GOOD_ENOUGH = 0.04
# A compensator is judged on a model that has this many polynomials more than its own.
_FINER_BY = 8
# The derivative of y needs a model with this many polynomials more.
_MORE_FOR_DERIVATIVE = 2
# A mode that decays by more than e to this power in one period is out of a sampled law's reach.
_LONGEST_DECAY = 6.0
# The loop gain, at the highest frequencies of a model, above which its own error there matters.
_LARGEST_LEAK = 0.1


@dataclass(frozen=True, eq=False)
class Outcome:
    """A compensator, the resolution that it was built at, and its loop on a finer model."""

    resolution: int
    loop: Loop
    spectrum: SpectrumCheck


@dataclass(frozen=True, eq=False)
class Synthesis:
    """The two halves of a design on models of the plant."""

    plant: CouplingGraph
    feedback: HalfDesign
    observer: HalfDesign

    @cached_property
    def _names(self) -> tuple[str, str]:
        return measured_output(self.plant), control_input(self.plant)

    @cached_property
    def assigned(self) -> Array:
        """The eigenvalues of both halves."""
        return np.concatenate([self.feedback.spectrum.assigned, self.observer.spectrum.assigned])

    @cached_property
    def left_out(self) -> list[str]:
        """The plant's blocks beside the loop that the halves were designed without."""
        beside = set().union(*side_groups(self.plant))
        return [name for name in self.plant if name in beside and name not in self.feedback.start]

    @cached_property
    def _view(self) -> CouplingGraph:
        return control_view(self.plant, without=self.left_out)

    @cached_property
    def _restated(self) -> CouplingGraph:
        return restated(self._view).graph

    @cached_property
    def _models(self) -> dict[int, PlantModel]:
        return {}

    @cached_property
    def _accurate_models(self) -> dict[int, PlantModel]:
        return {}

    def _model(self, resolution: int) -> PlantModel:
        if resolution not in self._models:
            has_chain = isinstance(self.feedback, ChainHalf) or isinstance(self.observer, ChainHalf)
            self._models[resolution] = plant_model(
                self._restated if has_chain else self._view, resolution, for_chains=has_chain
            )
        return self._models[resolution]

    def _finer_model(self, resolution: int = 0) -> PlantModel:
        """Return an accurate model, finer than `resolution` and than the halves' checks needed."""
        finer = max(resolution + _FINER_BY, self._checked_resolution)
        if finer not in self._accurate_models:
            self._accurate_models[finer] = accurate_model(self._view, finer, self.assigned)
        return self._accurate_models[finer]

    @property
    def _checked_resolution(self) -> int:
        return max(checked_resolution(self.feedback), checked_resolution(self.observer))

    def _family(self, resolution: int) -> Family:
        """Return the family with the halves' gains as they are."""
        model = self._model(resolution)
        K, L = checked_gain(self.feedback, model), checked_gain(self.observer, model)
        return Family(model.A, model.B, model.C, K, L)

    def _slow_family(
        self, resolution: int, period: float | None, *, fewest: bool = False
    ) -> Family:
        """Return the family whose gains act on the slow modes alone."""
        family = self._family(resolution).in_units(units_of(self._model(resolution)))
        A, B, C = family.A, family.B, family.C
        K = _slow_gain(A, B, family.K, _kept(self.feedback, period, fewest), period)
        L = -_slow_gain(A.T, C.T, -family.L.T, _kept(self.observer, period, fewest), period).T
        if not period:
            return Family(A, B, C, K, L)
        # The observer's gain was found for a held input of the dual, so it too is averaged.
        A, mean = hold(A, np.eye(len(A)), period)
        return Family(A, mean @ B, C, K, mean @ L, period)

    def _realise(self, family: Family, settings: Settings) -> Compensator:
        Q = fit_filter(family, self.assigned, settings)
        if not settings.sample_time and self._leak(family, Q) > _LARGEST_LEAK:
            low_pass = replace(settings, roll_off=float(abs(self.assigned).max()))
            Q = fit_filter(family, self.assigned, low_pass)
        return family.realise(Q, self._names)

    def _leak(self, family: Family, Q: Filter) -> float:
        """Return the loop gain that the model's error has at its highest frequencies.

        Polynomials let a little of u through to y there, where diffusion lets none through. In a
        plant without lags that can matter, and Q then needs a low pass.
        """
        s, fine = 1j * np.linalg.norm(family.A, 1) * np.geomspace(0.02, 1, 6), self._finer_model()
        error = transfer(family.A, family.B, family.C, s) - transfer(fine.A, fine.B, fine.C, s)
        return float(np.linalg.norm(error @ Q.D, 2, axis=(1, 2)).max())

    def judge(self, compensator: Compensator, resolution: int) -> Outcome:
        """Close the loop on a model finer than `resolution`."""
        model = self._finer_model(resolution)
        loop = Loop(model.A, model.B, model.C, compensator)
        blocks = self.feedback.spectrum.blocks + self.observer.spectrum.blocks
        found = loop.eigenvalues(-self.assigned.real.max())
        return Outcome(resolution, loop, compare_spectra(blocks, self.assigned, found))

    def _build_at(self, resolution: int, settings: Settings) -> Outcome:
        if settings.use_derivative:
            compensator = compensator_with_derivative(
                self._family(resolution), self.feedback, self.observer, resolution, self._names
            )
        else:
            family = self._slow_family(resolution, settings.sample_time)
            compensator = self._realise(family, settings)
        return self.judge(compensator, resolution)

    def build(self, settings: Settings) -> Outcome:
        """Return the compensator for some settings."""
        if settings.rate_loss:
            return self._reduce(settings)
        if settings.resolution:
            return self._build_at(settings.resolution, settings)
        if settings.shapes_filter or settings.sample_time or settings.use_derivative:
            # The plain compensator is cheaper to search with, and its eigenvalues are clearer.
            extra = _MORE_FOR_DERIVATIVE if settings.use_derivative else 0
            return self._build_at(self._search(Settings()).resolution + extra, settings)
        return self._search(settings)

    def _search(self, settings: Settings) -> Outcome:
        """Return the compensator of the lowest resolution that is nearly as good as any."""
        attempts, errors = [], []
        for resolution in RESOLUTIONS:
            attempts.append(self._build_at(resolution, settings))
            errors.append(badness(attempts[-1].spectrum))
            # Once rounding sets the error, a larger model does no better.
            has_stalled = len(errors) > 2 and min(errors[:-2]) < 2 * min(errors[-2:])
            is_fine = resolution + _FINER_BY >= self._checked_resolution
            if errors[-1] < _GOOD_ENOUGH or (has_stalled and (min(errors) < 1 or is_fine)):
                break
        return next(a for a in attempts if badness(a.spectrum) <= 2 * min(errors))

    def _smaller(self, full: Outcome, settings: Settings, *, fewest: bool) -> Iterator[Outcome]:
        """Yield compensators of growing order whose loops keep their rate."""
        needed = (1 - (settings.rate_loss or 0)) * full.spectrum.promised_rate
        family = self._slow_family(full.resolution, settings.sample_time, fewest=fewest)
        for smaller in reduced_families(family, self.assigned):
            if len(smaller.A) < len(family.A):
                with suppress(np.linalg.LinAlgError):  # a model that is singular is no candidate
                    outcome = self.judge(self._realise(smaller, settings), full.resolution)
                    if outcome.spectrum.decay_rate >= needed:
                        yield replace(outcome, loop=outcome.loop.settling_on_set_point())

    def _reduce(self, settings: Settings) -> Outcome:
        """Return the lowest order that keeps the rate and the response, or else the full one."""
        full = self.build(replace(settings, rate_loss=None))
        model = discretised(self._finer_model(full.resolution))
        cold_start = ColdStart(full.loop, model, self.assigned)
        # Gains on fewer modes make the smallest controller, but seldom one that acts alike.
        smallest = islice(self._smaller(full, settings, fewest=True), 1)
        others = self._smaller(full, settings, fewest=False)
        candidates = itertools.chain(smallest, others)
        return next((o for o in candidates if cold_start.is_matched_by(o.loop)), full)


def _kept(half: HalfDesign, period: float | None, fewest: bool) -> Array:
    """Return the eigenvalues that a gain on the slow modes has to reproduce."""
    eigenvalues = np.sort_complex(half.spectrum.assigned)
    if fewest and len(eigenvalues) > 2:
        eigenvalues = eigenvalues[2:]  # the two fastest are listed for the check, and set no rate
    within_reach = eigenvalues.real * (period or 0) > -_LONGEST_DECAY
    return eigenvalues[within_reach] if within_reach.any() else eigenvalues[-1:]


def _slow_gain(A: Array, B: Array, K: Array, kept: Array, period: float | None) -> Array:
    """Return a gain on the slow modes that gives the `kept` eigenvalues, through a hold or not."""
    gain, modes = restrict_gain(A, B, K, kept)
    if period:
        gain = gain_through_hold(modes @ A @ modes.T, modes @ B, gain, period)
    return gain @ modes
