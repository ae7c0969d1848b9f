"""Make a compensator for a modal observer, whose model keeps enough fast modes to predict y."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import islice
from typing import ClassVar, cast

import numpy as np
from scipy.linalg import block_diag

from ...controllers.compensator import Compensator, rate_matrices, rate_operator
from ...errors import DesignError
from ...graph.bundles import Signals
from ...graph.graph import CouplingGraph
from ...loops.plant_model import PlantModel, accurate_model, discretised
from ...loops.spectrum_check import ERROR_OF_LOOP, badness, badness_of_rate
from ...numerics.arrays import Array
from ...numerics.systems.transfer_matrix import transfer
from ...numerics.systems.truncation import Truncation
from ...numerics.systems.zero_order_hold import gain_through_hold, late_hold
from ...sim.modelling.model import Model
from ...transforms.modal.modal_split import SLOW
from ...transforms.step import Step
from ..halves.chain_half import ChainHalf, law_of, law_on_models, restated_start, split_of
from ..halves.half_design import HalfDesign
from ..tuning.fit import fit_filter
from ..tuning.wish import Settings
from ..tuning.youla import LOW_PASS_ORDER, Family, Filter, constant_filter
from .polynomial import Outcome, Realise, Synthesis, sampled_family

# The orders that are tried for the fast modes grow by this factor, until the model's error changes
# the loop's gain by no more than this.
_GROWTH = 1.3
_LARGEST_MISMATCH = 0.003
# On the line of the decay rate, the loop's own eigenvalues are near and its gain is large. There it
# is enough that the error's gain stays well below one.
_MISMATCH_AT_RATE = 0.3
# A loop is taken if its errors are within this share of the accepted ones. If only its rate is, so
# many orders are tried in all, for eigenvalues that are nearer to the assigned ones.
_GOOD_ENOUGH = 0.5
_MOST_TRIES = 4
# A Q is fitted to aims on a model with twice the plain order for the fast modes, and so many more.
_MORE_FOR_AIMS = 10
# The fast modes are matched along a vertical line just right of the slowest assigned eigenvalue.
# That is where the model has to be right for the loop to have its rate.
_SHARE_OF_RATE = 0.97
# The frequencies on that line reach from this far below the rate to this far above the fastest
# assigned eigenvalue.
_BELOW = 30
_ABOVE = 1e3
_PER_DECADE = 6
# The model that a loop is judged on has at least this resolution, and this accuracy.
_JUDGING_RESOLUTION = 32
_JUDGING_TOLERANCE = 1e-7
# Where u reaches y directly, Q gets a low pass at this multiple of the fastest assigned eigenvalue.
_ROLL_OFF = 10


@dataclass(frozen=True, eq=False)
class ModalSynthesis(Synthesis):
    """Here a resolution is the number of states that stand for the fast modes."""

    has_zero_filter: ClassVar[bool] = True

    @cached_property
    def _whole(self) -> PlantModel:
        """The plant in modes: the slow ones first."""
        graph = restated_start(cast(ChainHalf, self.observer))
        return PlantModel(Model(graph, {}), _JUDGING_RESOLUTION, float(abs(self.assigned).max()))

    @cached_property
    def _n_slow(self) -> int:
        return self._whole.states[SLOW].stop

    @cached_property
    def _gains(self) -> tuple[Array, Array]:
        """K and L on the whole model."""
        model = discretised(self._whole)
        K = self._feedback_gain(model)
        L = self.observer.gain(self._whole)
        added = len(self._whole.A) - model.size  # the states of a lag that stands for feedthrough
        return np.pad(K, [(0, 0), (0, added)]), np.pad(L, [(0, added), (0, 0)])

    def _feedback_gain(self, model: Model) -> Array:
        feedback = self.feedback
        split = cast(Step, split_of(self.observer))
        if not isinstance(feedback, ChainHalf):
            raise DesignError("A modal observer needs a feedback from a pipeline.")
        if split_of(feedback) is split:
            law = law_on_models(feedback)
        else:
            law = split.change.to_new(law_of(feedback))
        if any(term.derivative for term in law):
            raise DesignError("A modal observer cannot serve a law with time derivatives.")
        return model.read(law)[0]

    @cached_property
    def _omega(self) -> Array:
        """A grid of frequencies, and at most as many of the plant's lowest resonances."""
        low = -self.assigned.real.max() / _BELOW
        high = _ABOVE * abs(self.assigned).max()
        values = np.linalg.eigvals(self._whole.A)
        resonances = values.imag[(values.imag > -values.real) & (values.imag < high)]
        grid = np.geomspace(low, high, int(_PER_DECADE * np.log10(high / low)))
        lowest = np.sort(resonances)[: len(grid)]
        return np.union1d(grid, lowest.round(12))  # rounded, so that equal ones count once

    @cached_property
    def _truncation(self) -> Truncation | None:
        model = self._whole
        fast = slice(self._n_slow, None)
        if len(model.A) == self._n_slow:
            return None
        shift = -_SHARE_OF_RATE * self.assigned.real.max()
        # The model need not be right where the controller does not act.
        weights = abs(1 + 1j * self._omega / (self.low_pass or np.inf)) ** -LOW_PASS_ORDER
        system = model.A[fast, fast], model.B[fast], model.C[:, fast]
        return Truncation(*system, shift, self._omega, weights)

    @property
    def _highest_order(self) -> int:
        return self._truncation.most if self._truncation else 0

    def family_at(self, resolution: int) -> Family:
        """Return the family of the slow modes, and of so many states for the others."""
        model = self._whole
        K, L = self._gains
        identity = np.eye(self._n_slow)
        left = right = identity
        if self._truncation:
            fast_left, fast_right = self._truncation.maps(resolution)
            left, right = block_diag(identity, fast_left), block_diag(identity, fast_right)
        system = left @ model.A @ right, left @ model.B, model.C @ right
        return Family(*system, K @ right, left @ L, low_pass=self.low_pass)

    def slow_family(self, resolution: int, settings: Settings, *, fewest: bool = False) -> Family:
        """Return the family with gains that are made for the period."""
        family = self.family_at(resolution)
        slow = slice(self._n_slow)
        if family.K[:, self._n_slow :].any():  # a feedback by another method, or on other modes
            return self.restricted(family, settings)
        K, L = family.K.copy(), family.L.copy()
        period = settings.sample_time
        if period:
            A = family.A[slow, slow]
            K[:, slow] = gain_through_hold(A, family.B[slow], K[:, slow], period)
            L[slow] = -gain_through_hold(A.T, family.C[:, slow].T, -L[slow].T, period).T
        return sampled_family(replace(family, K=K, L=L), settings)

    def realise(self, family: Family, settings: Settings) -> Compensator:
        """Return the compensator. Unless Q is asked for it is zero, which suits any fast modes."""
        if not settings.shapes_filter and not settings.roll_off:
            zero = np.zeros((len(family.K), len(family.C)))
            return family.realise(constant_filter(zero), self.names)
        if self._whole.has_feedthrough and not settings.roll_off:
            settings = replace(settings, roll_off=_ROLL_OFF * float(abs(self.assigned).max()))
        return family.realise(fit_filter(family, self.assigned, settings), self.names)

    @cached_property
    def _judging_model(self) -> PlantModel:
        return accurate_model(self.view, _JUDGING_RESOLUTION, self.assigned, _JUDGING_TOLERANCE)

    def finer_model(self, resolution: int = 0) -> PlantModel:
        """Return a model of the plant itself, which knows nothing of the split."""
        return self._judging_model

    def build_at(self, resolution: int, settings: Settings) -> Outcome:
        """Return the compensator with so many states for the fast modes."""
        if settings.use_derivative:
            raise DesignError('`use_derivative` belongs to method="backstepping".')
        order = min(resolution, self._highest_order)
        family = self.slow_family(order, settings)
        return self._settled(self.realise(family, settings), order)

    def _settled(self, compensator: Compensator, order: int) -> Outcome:
        """Judge a compensator and, if its loop is stable, make y settle on the set-point."""
        outcome = self.judge(compensator, order)
        if not outcome.spectrum.decay_rate > 0:
            return outcome
        return replace(outcome, loop=outcome.loop.settling_on_set_point())

    def build(self, settings: Settings) -> Outcome:
        """Return the compensator for some settings."""
        if (
            settings.rate_loss
            or settings.resolution
            or settings.use_derivative
            or settings == Settings()
        ):
            return super().build(settings)
        return self.search(settings, self.plain.resolution)

    @cached_property
    def _responses(self) -> dict[tuple[float | None, float], tuple[Array, Array]]:
        return {}

    def _whole_response(self, period: float | None, delay: float) -> tuple[Array, Array]:
        """Return points on the axis and then on the line of the rate, and the plant's response."""
        if (period, delay) not in self._responses:
            omega = self._omega
            A, B, C = self._whole.A, self._whole.B, self._whole.C
            if period:
                nyquist = np.pi / period
                omega = omega[omega < nyquist] if omega[0] < nyquist else np.array([nyquist / 2])
                A, B, C = late_hold(A, B, C, period, delay)
            on_line = 1j * omega + _SHARE_OF_RATE * self.assigned.real.max()
            s = rate_operator(np.append(1j * omega, on_line), period)
            self._responses[period, delay] = s, transfer(A, B, C, s)
        return self._responses[period, delay]

    def _mismatch(self, family: Family, compensator: Compensator) -> float:
        """Return the loop gain of the family's error, on the axis and on the line of the rate."""
        s, whole = self._whole_response(family.sample_time, family.delay)
        own = transfer(family.A, family.B, family.C, s)
        control = transfer(*rate_matrices(compensator), compensator.C, s) + compensator.D
        change = (whole - own) @ np.linalg.solve(np.eye(len(family.K)) - control @ own, control)
        sizes = abs(np.linalg.eigvals(change)).max(axis=1)
        on_axis, on_line = np.split(sizes, 2)
        return float(max(on_axis.max(), on_line.max() * _LARGEST_MISMATCH / _MISMATCH_AT_RATE))

    def _accurate_outcomes(
        self, settings: Settings, realise: Realise, order: int
    ) -> Iterator[Outcome]:
        """Yield loops of growing order, from the first whose model is right where the loop acts."""
        while True:
            family = self.slow_family(order, settings)
            is_last = order >= self._highest_order
            # A model that is far too small may have no gain where Q needs one.
            with nullcontext() if is_last else suppress(np.linalg.LinAlgError):
                compensator = realise(family)
                if is_last or self._mismatch(family, compensator) <= _LARGEST_MISMATCH:
                    yield self._settled(compensator, order)
            if is_last:
                return
            order = min(max(order + 1, round(_GROWTH * order)), self._highest_order)

    def search(self, settings: Settings, first: int = 0) -> Outcome:
        """Return the compensator of the lowest order that has its eigenvalues, or its rate."""
        good: list[Outcome] = []
        realise = partial(self.realise, settings=settings)
        for outcome in self._accurate_outcomes(settings, realise, first):
            if badness(outcome.spectrum, ERROR_OF_LOOP) <= _GOOD_ENOUGH:
                return outcome
            if badness_of_rate(outcome.spectrum) <= _GOOD_ENOUGH:
                good.append(outcome)
            if len(good) == _MOST_TRIES:
                break
        return min(good or [outcome], key=lambda found: found.spectrum.error)

    def needs_low_pass(self, family: Family, Q: Filter) -> bool:
        """Say whether u reaches y directly."""
        return self._whole.has_feedthrough

    def family_to_tune(self, settings: Settings) -> Family:
        """Return a family that is accurate enough to fit a Q of high gain."""
        order = settings.resolution or 2 * self.plain.resolution + _MORE_FOR_AIMS
        return self.slow_family(min(order, self._highest_order), settings)

    def outcomes(self, settings: Settings, realise: Realise) -> Iterator[Outcome]:
        """Yield the loops of one Q, with observers of growing size."""
        if settings.resolution:
            order = min(settings.resolution, self._highest_order)
            return iter([self._settled(realise(self.slow_family(order, settings)), order)])
        return islice(self._accurate_outcomes(settings, realise, 0), _MOST_TRIES)


def synthesis_of(
    plant: CouplingGraph,
    feedback: HalfDesign,
    observer: HalfDesign,
    signals: Sequence[tuple[str, ...]] | None = None,
    given_plant: CouplingGraph | None = None,
    asked_rate: float | None = None,
    low_pass: float | None = None,
) -> Synthesis:
    """Return the synthesis that suits the observer."""
    kind = ModalSynthesis if split_of(observer) else Synthesis
    picked = Signals(*signals) if signals else None
    return kind(plant, feedback, observer, picked, given_plant, asked_rate, low_pass)
