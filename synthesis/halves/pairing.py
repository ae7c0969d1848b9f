"""Complete a feedback and an observer that belong together."""

from collections.abc import Sequence
from math import inf

from ...blocks.distributed.forms.distributed_block import DistributedBlock
from ...blocks.distributed.transport import TransportPDE
from ...blocks.lumped.ode import ODE
from ...errors import DesignError, ModelError
from ...graph.dead_times import with_transports
from ...graph.graph import CouplingGraph, blocks_of
from ...graph.signals import beside_loop, bystanders, loop_view
from ...transforms.backstepping.pipelines import leaving_reflections
from ...transforms.backstepping.transport.reflections import usable_rate
from ...transforms.pipeline import Pipeline
from .chain_half import ChainHalf, Observer
from .from_pipelines import check_half, feedback_for, observer_for
from .half_design import HalfDesign, role_of

OBSERVER_SPEED = 2.0  # an observer's default rate, as a multiple of the feedback's
# Behind transport a gain grows exponentially with its rate. So there it is just enough to keep the
# poles of the two halves apart.
_SPEED_BEHIND_TRANSPORT = 1.25
_BUT_FOR_ROUNDING = 1 - 1e-4  # the dual's reflections allow the same rate, to this fraction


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
    # No compensator of finite order can cancel a reflection.
    options = {"reflection": "leave"} if has_only_transport(plant) else {}
    if isinstance(feedback, Pipeline):
        feedback = feedback_for(plant, leaving_reflections(feedback), left_out)
    elif feedback is None:
        feedback = feedback_for(plant, decay_rate, left_out, **options)
    if isinstance(observer, Pipeline):
        observer = observer_for(plant, leaving_reflections(observer), left_out)
    elif observer is None:
        rate = decay_rate or feedback.spectrum.promised_rate
        steps = isinstance(feedback, ChainHalf) and feedback.form.steps_of_observer(rate)
        if steps:
            return feedback, Observer(plant, feedback.start, steps)
        rate = _rate_behind_transport(feedback, rate) if options else OBSERVER_SPEED * rate
        observer = observer_for(plant, rate, left_out, **options)
    for half in (feedback, observer):
        _refuse_cancelled_reflection(half)
    return feedback, observer


def has_only_transport(plant: CouplingGraph) -> bool:
    """Say whether a plant's loop has transport or a dead time, and no other PDE."""
    pdes = blocks_of(with_transports(loop_view(plant)), DistributedBlock)
    return bool(pdes) and all(isinstance(pde, TransportPDE) for pde in pdes)


def _reflection_rate(half: HalfDesign) -> float:
    return float(half["reflection_rate"]) if isinstance(half, ChainHalf) and half.pipes else inf


def _rate_behind_transport(feedback: HalfDesign, rate: float) -> float:
    """Return an observer's rate, which keeps its distance from what the reflections allow."""
    usable = usable_rate(_reflection_rate(feedback))
    rate = min(rate, usable)
    return min(_SPEED_BEHIND_TRANSPORT * rate, (2 * rate + usable) / 3, usable * _BUT_FOR_ROUNDING)


def _refuse_cancelled_reflection(half: HalfDesign) -> None:
    has_reflection = any(condition.name == "Reflection" for condition in half.conditions)
    is_left = any("corner" in step for step in half.steps)
    if has_reflection and not is_left and _reflection_rate(half) < inf:
        raise DesignError(
            f"No compensator of finite order can follow {role_of(half)}, which cancels a "
            f"reflection of '{half.pipes[0]}'. Design it with reflection=\"leave\"."
        )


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
