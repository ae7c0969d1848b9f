"""Build a compensator to its aims, and hold it to them on a finer model."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..controllers.compensator import Compensator
from ..errors import ConvergenceError, DesignError, ModelError, gathered_warnings
from ..graph.signals import control_input, measured_output
from ..loops.loop import CheckedLoop
from ..loops.robustness import peaks_of
from ..loops.spectrum_check import badness_of_rate, compare_spectra
from ..numerics.arrays import Array
from ..numerics.linalg.slow_part import least_noise_gain
from ..sim.analysis import frequency_response
from ..support.names import unknown_name
from ..support.progress import open_ended, progress
from ..support.trace import Trace, attempt
from .halves.pair import ControlledPlant
from .models.observer_models import ObserverModels, Realise
from .sampling import Sampling
from .tuning.aims import Aims
from .tuning.basis_fit import nearest_limits
from .tuning.filter_basis import FilterBasis
from .tuning.filter_choice import FilterChoice
from .tuning.fit import check_roll_off
from .tuning.wish import Wish
from .tuning.youla import Family

# Q is fitted to these fractions of the limits in turn, which leaves room for the error of the
# observer's model. A reduced model starts with the second.
_FRACTIONS = (0.996, 0.98, 0.94)
# A disturbance only weights the goal, so this many polynomials describe its path well enough.
_RESOLUTION_OF_LOAD = 24
# If Q needs a low pass, that lies at this multiple of the fastest pole, so as to change Q little.
_ROLL_OFF = 2


class Found(NamedTuple):
    """A loop, the rule that gives its compensator on any model, and the poles of a tuned Q."""

    checked: CheckedLoop
    realise: Realise
    rates: Array | None = None


def _aims(models: ObserverModels, wish: Wish) -> Aims:
    """Return the wish with its names looked up."""
    pair = models.pair
    held, load = _held(pair.plant, wish), _load(pair.plant, wish.load)
    rate = float(-pair.assigned.real.max())
    if wish.limits or wish.frequencies:  # these are easier to have with slower poles
        rate = min(rate, pair.asked_rate or rate)
    return Aims(wish, pair.assigned, held, load, rate, models.has_zero_filter)


def _held(plant: ControlledPlant, wish: Wish) -> tuple[int, ...] | None:
    """Return the places in y of the outputs that are held, or None for all."""
    names = plant.signals.outputs if plant.signals else (measured_output(plant.given),)
    owners = [name for name in names for _ in range(plant.given[name].size)]  # by entry of y
    all_places = list(range(len(owners)))
    places = all_places
    if isinstance(wish.integral, tuple) and wish.integral:
        places = _places_of(wish.integral, names, owners)
    inputs = plant.graph[control_input(plant.graph)].size
    if wish.frequencies and len(places) > inputs:
        example = list(names[:inputs]) if len(names) == len(owners) else places[:inputs]
        raise DesignError(
            f"{inputs} input(s) cannot hold {len(places)} outputs. Name those to hold, as in "
            f"integral={example}."
        )
    return None if places == all_places else tuple(places)


def _places_of(entries: Sequence[str | int], names: Sequence[str], owners: list[str]) -> list[int]:
    """Return the places in y that `integral` lists, by the names of signals or by number."""
    places = []
    for entry in entries:
        if isinstance(entry, str):
            if entry not in owners:
                raise ModelError(unknown_name("measured output", entry, names))
            places += [k for k, owner in enumerate(owners) if owner == entry]
        elif entry in range(len(owners)):
            places.append(int(entry))
        else:
            raise ModelError(f"`integral` has {entry!r}, but y has {len(owners)} entries.")
    if len(set(places)) < len(places):
        raise ModelError("`integral` names an output twice.")
    return places


def _load(plant: ControlledPlant, name: str | None) -> Callable[[Array], Array] | None:
    """Return the response of y to a named disturbance, or None for a load at u."""
    if name is None or name == plant.names[1]:
        return None
    known = plant.given.inputs
    if name not in known:
        raise ModelError(unknown_name("input signal", name, known))
    is_renamed = plant.signals and name in ("u", "y")  # by `with_usual_signals`
    own = f"{name} (own)" if is_renamed else name

    def response(omega: Array) -> Array:
        with gathered_warnings():
            values = frequency_response(
                plant.graph,
                omega,
                inputs=own,
                outputs=measured_output(plant.graph),
                resolution=_RESOLUTION_OF_LOAD,
            )
        if not values.any():
            raise DesignError(f"The load '{name}' does not reach the sensors.")
        return np.moveaxis(np.asarray(values), -1, 0)

    return response


def filters_for(
    models: ObserverModels, wish: Wish, sampling: Sampling | None, fraction: float
) -> tuple[FilterChoice, Aims]:
    """Return the filters, and the aims with a roll-off added if the best filter needs one."""
    aims = _aims(models, wish)
    check_roll_off(wish.roll_off, aims.rate)
    family = models.family_to_tune(wish, sampling)
    aims.check_reach(family)
    choice = FilterChoice(family, aims, fraction)
    if not wish.roll_off:
        fit, optimum = choice.largest[0]
        Q = aims.filter_for(family, fit.basis, fit.coefficients(optimum.x))
        if models.needs_low_pass(family, Q):
            fastest = max([*fit.basis.rates, abs(aims.assigned).max()])
            aims = replace(aims, wish=replace(wish, roll_off=_ROLL_OFF * float(fastest)))
            choice = FilterChoice(family, aims, fraction)
    return choice, aims


def _realise(
    aims: Aims, basis: FilterBasis, x: Array, names: tuple[str, str], family: Family
) -> Compensator:
    return family.realise(aims.filter_for(family, basis, x), names, held=aims.held)


def excess_of(checked: CheckedLoop, wish: Wish) -> float:
    """Return the largest ratio of a peak of the loop to its limit."""
    if not wish.limits:
        return 0.0
    sensitivity, noise = peaks_of(checked.loop, checked.spectrum.assigned)
    return max(
        sensitivity / (wish.max_sensitivity or np.inf), noise / (wish.max_noise_gain or np.inf)
    )


def with_filter(checked: CheckedLoop, rates: Array | None) -> CheckedLoop:
    """Return the loop with a tuned Q's order, and with its slowest pole if that sets the rate."""
    if rates is None:
        return checked
    check = checked.spectrum
    if rates.min(initial=np.inf) < check.promised_rate:
        assigned = np.append(check.assigned, -rates.min())
        found = checked.loop.eigenvalues(rates.min())
        check = compare_spectra((*check.blocks, "filter"), assigned, found)
    return replace(checked, spectrum=check, filter_order=len(rates))


def _holding(
    loops: Iterable[CheckedLoop], wish: Wish, rates: Array, trace: Trace
) -> CheckedLoop | None:
    """Return the first loop that has its rate and keeps its limits, if one does."""
    for checked in loops:
        checked = with_filter(checked, rates)
        if badness_of_rate(checked.spectrum) > 1:
            trace.result = "it misses the decay rate on a finer model"
        elif excess_of(checked, wish) > 1:
            trace.result = "it passes a limit on a finer model"
        else:
            trace.result = "taken"
            return checked
    return None


def loop_for(
    models: ObserverModels, wish: Wish, sampling: Sampling | None, *, leaves_room: bool
) -> Found:
    """Return the loop that meets a wish. `leaves_room` in the limits is for a later reduction."""
    if not wish.has_aims:
        return Found(models.loop_for(wish, sampling), partial(models.realise, wish=wish))
    fractions: tuple[float, ...] = _FRACTIONS
    if not wish.limits:  # then the fraction has no effect
        fractions = _FRACTIONS[:1]
    elif leaves_room:
        fractions = (_FRACTIONS[1], *_FRACTIONS)
    with progress("Tuning") as report:
        return _first_that_holds(models, wish, sampling, fractions, open_ended(report))


def _first_that_holds(
    models: ObserverModels,
    wish: Wish,
    sampling: Sampling | None,
    fractions: Sequence[float],
    tick: Callable[[], None],
) -> Found:
    least = np.inf  # the least factor by which a filter has missed the limits
    for fraction in fractions:
        choice, aims = filters_for(models, wish, sampling, fraction)
        for candidate in choice.candidates():
            tick()
            basis = candidate.fit.basis
            within = f" within {fraction:.1%} of the limits" if wish.limits else ""
            with attempt(f"a filter of order {len(basis.rates)}{within}") as trace:
                x, excess = choice.finished(candidate)
                trace.result = f"it misses the limits by the factor {excess:.3g}"
                if excess <= 1:
                    realise = partial(_realise, aims, basis, x, models.pair.plant.names)
                    loops = models.loops_of(realise, wish, sampling)
                    checked = _holding(loops, wish, basis.rates, trace)
                    if checked:
                        return Found(checked, realise, basis.rates)
            if fraction == _FRACTIONS[0]:
                least = min(least, excess)
            if excess > 1 and candidate is choice.largest[-1]:
                break  # the later ones can do less
        if 1 < least < np.inf:
            raise _out_of_reach(models, aims, nearest_limits(choice.demands, least / fraction))
    raise ConvergenceError(
        "No filter was found whose loop keeps its decay rate and its limits on a finer model. Ask "
        "for a slower decay rate, a lower max_noise_gain, or a lower filter_order."
    )


def _out_of_reach(models: ObserverModels, aims: Aims, nearest: str) -> DesignError:
    """Return the error for limits that cannot be met."""
    rate = aims.rate
    model = models.fine_model()
    bound = least_noise_gain(model.A, model.B, model.C, rate)
    if bound > (aims.wish.max_noise_gain or np.inf):
        advice = f"No controller stabilises this plant with a noise gain below {bound:.3g}."
    else:
        advice = "A slower decay rate may do better."
    return DesignError(
        f"The limits cannot be met at the decay rate {rate:.3g}. The nearest that can are "
        f"{nearest}. {advice}"
    )
