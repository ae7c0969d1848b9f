"""The change from a graph's own states to its slow modes and the remainder."""

from collections.abc import Mapping, Sequence

import numpy as np

from ...blocks.lumped.ode import ODE
from ...blocks.ports import Integral, OutputPort, Slope, Value
from ...errors import DesignError
from ...graph.readout import Readout, sum_of
from ...graph.rewriting.equations import Equations
from ...numerics.arrays import Array
from ...numerics.functions.profile import Profile
from .restating import Restatement


class ModalCoordinates(Restatement):
    """Each new ODE's state is a readout of the old graph, and each old state a sum of shapes.

    `readouts` has each readout by the ODE's name. `shapes` has, for each old block, a profile or a
    matrix with a column for each new state, in the order of `odes`.
    """

    def __init__(
        self,
        odes: Sequence[ODE],
        readouts: Mapping[str, Readout],
        shapes: Mapping[str, Profile | Array],
    ) -> None:
        self.odes = tuple(odes)
        self.readouts = dict(readouts)
        self.shapes = dict(shapes)

    def port_to_old(self, port: OutputPort, pointwise: bool) -> Readout | None:
        """Return the weights of a new state."""
        return self.readouts.get(port.block.name)

    def port_to_new(self, port: OutputPort) -> Readout | None:
        """Return what a port reads of the shapes."""
        shape = self.shapes.get(port.block.name)
        if shape is None:
            return None
        if not isinstance(shape, Profile):
            rows = shape
        elif isinstance(port, Integral):
            rows = (port.profile @ shape).integral()
        elif isinstance(port, Value):
            rows = shape(port.z)
        elif isinstance(port, Slope):
            rows = shape.derivative()(port.z)
        else:
            raise DesignError(f"The port {port} cannot be written in modes. Read its value at z.")
        parts = np.hsplit(rows, np.cumsum([ode.n_states for ode in self.odes])[:-1])
        pairs = zip(parts, self.odes, strict=True)
        return sum_of(len(rows), (part @ Readout.of(ode.state) for part, ode in pairs))

    def carry_equations(self, equations: Equations) -> Equations:
        """Refuse. The modes belong to one graph, and `ModalSplit` rewrites that one itself."""
        raise DesignError("Modal coordinates rewrite no other graph. Apply ModalSplit to it.")
