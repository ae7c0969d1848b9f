"""Say why no filter meets the limits, and what can be had."""

import numpy as np

from ..errors import DesignError
from ..numerics.linalg.slow_part import least_noise_gain
from .models.observer_models import ObserverModels
from .tuning.basis_fit import BasisFit
from .tuning.ranges.range_fit import RangeFit
from .tuning.tuner import Tuner

# The plants that miss their limits by this fraction of the worst one's factor may be its cause.
_NEARLY_AS_BAD = 0.99


def out_of_reach(models: ObserverModels, tuner: Tuner, fit: BasisFit) -> DesignError:
    """Return the error for the fit that came nearest to the limits."""
    aims, excess = tuner.aims, fit.finished().excess
    wish, blame = aims.wish, ""
    if wish.others and isinstance(fit, RangeFit):
        if np.isinf(excess):
            return _not_stabilised(fit)
        blame = _blame(fit)
    at_rate = "" if wish.finds_rate else f" at the decay rate {aims.rate:.3g}"
    on_all = " on all plants" if wish.others else ""
    advice = "" if wish.finds_rate else "A slower decay rate may do better."
    for own in (models, *map(models.around, wish.others)):
        model = own.fine_model()
        bound = least_noise_gain(model.A, model.B, model.C, aims.rate)
        if bound > (wish.max_noise_gain or np.inf):
            which = "one of the plants" if wish.others else "this plant"
            advice = f"No controller stabilises {which} with a noise gain below {bound:.3g}."
    nearest = tuner.demands.nearest_limits(excess / aims.fraction)
    sentences = [
        f"The limits cannot be met{on_all}{at_rate}.",
        blame,
        f"The nearest that can are {nearest}.",
        advice,
    ]
    return DesignError(" ".join(filter(None, sentences)))


def _not_stabilised(fit: RangeFit) -> DesignError:
    places = np.flatnonzero(np.isinf(fit.on_all.excesses))
    return DesignError(
        f"{_in_the_way(places.tolist())}: no controller was found that is stable both there and on "
        "plant 0, whatever the limits. Has the gain changed its sign? Design for a narrower "
        "range."
    )


def _blame(fit: RangeFit) -> str:
    """Say which plants are in the way: those without which the limits can be met, if any."""
    excesses = fit.on_all.excesses
    if fit.on([0]).optimum.excess > 1:
        return f"{_in_the_way([0])}: it misses them even alone."
    worst = np.flatnonzero(excesses >= _NEARLY_AS_BAD * excesses.max()).tolist()
    for left_out in (k for k in reversed(worst) if k):
        if fit.on([k for k in range(len(excesses)) if k != left_out]).optimum.excess <= 1:
            return f"{_in_the_way([left_out])}: without it they can."
    return f"{_in_the_way(worst)}."


def _in_the_way(places: list[int]) -> str:
    *others, last = map(str, places)
    if not others:
        return f"Plant {last} of the list, counted from 0, is in the way"
    return f"Plants {', '.join(others)} and {last} of the list, counted from 0, are in the way"
