"""The states that a plant file gives or asks for: its initial state, and its operating points."""

from dataclasses import dataclass
from functools import partial
from typing import Any

from ..blocks.distributed.forms.distributed_block import DistributedBlock
from ..blocks.lumped.timing import Delay
from ..errors import PlantFileError
from ..graph.bundles import picked_signals
from ..graph.graph import CouplingGraph
from ..numerics.arrays import Array, as_vector
from ..sim.steady import SteadyState, steady_state
from ..sim.trim import trim
from ..support.names import unknown_name
from .decoding import shown_name
from .values.entries import by_component
from .values.sections import Context, Section

POINT = "operating_point"
POINT_KEYS = ("inputs", "outputs", "free", "guess")
_MOST_POINTS = 12  # this bounds the time that a file can ask for, and the manual lists it


@dataclass(frozen=True, eq=False)
class Point:
    """One table [operating_point]. Without `outputs`, no input is `free`."""

    inputs: dict[str, Array]
    outputs: dict[str, Array]
    free: list[str]
    guess: dict[str, Any]

    def solved(self, plant: CouplingGraph, first: SteadyState | None) -> SteadyState:
        """Return the steady state. Without a guess of its own, the search starts at the `first`."""
        guess = self.guess or first
        if self.outputs:
            return trim(plant, self.outputs, self.free, inputs=self.inputs, guess=guess)
        return steady_state(plant, self.inputs, guess=guess)


def read_points(
    given: Any, context: Context, plant: CouplingGraph, driven: list[str] | None
) -> list[Point]:
    """Read one table, or several with double brackets. `driven` are the controller's inputs."""
    tables = given if isinstance(given, list) else [given]
    if not 0 < len(tables) <= _MOST_POINTS:
        raise PlantFileError(f"expected from 1 to {_MOST_POINTS} tables [[{POINT}]].")
    signals = picked_signals(plant, driven, None)
    usual = list(signals.inputs) if signals else [n for n in plant.inputs if n == "u"]
    points: list[Point] = []
    for number, table in enumerate(tables, start=1):
        section = Section(
            f"{POINT} {number}" if len(tables) > 1 else POINT, table, POINT_KEYS, context
        )
        before = points[0] if points else Point({}, {}, usual or list(plant.inputs), {})
        points.append(_point(section, plant, before))
    return points


def _point(section: Section, plant: CouplingGraph, first: Point) -> Point:
    """Read a point, which has the values of the first where it gives none."""

    def values(key: str, names: list[str]) -> dict[str, Any]:
        table = section.within(key, names)
        return {name: table.vector(name, plant[name].size) for name in table}

    def input_names(value: Any) -> list[str]:
        names = [str(name).strip() for name in (value if isinstance(value, list) else [value])]
        for name in names:
            if name not in plant.inputs:
                raise PlantFileError(unknown_name("input signal", shown_name(name), plant.inputs))
        return names

    inputs = values("inputs", [*plant.inputs, *plant.outputs])
    outputs, free = (
        values("outputs", [*plant.outputs]),
        section.get("free", input_names) or first.free,
    )
    if not outputs and not inputs.keys() & set(free):
        outputs = first.outputs
    with section.about("free"):
        if "free" in section and not outputs:
            raise PlantFileError("this needs the `outputs` that these inputs are to give.")
    with section.about("outputs"):
        n_free, n_wanted = (sum(plant[name].size for name in names) for names in (free, outputs))
        if outputs and n_free != n_wanted:
            raise PlantFileError(
                f"they have {n_wanted} entries, and the inputs {free} have {n_free}. Name in "
                "`free` the inputs that are to give them."
            )
    return Point(first.inputs | inputs, outputs, free, read_states(section.within("guess"), plant))


def read_states(table: Section, plant: CouplingGraph) -> dict[str, Any]:
    """Return states by block, as `initial` and `guess` give them."""
    blocks = {
        name: block
        for name, block in plant.blocks.items()
        if isinstance(block, DistributedBlock | Delay) or bool(getattr(block, "n_states", False))
    }
    states = {}
    for name in table:
        if name not in blocks:
            shown = shown_name(name)
            with table.about(""):
                raise PlantFileError(unknown_name("block with a state named", shown, blocks))
        states[name] = table.get(name, partial(_state, table, blocks[name]))
    return states


def _state(table: Section, block: Any, value: Any) -> Any:
    if not isinstance(block, DistributedBlock):
        size = block.size if isinstance(block, Delay) else block.n_states
        return as_vector(table.array(value), "it", size)
    with table.having_length(block.length):
        profile = table.coefficient(value, block.length, block.start)
    return by_component(profile, block.size, may_be_matrix=False)
