"""Models for an observer that keeps each PDE as a series of polynomials."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...controllers.compensator import Compensator
from ...errors import DesignError
from ...graph.graph import CouplingGraph
from ...graph.readout import terms_of_order
from ...loops.loop import CheckedLoop
from ...loops.plant_model import PlantModel, accurate_model, plant_model, units_of
from ...loops.spectrum_check import badness
from ...numerics.systems.transfer_matrix import transfer
from ...support.caches import remembered
from ...support.trace import attempt
from ...transforms.backstepping.restating import restated
from ...transforms.response_mapping import mirrored
from ..halves.chain_half import ChainHalf
from ..halves.half_design import SAME_ERROR, checked_gain
from ..halves.pair import Pair
from ..sampling import Sampling, on_slow_modes
from ..tuning.tuner import Tuner
from ..tuning.wish import Wish
from ..tuning.youla import Family, constant_filter
from .observer_models import ObserverModels, Realise

# The sizes that are tried, until the loop's errors are down to this fraction of the accepted ones.
SIZES = (8, 10, 12, 14, 16, 20, 24, 30, 36, 44)
_GOOD_ENOUGH = 0.04
# A compensator is judged on a model that has this many polynomials more than its own.
_FINER_BY = 8
# The derivative of y needs a model with this many polynomials more.
_MORE_FOR_DERIVATIVE = 2
# A filter that is tuned to aims has a high gain. It is tried with this many polynomials more.
_MORE_FOR_AIMS = (0, 4, 8)
# The loop gain, at the highest frequencies of a model, above which its own error there matters.
_LARGEST_LEAK = 0.1
# Those frequencies, as fractions of the norm of the model's A, which no eigenvalue exceeds.
_HIGHEST_FREQUENCIES = np.geomspace(0.02, 1, 6)


@dataclass(frozen=True, eq=False)
class PolynomialModels(ObserverModels):
    """Here a size is the number of polynomials for each component of a PDE."""

    has_zero_filter = False
    keeps_size_when_sampled = True
    plain_roll_off = 1

    @cached_property
    def _fine_models(self) -> dict[int, PlantModel]:
        return {}

    @property
    def _size_of_halves(self) -> int:
        """The size beyond which the eigenvalues of the halves got no more accurate."""
        return max(self.pair.feedback.spectrum.resolution, self.pair.observer.spectrum.resolution)

    def fine_model(self, size: int = 0) -> PlantModel:
        finer = max(size + _FINER_BY, self._size_of_halves)
        if finer not in self._fine_models:
            self._fine_models[finer] = accurate_model(self.pair.view, finer, self.pair.assigned)
        return self._fine_models[finer]

    def model(self, size: int) -> PlantModel:
        """Return the observer's model."""
        halves = self.pair.feedback, self.pair.observer
        return _model(self.pair.view, size, any(isinstance(half, ChainHalf) for half in halves))

    def whole_family(self, size: int) -> Family:
        """Return the family with the gains of the halves as they are."""
        model = self.model(size)
        K, L = checked_gain(self.pair.feedback, model), checked_gain(self.pair.observer, model)
        return Family(model.A, model.B, model.C, K, L)

    def family(self, size: int, sampling: Sampling | None, *, fewest: bool = False) -> Family:
        family = self.whole_family(size).in_units(units_of(self.model(size)))
        return on_slow_modes(family, self.pair, sampling, fewest=fewest)

    def needs_low_pass(self, tuner: Tuner) -> bool:
        family = tuner.family
        # At their highest frequencies, polynomials let a little of u through to y, where diffusion
        # lets none through. In a plant without lags that can matter.
        if family.sample_time:
            return False
        s = 1j * np.linalg.norm(family.A, 1) * _HIGHEST_FREQUENCIES
        fine = self.fine_model()
        error = transfer(family.A, family.B, family.C, s) - transfer(fine.A, fine.B, fine.C, s)
        return bool(np.linalg.norm(error @ tuner.best.D, 2, axis=(1, 2)).max() > _LARGEST_LEAK)

    def loop_at(self, size: int, wish: Wish, sampling: Sampling | None) -> CheckedLoop:
        if wish.use_derivative:
            return self.check(_paper_law(self.whole_family(size), self.pair, size), size)
        return self.check(self.realise(self.family(size, sampling), wish), size)

    def search(self, wish: Wish, sampling: Sampling | None) -> CheckedLoop:
        if wish.shapes_filter or sampling or wish.use_derivative:
            # The plain compensator is cheaper to search with, and its eigenvalues are clearer.
            extra = _MORE_FOR_DERIVATIVE if wish.use_derivative else 0
            return self.loop_at(self.plain.size + extra, wish, sampling)
        loops, errors = [], []
        for size in SIZES:
            with attempt(f"an observer with {size} polynomials") as trace:
                loops.append(self.loop_at(size, wish, sampling))
                errors.append(badness(loops[-1].spectrum))
                trace.result = f"{errors[-1]:.2g} times the accepted error"
            # Once rounding sets the error, a larger model does no better.
            earlier, last_two = errors[:-2], errors[-2:]
            has_stalled = bool(earlier) and min(earlier) < SAME_ERROR * min(last_two)
            is_accepted = min(errors) < 1
            is_fine = size + _FINER_BY >= self._size_of_halves
            if errors[-1] < _GOOD_ENOUGH or (has_stalled and (is_accepted or is_fine)):
                break
        allowed = SAME_ERROR * min(errors)
        return next(loop for loop in loops if badness(loop.spectrum) <= allowed)

    def family_to_tune(self, wish: Wish, sampling: Sampling | None) -> Family:
        return self.family(wish.resolution or self.plain.size + _MORE_FOR_AIMS[1], sampling)

    def sizes_to_tune(self) -> list[int]:
        return [self.plain.size + more for more in _MORE_FOR_AIMS]

    def loops_of(
        self, realise: Realise, wish: Wish, sampling: Sampling | None
    ) -> Iterator[CheckedLoop]:
        for size in [wish.resolution] if wish.resolution else self.sizes_to_tune():
            yield self.check(realise(self.family(size, sampling)), size)


@remembered(len(SIZES))  # so that a redesign gets the very models of the design before it
def _model(view: CouplingGraph, size: int, for_chains: bool) -> PlantModel:
    return plant_model(restated(view).graph if for_chains else view, size, for_chains=for_chains)


def _paper_law(family: Family, pair: Pair, resolution: int) -> Compensator:
    """Return the law u = k0 X + k1 X' on the estimate X of an observer that is fed y'."""
    feedback, observer = pair.feedback, pair.observer
    if not isinstance(feedback, ChainHalf) or not isinstance(observer, ChainHalf):
        raise DesignError("`use_derivative` needs a feedback and an observer from pipelines.")
    law, dual_law = feedback.form.law_on_models(), observer.form.law_on_models()
    has_higher_derivative = any(term.derivative > 1 for term in (*law, *dual_law))
    if has_higher_derivative or (family.C @ family.B).any():  # or u enters y' directly
        raise DesignError(
            "For this plant, the paper's law would need more than y'. Use the default."
        )
    model, dual_model = (
        feedback.form.closed_model(resolution),
        observer.form.closed_model(resolution),
    )
    k0 = model.read(terms_of_order(law, 0))[0]
    k1 = model.read(terms_of_order(law, 1))[0]
    l1 = -mirrored(model, dual_model, dual_model.read(terms_of_order(dual_law, 1))[0])
    return family.realise(constant_filter(k0 @ l1 + k1 @ family.L), pair.plant.names, k1 @ l1)
