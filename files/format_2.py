"""Format 2 of a plant file: any graph, as blocks and their connections."""

from collections.abc import Iterator, Mapping
from functools import partial
from itertools import accumulate
from pathlib import Path
from typing import Any

from ..blocks.block import Block, LumpedBlock
from ..blocks.distributed.parabolic import ParabolicPDE
from ..errors import PlantFileError
from ..graph.bundles import picked_signals
from ..graph.graph import CouplingGraph, blocks_of
from ..support.names import unknown_name
from .block_tables import components_in, read_block
from .compensator_table import COMPENSATOR_KEYS, compensator_options
from .decoding import LONGEST_VALUE, check_decoded, shown_name
from .file_contents import FileContents
from .fit_table import FIT_KEYS, fit_options
from .following_table import FOLLOWING_KEYS, following_options
from .half_tables import HALF_KEYS, half_options
from .point_tables import POINT, POINT_KEYS, read_points, read_states
from .simulation_table import SIMULATION_KEYS, default_start, simulation_options
from .values.parameters import define_parameters
from .values.port_names import read_port
from .values.sections import Context, Section, homes_of, without_none

_TOP_KEYS = ("format", "name", "decay_rate")
KEYS = {
    "simulation": (*SIMULATION_KEYS, "initial"),
    "compensator": (*COMPENSATOR_KEYS, "inputs", "outputs"),
    POINT: POINT_KEYS,
    "feedback": HALF_KEYS,
    "observer": HALF_KEYS,
    "following": FOLLOWING_KEYS,
    "fit": FIT_KEYS,
}
LINK_KEYS = {
    "join": ("left", "right", "conductivity", "resistance"),
    "exchange": ("from", "to", "rate"),
    "connect": ("from", "to", "gain", "add"),
}
# These bound the time and the memory that a file can ask for. The manual lists them.
_MOST_BLOCKS = 100
_MOST_LINKS = 400  # of each kind
_MOST_FIELDS = 40  # components of all PDEs together
_MOST_PORT_ENTRIES = 4000  # components of all signals and lumped blocks together


def read_format_2(
    tables: dict[str, Any], text: str, folder: Path, overrides: Mapping[str, Any]
) -> FileContents:
    """Check the tables of a file with this text. `overrides` replaces entries of [parameters]."""
    if "pde" in tables:
        raise PlantFileError(
            '[pde] belongs to format 1. Here, write [blocks.NAME] and kind = "pde".'
        )
    context = Context(text, homes_of(_TOP_KEYS, KEYS), folder)
    top = Section("", tables, (*_TOP_KEYS, "parameters", "blocks", *LINK_KEYS, *KEYS), context)
    define_parameters(tables.get("parameters", {}), overrides, context)
    blocks = _blocks(top.within("blocks"))
    plant = CouplingGraph().add(*blocks.values())
    _check_port_entries(plant)
    for kind, link in [("join", _join), ("exchange", _exchange), ("connect", _connect)]:
        for table in _links(kind, tables.get(kind, []), context):
            plant = link(plant, blocks, table)
            _check_port_entries(plant)
    sections = {name: top.within(name, keys) for name, keys in KEYS.items() if name != POINT}
    options: dict[str, Any] = {
        "compensator": _compensator(sections["compensator"], plant),
        "simulation": simulation_options(sections["simulation"], plant),
        **{name: _half(sections[name], plant) for name in ("feedback", "observer")},
    }
    if "following" in top:
        options["following"] = following_options(sections["following"], plant)
    if "fit" in top:
        options["fit"] = fit_options(sections["fit"], plant, context.names)
    initial = read_states(sections["simulation"].within("initial"), plant)
    if POINT in top:
        driven = options["compensator"].get("inputs")
        options[POINT] = read_points(tables[POINT], context, plant, driven)
    elif not initial:
        initial = default_start(plant, sections["simulation"])
    name, rate = top.text("name"), top.positive("decay_rate")
    return FileContents(name, plant, initial, tuple(context.notes), rate, options)


def _blocks(table: Section) -> dict[str, Block]:
    names = list(table)
    if not 0 < len(names) <= _MOST_BLOCKS:
        raise PlantFileError(f"expected from 1 to {_MOST_BLOCKS} tables [blocks.NAME].")
    for name in names:
        if not check_decoded(name).isprintable() or not 0 < len(name.strip()) <= LONGEST_VALUE:
            raise PlantFileError(
                f"a block's name has from 1 to {LONGEST_VALUE} printable characters."
            )
    counts = accumulate(components_in(table, name) for name in names)
    if any(count > _MOST_FIELDS for count in counts):
        raise PlantFileError(f"the PDEs have more than the limit of {_MOST_FIELDS} components.")
    return {name: read_block(table, name) for name in names}


def _check_port_entries(plant: CouplingGraph) -> None:
    """Refuse a plant whose model would be too large: it has a matrix between all its ports."""
    lumped = blocks_of(plant, LumpedBlock)
    if sum(max(block.n_inputs, block.n_outputs) for block in lumped) > _MOST_PORT_ENTRIES:
        raise PlantFileError(
            "the signals and the blocks without space have more than the limit of "
            f"{_MOST_PORT_ENTRIES:,} components in all."
        )


def _links(kind: str, given: Any, context: Context) -> Iterator[Section]:
    """Yield each table [[kind]]. One alone may have single brackets."""
    tables = [given] if isinstance(given, dict) else given
    if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
        raise PlantFileError(f"'{kind}' must be tables, each written [[{kind}]].")
    if len(tables) > _MOST_LINKS:
        raise PlantFileError(f"there are more than {_MOST_LINKS} tables [[{kind}]].")
    for number, table in enumerate(tables, start=1):
        yield Section(f"{kind} {number}", table, LINK_KEYS[kind], context)


def _named(table: Section, key: str, blocks: Mapping[str, Block]) -> Any:
    def convert(value: Any) -> Block:
        name = str(value).strip()
        if name not in blocks:
            raise PlantFileError(unknown_name("block", shown_name(name), blocks))
        return blocks[name]

    return table.get(key, convert, required=True)


def _join(plant: CouplingGraph, blocks: Mapping[str, Block], table: Section) -> CouplingGraph:
    first, second = (_named(table, key, blocks) for key in ("left", "right"))
    conductivity = table.get("conductivity", lambda value: table.array(value).tolist())
    resistance = without_none(resistance=table.get("resistance", table.array))
    with table.about(""):
        return plant.join(first, second, conductivity, **resistance)


def _exchange(plant: CouplingGraph, blocks: Mapping[str, Block], table: Section) -> CouplingGraph:
    source, target = (_named(table, key, blocks) for key in ("from", "to"))
    length, start = getattr(target, "length", 1.0), getattr(target, "start", 0.0)
    with table.having_length(length):
        rate = table.get("rate", lambda value: table.coefficient(value, length, start))
    with table.about(""):
        return plant.exchange(source, target, 1.0 if rate is None else rate)


def _connect(plant: CouplingGraph, blocks: Mapping[str, Block], table: Section) -> CouplingGraph:
    port = partial(read_port, blocks=blocks, table=table)
    source, target = (table.get(key, port, required=True) for key in ("from", "to"))
    options = without_none(gain=table.get("gain", table.array), add=table.flag("add"))
    with table.about(""):
        return plant.connect(source, target, **options)


def _compensator(section: Section, plant: CouplingGraph) -> dict[str, Any]:
    def names(value: Any) -> list[str]:
        listed = value if isinstance(value, list) else [value]
        if not all(isinstance(name, str) for name in listed):
            raise PlantFileError("expected the names of signals, in quotes.")
        return [name.strip()[:LONGEST_VALUE] for name in listed]

    inputs, outputs = section.get("inputs", names), section.get("outputs", names)
    with section.about("inputs"):
        picked_signals(plant, inputs, None)
    with section.about("outputs"):
        picked_signals(plant, None, outputs)
    return compensator_options(section) | without_none(inputs=inputs, outputs=outputs)


def _half(section: Section, plant: CouplingGraph) -> dict[str, Any]:
    pdes = blocks_of(plant, ParabolicPDE)
    if len(pdes) == 1:
        return half_options(section, pdes[0])
    if list(section):
        raise PlantFileError(f"[{section.name}] is for backstepping, which needs just one PDE.")
    return {}
