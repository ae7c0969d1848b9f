"""The one call that goes from a plant to a design."""

from numpy.typing import ArrayLike

from ..errors import DesignWarning, ModelError, warn
from ..graph.bundles import picked_signals
from ..graph.graph import CouplingGraph
from ..graph.signals import control_view
from ..loops.spectrum_check import promises_less
from ..numerics.arrays import as_positive
from ..sim.analysis import Names
from ..support.breakdown import designing
from ..support.trace import Trace, attempt
from ..transforms.pipeline import Pipeline
from .design import Design, solve
from .filter_search import USUAL_FRACTION, FilterSearch
from .halves.half_design import HalfDesign
from .halves.pair import ControlledPlant, Pair
from .halves.pairing import paired_halves
from .methods.choice import BACKSTEPPING, Choice, as_method, choose, method_behind
from .methods.method import Method, models_of
from .plant_list import Plants, check_alike, labelled_plants
from .promise import check_promise
from .rate_search import found_at_best_rate
from .tuning.user_tuning import Tunings
from .tuning.wish import Integral, Wish


@designing()
def design(
    plant: CouplingGraph | Plants,
    decay_rate: float | None = None,
    *,
    method: str | Method | None = None,
    inputs: Names = None,
    outputs: Names = None,
    feedback: Pipeline | HalfDesign | None = None,
    observer: Pipeline | HalfDesign | None = None,
    integral: Integral = False,
    reject: ArrayLike = (),
    max_sensitivity: float | None = None,
    max_noise_gain: float | None = None,
    load: str | None = None,
    filter_order: int | str = 0,
    noise_weight: float = 0.0,
    roll_off: float | None = None,
    use_derivative: bool = False,
    resolution: int | None = None,
    tuning: Tunings = (),
    name: str = "",
) -> Design:
    """Return an output-feedback design for a plant, from its outputs y to its inputs u.

    The compensator is u = K X + Q (y - C X), with X from an observer. The filter Q moves no
    eigenvalue, and decides how robust the loop is.

    Parameters
    ----------
    plant : CouplingGraph, or a list or dict of them
        Any linear graph. It may have dead times. For a list, one controller meets the limits on
        every plant and makes the worst goal least. The observer's model, the decay rate and the
        set-point's gain are those of the first.
    decay_rate : float, optional
        Every motion of the loop is to fade at least like exp(-decay_rate t). If there are limits,
        it may be left out. With integral action it is then a rate that costs at most a few percent
        of the goal, and otherwise the fastest within the limits.
    method : {"backstepping", "modal"} or Method, optional
        By default backstepping for diffusion wherever it applies and converges, and otherwise
        modal. For transport or a dead time, backstepping must be asked for.
    inputs, outputs : str or list of str, optional
        The signals that the controller drives and reads, in order. By default "u" and "y", or else
        all inputs, and all outputs that nothing reads. Other inputs are disturbances.
    feedback, observer : Pipeline or HalfDesign, optional
        The steps to run for that half, or the finished half. By default they are chosen from
        `decay_rate`, and the observer is twice as fast as the feedback.
    integral : bool or list
        Let y settle on the set-point, under constant disturbances and on a wrong model too. With
        more outputs than inputs, list those to hold, by name or by their places in y.
    reject : list of float
        The same for sinusoids of these angular frequencies.
    max_sensitivity, max_noise_gain : float, optional
        Hard limits on the peaks of S and of C S. With `integral`, the response to a load is made
        as small as they allow. Otherwise it is the noise gain if that is free, or else S.
    load : str, optional
        The disturbance whose response is made small. By default, one that adds to u.
    filter_order : int or "auto"
        The order of Q. A higher one lowers the peak sensitivity. "auto" is the lowest that gives
        nearly all that a filter can. With limits, `integral` or `reject`, zero leaves it open.
    noise_weight : float
        How much the noise gain counts against the sensitivity; at 1, equally. Limits override it.
    roll_off : float, optional
        The frequency of a low pass in Q, which makes the compensator strictly proper.
    use_derivative : bool
        Use the paper's law, which is fed y' as well, in the place of a fitted Q.
    resolution : int, optional
        The size of the observer's model, as `Design.resolution` gives it; chosen if left out.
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
        If the plant cannot be given the rate, or a condition of the chosen method fails. For limits
        that cannot be met, it gives the nearest that can, and of a list the plant in the way.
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
    >>> tuned = design.retuned(integral=True, max_sensitivity=4.0, max_noise_gain=200)
    >>> print(round(tuned.robustness.peak_sensitivity, 1))
    4.0
    """
    plants = labelled_plants(plant)
    plant, *others = plants.values()
    wish = Wish(
        filter_order,
        noise_weight,
        roll_off,
        use_derivative,
        resolution,
        tuning=tuning,
        integral=integral,
        reject=reject,
        max_sensitivity=max_sensitivity,
        max_noise_gain=max_noise_gain,
        load=load,
        others=tuple(others),
        finds_rate=decay_rate is None and feedback is None,
    )
    wish.warn_of_ignored()
    controlled = ControlledPlant.of(plant, picked_signals(plant, inputs, outputs))
    control_view(controlled.graph)  # refuses a plant without its two signals
    check_alike(controlled, plants, load)
    chosen = as_method(method)
    if decay_rate is not None:
        decay_rate = as_positive(decay_rate, "decay_rate")
    elif feedback is None and (observer is not None or not wish.limits):
        raise ModelError(
            "Give a decay_rate, or a pipeline for the feedback, or limits such as max_sensitivity."
        )
    is_given = feedback is not None or observer is not None
    if is_given and chosen:
        raise ModelError("Give either `method`, or your own `feedback` or `observer`.")
    if use_derivative and not chosen:
        chosen = BACKSTEPPING

    def solved(choice: Choice) -> Design:
        return solve(choice.models, wish, name=name, reason=choice.reason)

    with attempt("design") as trace:
        if is_given:
            halves = paired_halves(controlled.graph, decay_rate, feedback, observer)
            pair = Pair(controlled, *halves, method_behind(*halves))
            result = solved(Choice(models_of(pair), "It was given."))
        elif decay_rate:
            result = solved(choose(controlled, decay_rate, chosen))
        else:
            result = _at_best_rate(controlled, chosen, wish, name)
    result.trace = Trace("", attempts=[trace])
    if decay_rate and promises_less(result.spectrum, decay_rate):
        slowest = result.spectrum.blocks[result.spectrum.assigned.real.argmax()]
        if slowest not in result.spectrum.bounded or is_given:  # else its pipeline has said why
            warn(
                f"The decay rate is {result.decay_rate:.4g}, not {decay_rate:g}: block '{slowest}' "
                "has a fixed mode, or was given a pole or a mu, that is slower.",
                DesignWarning,
            )
    return result


def _at_best_rate(plant: ControlledPlant, method: Method | None, wish: Wish, name: str) -> Design:
    """Return the design for a wish that leaves the decay rate open."""
    choices: dict[float, Choice] = {}

    def search_at(wish: Wish, rate: float) -> FilterSearch:
        if rate not in choices:
            choices[rate] = choose(plant, rate, method)
        return FilterSearch(choices[rate].models, wish, None, USUAL_FRACTION)

    found = found_at_best_rate(search_at, wish, plant.graph)
    reason = next(choice.reason for choice in choices.values() if choice.models is found.models)
    result = Design(found.models, wish, found.checked, name, reason=reason)
    check_promise(result)
    return result
