"""Format 1 of a plant file: the tables [pde], [sensor] and [actuator] of the standard plant."""

import re
from collections.abc import Collection, Mapping
from functools import partial
from typing import Any

from ..errors import ModelError, PlantFileError
from ..graph.graph import CouplingGraph
from ..graph.standard_plant import standard_plant
from ..numerics.arrays import Array
from ..sim.accuracy.first_bases import BASES
from ..transforms.backstepping.targets import diffusion_modes
from .compensator_table import COMPENSATOR_KEYS, compensator_options
from .file_contents import FileContents
from .parameters import define_parameters
from .sections import Context, Section, without_none
from .trial_run import trial_shape

_TOP_KEYS = ("format", "name", "decay_rate")
_HALF_KEYS = ("decay_rate", "mu", "sensor_poles", "actuator_poles", "tolerance")
KEYS = {
    "pde": ("Lambda", "A", "Phi", "Q0", "Q1", "divergence", "length", "left", "right"),
    "sensor": ("F0", "B0", "C0", "C"),
    "actuator": ("F1", "B1", "C1", "B", "C"),
    "feedback": _HALF_KEYS,
    "observer": _HALF_KEYS,
    "compensator": COMPENSATOR_KEYS,
    "simulation": ("t_end", "points", "x0", "w0", "w1", "resolution", "method"),
}
# The file's keys for the arguments of ParabolicPDE, whose errors name the arguments.
_KEY_OF_ARGUMENT = {"diffusion": "Lambda", "reaction": "A", "advection": "Phi"}
_ENDS = ("robin", "neumann", "dirichlet")

_LOWEST_RESOLUTION = 3  # the least that `simulate` and `design` accept
# These bound the time and the memory that a file can ask for. The manual lists them.
_MOST_POLYNOMIALS = 128
_MOST_NODES = 5001
_MOST_POINTS = 100_001


def read_format_1(tables: dict[str, Any], text: str, overrides: Mapping[str, Any]) -> FileContents:
    """Check the tables of a file with this text. `overrides` replaces entries of [parameters]."""
    context = Context(text, _homes())
    top = Section("", tables, (*_TOP_KEYS, "parameters", *KEYS), context)
    define_parameters(tables.get("parameters", {}), overrides, context)
    if "pde" not in tables:
        raise PlantFileError("the table [pde] is needed, but is missing.")
    sections = {
        name: Section(name, tables.get(name, {}), keys, context) for name, keys in KEYS.items()
    }
    plant = _plant(sections, tables.keys(), context)
    options = {
        "feedback": _half_options(sections["feedback"], plant),
        "observer": _half_options(sections["observer"], plant),
        "compensator": compensator_options(sections["compensator"]),
        "simulation": _simulation_options(sections["simulation"]),
    }
    name = top.text("name")
    initial = _initial(sections["simulation"], plant)
    decay_rate = top.positive("decay_rate")
    return FileContents(name, plant, initial, tuple(context.notes), decay_rate, options)


def _homes() -> dict[str, str]:
    """Return where each key belongs, in words. For a key of several places, it is the first."""
    homes = dict.fromkeys(_TOP_KEYS, "at the top, above the first table")
    for table, keys in KEYS.items():
        for key in keys:
            homes.setdefault(key, f"in [{table}]")
    return homes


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


def _half_options(section: Section, plant: CouplingGraph) -> dict[str, Any]:
    """Return the keys of [feedback] or of [observer]."""
    return without_none(
        mu=_stable_mu(section, plant),
        sensor_poles=section.poles("sensor_poles"),
        actuator_poles=section.poles("actuator_poles"),
        decay_rate=section.positive("decay_rate"),
        tolerance=section.positive("tolerance"),
    )


def _stable_mu(section: Section, plant: CouplingGraph) -> Array | None:
    """Return mu, which must shift each component's slowest mode of diffusion to below zero."""
    mu = section.vector("mu", plant["pde"].size)
    if mu is None:
        return None
    slowest = diffusion_modes(plant["pde"])[:, 0]
    with section.about("mu"):
        for value, least in zip(mu, slowest, strict=True):
            if value <= least:
                bound = f"a number above {least:.4g}" if least else "a positive number"
                raise PlantFileError(f"expected {bound}, for a stable target, but found {value:g}.")
    return mu


def _simulation_options(section: Section) -> dict[str, Any]:
    method = section.choice("method", BASES)
    highest = _MOST_NODES if method == "fem" else _MOST_POLYNOMIALS
    return without_none(
        t_end=section.positive("t_end"),
        points=section.whole("points", 2, _MOST_POINTS),
        resolution=section.whole("resolution", _LOWEST_RESOLUTION, highest),
        method=method,
    )


def _initial(section: Section, plant: CouplingGraph) -> dict[str, Any]:
    """Return the initial state by block name. If none is given, the PDE starts from a bump."""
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
    return initial or {"pde": partial(_bump, length=pde.length, size=pde.size)}


def _bump(z: float, length: float, size: int) -> list[float]:
    return [trial_shape(z, length)] * size
