"""A lumped block's part of a model."""

from typing import Any

import numpy as np

from ...numerics.arrays import Array, as_vector
from ..block import LumpedBlock, Signal, argument_of
from ..parts import Part, Reading
from ..ports import InputPort, OutputPort, Rate, State
from .gain import Gain
from .ode import ODE
from .timing import Held


class LumpedPart(Part):
    """The matrices of a lumped block. What is not linear is left to the time stepping."""

    def __init__(self, block: LumpedBlock) -> None:
        self.block = block
        n, m, p = block.n_states, block.n_inputs, block.n_outputs
        self.A = np.zeros((n, n))
        self.B = np.zeros((n, m))
        self.C = np.zeros((p, n))
        self.D = np.zeros((p, m))
        if isinstance(block, ODE):
            self.A, self.B, self.C, self.D = block.A, block.B, block.C, block.D
        elif isinstance(block, Gain):
            self.D = block.matrix
        elif isinstance(block, Signal):
            self.D = np.eye(m)
        elif isinstance(block, Held):
            self.C = np.eye(n)[-p:]  # the held output is the end of the state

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
        return as_vector(value, argument_of(self.block, "The initial state"), self.size)
