"""What every kind of model for the observer offers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, TypeAlias

import numpy as np

from ...controllers.compensator import Compensator
from ...graph.graph import CouplingGraph
from ...loops.loop import CheckedLoop, Loop
from ...loops.plant_model import PlantModel
from ...loops.spectrum_check import compare_spectra
from ...loops.true_delays import TrueDelays, true_delays
from ...support.caches import remembered
from ..halves.pair import ControlledPlant, Pair
from ..sampling import Sampling
from ..tuning.aims import Aims
from ..tuning.ranges.true_plant import TruePlant
from ..tuning.tuner import Tuner
from ..tuning.wish import Wish
from ..tuning.youla import Family, constant_filter

# If a Q with aims needs a low pass, that lies at this multiple of the fastest pole, so as to change
# Q little.
_ROLL_OFF = 2
_PLANTS_KEPT = 32  # so that the fine models of a range are made once

Realise: TypeAlias = Callable[[Family], Compensator]
"""Picks one controller out of a family, by its Q."""


@dataclass(frozen=True, eq=False)
class ObserverModels(ABC):
    """The models of a plant that an observer may run, by their `size`, with a pair's gains on each.

    Tuning, sampling and reduction work on the families of controllers that these give.
    """

    pair: Pair
    low_pass: float | None = None  # see `Family`

    has_zero_filter: ClassVar[bool]  # whether the plain Q is 0, or brings S nearest to I
    keeps_size_when_sampled: ClassVar[bool]
    keeps_eigenvalues: ClassVar[bool] = True  # or else the loop is promised only its decay rate
    plain_roll_off: ClassVar[float]  # stands for _ROLL_OFF in a Q without aims

    @abstractmethod
    def fine_model(self, size: int = 0) -> PlantModel:
        """Return an accurate model of the plant, on which to judge an observer of this size."""

    @abstractmethod
    def family(self, size: int, sampling: Sampling | None, *, fewest: bool = False) -> Family:
        """Return the family whose gains act on the slow modes alone, or on the `fewest` of them."""

    @abstractmethod
    def loop_at(self, size: int, wish: Wish, sampling: Sampling | None) -> CheckedLoop:
        """Return the loop of that compensator, for an observer of a given size."""

    @abstractmethod
    def search(self, wish: Wish, sampling: Sampling | None) -> CheckedLoop:
        """Return the loop of that compensator, for the smallest observer that will do."""

    @abstractmethod
    def family_to_tune(self, wish: Wish, sampling: Sampling | None) -> Family:
        """Return a family that is accurate enough to fit a Q of high gain."""

    @abstractmethod
    def sizes_to_tune(self) -> Sequence[int]:
        """Return growing sizes for a Q that is fitted to the true plant."""

    @abstractmethod
    def needs_low_pass(self, tuner: Tuner) -> bool:
        """Say whether Q must fade, because the family is wrong at its highest frequencies."""

    @abstractmethod
    def loops_of(
        self, realise: Realise, wish: Wish, sampling: Sampling | None
    ) -> Iterator[CheckedLoop]:
        """Yield the loops of one tuned Q, with observers of growing size."""

    @cached_property
    def plain(self) -> CheckedLoop:
        """The loop for the default wish, in continuous time."""
        return self.search(Wish(), None)

    def tuner(self, family: Family, aims: Aims, plants: Sequence[TruePlant] = ()) -> Tuner:
        """Return the tuner of a family, with a low pass in Q if the best filter needs one."""
        tuner = Tuner(family, aims, plants)
        if aims.wish.roll_off or not self.needs_low_pass(tuner):
            return tuner
        fastest = float(abs(aims.assigned).max())
        if not aims.wish.has_aims:
            return tuner.with_roll_off(self.plain_roll_off * fastest)
        return tuner.with_roll_off(_ROLL_OFF * max([fastest, *tuner.largest[0].basis.rates]))

    def realise(self, family: Family, wish: Wish) -> Compensator:
        """Return the family's compensator for a wish that has no aims."""
        aims = Aims(wish, self.pair.assigned, -self.pair.assigned.real.max())
        return family.realise(self.tuner(family, aims).best, self.pair.plant.names)

    def without_filter(self, family: Family, wish: Wish) -> Compensator | None:
        """Return the compensator with Q = 0, unless the wish asks for a Q."""
        if wish.shapes_filter or wish.roll_off:
            return None
        return family.realise(constant_filter(np.zeros(family.filter_shape)), self.pair.plant.names)

    def loop_for(self, wish: Wish, sampling: Sampling | None) -> CheckedLoop:
        """Return the loop for a wish that has no aims."""
        if wish.resolution:
            return self.loop_at(wish.resolution, wish, sampling)
        return self.plain if wish == Wish() and not sampling else self.search(wish, sampling)

    def around(self, plant: CouplingGraph) -> ObserverModels:
        """Return models that judge this pair's compensators on another plant."""
        return _around(self, plant)

    def true_delays(self, size: int) -> TrueDelays | None:
        """Return the fine model's response with its dead times as they are, if it has any."""
        return true_delays(self.pair.view, self.fine_model(size).discretisation.bases)

    def check(self, compensator: Compensator, size: int) -> CheckedLoop:
        """Close a compensator's loop on the fine model, and compare its eigenvalues."""
        pair, model, delays = self.pair, self.fine_model(size), self.true_delays(size)
        compensator = replace(compensator, signals=pair.plant.signals)
        loop = Loop(model.A, model.B, model.C, compensator, delays)
        blocks = pair.feedback.spectrum.blocks + pair.observer.spectrum.blocks
        found = loop.eigenvalues(-pair.assigned.real.max())
        bounded = pair.feedback.spectrum.bounded + pair.observer.spectrum.bounded
        return CheckedLoop(size, loop, compare_spectra(blocks, pair.assigned, found, bounded))


@remembered(_PLANTS_KEPT)
def _around(models: ObserverModels, plant: CouplingGraph) -> ObserverModels:
    other = ControlledPlant.of(plant, models.pair.plant.signals)
    return replace(models, pair=replace(models.pair, plant=other))
