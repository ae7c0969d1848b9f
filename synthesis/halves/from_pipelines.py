"""Run a pipeline on a plant, and return the half of a design that it makes."""

from collections.abc import Callable, Collection
from functools import partial
from numbers import Real
from typing import Any, TypeVar, cast

from numpy.typing import ArrayLike

from ...blocks.block import with_fields
from ...errors import ConvergenceError, DesignError, FixedModeError, ModelError, gathered_warnings
from ...graph.dead_times import with_lone_transport, with_transports
from ...graph.graph import CouplingGraph, extended
from ...graph.rewriting.equations import require_linear
from ...graph.signals import control_view
from ...loops.spectrum_check import badness, complain
from ...support.breakdown import designing
from ...support.caches import remembered
from ...support.trace import attempt
from ...transforms.backstepping.law.law_step import Reflect
from ...transforms.backstepping.pipelines import feedback_pipeline, observer_pipeline
from ...transforms.chain import after_restating
from ...transforms.dual_step import Dual
from ...transforms.modal.modal_placement import ModalPlacement
from ...transforms.modal.modal_split import ModalSplit
from ...transforms.pipeline import Pipeline
from ...transforms.poles.gain_rules import Poles
from .chain_half import ChainHalf, Observer, StateFeedback
from .half_design import HalfDesign, has_its_eigenvalues, role_of

H = TypeVar("H", StateFeedback, Observer)

# If the default tolerance leaves the eigenvalues further off than is accepted, the kernels are
# solved again to a tighter one. For up to three components that is cheap, so it is already done
# from a tenth of the accepted error on.
_TIGHT_TOLERANCE = 1e-8
_MOST_CHEAP_COMPONENTS = 3
_BADNESS_IF_CHEAP = 0.1


# A redesign gets the very graphs and halves of the design before it, with all that they know.
@remembered(4)
def _half_of(kind: type[H], plant: CouplingGraph, start: CouplingGraph, steps: Any) -> H:
    return kind(plant, start, steps)


@remembered(4)
def _feedback_view(plant: CouplingGraph, left_out: frozenset[str] | None) -> CouplingGraph:
    return control_view(with_lone_transport(plant), output=False, without=left_out)


@remembered(4)
def _observer_view(plant: CouplingGraph, left_out: frozenset[str] | None) -> CouplingGraph:
    view = control_view(with_lone_transport(plant), input=False, without=left_out)
    of_error = {"x": "e_x", "w_0": "e_0", "w_1": "e_1"}  # the symbols of the estimation errors
    blocks = [
        with_fields(block, symbol=of_error.get(block.symbol, block.symbol))
        for block in view.blocks.values()
    ]
    return extended(view, blocks)


def _design_half(
    kind: type[H],
    plant: CouplingGraph,
    start: CouplingGraph,
    goal: float | Pipeline | None,
    default: Callable[..., Pipeline],
    **options: Any,
) -> H:
    if not _splits_modes(goal):
        require_linear(start)
    options = {name: value for name, value in options.items() if value is not None}

    def run(pipeline: Pipeline) -> H:
        return _half_of(kind, plant, start, pipeline.run(start).steps)

    if isinstance(goal, Pipeline):
        if options:
            raise ModelError(f"With a pipeline, set {', '.join(options)} in its steps instead.")
        half = run(goal)
    else:
        half = run(default(goal, **options))
        limit = _BADNESS_IF_CHEAP if half.form.law.size <= _MOST_CHEAP_COMPONENTS else 1
        if badness(half.spectrum) > limit and "tolerance" not in options:
            what = f"kernels of {role_of(half)} to the tolerance {_TIGHT_TOLERANCE:g}"
            with attempt(what) as trace, gathered_warnings():
                finer = run(default(goal, tolerance=_TIGHT_TOLERANCE, **options))
                trace.result = "no better"
            if finer.converged and badness(finer.spectrum) < badness(half.spectrum):
                half, trace.result = finer, "taken"
    _check_direction(half)
    check_half(half)
    return half


def _check_direction(half: ChainHalf) -> None:
    """Refuse an observer's step in a feedback, and a feedback's step in an observer."""
    for step in after_restating(half.start, half.steps)[1]:
        is_observer_step = step.dual is not None
        if is_observer_step != half.is_observer:
            advice = "Wrap it in Dual(...)." if half.is_observer else "It is an observer's step."
            raise DesignError(
                f"The step '{step.name}' does not belong to {role_of(half)}. {advice}"
            )


def _splits_modes(goal: object) -> bool:
    return isinstance(goal, Pipeline) and any(isinstance(step, ModalSplit) for step in goal)


def check_half(half: HalfDesign) -> None:
    """Warn or raise if a half does not have the eigenvalues that it assigns."""
    if not has_its_eigenvalues(half):
        complain(half.spectrum, role_of(half), half.diagnosis)


@designing()
def design_feedback(
    plant: CouplingGraph,
    goal: float | Pipeline | None = None,
    *,
    mu: ArrayLike | None = None,
    sensor_poles: Poles | None = None,
    actuator_poles: Poles | None = None,
    tolerance: float | None = None,
    reflection: Reflect = None,
) -> StateFeedback:
    """Return the state feedback alone.

    Parameters
    ----------
    plant : CouplingGraph
        A linear plant with the input "u".
    goal : float or Pipeline, optional
        A decay rate, from which the rest is chosen; or the steps to run.
    mu : array_like, optional
        The target PDE's reaction is -mu: one number, or one for each component.
    sensor_poles, actuator_poles : Poles, optional
        The eigenvalues of the ODEs at the two ends, or a rule for their gains.
    tolerance : float, optional
        The relative residual of the kernels. By default 1e-6, and less where that is needed.
    reflection : {"cancel", "leave"}, optional
        For transport, what the law does with the reflection at the input's end. By default it
        cancels it, and the PDE comes to rest in a finite time.

    Returns
    -------
    StateFeedback

    Raises
    ------
    DesignError
        If a condition of the method fails.

    Examples
    --------
    >>> plant = pb.standard_plant(Lambda=1.0, A=5.0)
    >>> print(round(pb.design_feedback(plant, 2.0).spectrum.decay_rate, 4))
    2.0
    """
    poles = {"sensor_poles": sensor_poles, "actuator_poles": actuator_poles}
    return feedback_for(
        plant, goal, None, mu=mu, tolerance=tolerance, reflection=reflection, **poles
    )


@designing()
def design_observer(
    plant: CouplingGraph,
    goal: float | Pipeline | None = None,
    *,
    mu: ArrayLike | None = None,
    sensor_poles: Poles | None = None,
    actuator_poles: Poles | None = None,
    tolerance: float | None = None,
    reflection: Reflect = None,
) -> Observer:
    """Return the observer alone. Given only a rate, it is modal where backstepping does not apply.

    Parameters
    ----------
    plant : CouplingGraph
        A linear plant with the output "y".
    goal, mu, sensor_poles, actuator_poles, tolerance, reflection
        As for `design_feedback`.

    Returns
    -------
    Observer

    Raises
    ------
    DesignError
        If a condition of the method fails.

    Examples
    --------
    >>> plant = pb.standard_plant(Lambda=1.0, A=5.0)
    >>> print(round(pb.design_observer(plant, 2.0).spectrum.decay_rate, 4))
    2.0
    """
    poles = {"sensor_poles": sensor_poles, "actuator_poles": actuator_poles}
    options = {"mu": mu, "tolerance": tolerance, "reflection": reflection, **poles}
    try:
        return observer_for(plant, goal, None, **options)
    except (ConvergenceError, FixedModeError):
        raise
    except DesignError:
        has_only_rate = isinstance(goal, Real) and all(own is None for own in options.values())
        if not has_only_rate or not plant.inputs:
            raise
    rate = cast(float, goal)
    return observer_for(plant, Pipeline(ModalSplit(rate), Dual(ModalPlacement(rate))), None)


def feedback_for(
    plant: CouplingGraph, goal: Any, left_out: Collection[str] | None, **options: Any
) -> StateFeedback:
    """Return the feedback for a plant without some blocks; by default, without its bystanders."""
    start = _feedback_view(plant, None if left_out is None else frozenset(left_out))
    if _splits_modes(goal):
        start = with_transports(start)
    return _design_half(
        StateFeedback, plant, start, goal, partial(feedback_pipeline, start), **options
    )


def observer_for(
    plant: CouplingGraph, goal: Any, left_out: Collection[str] | None, **options: Any
) -> Observer:
    """Return the observer for a plant without some blocks; by default, without its bystanders."""
    start = _observer_view(plant, None if left_out is None else frozenset(left_out))
    if _splits_modes(goal):  # the split keeps u, so that a design can be made on its model
        start = with_transports(control_view(plant, without=left_out))
    default = partial(observer_pipeline, plant.without(*(left_out or ())))
    return _design_half(Observer, plant, start, goal, default, **options)
