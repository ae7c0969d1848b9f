"""The keys of [simulation] that both formats of a plant file have."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..blocks.block import LumpedBlock
from ..blocks.distributed.forms.distributed_block import DistributedBlock
from ..errors import PlantFileError
from ..graph.graph import CouplingGraph, blocks_of
from ..numerics.arrays import Array
from ..sim.accuracy.first_bases import BASES
from ..support.names import unknown_name
from .block_tables import bound
from .decoding import shown_name
from .input_tables import read_input
from .trial_run import trial_shape
from .values.sections import Section, without_none

SIMULATION_KEYS = ("t_end", "points", "resolution", "method", "tolerance", "inputs", "limits")
SET_POINT = "r"

_LOWEST_RESOLUTION = 3  # the least that `simulate` and `design` accept
# These bound the time and the memory that a file can ask for. The manual lists them.
_MOST_POLYNOMIALS = 128
_MOST_NODES = 5001
_MOST_POINTS = 100_001
_MOST_VALUES = 80_000_000  # of all states and signals. With the run that checks them, that is 3 GB.


def simulation_options(section: Section, plant: CouplingGraph) -> dict[str, Any]:
    """Return the keys that were given, but for the initial state."""
    method = section.choice("method", BASES)
    highest = _MOST_NODES if method == "fem" else _MOST_POLYNOMIALS
    return without_none(
        t_end=section.positive("t_end"),
        points=section.whole("points", 2, _MOST_POINTS),
        resolution=section.whole("resolution", _LOWEST_RESOLUTION, highest),
        method=method,
        tolerance=section.positive("tolerance"),
        inputs=_inputs(section.within("inputs"), plant) or None,
        limits=section.get("limits", partial(read_limits, section)),
    )


def check_size_of_output(
    graph: CouplingGraph, points: int, options: dict[str, Any], path: Path
) -> None:
    """Refuse a run whose results would not fit into a small machine's memory."""
    resolution = options.get("resolution", BASES[options.get("method", "legendre")].default_size)
    size = 0
    for pde in blocks_of(graph, DistributedBlock):
        size += resolution * pde.size
    for block in blocks_of(graph, LumpedBlock):
        size += block.n_states + block.n_outputs
    if size * points > _MOST_VALUES:
        raise PlantFileError(
            f"{path}: [simulation] {points:,} points of {size:,} states and signals are more than "
            f"the limit of {_MOST_VALUES:,} values. Ask for fewer `points` or a lower `resolution`."
        )


def _inputs(table: Section, plant: CouplingGraph) -> dict[str, Any]:
    known = dict.fromkeys([*plant.inputs, *plant.outputs, SET_POINT])
    for name in table:
        if name not in known:
            with table.about(""):
                raise PlantFileError(unknown_name("signal", shown_name(name), known))
    return {name: read_input(table, name) for name in table}


def read_limits(section: Section, value: Any) -> tuple[Array, Array]:
    """Return [lower, upper], or a table with one or both of these keys."""
    if isinstance(value, dict) and value.keys() <= {"lower", "upper"}:
        value = [value.get("lower", -np.inf), value.get("upper", np.inf)]
    elif isinstance(value, str):
        value = section.array(value).tolist()
    if not isinstance(value, list) or len(value) != 2:
        raise PlantFileError("expected [lower, upper], each a number or a list.")
    lower, upper = (np.ravel(bound(section, entry)) for entry in value)
    if 1 not in (len(lower), len(upper)) and len(lower) != len(upper):
        raise PlantFileError("the lists of lower and upper limits have different lengths.")
    if not (lower < upper).all():
        raise PlantFileError("each lower limit must be below its upper one.")
    return lower, upper


def default_start(plant: CouplingGraph, section: Section) -> dict[str, Any]:
    """Return a bump in each PDE; or rest, if there are inputs that move the plant."""
    if "inputs" in section:
        return {}
    pdes = blocks_of(plant, DistributedBlock)
    return {pde.name: partial(_bump, length=pde.length, size=pde.size) for pde in pdes}


def _bump(z: float, length: float, size: int) -> list[float]:
    return [trial_shape(z, length)] * size
