"""What an export asks of the design behind a compensator."""

from dataclasses import dataclass

import numpy as np

from ..controllers.compensator import Compensator
from ..controllers.export.terms import Terms
from ..loops.loop import CheckedLoop
from ..loops.rounding_error import rounding_errors
from ..numerics.arrays import Array
from .filter_search import fault_on_plants, loops_on_plants
from .models.observer_models import ObserverModels
from .tuning.wish import Wish


@dataclass(frozen=True, eq=False, repr=False)
class DesignedLoop:
    """A design's plants and limits, and its loop."""

    models: ObserverModels
    checked: CheckedLoop
    wish: Wish

    @property
    def decay_rate(self) -> float:
        """That of its loop, as promised."""
        return self.checked.spectrum.promised_rate

    def signal_sizes(self) -> dict[str, int]:
        """Return the size of each signal of the plant."""
        plant = self.models.pair.plant.given
        return {name: plant[name].size for name in plant if plant[name].is_signal}

    def fault(self, control: Compensator) -> str:
        """Say which of the design's limits a controller misses, or nothing."""
        return fault_on_plants(self.models, self._checked(control), self.wish)

    def rounding_errors(self, control: Compensator, candidates: list[Terms]) -> Array:
        """Return how far y moves if each computes with floats, on the worst of the plants."""
        loops = loops_on_plants(self.models, self._checked(control), self.wish)
        return np.max([rounding_errors(own.loop, candidates) for own in loops], axis=0)

    def _checked(self, control: Compensator) -> CheckedLoop:
        return self.models.check(control, self.checked.size)
