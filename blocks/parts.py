"""One block's share of a model: X' = A X + sum write(port) v,  output = C X + sum D v."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from ..numerics.arrays import Array, as_vector
from ..numerics.functions.bases import Matrix
from .block import LumpedBlock, Signal
from .lumped.gain import Gain
from .lumped.ode import ODE
from .lumped.timing import Sampled
from .ports import InputPort, OutputPort, Rate, State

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


class LumpedPart(Part):
    """A lumped block. What is not linear about it is left to the time stepping."""

    def __init__(self, block: LumpedBlock) -> None:
        self.block = block
        n, m, p = block.n_states, block.n_inputs, block.n_outputs
        self.A, self.B, self.C, self.D = (np.zeros(s) for s in [(n, n), (n, m), (p, n), (p, m)])
        if isinstance(block, ODE):
            self.A, self.B, self.C, self.D = block.A, block.B, block.C, block.D
        elif isinstance(block, Gain):
            self.D = block.matrix
        elif isinstance(block, Signal):
            self.D = np.eye(m)
        elif isinstance(block, Sampled):
            self.C = np.eye(n)[-p:]

    def read(self, port: OutputPort) -> Reading:
        """Return the state or the output."""
        if isinstance(port, State):
            return np.eye(self.size), []
        return self.C, [(self.block.input, self.D)]

    def write(self, port: InputPort) -> Array:
        """Return the identity or the input matrix."""
        return np.eye(self.size) if isinstance(port, Rate) else self.B

    def project(self, value: Any) -> Array:
        """Return the state as a vector."""
        return as_vector(value, self.block._part("The initial state"), self.size)
