"""The paper's two pipelines, fitted to a plant."""

from copy import copy
from dataclasses import replace
from typing import NamedTuple

from numpy.typing import ArrayLike

from ...blocks.distributed.parabolic import ParabolicPDE, require_plain
from ...blocks.distributed.transport import TransportPDE, reaction_of
from ...errors import ModelError
from ...graph.dead_times import with_lone_transport
from ...graph.graph import CouplingGraph, blocks_of
from ...graph.rewriting.dual import dual
from ...graph.signals import control_view
from ...numerics.arrays import as_positive
from ...support.breakdown import designing
from ..dual_step import Dual
from ..message_terms import FEEDBACK, OBSERVER, MessageTerms
from ..pipeline import Pipeline
from ..poles.assignment import check_poles
from ..poles.gain_rules import Poles
from ..step import Transformation, with_message_terms
from .kernel_equations import DEFAULT_SOLVER, DEFAULT_TOLERANCE, KernelSolver
from .kernel_steps import Backstepping, Triangularisation
from .law.actuator_decoupling import ActuatorDecoupling
from .law.actuator_form import ActuatorNormalForm
from .law.boundary_feedback import BoundaryFeedback
from .law.law_step import LawStep, Reflect
from .observer.steps import (
    BoundaryInjection,
    ObserverActuatorDecoupling,
    ObserverBackstepping,
    ObserverSensorDecoupling,
    ObserverTriangularisation,
    SensorNormalForm,
)
from .preparation import input_end, preparation
from .restating import restated, restating
from .roles import Roles
from .sensor_decoupling import SensorDecoupling
from .smoothness import require_smooth
from .transport.reflections import rate_within_reflections


class _PolesArgument(NamedTuple):
    """The poles that the user gave for one ODE, and the name of that argument."""

    name: str
    poles: Poles | None


@designing()
def feedback_pipeline(
    plant: CouplingGraph,
    decay_rate: float | None = None,
    *,
    mu: ArrayLike | None = None,
    sensor_poles: Poles | None = None,
    actuator_poles: Poles | None = None,
    tolerance: float = DEFAULT_TOLERANCE,
    solver: KernelSolver | None = None,
    reflection: Reflect = None,
) -> Pipeline:
    """Return the steps that design a state feedback for a plant by backstepping.

    They are those of the paper's Fig. 1, after any that bring the plant into the paper's form.

    Parameters
    ----------
    plant : CouplingGraph
        A linear plant with one PDE or one dead time, whose input acts at one end.
    decay_rate : float, optional
        The rate from which mu and the poles are chosen, where they are not given. Without it, the
        poles are chosen from mu.
    mu : array_like, optional
        The target PDE has the reaction -mu. One number, or one for each component.
    sensor_poles, actuator_poles : Poles, optional
        The actuator is the ODE at the end where the input acts, and the sensor is the one at the
        other end.
    tolerance : float
        The relative residual that the kernel equations are solved to.
    solver : KernelSolver, optional
        By default, a `SpectralSolver`.
    reflection : {"cancel", "leave"}, optional
        For transport, as in `BoundaryFeedback`.

    Returns
    -------
    Pipeline

    Raises
    ------
    DesignError
        If the plant is outside the method.
    ModelError
        If diffusion is given neither `decay_rate` nor `mu`, or if poles are given for an ODE that
        the plant does not have.

    Examples
    --------
    >>> plant = pb.standard_plant(Lambda=1, A=4, F1=-2, B=2, C1=1)
    >>> pb.feedback_pipeline(plant, mu=2.0, actuator_poles=[-3.0]).names
    ('backstepping', 'actuator_normal_form', 'actuator_decoupling')
    """
    view = control_view(with_lone_transport(plant), output=False)
    _check_coefficients(view, mu, decay_rate, reflection)
    far = _PolesArgument("sensor_poles", sensor_poles)
    near = _PolesArgument("actuator_poles", actuator_poles)
    preparing, roles = _prepare(restated(view).graph, FEEDBACK, far, near)
    steps = [*restating(view), *preparing]
    if solver is None:
        solver = DEFAULT_SOLVER
    decay_rate = _allowed_rate(roles, decay_rate, reflection)
    rate_for_mu = decay_rate if mu is None and not roles.is_transport else None

    if _needs_kernel(roles):
        steps.append(Backstepping(mu, decay_rate=rate_for_mu, tolerance=tolerance, solver=solver))
    if roles.has_far:
        steps.append(SensorDecoupling(far.poles, decay_rate=decay_rate))
        steps.append(Triangularisation(tolerance=tolerance, solver=solver))
    if roles.is_direct:
        steps.append(BoundaryFeedback(near.poles, decay_rate=decay_rate, reflection=reflection))
    else:
        steps += [] if roles.is_passive else [ActuatorNormalForm()]
        steps.append(ActuatorDecoupling(near.poles, decay_rate=decay_rate, reflection=reflection))
    return Pipeline(*steps)


@designing()
def observer_pipeline(
    plant: CouplingGraph,
    decay_rate: float | None = None,
    *,
    mu: ArrayLike | None = None,
    sensor_poles: Poles | None = None,
    actuator_poles: Poles | None = None,
    tolerance: float = DEFAULT_TOLERANCE,
    solver: KernelSolver | None = None,
    reflection: Reflect = None,
) -> Pipeline:
    """Return the steps that design an observer for a plant by backstepping.

    They are those of the paper's Fig. 2, after any that bring the plant into the paper's form.

    Parameters
    ----------
    plant : CouplingGraph
        A linear plant with one PDE or one dead time, whose output is taken at one end.
    decay_rate : float, optional
        The rate of the error, from which mu and the poles are chosen where they are not given.
        Without it, the poles are chosen from mu.
    mu : array_like, optional
        The error's target PDE has the reaction -mu. One number, or one for each component.
    sensor_poles, actuator_poles : Poles, optional
        The poles of the errors of the two ODEs, which are named as in `feedback_pipeline`.
    tolerance : float
        The relative residual that the kernel equations are solved to.
    solver : KernelSolver, optional
        By default, a `SpectralSolver`.
    reflection : {"cancel", "leave"}, optional
        For transport, as in `BoundaryFeedback`.

    Returns
    -------
    Pipeline

    Raises
    ------
    DesignError
        If the plant is outside the method.
    ModelError
        If diffusion is given neither `decay_rate` nor `mu`, or if poles are given for an ODE that
        the plant does not have.

    Examples
    --------
    >>> pb.observer_pipeline(pb.standard_plant(Lambda=1, A=4), decay_rate=4.0).names
    ('observer_backstepping', 'boundary_injection')
    """
    plant = with_lone_transport(plant)
    view = control_view(plant, input=False)
    _check_coefficients(view, mu, decay_rate, reflection)
    dual_view = dual(restated(view).graph)
    far = _PolesArgument("actuator_poles", actuator_poles)
    near = _PolesArgument("sensor_poles", sensor_poles)
    if _is_collocated(plant, dual_view):
        far, near = near, far
    preparing, roles = _prepare(dual_view, OBSERVER, far, near)
    if solver is None:
        solver = DEFAULT_SOLVER
    decay_rate = _allowed_rate(roles, decay_rate, reflection)
    rate_for_mu = decay_rate if mu is None and not roles.is_transport else None

    steps: list[Transformation] = []
    if _needs_kernel(roles):
        steps.append(
            ObserverBackstepping(mu, decay_rate=rate_for_mu, tolerance=tolerance, solver=solver)
        )
    if roles.has_far:
        steps.append(ObserverActuatorDecoupling(far.poles, decay_rate=decay_rate))
        steps.append(ObserverTriangularisation(tolerance=tolerance, solver=solver))
    if roles.is_direct:
        steps.append(BoundaryInjection(near.poles, decay_rate=decay_rate, reflection=reflection))
    else:
        if not roles.is_passive:
            # Where a value is given, the kernels change the sensor's matrix, and undo its form.
            gives_value = roles.is_transport or roles.rod.right_bc.dirichlet.any()
            steps.insert(len(steps) if gives_value else 0, SensorNormalForm())
        steps.append(
            ObserverSensorDecoupling(near.poles, decay_rate=decay_rate, reflection=reflection)
        )
    return Pipeline(*restating(view), *(Dual(step) for step in preparing), *steps)


def leaving_reflections(pipeline: Pipeline) -> Pipeline:
    """Return the pipeline for a compensator: a law that was not told otherwise leaves them."""

    def leaving(step: Transformation) -> Transformation:
        if isinstance(step, Dual):
            step = copy(step)
            step.transformation = leaving(step.transformation)
        elif isinstance(step, LawStep) and step.reflection is None:
            step = replace(step, reflection="leave")
        return step

    return Pipeline(*map(leaving, pipeline))


def _check_coefficients(
    view: CouplingGraph, mu: ArrayLike | None, decay_rate: float | None, reflection: Reflect
) -> None:
    """Refuse what the steps cannot take while z is still the user's, and what means nothing."""
    rods = blocks_of(view, ParabolicPDE)
    for rod in rods:
        require_smooth(rod)
    for rod in blocks_of(restated(view).graph, ParabolicPDE):
        require_plain(rod, "backstepping")
    if rods and reflection is not None:
        raise ModelError("`reflection` is for transport. Leave it out.")
    if rods and mu is None and decay_rate is None:
        raise ModelError("Give either mu or decay_rate.")
    for pipe in [] if rods else blocks_of(view, TransportPDE):
        require_smooth(pipe)
        if mu is not None:
            raise ModelError("Transport comes to rest in a finite time, and takes no mu.")


def _needs_kernel(roles: Roles) -> bool:
    """Say whether the PDE has a term to remove, which a plain pipe or a dead time has not."""
    if not roles.is_transport:
        return True
    has_terms = reaction_of(roles.pipe).magnitude.any() or roles.equations.sources(roles.pde)
    return bool(has_terms) and not roles.is_passive


def _allowed_rate(roles: Roles, decay_rate: float | None, reflection: Reflect) -> float | None:
    if reflection != "leave" or decay_rate is None:
        return decay_rate
    return rate_within_reflections(roles, as_positive(decay_rate, "decay_rate"))


def _prepare(
    graph: CouplingGraph, terms: MessageTerms, far: _PolesArgument, near: _PolesArgument
) -> tuple[list[Transformation], Roles]:
    """Return the preparing steps and the roles after them, and refuse poles that have no ODE."""
    steps = preparation(graph, terms)
    prepared = Pipeline(*(with_message_terms(step, terms) for step in steps)).run(graph).graph
    next_step = with_message_terms(Backstepping(mu=1.0), terms)  # only named in errors, never run
    roles = Roles.find(next_step, prepared)
    if roles.is_transport and not roles.is_passive:
        roles.require_enough_signals()
    _check_argument(far, has_ode=roles.has_far)
    _check_argument(near, has_ode=roles.has_near)
    return steps, roles


def _check_argument(argument: _PolesArgument, has_ode: bool) -> None:
    check_poles(argument.poles, argument.name)
    if argument.poles is not None and not has_ode:
        raise ModelError(
            f"{argument.name} were given, but the plant has no ODE there. Leave them out."
        )


def _is_collocated(plant: CouplingGraph, dual_view: CouplingGraph) -> bool:
    """Say whether the output is taken at the end where the input acts."""
    if "u" in plant.inputs:
        acting_end = input_end(plant, "u")
    elif len(plant.inputs) == 1:
        acting_end = input_end(plant, plant.inputs[0])
    else:
        return False
    if acting_end is None:
        return False
    acts_at_left = acting_end == 0
    # The dual graph is reflected, so its left end is the plant's right end.
    reads_at_right = input_end(dual_view, dual_view.inputs[0]) == 0
    return acts_at_left != reads_at_right
