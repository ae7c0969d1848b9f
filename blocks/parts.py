"""One block's share of a model: X' = A X + sum write(port) v,  output = C X + sum D v."""

from abc import ABC, abstractmethod
from typing import Any

from ..numerics.arrays import Array, Matrix
from .ports import InputPort, OutputPort

Reading = tuple[Array, list[tuple[InputPort, Array]]]


class Part(ABC):
    """A discretised block."""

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
