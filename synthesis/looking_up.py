"""Look up in the plants what a wish names: the outputs to hold, and the load."""

from collections.abc import Callable, Sequence

import numpy as np

from ..errors import DesignError, ModelError, gathered_warnings
from ..graph.signals import measured_output
from ..numerics.arrays import Array
from ..sim.analysis import frequency_response
from ..support.names import unknown_name
from .halves.pair import ControlledPlant
from .models.observer_models import ObserverModels
from .sampling import Sampling
from .tuning.aims import Aims
from .tuning.ranges.true_plant import TruePlant
from .tuning.wish import Wish

# A disturbance only weights the goal, so this many polynomials describe its path well enough.
_RESOLUTION_OF_LOAD = 24


def aims_of(models: ObserverModels, wish: Wish, rate: float | None, fraction: float) -> Aims:
    """Return the wish for a tuner. Q's poles may be as slow as `rate`, or as the one asked for."""
    pair = models.pair
    slowest = float(-pair.assigned.real.max())
    if wish.is_for_true_plants or wish.frequencies:  # these are easier to have with slower poles
        slowest = min(slowest, rate or pair.asked_rate or slowest)
    held = _held(pair.plant, wish)
    return Aims(wish, pair.assigned, slowest, held, models.has_zero_filter, fraction)


def true_plants(
    models: ObserverModels, aims: Aims, sampling: Sampling | None, size: int
) -> list[TruePlant]:
    """Return the plants of a wish, on the models that judge an observer of this size."""
    timing = (sampling.period, sampling.delay) if sampling else (None, 0.0)
    plants = []
    for own in (models, *map(models.around, aims.wish.others)):
        load = load_of(own.pair.plant, aims.wish.load)
        plants.append(
            TruePlant(own.fine_model(size), own.true_delays(size), load, aims.rate, *timing)
        )
    return plants


def _held(plant: ControlledPlant, wish: Wish) -> tuple[int, ...] | None:
    """Return the places in y of the outputs that are held, or None for all."""
    names = plant.signals.outputs if plant.signals else (measured_output(plant.given),)
    owners = [name for name in names for _ in range(plant.given[name].size)]  # by entry of y
    all_places = list(range(len(owners)))
    places = all_places
    if isinstance(wish.integral, tuple) and wish.integral:
        places = _places_of(wish.integral, names, owners)
    inputs = plant.sizes[0]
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


def load_of(plant: ControlledPlant, name: str | None) -> Callable[[Array], Array] | None:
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
