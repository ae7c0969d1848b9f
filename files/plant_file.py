"""Plant files: a plant, what to design for it, and what to simulate."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ..compensator.design import Design
from ..compensator.designer import OBSERVER_SPEED, design
from ..compensator.halves.designing import design_feedback, design_observer
from ..compensator.halves.observer import Observer
from ..compensator.halves.state_feedback import StateFeedback
from ..errors import ModelError, PlantFileError
from ..graph.graph import CouplingGraph
from ..graph.standard_plant import standard_plant
from ..sim.model import BASES
from ..sim.response import Response
from ..sim.simulate import simulate
from ..support.names import unknown_name
from ..transforms.backstepping.targets import diffusion_modes
from .decoding import read_toml
from .expressions.parser import FUNCTIONS
from .sections import Context, Section

FORMAT = 1

_GOALS = ("decay_rate", "mu", "sensor_poles", "actuator_poles", "tolerance")
_KEYS = {
    "pde": ("Lambda", "A", "Phi", "Q0", "Q1", "divergence", "length", "left", "right"),
    "sensor": ("F0", "B0", "C0", "C"),
    "actuator": ("F1", "B1", "C1", "B", "C"),
    "feedback": _GOALS,
    "observer": _GOALS,
    "compensator": ("filter_order", "noise_weight", "roll_off", "resolution"),
    "simulation": ("t_end", "points", "x0", "w0", "w1", "resolution", "method"),
}
_HOMES = {key: f"in [{table}]" for table, keys in reversed(_KEYS.items()) for key in keys}
_HOMES |= dict.fromkeys(["format", "name", "decay_rate"], "at the top, above the first table")
_PDE_KEYS = {"diffusion": "Lambda", "reaction": "A", "advection": "Phi"}
_ENDS = ("robin", "neumann", "dirichlet")
_MOST_POINTS = 100_001
_MOST_NODES = 5001


@dataclass(frozen=True, eq=False)
class PlantFile:
    """A plant file's `plant`, `name`, `initial` state, and `notes` on how tables were fitted."""

    name: str
    plant: CouplingGraph
    initial: dict[str, Any]
    notes: tuple[str, ...]
    _path: Path
    _decay_rate: float | None
    _options: dict[str, dict[str, Any]]

    @property
    def _asked(self) -> float | None:
        return self._options["feedback"].get("decay_rate", self._decay_rate)

    def _halves(self) -> tuple[StateFeedback, Observer]:
        mu: Any = self._options["feedback"].get("mu")
        if self._asked is None and mu is None:
            raise PlantFileError(f"{self._path}: a design needs decay_rate, or mu in [feedback].")
        feedback = self._half(design_feedback, "feedback", self._asked)
        rate = self._asked or (np.min(mu) if np.min(mu) > 0 else feedback.spectrum.promised_rate)
        faster = self._options["observer"].get("decay_rate", OBSERVER_SPEED * rate)
        return feedback, self._half(design_observer, "observer", faster)

    def design(self) -> Design:
        """Return the design that the file asks for."""
        feedback, observer = self._halves()
        tuning = self._options["compensator"]
        return design(
            self.plant, self._asked, feedback=feedback, observer=observer, name=self.name, **tuning
        )

    def _half(self, function: Any, table: str, rate: float | None) -> Any:
        options = {key: value for key, value in self._options[table].items() if key != "decay_rate"}
        try:
            return function(self.plant, rate, **options)
        except ModelError as error:
            block = re.match(r"Block '(\w+)' has \d+ state", str(error))
            raise PlantFileError(
                f"{self._path}: [{table}]{f' {block[1]}_poles:' if block else ''} {error}"
            ) from None

    def simulate(self, result: Design | None = None) -> Response:
        """Return the response from the file's initial state: of a design's loop, or else open."""
        options = dict(self._options["simulation"])
        pde = self.plant["pde"]
        end = 12 / result.decay_rate if result else pde.length**2 / pde.diffusion.magnitude.max()
        times = np.linspace(0, options.pop("t_end", end), options.pop("points", 1201))
        if result and options.get("method", "legendre") == "legendre":
            options.setdefault("resolution", max(24, result.resolution + 8))
        return simulate(
            result.closed_loop if result else self.plant, times, initial=self.initial, **options
        )


def read_plant_file(
    path: str | PathLike[str], parameters: Mapping[str, Any] | None = None
) -> PlantFile:
    """Read and check a plant file. `parameters` overrides entries of its [parameters] table."""
    path = Path(path)
    try:
        return _read(path, parameters or {})
    except ModelError as error:
        raise PlantFileError(f"{path}: {error}") from None


def _given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def _read(path: Path, overrides: Mapping[str, Any]) -> PlantFile:
    document, text = read_toml(path)
    context, tables = Context(text, _HOMES), {}
    for key, value in document.items():
        name = key.strip().lower() if isinstance(value, dict) else key
        if name in tables:
            raise PlantFileError(f"the table [{name}] is given twice, in different letter cases.")
        tables[name] = value
    version = Section("", _given(format=tables.get("format")), ["format"], context).whole(
        "format", 1, 10**9
    )
    if (version or FORMAT) > FORMAT:
        raise PlantFileError(
            f"format: expected {FORMAT}, but found {version}. A newer "
            "pdeblocks wrote it; please upgrade."
        )
    top = Section("", tables, ("format", "name", "decay_rate", "parameters", *_KEYS), context)
    _define(tables.get("parameters", {}), overrides, context)
    if "pde" not in tables:
        raise PlantFileError("the table [pde] is needed, but is missing.")
    sections = {
        name: Section(name, tables.get(name, {}), keys, context) for name, keys in _KEYS.items()
    }
    plant = _plant(sections, [name for name in ("sensor", "actuator") if name in tables], context)
    tuning, run = sections["compensator"], sections["simulation"]
    method = run.typed("method", str, " or ".join(map(repr, BASES)), BASES)
    options = {name: _goal(sections[name], plant) for name in ("feedback", "observer")} | {
        "compensator": _given(
            filter_order=tuning.whole("filter_order", 0, 12),
            noise_weight=tuning.number("noise_weight"),
            roll_off=tuning.positive("roll_off"),
            resolution=tuning.whole("resolution", 3, 64),
        ),
        "simulation": _given(
            t_end=run.positive("t_end"),
            points=run.whole("points", 2, _MOST_POINTS),
            resolution=run.whole("resolution", 3, _MOST_NODES if method == "fem" else 128),
            method=method,
        ),
    }
    name, initial = top.typed("name", str, "text in quotes") or path.stem, _initial(run, plant)
    return PlantFile(
        name, plant, initial, tuple(context.notes), path, top.positive("decay_rate"), options
    )


def _define(table: Any, overrides: Mapping[str, Any], context: Context) -> None:
    """Evaluate the named constants in order, so that each can use those above it."""
    for name in (name for name in overrides if isinstance(table, dict) and name not in table):
        raise PlantFileError(unknown_name("entry of [parameters] to set named", name, table))
    section = Section(
        "parameters", table | dict(overrides) if isinstance(table, dict) else table, table, context
    )
    for name in table:
        with section.about(ascii(name)[1:-1] if not name.isprintable() else name):
            if not name.isidentifier() or name in ("z", "pi", "π", *FUNCTIONS):
                raise PlantFileError(
                    "a parameter's name must be a word, and not z, pi or a function."
                )
        context.names[name] = section.number(name)


def _plant(sections: dict[str, Section], odes: list[str], context: Context) -> CouplingGraph:
    pde, sensor, actuator = (sections[name] for name in ("pde", "sensor", "actuator"))
    length = pde.positive("length") or 1.0
    for name in ("L", "length"):
        if context.names.get(name, length) != length and "length" not in pde:
            raise PlantFileError(
                f'[parameters] {name} does not set the length. Add length = "{name}" to [pde].'
            )
    context.names = {"L": length, "length": length} | context.names
    n = next(filter(None, (pde.size_of(key) for key in ("Lambda", "A", "Phi", "Q0", "Q1"))), 1)
    arguments = _given(
        Lambda=pde.functions("Lambda", n, length, required=True),
        A=pde.functions("A", n, length),
        Phi=pde.functions("Phi", n, length),
        Q0=pde.vector("Q0", n),
        Q1=pde.vector("Q1", n),
        divergence=pde.typed("divergence", bool, "true or false"),
        left=pde.typed("left", str, " or ".join(map(repr, _ENDS)), _ENDS),
        right=pde.typed("right", str, " or ".join(map(repr, _ENDS)), _ENDS),
    )
    collocated = "C" in actuator
    if collocated and "C" in sensor:
        raise PlantFileError(
            "C stands in both [sensor] and [actuator], but y is taken from only one."
        )
    if "sensor" in odes:
        order = len(F0 := sensor.square("F0", n))
        arguments |= {
            "F0": F0,
            "B0": sensor.matrix("B0", order, n, required=True),
            "C0": sensor.matrix("C0", n, order),
        }
        arguments["C"] = sensor.matrix("C", n, order, required=not collocated)
    if "actuator" in odes:
        order = len(F1 := actuator.square("F1", n))
        arguments |= {
            "F1": F1,
            "B": actuator.matrix("B", order, n, required=True),
            "B1": actuator.matrix("B1", order, n),
        }
        arguments["C1"] = actuator.matrix("C1", n, order, required=True)
        arguments |= _given(C=actuator.matrix("C", n, order))
    try:
        return standard_plant(length=length, collocated=collocated, **arguments)
    except ModelError as error:
        message = re.sub(
            r"(\w+) of block 'pde'", lambda m: f"{_PDE_KEYS.get(m[1], m[1])}: it", str(error)
        )
        raise PlantFileError(f"[pde] {message}") from None


def _goal(section: Section, plant: CouplingGraph) -> dict[str, Any]:
    mu = section.vector("mu", plant["pde"].size)
    least = diffusion_modes(plant["pde"])[:, 0]
    with section.about("mu"):
        if mu is not None and (mu <= least).any():
            k = int(np.argmax(mu <= least))
            bound = f"a number above {least[k]:.4g}" if least[k] else "a positive number"
            raise PlantFileError(f"expected {bound}, for a stable target, but found {mu[k]:g}.")
    poles = {f"{name}_poles": section.poles(f"{name}_poles") for name in ("sensor", "actuator")}
    return _given(
        mu=mu,
        decay_rate=section.positive("decay_rate"),
        tolerance=section.positive("tolerance"),
        **poles,
    )


def _initial(section: Section, plant: CouplingGraph) -> dict[str, Any]:
    pde, initial = plant["pde"], {}
    for key, name in [("w0", "sensor"), ("w1", "actuator")]:
        if key in section:
            with section.about(key):
                if name not in plant:
                    raise PlantFileError(f"the plant has no [{name}].")
            initial[name] = section.vector(key, plant[name].n_states)
    if "x0" in section:
        return initial | {"pde": section.functions("x0", pde.size, pde.length, matrix=False)}
    return initial or {"pde": partial(_bump, length=pde.length, size=pde.size)}


def _bump(z: float, length: float, size: int) -> list[float]:
    return [np.sin(np.pi * z / length) ** 2] * size
