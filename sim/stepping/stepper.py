"""What a run needs of a way to step in time."""

from abc import ABC, abstractmethod
from collections.abc import Generator
from typing import ClassVar, NamedTuple, TypeAlias

from ...numerics.arrays import Array


class Batch(NamedTuple):
    """Increasing times with a row of states for each, and whether these end the interval."""

    times: Array
    states: Array
    is_last: bool


Batches: TypeAlias = Generator[Batch, None, None]


class Stepper(ABC):
    """Takes the state across an interval in which nothing jumps."""

    is_exact: ClassVar[bool] = False  # whether it has no error in time
    has_fixed_steps: ClassVar[bool] = False  # if so, a tighter tolerance may not change its steps

    @abstractmethod
    def advance(self, X: Array, start: float, end: float) -> Batches:
        """Yield states after the start, at least at the output times.

        The last is at the end, or else at the first instant at which a relay has to switch.
        """

    def across(self, X: Array, start: float, end: float) -> Array | None:
        """Return the state at the end alone, or None if that is no quicker than `advance`."""
        return None

    def settled(self, X: Array, t: float, later: float) -> Array:
        """Return X after what has no capacity has followed the inputs of a `later` time."""
        return X
