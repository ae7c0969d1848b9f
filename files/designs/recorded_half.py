"""What a saved design keeps of a half whose class is the user's own."""

from collections.abc import Iterable, Mapping

import numpy as np

from ...errors import DesignError
from ...graph.graph import CouplingGraph
from ...loops.plant_model import PlantModel
from ...numerics.arrays import Array
from ...synthesis.halves.half_design import FINE_RESOLUTIONS, HalfDesign, checked_gain, role_of


class RecordedHalf(HalfDesign):
    """A half's eigenvalues, and its gains at the resolutions at which they have been used."""

    def __init__(
        self,
        plant: CouplingGraph,
        start: CouplingGraph,
        is_observer: bool,
        eigenvalues: Mapping[str, Array],
        gains: Mapping[int, Array],
    ) -> None:
        self.plant = plant
        self.start = start
        self.is_observer = is_observer
        self.eigenvalues = eigenvalues
        self.gains = gains

    @property
    def assigned(self) -> Mapping[str, Array]:
        """The eigenvalues, as they were recorded."""
        return self.eigenvalues

    def gain(self, model: PlantModel) -> Array:
        """Return the recorded gain."""
        if model.resolution not in self.gains:
            raise DesignError(
                f"The file holds the gain of {role_of(self)} only for the resolutions "
                f"{sorted(self.gains)}. Use one of these, or design again with its own class."
            )
        return self.gains[model.resolution]


def recorded(half: HalfDesign, resolutions: Iterable[int]) -> RecordedHalf:
    """Return a half as plain arrays, with all that its check and these resolutions need."""
    if isinstance(half, RecordedHalf):
        return half
    gains = {
        n: checked_gain(half, half.model(n)) for n in sorted({*resolutions, *FINE_RESOLUTIONS})
    }
    eigenvalues = {name: np.ravel(values) for name, values in half.assigned.items()}
    return RecordedHalf(half.plant, half.start, half.is_observer, eigenvalues, gains)
