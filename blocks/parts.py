"""One block's part of a model: X' = A X + sum write(port) v,  output = C X + sum D v."""

from abc import ABC, abstractmethod
from typing import Any, TypeAlias

from ..numerics.arrays import Array, Matrix
from .ports import InputPort, OutputPort

Reading: TypeAlias = tuple[Array, list[tuple[InputPort, Array]]]
"""An output's matrix C, and each input of the block that reaches it directly, with its D."""


class Part(ABC):
    """A discretised block, with the state vector X and the matrix `A` of its own dynamics."""

    A: Matrix

    @property
    def size(self) -> int:
        """The number of states."""
        return int(self.A.shape[0])

    @abstractmethod
    def read(self, port: OutputPort) -> Reading:
        """Return C, and each own input that reaches the port directly, with its D."""

    @abstractmethod
    def write(self, port: InputPort) -> Array:
        """Return the matrix through which a port enters X'."""

    @abstractmethod
    def project(self, value: Any) -> Array:
        """Return X for an initial state as the user gave it."""
