"""Complete a feedback and an observer that belong together."""

from collections.abc import Sequence

from ...blocks.lumped.ode import ODE
from ...errors import ModelError
from ...graph.graph import CouplingGraph
from ...graph.signals import beside_loop, bystanders
from ...transforms.pipeline import Pipeline
from .chain_half import ChainHalf, Observer
from .from_pipelines import check_half, feedback_for, observer_for
from .half_design import HalfDesign, role_of

OBSERVER_SPEED = 2.0  # an observer's default rate, as a multiple of the feedback's


def paired_halves(
    plant: CouplingGraph,
    decay_rate: float | None,
    feedback: Pipeline | HalfDesign | None,
    observer: Pipeline | HalfDesign | None,
) -> tuple[HalfDesign, HalfDesign]:
    """Return both halves, and design those that are not finished yet."""
    finished = []
    for half, is_observer in [(feedback, False), (observer, True)]:
        if isinstance(half, HalfDesign):
            _check_finished(half, plant, is_observer)
            finished.append(half)
    # A pipeline's poles were counted for the plant with all its stable ODEs.
    is_chosen = feedback is None and observer is None
    left_out = _left_out(plant, finished, decay_rate if decay_rate and is_chosen else 0.0)
    if not isinstance(feedback, HalfDesign):
        feedback = feedback_for(plant, decay_rate if feedback is None else feedback, left_out)
    if not isinstance(observer, HalfDesign):
        rate = decay_rate or feedback.spectrum.promised_rate
        if observer is None and isinstance(feedback, ChainHalf):
            steps = feedback.form.steps_of_observer(rate)
            if steps:
                return feedback, Observer(plant, feedback.start, steps)
        goal = OBSERVER_SPEED * rate if observer is None else observer
        observer = observer_for(plant, goal, left_out)
    return feedback, observer


def _check_finished(half: HalfDesign, plant: CouplingGraph, is_observer: bool) -> None:
    if half.plant is not plant:
        raise ModelError(
            "The feedback and the observer must have been designed for this very plant."
        )
    if half.is_observer != is_observer:
        argument = "observer" if is_observer else "feedback"
        raise ModelError(f"`{argument}` was given {role_of(half)}. See `HalfDesign.is_observer`.")
    if not isinstance(half, ChainHalf):  # those were checked when they were designed
        check_half(half)


def _left_out(plant: CouplingGraph, finished: Sequence[HalfDesign], decay_rate: float) -> set[str]:
    """Return the blocks beside the loop that both halves are to be designed without."""
    if not finished:
        return bystanders(plant, decay_rate)
    beside = beside_loop(plant)
    first = beside - set(finished[0].start)
    last = beside - set(finished[-1].start)  # the same, if only one half is finished
    differing = [name for name in first ^ last if isinstance(plant[name], ODE)]
    if differing:
        raise ModelError(
            f"Block '{differing[0]}' only watches, and only one of the two halves was designed "
            f"with it. Design both for plant.without('{differing[0]}')."
        )
    return first
