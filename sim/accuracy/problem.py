"""What the search for a resolution needs to know of a task."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from ...graph.graph import CouplingGraph
from ...numerics.functions.bases import Basis
from ...numerics.functions.profile import Profile
from ..modelling.model import Bases
from .comparison import Measure, largest_difference
from .first_bases import Resolution, first_bases
from .trial import Discrepancy, Level, Trial


class Problem(ABC):
    """A task on a graph that can be solved at any level."""

    what: ClassVar[str]  # names the result in a warning
    measure: Measure
    has_boundary_data: ClassVar[bool] = True  # whether a trial's X and w meet the ends' conditions

    def __init__(self, graph: CouplingGraph) -> None:
        self.graph = graph

    @abstractmethod
    def solve(self, level: Level, checked: Trial | None = None) -> Trial:
        """Solve at a level. If that is only to check another trial, no `result` is needed."""

    def compare(self, trial: Trial, check: Trial) -> Discrepancy:
        """Return how far a trial is from a more accurate one."""
        return largest_difference(trial, check, self.measure)

    def largest_size(self) -> float:
        """Return the most states that the result may have."""
        return np.inf

    def first_bases(self, resolution: Resolution, method: str | None) -> dict[str, Basis]:
        """Return the bases that the user asked for, or from which the search starts."""
        return first_bases(self.graph, resolution, method, self.initial_profiles())

    def has_fronts(self, bases: Bases) -> bool:
        """Say whether any of the bases are finite elements for a front."""
        return False

    def pilot(self, level: Level) -> Trial:
        """Solve quickly, with no `result` but with the states that were `passed`."""
        return self.solve(level)

    def has_work_for(self, multiple: float) -> bool:
        """Say whether a multiple of the last solution's work is left."""
        return True

    def initial_profiles(self) -> Mapping[str, Profile]:
        """Return the shapes that a basis has to hold, by the PDE's name."""
        return {}

    def amplification(self, trial: Trial) -> float:
        """Return by how much an error of the state may grow afterwards."""
        return 1.0

    def solver_noise(self, trial: Trial) -> float:
        """Return how much the result changes if the state is off by the solver's tolerance."""
        return 0.0
