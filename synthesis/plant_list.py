"""Several plants, as a user gives them."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, TypeAlias

from ..errors import ModelError, PdeblocksError, add_advice, expect
from ..graph.graph import CouplingGraph
from ..graph.rewriting.equations import require_designable
from ..graph.signals import loop_view
from ..sim.steady import SteadyState
from .halves.pair import ControlledPlant
from .looking_up import load_of

Plants: TypeAlias = Sequence[CouplingGraph] | Mapping[Any, CouplingGraph]
"""A list of plants, or a dict of them by label."""


def labelled_plants(given: Any) -> dict[Any, CouplingGraph]:
    """Return one plant or several by label. The labels of a list are its places."""
    if not isinstance(given, Mapping | list | tuple):
        _check_graph(given)
        return {0: given}
    plants = dict(given if isinstance(given, Mapping) else enumerate(given))
    if not plants:
        raise ModelError("The list of plants is empty.")
    for label, plant in plants.items():
        with naming_plant(label):
            _check_graph(plant)
    return plants


def _check_graph(plant: object) -> None:
    if isinstance(plant, SteadyState):
        raise ModelError("Expected a CouplingGraph, but got a SteadyState. Use its linearise().")
    expect(plant, CouplingGraph, "a CouplingGraph as the plant")


@contextmanager
def naming_plant(label: object) -> Iterator[None]:
    """Say in an error which of several plants it is about."""
    try:
        yield
    except PdeblocksError as error:
        which = f"{label} of the list, counted from 0" if isinstance(label, int) else repr(label)
        add_advice(error, f"This is plant {which}.")
        raise


def check_alike(first: ControlledPlant, plants: dict[Any, CouplingGraph], load: str | None) -> None:
    """Refuse a further plant that is not linear, or whose signals are not those of the first."""
    for label, plant in list(plants.items())[1:]:
        with naming_plant(label):
            other = ControlledPlant.of(plant, first.signals)
            require_designable(loop_view(other.graph))
            load_of(other, load)
            if other.sizes != first.sizes:
                raise ModelError(
                    f"Its u and y have the sizes {other.sizes}, and the first's {first.sizes}."
                )
