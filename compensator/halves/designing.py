"""Run a pipeline on a plant, and return the half of a design that it makes."""

from collections.abc import Callable, Collection
from functools import partial
from typing import Any, TypeVar

from ...errors import DesignError, ModelError, gathered_warnings
from ...graph.equations import require_linear
from ...graph.graph import CouplingGraph
from ...graph.signals import control_view
from ...support.breakdown import designing
from ...transforms.backstepping.pipelines import feedback_pipeline, observer_pipeline
from ...transforms.pipeline import Pipeline
from .chain_half import Observer, StateFeedback

H = TypeVar("H", StateFeedback, Observer)


def _design_half(
    kind: type[H],
    plant: CouplingGraph,
    start: CouplingGraph,
    given: Any,
    default: Callable[..., Pipeline],
    **options: Any,
) -> H:
    require_linear(start)
    options = {name: value for name, value in options.items() if value is not None}
    if isinstance(given, Pipeline):
        if options:
            raise ModelError(f"With a pipeline, set {', '.join(options)} in its steps instead.")
        half = kind(plant, start, given.run(start).steps)
    else:
        half = kind(plant, start, default(given, **options).run(start).steps)
        is_cheap = half._law.size <= 3
        if half.spectrum._badness() > (0.1 if is_cheap else 1) and "tolerance" not in options:
            # The tolerance was ours, and this loop is more sensitive than most.
            with gathered_warnings():
                finer = kind(
                    plant, start, default(given, tolerance=1e-8, **options).run(start).steps
                )
            if finer.converged and finer.spectrum._badness() < half.spectrum._badness():
                half = finer
    for step in half.steps:
        if (step.dual is None) == (kind is Observer):
            advice = "Wrap it in Dual(...)." if kind is Observer else "It is an observer's step."
            raise DesignError(f"The step '{step.name}' does not belong to {half._what}. {advice}")
    if half.spectrum._badness() > 1:
        half.spectrum._complain(half._what, half._diagnosis)
    return half


@designing()
def design_feedback(
    plant: CouplingGraph,
    goal: float | Pipeline | None = None,
    *,
    mu: Any = None,
    sensor_poles: Any = None,
    actuator_poles: Any = None,
    tolerance: float | None = None,
) -> StateFeedback:
    """Return the state feedback alone, for a `goal` that is a decay rate or a pipeline.

    The other arguments are those of `feedback_pipeline`.
    """
    options = {
        "mu": mu,
        "sensor_poles": sensor_poles,
        "actuator_poles": actuator_poles,
        "tolerance": tolerance,
    }
    return feedback_for(plant, goal, None, **options)


@designing()
def design_observer(
    plant: CouplingGraph,
    goal: float | Pipeline | None = None,
    *,
    mu: Any = None,
    sensor_poles: Any = None,
    actuator_poles: Any = None,
    tolerance: float | None = None,
) -> Observer:
    """Return the observer alone, for a `goal` that is a decay rate or a pipeline.

    The other arguments are those of `observer_pipeline`.
    """
    options = {
        "mu": mu,
        "sensor_poles": sensor_poles,
        "actuator_poles": actuator_poles,
        "tolerance": tolerance,
    }
    return observer_for(plant, goal, None, **options)


def feedback_for(
    plant: CouplingGraph, goal: Any, left_out: Collection[str] | None, **options: Any
) -> StateFeedback:
    """Return the feedback for a plant without some blocks; by default, without its bystanders."""
    start = control_view(plant, output=False, without=left_out)
    return _design_half(
        StateFeedback, plant, start, goal, partial(feedback_pipeline, start), **options
    )


def observer_for(
    plant: CouplingGraph, goal: Any, left_out: Collection[str] | None, **options: Any
) -> Observer:
    """Return the observer for a plant without some blocks; by default, without its bystanders."""
    view = control_view(plant, input=False, without=left_out)
    errors = {"x": "e_x", "w_0": "e_0", "w_1": "e_1"}
    start = view._with(
        b._changed(symbol=errors.get(b.symbol, b.symbol)) for b in view.blocks.values()
    )
    default = partial(observer_pipeline, plant.without(*left_out or ()))
    return _design_half(Observer, plant, start, goal, default, **options)
