"""What the reader of a format makes of a plant file's tables."""

from typing import Any, NamedTuple

from ..graph.graph import CouplingGraph


class FileContents(NamedTuple):
    """The checked data from which a `PlantFile` is made."""

    name: str | None
    plant: CouplingGraph
    initial: dict[str, Any]
    notes: tuple[str, ...]
    decay_rate: float | None
    # The keys that were given in "feedback", "observer", "compensator" and "simulation", and in
    # "following" and "fit" if there are those tables.
    # "operating_point" has a list of points, if there are any.
    options: dict[str, Any]
