"""Models for a modal observer: the slow modes, and enough states for the others to predict y."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import islice

import numpy as np
from scipy.linalg import block_diag

from ...controllers.compensator import Compensator, rate_matrices, rate_operator
from ...errors import DesignError
from ...loops.loop import CheckedLoop
from ...loops.plant_model import PlantModel, accurate_model
from ...loops.spectrum_check import ERROR_OF_LOOP, badness, badness_of_rate
from ...numerics.arrays import Array
from ...numerics.systems.transfer_matrix import transfer
from ...numerics.systems.truncation import Truncation
from ...numerics.systems.zero_order_hold import gain_through_hold, late_hold
from ...sim.modelling.model import Model
from ...support.trace import attempt
from ...transforms.modal.modal_split import SLOW
from ...transforms.step import Step
from ..halves.chain_half import ChainHalf
from ..sampling import Sampling, on_slow_modes, through_hold
from ..tuning.tuner import Tuner
from ..tuning.wish import Wish
from ..tuning.youla import LOW_PASS_ORDER, Family
from .observer_models import ObserverModels, Realise

# The orders that are tried for the fast modes grow by this factor, until the model's error changes
# the loop's gain by no more than this.
_GROWTH = 1.3
_LARGEST_MISMATCH = 0.003
# On the line of the decay rate, the loop's own eigenvalues are near and its gain is large. There it
# is enough that the error's gain stays well below one.
_MISMATCH_AT_RATE = 0.3
# A loop is taken if its errors are within this fraction of the accepted ones. If only its rate is,
# so many orders are tried in all, for eigenvalues that are nearer to the assigned ones.
_GOOD_ENOUGH = 0.5
_MOST_TRIES = 4
# A Q is fitted to aims on a model with twice the plain order for the fast modes, and this many
# more. One with limits gets up to this many more than the plain order, and again for each loop.
_MORE_FOR_AIMS = 10
# The fast modes are matched along a vertical line just right of the slowest assigned eigenvalue.
# That is where the model has to be right for the loop to have its rate.
_FRACTION_OF_RATE = 0.97
# The frequencies on that line reach from this far below the rate to this far above the fastest
# assigned eigenvalue.
_BELOW = 30
_ABOVE = 1e3
_PER_DECADE = 6
# The model that a loop is judged on has at least this resolution, and this accuracy.
_JUDGING_RESOLUTION = 32
_JUDGING_TOLERANCE = 1e-7


@dataclass(frozen=True, eq=False)
class TruncatedModels(ObserverModels):
    """Here a size is the number of states that stand for the fast modes."""

    has_zero_filter = True
    keeps_size_when_sampled = False
    plain_roll_off = 10

    @property
    def _split(self) -> Step:
        return self.pair.observer.steps[0]

    @cached_property
    def _whole(self) -> PlantModel:
        """The plant in modes: the slow ones first."""
        fastest = float(abs(self.pair.assigned).max())
        return PlantModel(Model(self._split.after, {}), _JUDGING_RESOLUTION, fastest)

    @cached_property
    def _n_slow(self) -> int:
        return self._whole.states[SLOW].stop

    @cached_property
    def _gains(self) -> tuple[Array, Array]:
        """K and L on the whole model."""
        model = self._whole.discretisation
        K = self._feedback_gain(model)
        L = self.pair.observer.gain(self._whole)
        added = len(self._whole.A) - model.size  # the states of a lag that stands for feedthrough
        return np.pad(K, [(0, 0), (0, added)]), np.pad(L, [(0, added), (0, 0)])

    def _feedback_gain(self, model: Model) -> Array:
        feedback = self.pair.feedback
        if not isinstance(feedback, ChainHalf):
            raise DesignError("A modal observer needs a feedback from a pipeline.")
        if self._split in feedback.steps:
            law = feedback.form.law_on_models()
        else:
            law = self._split.change.to_new(feedback.form.law)
        if any(term.derivative for term in law):
            raise DesignError("A modal observer cannot serve a law with time derivatives.")
        return model.read(law)[0]

    @cached_property
    def _omega(self) -> Array:
        """A grid of frequencies, and at most as many of the plant's lowest resonances."""
        low = -self.pair.assigned.real.max() / _BELOW
        high = _ABOVE * abs(self.pair.assigned).max()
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
        shift = -_FRACTION_OF_RATE * self.pair.assigned.real.max()
        # The model need not be right where the controller does not act.
        weights = abs(1 + 1j * self._omega / (self.low_pass or np.inf)) ** -LOW_PASS_ORDER
        system = model.A[fast, fast], model.B[fast], model.C[:, fast]
        return Truncation(*system, shift, self._omega, weights)

    @property
    def _highest_order(self) -> int:
        return self._truncation.most if self._truncation else 0

    def _whole_family(self, size: int) -> Family:
        """Return the family with the gains of the halves as they are."""
        model = self._whole
        K, L = self._gains
        identity = np.eye(self._n_slow)
        left = right = identity
        if self._truncation:
            fast_left, fast_right = self._truncation.maps(size)
            left, right = block_diag(identity, fast_left), block_diag(identity, fast_right)
        system = left @ model.A @ right, left @ model.B, model.C @ right
        return Family(*system, K @ right, left @ L, low_pass=self.low_pass)

    def family(self, size: int, sampling: Sampling | None, *, fewest: bool = False) -> Family:
        family = self._whole_family(min(size, self._highest_order))
        slow = slice(self._n_slow)
        if family.K[:, self._n_slow :].any():  # a feedback by another method, or on other modes
            return on_slow_modes(family, self.pair, sampling, fewest=False)
        K, L = family.K.copy(), family.L.copy()
        if sampling:
            A, period = family.A[slow, slow], sampling.period
            K[:, slow] = gain_through_hold(A, family.B[slow], K[:, slow], period)
            L[slow] = -gain_through_hold(A.T, family.C[:, slow].T, -L[slow].T, period).T
        return through_hold(replace(family, K=K, L=L), sampling)

    def realise(self, family: Family, wish: Wish) -> Compensator:
        if wish.use_derivative:
            raise DesignError('`use_derivative` belongs to method="backstepping".')
        return self.without_filter(family, wish) or super().realise(family, wish)

    @cached_property
    def _fine_model(self) -> PlantModel:
        return accurate_model(
            self.pair.view, _JUDGING_RESOLUTION, self.pair.assigned, _JUDGING_TOLERANCE
        )

    def fine_model(self, size: int = 0) -> PlantModel:
        return self._fine_model  # one of the plant itself, which knows nothing of the split

    def loop_at(self, size: int, wish: Wish, sampling: Sampling | None) -> CheckedLoop:
        return self._settled(self.realise(self.family(size, sampling), wish), size)

    def _settled(self, compensator: Compensator, size: int) -> CheckedLoop:
        """Check a compensator and, if its loop is stable, make y settle on the set-point."""
        checked = self.check(compensator, min(size, self._highest_order))
        return checked.settling_on_set_point() if checked.spectrum.decay_rate > 0 else checked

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
            on_line = 1j * omega + _FRACTION_OF_RATE * self.pair.assigned.real.max()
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

    def _accurate_loops(
        self, realise: Realise, sampling: Sampling | None, size: int
    ) -> Iterator[CheckedLoop]:
        """Yield loops of growing size, from the first whose model is right where the loop acts."""
        while True:
            is_last = size >= self._highest_order
            checked = None
            # A model that is far too small may have no gain where Q needs one.
            tolerated = [] if is_last else [np.linalg.LinAlgError]
            with attempt(
                f"an observer with {size} state(s) for the fast modes", *tolerated
            ) as trace:
                family = self.family(size, sampling)
                compensator = realise(family)
                mismatch = 0.0 if is_last else self._mismatch(family, compensator)
                trace.result = f"its error has the loop gain {mismatch:.2g}"
                if mismatch <= _LARGEST_MISMATCH:
                    checked = self._settled(compensator, size)
                    trace.result = f"the decay rate is {checked.spectrum.decay_rate:.4g}"
            if checked:
                yield checked
            if is_last:
                return
            size = self._next_size(size)

    def _next_size(self, size: int) -> int:
        return min(max(size + 1, round(_GROWTH * size)), self._highest_order)

    def search(self, wish: Wish, sampling: Sampling | None) -> CheckedLoop:
        first = 0 if wish == Wish() and not sampling else self.plain.size
        good: list[CheckedLoop] = []
        for checked in self._accurate_loops(partial(self.realise, wish=wish), sampling, first):
            if badness(checked.spectrum, ERROR_OF_LOOP) <= _GOOD_ENOUGH:
                return checked
            if badness_of_rate(checked.spectrum) <= _GOOD_ENOUGH:
                good.append(checked)
            if len(good) == _MOST_TRIES:
                break
        return min(good or [checked], key=lambda found: found.spectrum.error)

    def needs_low_pass(self, tuner: Tuner) -> bool:
        return self._whole.has_feedthrough

    def family_to_tune(self, wish: Wish, sampling: Sampling | None) -> Family:
        return self.family(wish.resolution or 2 * self.plain.size + _MORE_FOR_AIMS, sampling)

    def sizes_to_tune(self) -> list[int]:
        loops = min(self._whole.B.shape[1], len(self._whole.C))
        sizes = [self.plain.size]
        while sizes[-1] < min(sizes[0] + _MORE_FOR_AIMS * (1 + loops), self._highest_order):
            sizes.append(self._next_size(sizes[-1]))
        return sizes

    def loops_of(
        self, realise: Realise, wish: Wish, sampling: Sampling | None
    ) -> Iterator[CheckedLoop]:
        size = wish.resolution
        if size:
            return iter([self._settled(realise(self.family(size, sampling)), size)])
        return islice(self._accurate_loops(realise, sampling, 0), _MOST_TRIES)
