"""The plant as matrices, on which a half design gives its gain."""

import numpy as np
from scipy.linalg import block_diag

from ..blocks.distributed.forms.distributed_block import DistributedBlock
from ..blocks.lumped.ode import ODE
from ..blocks.ports import OutputPort, Selection
from ..errors import DesignWarning, NeedsModalError, warn
from ..graph.dead_times import with_transports
from ..graph.graph import CouplingGraph, blocks_of
from ..graph.readout import Readout
from ..graph.rewriting.equations import require_designable
from ..graph.signals import control_input, measured_output
from ..numerics.arrays import Array, as_count
from ..numerics.functions.bases import Basis
from ..numerics.functions.legendre_basis import LegendreBasis
from ..numerics.linalg.eigen import state_units
from ..numerics.linalg.slow_part import tamed
from ..sim.accuracy.first_bases import fitted_basis
from ..sim.accuracy.search import DEFAULT_ERROR, search
from ..sim.analysis import TransferProblem
from ..sim.modelling.model import Model
from ..transforms.polynomial_model import polynomial_model

# A loop is judged on a model whose response is this accurate, at a few frequencies up to a multiple
# of its fastest assigned eigenvalue. Even a peak sensitivity of 1000 then moves by only 1%.
_TOLERANCE = 1e-5
_FREQUENCIES = 4
_ABOVE = 2.0
# The points lie right of the axis by this fraction of their frequency, so they miss undamped modes.
_DAMPING = 0.0123
_LAG_OF_FEEDTHROUGH = 1e-7  # as a fraction of the loop's shortest time constant


class PlantModel:
    """A linear plant as X' = A X + B u, y = C X, for a `HalfDesign`.

    A PDE's states are its coefficients in polynomials that are orthonormal.
    So X' X means the same on models of every resolution.

    Attributes
    ----------
    A, B, C : ndarray
        The matrices.
    resolution : int
        The number of polynomials for each component of a PDE.
    states : dict
        The slice of X that belongs to each block, by name.
    """

    def __init__(self, model: Model, resolution: int, rate: float | None = None) -> None:
        y, u = measured_output(model.graph), control_input(model.graph)
        self.discretisation = model
        self.resolution = resolution
        self.states = model.states
        self.A, self.B, self.C, direct = self.discretisation.state_space([u], [y])
        self.has_feedthrough = bool(direct.any())
        if rate is not None:
            self.A, self.B = tamed(self.A, self.B, rate)
        if rate is not None and self.has_feedthrough:
            self.A, self.B, self.C = behind_short_lag(self.A, self.B, self.C, direct, rate)
        elif self.has_feedthrough:
            raise NeedsModalError(
                f"'{u}' reaches '{y}' with no state in between. Give "
                'the actuator or the sensor a lag, or use method="modal".'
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
        return self.discretisation.read(port if isinstance(port, Readout) else Readout.of(port))[0]


def behind_short_lag(
    A: Array, B: Array, C: Array, D: Array, rate: float
) -> tuple[Array, Array, Array]:
    """Return a system in which what the input adds directly passes a lag too short to matter."""
    fast = np.eye(D.shape[1]) * rate / _LAG_OF_FEEDTHROUGH
    return block_diag(A, -fast), np.vstack([B, fast]), np.hstack([C, D])


def units_of(model: PlantModel) -> Array:
    """Return the size of each state, which is one but in a badly scaled ODE."""
    units = np.ones(len(model.A))
    for ode in blocks_of(model.discretisation.graph, ODE):
        units[model.states[ode.name]] = state_units(ode.A)
    return units


def plant_model(plant: CouplingGraph, resolution: int, *, for_chains: bool = False) -> PlantModel:
    """Return a model to design on. A chain's gains belong to the model of one piece."""
    require_designable(plant)
    plant = with_transports(plant)
    if for_chains:
        return PlantModel(polynomial_model(plant, resolution), resolution)
    return PlantModel(Model(plant, _fitted_bases(plant, resolution)), resolution)


def _fitted_bases(plant: CouplingGraph, resolution: int) -> dict[str, Basis]:
    size = as_count(resolution, "resolution", 3, LegendreBasis.largest_size)
    blocks = blocks_of(plant, DistributedBlock)
    return {block.name: fitted_basis(plant, block.name, LegendreBasis, size) for block in blocks}


def accurate_model(
    plant: CouplingGraph, resolution: int, assigned: Array, tolerance: float = _TOLERANCE
) -> PlantModel:
    """Return a model of at least this resolution that is accurate at the frequencies of a loop."""
    require_designable(plant)
    plant = with_transports(plant)
    omega = np.geomspace(abs(assigned).min(), _ABOVE * abs(assigned).max(), _FREQUENCIES)
    s = omega * (_DAMPING + 1j)
    problem = TransferProblem(plant, s, [control_input(plant)], [measured_output(plant)])
    verdict = search(problem, _fitted_bases(plant, resolution), tolerance)
    if verdict.error.size > DEFAULT_ERROR:
        warn(
            f"The design was judged on a model whose response is off by {verdict.error.size:.1g}, "
            "and no better one was found. Its figures may be off by that times its sensitivity.",
            DesignWarning,
        )
    return PlantModel(verdict.trial.model, resolution, float(abs(assigned).max()))
