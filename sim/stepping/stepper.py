"""What a run needs of a way to step in time."""

from abc import ABC, abstractmethod
from collections.abc import Generator
from typing import ClassVar, TypeAlias

from ...numerics.arrays import Array

Batches: TypeAlias = Generator[tuple[Array, Array], None, None]
"""Increasing times, a few at once, with a row of states for each."""


class Stepper(ABC):
    """Takes the state across an interval in which nothing jumps."""

    is_exact: ClassVar[bool] = False  # whether it has no error in time
    has_fixed_steps: ClassVar[bool] = False  # if so, a tighter tolerance may not change its steps

    @abstractmethod
    def advance(self, X: Array, start: float, end: float) -> Batches:
        """Yield states after the start: at least at the output times, and last at the end."""

    def across(self, X: Array, start: float, end: float) -> Array | None:
        """Return the state at the end alone, or None if that is no quicker than `advance`."""
        return None
