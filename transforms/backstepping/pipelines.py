"""The paper's two pipelines, fitted to a plant."""

from typing import Any

from ...blocks.distributed.parabolic import ParabolicPDE
from ...errors import ModelError
from ...graph.dual import dual
from ...graph.graph import CouplingGraph, blocks_of
from ...graph.signals import control_view
from ...support.breakdown import designing
from ..assignment import check_poles
from ..message_terms import FEEDBACK, OBSERVER, Words
from ..pipeline import Pipeline
from ..step import Transformation, speaking
from .kernel_steps import Backstepping, KernelSolver, Triangularisation
from .law.actuator_decoupling import ActuatorDecoupling
from .law.actuator_form import ActuatorNormalForm
from .law.boundary_feedback import BoundaryFeedback
from .observer_steps import (
    BoundaryInjection,
    Dual,
    ObserverActuatorDecoupling,
    ObserverBackstepping,
    ObserverSensorDecoupling,
    ObserverTriangularisation,
    SensorNormalForm,
)
from .preparation import input_end, preparation
from .roles import Roles
from .sensor_decoupling import SensorDecoupling
from .smoothness import require_smooth


def _survey(
    graph: CouplingGraph, words: Words, far: tuple[str, Any], near: tuple[str, Any]
) -> tuple[list[Transformation], Roles]:
    """Return the preparing steps and the roles after them, and refuse poles that have no ODE."""
    steps = preparation(graph, words)
    prepared = Pipeline(*(speaking(step, words) for step in steps)).run(graph).graph
    roles = Roles.find(speaking(Backstepping(1.0), words), prepared)
    for (name, poles), present in [(far, roles.has_far), (near, roles.has_near)]:
        if check_poles(poles, name) is not None and not present:
            raise ModelError(f"{name} were given, but the plant has no ODE there. Leave them out.")
    return steps, roles


def _check_coefficients(view: CouplingGraph) -> None:
    """Refuse rough coefficients while z is still the user's, before any step has moved it."""
    for pde in blocks_of(view, ParabolicPDE):
        require_smooth(pde)


def _kernel_options(
    mu: Any, decay_rate: float | None, tolerance: float, solver: Any
) -> tuple[Any, Any]:
    options = {"tolerance": tolerance} | ({} if solver is None else {"solver": solver})
    return {"mu": mu, "decay_rate": decay_rate if mu is None else None} | options, options


@designing()
def feedback_pipeline(
    plant: CouplingGraph,
    decay_rate: float | None = None,
    *,
    mu: Any = None,
    sensor_poles: Any = None,
    actuator_poles: Any = None,
    tolerance: float = 1e-6,
    solver: KernelSolver | None = None,
) -> Pipeline:
    """Return the steps of the paper's Fig. 1, after any that bring the plant into its form.

    What is not given is chosen from `decay_rate`, or else from mu. The actuator is the ODE
    at the end where the input acts, and the sensor the one at the other end.
    """
    view = control_view(plant, output=False)
    _check_coefficients(view)
    steps, roles = _survey(
        view, FEEDBACK, ("sensor_poles", sensor_poles), ("actuator_poles", actuator_poles)
    )
    first, second = _kernel_options(mu, decay_rate, tolerance, solver)
    steps.append(Backstepping(**first))
    if roles.has_far:
        steps += [
            SensorDecoupling(sensor_poles, decay_rate=decay_rate),
            Triangularisation(**second),
        ]
    if roles.is_direct:
        return Pipeline(*steps, BoundaryFeedback(actuator_poles, decay_rate=decay_rate))
    return Pipeline(
        *steps, ActuatorNormalForm(), ActuatorDecoupling(actuator_poles, decay_rate=decay_rate)
    )


@designing()
def observer_pipeline(
    plant: CouplingGraph,
    decay_rate: float | None = None,
    *,
    mu: Any = None,
    sensor_poles: Any = None,
    actuator_poles: Any = None,
    tolerance: float = 1e-6,
    solver: KernelSolver | None = None,
) -> Pipeline:
    """Return the steps of the paper's Fig. 2. The arguments are those of `feedback_pipeline`."""
    own = control_view(plant, input=False)
    _check_coefficients(own)
    view = dual(own)
    far, near = ("actuator_poles", actuator_poles), ("sensor_poles", sensor_poles)
    if _is_collocated(plant, view):
        far, near = near, far
    prepared, roles = _survey(view, OBSERVER, far, near)
    first, second = _kernel_options(mu, decay_rate, tolerance, solver)
    steps: list[Transformation] = [ObserverBackstepping(**first)]
    if roles.has_far:
        steps.append(ObserverActuatorDecoupling(far[1], decay_rate=decay_rate))
        steps.append(ObserverTriangularisation(**second))
    last = BoundaryInjection if roles.is_direct else ObserverSensorDecoupling
    if not roles.is_direct:
        # At a Dirichlet end the kernels change the sensor's matrix, and would undo its form.
        steps.insert(len(steps) if roles.pde.right_bc.dirichlet.any() else 0, SensorNormalForm())
    return Pipeline(*map(Dual, prepared), *steps, last(near[1], decay_rate=decay_rate))


def _is_collocated(plant: CouplingGraph, dual_view: CouplingGraph) -> bool:
    """Say whether the output is taken at the end where the input acts."""
    names = [name for name in plant.inputs if name == "u" or len(plant.inputs) == 1]
    acting = input_end(plant, names[0]) if names else None
    return acting is not None and (acting == 0) != (input_end(dual_view, dual_view.inputs[0]) == 0)
