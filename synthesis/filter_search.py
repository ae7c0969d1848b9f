"""Build a compensator to its aims, and hold it to them on a finer model."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..controllers.compensator import Compensator
from ..errors import ConvergenceError, DesignError, ModelError, gathered_warnings
from ..graph.signals import control_input, measured_output
from ..loops.robustness import peaks_of
from ..loops.spectrum_check import badness_of_rate, compare_spectra
from ..numerics.arrays import Array
from ..numerics.linalg.slow_part import least_noise_gain
from ..sim.analysis import frequency_response
from ..support.names import unknown_name
from ..support.progress import open_ended, progress
from .models.polynomial import Outcome, Synthesis
from .tuning.aims import Aims
from .tuning.basis_fit import nearest_limits
from .tuning.filter_basis import FilterBasis
from .tuning.filter_choice import FilterChoice
from .tuning.fit import check_roll_off
from .tuning.wish import Settings
from .tuning.youla import Family

# Q is fitted to these shares of the limits in turn, which leaves room for the error of the
# observer's model. A reduced model starts with the second.
_SHARES = (0.996, 0.98, 0.94)
# A disturbance only weights the goal, so this many polynomials describe its path well enough.
_RESOLUTION_OF_LOAD = 24
# If Q needs a low pass, that lies at this multiple of the fastest pole, so as to change Q little.
_ROLL_OFF = 2


def aims_of(synthesis: Synthesis, settings: Settings) -> Aims:
    """Return the settings with their names looked up."""
    held = _held(synthesis, settings)
    load = _load(synthesis, settings.load)
    rate = float(-synthesis.assigned.real.max())
    if settings.limits or settings.frequencies:  # these are easier to have with slower poles
        rate = min(rate, synthesis.asked_rate or rate)
    return Aims(settings, synthesis.assigned, held, load, rate, synthesis.has_zero_filter)


def _held(synthesis: Synthesis, settings: Settings) -> tuple[int, ...] | None:
    """Return the places in y of the outputs that are held, or None for all."""
    plant = synthesis.given_plant or synthesis.plant
    names = synthesis.signals.outputs if synthesis.signals else (measured_output(plant),)
    owners = [name for name in names for _ in range(plant[name].size)]  # one for each entry of y
    all_places = list(range(len(owners)))
    places = all_places
    if isinstance(settings.integral, tuple) and settings.integral:
        places = _places_of(settings.integral, names, owners)
    inputs = synthesis.plant[control_input(synthesis.plant)].size
    if settings.frequencies and len(places) > inputs:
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


def _load(synthesis: Synthesis, name: str | None) -> Callable[[Array], Array] | None:
    """Return the response of y to a named disturbance, or None for a load at u."""
    plant = synthesis.plant
    if name is None or name == synthesis.names[1]:
        return None
    known = (synthesis.given_plant or plant).inputs
    if name not in known:
        raise ModelError(unknown_name("input signal", name, known))
    is_renamed = synthesis.signals and name in ("u", "y")  # by `with_usual_signals`
    own = f"{name} (own)" if is_renamed else name

    def response(omega: Array) -> Array:
        with gathered_warnings():
            values = frequency_response(
                plant,
                omega,
                inputs=own,
                outputs=measured_output(plant),
                resolution=_RESOLUTION_OF_LOAD,
            )
        if not values.any():
            raise DesignError(f"The load '{name}' does not reach the sensors.")
        return np.moveaxis(np.asarray(values), -1, 0)

    return response


def filter_choice(synthesis: Synthesis, settings: Settings, share: float) -> FilterChoice:
    """Return the filters for some aims, on a model that is accurate enough to fit them."""
    return _prepared(synthesis, settings, share)[0]


def _prepared(synthesis: Synthesis, settings: Settings, share: float) -> tuple[FilterChoice, Aims]:
    """Return the filters, and the aims with a roll-off added if the best filter needs one."""
    aims = aims_of(synthesis, settings)
    check_roll_off(settings.roll_off, aims.rate)
    family = synthesis.family_to_tune(settings)
    aims.check_reach(family)
    choice = FilterChoice(family, aims, share)
    if not settings.roll_off:
        fit, optimum = choice.largest[0]
        Q = aims.filter_for(family, fit.basis, fit.coefficients(optimum.x))
        if synthesis.needs_low_pass(family, Q):
            fastest = max([*fit.basis.rates, abs(aims.assigned).max()])
            aims = replace(aims, settings=replace(settings, roll_off=_ROLL_OFF * float(fastest)))
            choice = FilterChoice(family, aims, share)
    return choice, aims


def _realise(
    aims: Aims, basis: FilterBasis, x: Array, names: tuple[str, str], family: Family
) -> Compensator:
    return family.realise(aims.filter_for(family, basis, x), names, held=aims.held)


def _excess(outcome: Outcome, settings: Settings) -> float:
    """Return the largest ratio of a peak of the loop to its limit."""
    if not settings.limits:
        return 0.0
    sensitivity, noise = peaks_of(outcome.loop, outcome.spectrum.assigned)
    max_sensitivity = settings.max_sensitivity or np.inf
    max_noise_gain = settings.max_noise_gain or np.inf
    return max(sensitivity / max_sensitivity, noise / max_noise_gain)


def _with_filter(outcome: Outcome, rates: Array) -> Outcome:
    """Return the outcome with Q's order, and with its slowest pole if that sets the rate."""
    check = outcome.spectrum
    if rates.min(initial=np.inf) < check.promised_rate:
        assigned = np.append(check.assigned, -rates.min())
        found = outcome.loop.eigenvalues(rates.min())
        check = compare_spectra((*check.blocks, "filter"), assigned, found)
    return replace(outcome, spectrum=check, filter_order=len(rates))


def _holding(
    synthesis: Synthesis, aims: Aims, settings: Settings, basis: FilterBasis, x: Array
) -> Outcome | None:
    """Return the smallest loop with one Q that has its rate and keeps its limits, if one does."""

    def keeps_limits(outcome: Outcome) -> bool:
        return _excess(_with_filter(outcome, basis.rates), settings) <= 1

    realise = partial(_realise, aims, basis, x, synthesis.names)
    for outcome in synthesis.outcomes(settings, realise):
        full = _with_filter(outcome, basis.rates)
        if badness_of_rate(full.spectrum) <= 1 and _excess(full, settings) <= 1:
            if not settings.rate_loss:
                return full
            reduced = synthesis.reduce(full, settings, realise, keeps_limits)
            return _with_filter(reduced, basis.rates)
    return None


def tuned(synthesis: Synthesis, settings: Settings) -> Outcome:
    """Return the first compensator that has its rate and keeps its limits on a finer model."""
    with progress("Tuning") as report:
        return _first_that_holds(synthesis, settings, open_ended(report))


def _first_that_holds(
    synthesis: Synthesis, settings: Settings, tick: Callable[[], None]
) -> Outcome:
    shares: tuple[float, ...] = _SHARES
    if not settings.limits:  # then the share has no effect
        shares = _SHARES[:1]
    elif settings.rate_loss:
        shares = (_SHARES[1], *_SHARES)
    least = np.inf  # the least factor by which a filter has missed the limits
    for share in shares:
        choice, aims = _prepared(synthesis, settings, share)
        for candidate in choice.candidates():
            tick()
            x, excess = choice.finished(candidate)
            if share == _SHARES[0]:
                least = min(least, excess)
            if excess <= 1:
                outcome = _holding(synthesis, aims, settings, candidate.fit.basis, x)
                if outcome is not None:
                    return outcome
            elif candidate is choice.largest[-1]:
                break  # the later ones can do less
        if 1 < least < np.inf:
            raise out_of_reach(synthesis, aims, nearest_limits(choice.demands, least / share))
    raise ConvergenceError(
        "No filter was found whose loop keeps its decay rate and its limits on a finer model. Ask "
        "for a slower decay rate, a lower max_noise_gain, or a lower filter_order."
    )


def out_of_reach(synthesis: Synthesis, aims: Aims, nearest: str) -> DesignError:
    """Return the error for limits that cannot be met."""
    rate = aims.rate
    model = synthesis.finer_model()
    bound = least_noise_gain(model.A, model.B, model.C, rate)
    if bound > (aims.settings.max_noise_gain or np.inf):
        advice = f"No controller stabilises this plant with a noise gain below {bound:.3g}."
    else:
        advice = "A slower decay rate may do better."
    return DesignError(
        f"The limits cannot be met at the decay rate {rate:.3g}. The nearest that can are "
        f"{nearest}. {advice}"
    )
