"""What every kind of model for the observer offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, TypeAlias

from ...controllers.compensator import Compensator
from ...loops.loop import CheckedLoop, Loop
from ...loops.plant_model import PlantModel
from ...loops.spectrum_check import compare_spectra
from ...loops.true_delays import true_delays
from ..halves.pair import Pair
from ..sampling import Sampling
from ..tuning.wish import Wish
from ..tuning.youla import Family, Filter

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

    @abstractmethod
    def fine_model(self, size: int = 0) -> PlantModel:
        """Return an accurate model of the plant, on which to judge an observer of this size."""

    @abstractmethod
    def family(self, size: int, sampling: Sampling | None, *, fewest: bool = False) -> Family:
        """Return the family whose gains act on the slow modes alone, or on the `fewest` of them."""

    @abstractmethod
    def realise(self, family: Family, wish: Wish) -> Compensator:
        """Return the family's compensator for a wish that has no aims."""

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
    def needs_low_pass(self, family: Family, Q: Filter) -> bool:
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

    def loop_for(self, wish: Wish, sampling: Sampling | None) -> CheckedLoop:
        """Return the loop for a wish that has no aims."""
        if wish.resolution:
            return self.loop_at(wish.resolution, wish, sampling)
        return self.plain if wish == Wish() and not sampling else self.search(wish, sampling)

    def check(self, compensator: Compensator, size: int) -> CheckedLoop:
        """Close a compensator's loop on the fine model, and compare its eigenvalues."""
        pair, model = self.pair, self.fine_model(size)
        delays = true_delays(pair.view, model.discretisation.bases)
        compensator = replace(compensator, signals=pair.plant.signals)
        loop = Loop(model.A, model.B, model.C, compensator, delays)
        blocks = pair.feedback.spectrum.blocks + pair.observer.spectrum.blocks
        found = loop.eigenvalues(-pair.assigned.real.max())
        return CheckedLoop(size, loop, compare_spectra(blocks, pair.assigned, found))
