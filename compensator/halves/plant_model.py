"""The plant as matrices, on which a half design gives its gain."""

import numpy as np

from ...blocks.lumped.ode import ODE
from ...blocks.ports import OutputPort, Selection
from ...errors import DesignError
from ...graph.equations import require_linear
from ...graph.graph import CouplingGraph, blocks_of
from ...graph.readout import Readout
from ...graph.signals import control_input, measured_output
from ...numerics.arrays import Array
from ...numerics.linalg.eigen import state_units
from ...sim.model import Model


class PlantModel:
    """A linear plant as X' = A X + B u, y = C X, for a `HalfDesign`.

    A PDE's states are its coefficients in polynomials that are orthonormal in the norm of
    `Response.norm`. So X' X means the same on models of every resolution.

    Attributes
    ----------
    A, B, C : ndarray
        The matrices.
    resolution : int
        The number of polynomials for each component of a PDE.
    states : dict
        The slice of X that belongs to each block, by name.
    """

    def __init__(self, plant: CouplingGraph, resolution: int) -> None:
        require_linear(plant)
        y, u = measured_output(plant), control_input(plant)
        self._model = Model(plant, resolution)
        self.resolution, self.states = resolution, self._model.states
        self.A, self.B, self.C, direct = self._model.state_space([u], [y])
        if direct.any():
            raise DesignError(
                f"'{u}' reaches '{y}' with no state in between. Give "
                "the actuator or the sensor a lag."
            )

    def read(self, port: OutputPort | Selection | Readout) -> Array:
        """Return the matrix that gives a port's value from X.

        Parameters
        ----------
        port : output port or Readout
            Such as ``rod.at(0.5)`` or ``rod.integral(weight)``.

        Returns
        -------
        ndarray
            A row for each component. What u adds directly is left out.
        """
        return self._model.read(port if isinstance(port, Readout) else Readout.of(port))[0]


def discretised(model: PlantModel) -> Model:
    """Return the simulator's model behind the matrices."""
    return model._model


def units_of(model: PlantModel) -> Array:
    """Return the size of each state, which is one but in a badly scaled ODE."""
    units = np.ones(len(model.A))
    for ode in blocks_of(model._model.graph, ODE):
        units[model.states[ode.name]] = state_units(ode.A)
    return units
