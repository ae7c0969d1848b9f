"""Format 1 of a plant file: the tables [pde], [sensor] and [actuator] of the standard plant."""

import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from ..errors import ModelError, PlantFileError
from ..graph.graph import CouplingGraph
from ..graph.standard_plant import standard_plant
from .compensator_table import COMPENSATOR_KEYS, compensator_options
from .file_contents import FileContents
from .following_table import FOLLOWING_KEYS, following_options
from .half_tables import HALF_KEYS, half_options
from .simulation_table import SIMULATION_KEYS, default_start, simulation_options
from .values.parameters import define_parameters
from .values.sections import Context, Section, homes_of, without_none

_TOP_KEYS = ("format", "name", "decay_rate")
KEYS = {
    "pde": ("Lambda", "A", "Phi", "Q0", "Q1", "divergence", "length", "left", "right"),
    "sensor": ("F0", "B0", "C0", "C"),
    "actuator": ("F1", "B1", "C1", "B", "C"),
    "feedback": HALF_KEYS,
    "observer": HALF_KEYS,
    "compensator": COMPENSATOR_KEYS,
    "simulation": (*SIMULATION_KEYS, "x0", "w0", "w1"),
    "following": FOLLOWING_KEYS,
}
# The file's keys for the arguments of ParabolicPDE, whose errors name the arguments.
_KEY_OF_ARGUMENT = {"diffusion": "Lambda", "reaction": "A", "advection": "Phi"}
_ENDS = ("robin", "neumann", "dirichlet")


def read_format_1(
    tables: dict[str, Any], text: str, folder: Path, overrides: Mapping[str, Any]
) -> FileContents:
    """Check the tables of a file with this text. `overrides` replaces entries of [parameters]."""
    context = Context(text, homes_of(_TOP_KEYS, KEYS), folder)
    top = Section("", tables, (*_TOP_KEYS, "parameters", *KEYS), context)
    define_parameters(tables.get("parameters", {}), overrides, context)
    if "pde" not in tables:
        raise PlantFileError("the table [pde] is needed, but is missing.")
    sections = {
        name: Section(name, tables.get(name, {}), keys, context) for name, keys in KEYS.items()
    }
    plant = _plant(sections, tables.keys(), context)
    options = {
        "feedback": half_options(sections["feedback"], plant["pde"]),
        "observer": half_options(sections["observer"], plant["pde"]),
        "compensator": compensator_options(sections["compensator"]),
        "simulation": simulation_options(sections["simulation"], plant),
    }
    if "following" in top:
        options["following"] = following_options(sections["following"], plant)
    name = top.text("name")
    initial = _initial(sections["simulation"], plant)
    decay_rate = top.positive("decay_rate")
    return FileContents(name, plant, initial, tuple(context.notes), decay_rate, options)


def _plant(sections: dict[str, Section], given: Collection[str], context: Context) -> CouplingGraph:
    """Return the PDE with those of its two ODEs whose tables are among the `given`."""
    pde, sensor, actuator = sections["pde"], sections["sensor"], sections["actuator"]
    length = _define_length(pde, context)
    size = _number_of_components(pde)
    arguments = _pde_arguments(pde, size, length)
    collocated = "C" in actuator
    if collocated and "C" in sensor:
        raise PlantFileError(
            "C stands in both [sensor] and [actuator], but y is taken from only one."
        )
    if "sensor" in given:
        arguments |= _sensor_arguments(sensor, size, gives_y=not collocated)
    if "actuator" in given:
        arguments |= _actuator_arguments(actuator, size)
    try:
        return standard_plant(length=length, collocated=collocated, **arguments)
    except ModelError as error:
        raise PlantFileError(f"[pde] {_with_keys(str(error))}") from None


def _with_keys(message: str) -> str:
    """Turn "diffusion of block 'pde' must be ..." into "Lambda: it must be ..."."""

    def key(found: re.Match[str]) -> str:
        return f"{_KEY_OF_ARGUMENT.get(found[1], found[1])}: it"

    return re.sub(r"(\w+) of block 'pde'", key, message)


def _define_length(pde: Section, context: Context) -> float:
    """Return the PDE's length, and let expressions know it as L and as length."""
    length = pde.positive("length") or 1.0
    for name in ("L", "length"):
        if "length" not in pde and context.names.get(name, length) != length:
            raise PlantFileError(
                f'[parameters] {name} does not set the length. Add length = "{name}" to [pde].'
            )
    context.names = {"L": length, "length": length} | context.names
    return length


def _number_of_components(pde: Section) -> int:
    """Return the size of the first coefficient that is a list, or 1 if none is."""
    for key in ("Lambda", "A", "Phi", "Q0", "Q1"):
        size = pde.size_of(key)
        if size:
            return size
    return 1


def _pde_arguments(pde: Section, size: int, length: float) -> dict[str, Any]:
    return without_none(
        Lambda=pde.functions("Lambda", size, length, required=True),
        A=pde.functions("A", size, length),
        Phi=pde.functions("Phi", size, length),
        Q0=pde.vector("Q0", size),
        Q1=pde.vector("Q1", size),
        divergence=pde.flag("divergence"),
        left=pde.choice("left", _ENDS),
        right=pde.choice("right", _ENDS),
    )


def _sensor_arguments(sensor: Section, size: int, *, gives_y: bool) -> dict[str, Any]:
    F0 = sensor.square("F0", size)
    order = len(F0)
    return without_none(
        F0=F0,
        B0=sensor.matrix("B0", order, size, required=True),
        C0=sensor.matrix("C0", size, order),
        C=sensor.matrix("C", size, order, required=gives_y),
    )


def _actuator_arguments(actuator: Section, size: int) -> dict[str, Any]:
    F1 = actuator.square("F1", size)
    order = len(F1)
    return without_none(
        F1=F1,
        B=actuator.matrix("B", order, size, required=True),
        B1=actuator.matrix("B1", order, size),
        C1=actuator.matrix("C1", size, order, required=True),
        C=actuator.matrix("C", size, order),
    )


def _initial(section: Section, plant: CouplingGraph) -> dict[str, Any]:
    """Return the initial state by block name."""
    pde = plant["pde"]
    initial = {}
    for key, name in [("w0", "sensor"), ("w1", "actuator")]:
        if key in section:
            with section.about(key):
                if name not in plant:
                    raise PlantFileError(f"the plant has no [{name}].")
            initial[name] = section.vector(key, plant[name].n_states)
    if "x0" in section:
        initial["pde"] = section.functions("x0", pde.size, pde.length, matrix=False)
    return initial or default_start(plant, section)
