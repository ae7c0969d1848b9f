"""The one call that goes from a plant to a design."""

from collections.abc import Sequence

from ..blocks.lumped.ode import ODE
from ..errors import DesignWarning, ModelError, warn
from ..graph.graph import CouplingGraph
from ..graph.signals import bystanders, control_view, side_groups
from ..numerics.arrays import as_positive
from ..support.breakdown import designing
from ..transforms.pipeline import Pipeline
from .design import Design, design_of
from .halves.chain_half import ChainHalf
from .halves.designing import check_half, feedback_for, observer_for
from .halves.half_design import HalfDesign, role_of
from .solution import solve
from .synthesis import Synthesis
from .tuning.settings import Settings
from .tuning.tuning import Tunings

OBSERVER_SPEED = 2.0  # an observer's default rate, as a multiple of the feedback's
_ROUNDING = 1e-9


@designing()
def design(
    plant: CouplingGraph,
    decay_rate: float | None = None,
    *,
    feedback: Pipeline | HalfDesign | None = None,
    observer: Pipeline | HalfDesign | None = None,
    filter_order: int = 0,
    noise_weight: float = 0.0,
    roll_off: float | None = None,
    use_derivative: bool = False,
    resolution: int | None = None,
    tuning: Tunings = (),
    name: str = "",
) -> Design:
    """Return an output-feedback design for a plant, from its output "y" to its input "u".

    The compensator is u = K X + Q (y - C X), with X from an observer. The filter Q moves no
    eigenvalue, and decides how robust the loop is.

    Parameters
    ----------
    plant : CouplingGraph
        A linear plant.
    decay_rate : float, optional
        Every motion of the loop is to fade at least like exp(-decay_rate t).
    feedback, observer : Pipeline or HalfDesign, optional
        The steps to run for that half, or the finished half. By default they are chosen from
        `decay_rate`, and the observer is twice as fast as the feedback.
    filter_order : int
        The order of Q. A higher one lowers the peak sensitivity.
    noise_weight : float
        How much the noise gain counts against the sensitivity; at 1, equally.
    roll_off : float, optional
        The frequency of a low pass in Q, which makes the compensator strictly proper.
    use_derivative : bool
        Use the paper's law, which is fed y' as well, in the place of a fitted Q.
    resolution : int, optional
        The polynomials for each component in the observer's model; chosen if left out.
    tuning : Tuning or list of Tuning
        Your own goal or constraints for Q.
    name : str
        The title of the summary.

    Returns
    -------
    Design

    Raises
    ------
    DesignError
        If a condition of the method fails.
    ConvergenceError
        If the loop decays at less than half the promised rate.

    Warns
    -----
    DesignWarning
        If the loop misses its eigenvalues by less than that.

    Examples
    --------
    >>> rod = pb.ParabolicPDE("rod", diffusion=1.0, reaction=5.0)
    >>> plant = pb.CouplingGraph().connect("u", rod.right).connect(rod.at(0), "y")
    >>> design = pb.design(plant, decay_rate=2.0)
    >>> print(round(design.spectrum.decay_rate, 2))
    2.0
    """
    settings = Settings(
        filter_order, noise_weight, roll_off, use_derivative, resolution, tuning=tuning
    )
    control_view(plant)  # refuses a plant without its two signals
    if decay_rate is not None:
        decay_rate = as_positive(decay_rate, "decay_rate")
    elif feedback is None:
        raise ModelError("Give a decay_rate, or a pipeline for the feedback.")
    synthesis = Synthesis(plant, *_halves(plant, decay_rate, feedback, observer))
    result = design_of(solve(synthesis, settings, name))
    if decay_rate and result.decay_rate < decay_rate * (1 - _ROUNDING):
        slowest = result.spectrum.blocks[result.spectrum.assigned.real.argmax()]
        warn(
            f"The decay rate is {result.decay_rate:.4g}, not {decay_rate:g}: block '{slowest}' has "
            "a fixed mode, or was given a pole or a mu, that is slower.",
            DesignWarning,
        )
    return result


def _halves(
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
        rate = OBSERVER_SPEED * (decay_rate or feedback.spectrum.promised_rate)
        observer = observer_for(plant, rate if observer is None else observer, left_out)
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
    beside = set().union(*side_groups(plant))
    first, *others = (beside - set(half.start) for half in finished)
    differing = [n for other in others for n in first ^ other if isinstance(plant[n], ODE)]
    if differing:
        raise ModelError(
            f"Block '{differing[0]}' only watches, and only one of the two halves was designed "
            f"with it. Design both for plant.without('{differing[0]}')."
        )
    return first
