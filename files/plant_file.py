"""Plant files: a plant, what to design for it, and what to simulate."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np

from ..blocks.lumped.gain import Constant
from ..blocks.lumped.timing import Delay, Sampled
from ..controllers.compensator import signals_of
from ..errors import ModelError, PlantFileError, PoleCountError, SimulationError, add_advice
from ..graph.graph import CouplingGraph
from ..graph.signals import control_input
from ..sim.results.response import Response
from ..sim.results.states import as_initial
from ..sim.simulate import simulate
from ..sim.steady import SteadyState
from ..sim.waveforms import as_waveform
from ..synthesis.design import Design
from ..synthesis.following.follower import Follower
from ..synthesis.halves.chain_half import Observer, StateFeedback
from ..synthesis.halves.from_pipelines import design_feedback, design_observer
from ..synthesis.halves.pairing import OBSERVER_SPEED
from ..synthesis.synthesise import design
from .decoding import read_toml
from .fit_table import FitRequest
from .following_table import usual_period
from .format_1 import read_format_1
from .format_2 import read_format_2
from .point_tables import POINT
from .simulation_table import SET_POINT, check_size_of_output
from .trial_run import own_duration, trial_duration
from .values.sections import Context, Section

# For each format, the function that turns a file's tables into `FileContents`.
_READERS = {1: read_format_1, 2: read_format_2}
# Any whole number up to this is taken as the format of a later release, and not as a mistake.
_HIGHEST_FORMAT = 10**9
# The default number of times: a hundred steps for each time constant of a loop's trial run.
_POINTS = 1201

_Half = TypeVar("_Half", StateFeedback, Observer)


@dataclass(frozen=True, eq=False)
class PlantFile:
    """A plant file that was read and checked. It is made by `read_plant_file`.

    Attributes
    ----------
    name : str
        The file's key ``name``, or else the file's own name without its ending.
    plant : CouplingGraph
        The plant as the file gives it, which may be nonlinear. In format 1 it leads from "u" to
        "y", with the block "pde" and perhaps "sensor" and "actuator".
    initial : dict
        The initial state by block name, as `simulate` takes it.
    notes : tuple of str
        How each file of a table was read, and how well each measured profile was fitted.
    """

    name: str
    plant: CouplingGraph
    initial: dict[str, Any]
    notes: tuple[str, ...]
    _path: Path
    _decay_rate: float | None
    _options: dict[str, Any]

    @property
    def operating_point(self) -> SteadyState | None:
        """The first of the `operating_points`, or None if there is none."""
        return next(iter(self.operating_points), None)

    @cached_property
    def operating_points(self) -> tuple[SteadyState, ...]:
        """The steady states that the tables [operating_point] ask for."""
        points, states = self._options.get(POINT, []), list[SteadyState]()
        for number, point in enumerate(points, start=1):
            try:
                states.append(point.solved(self.plant, next(iter(states), None)))
            except SimulationError as error:
                if len(points) > 1:
                    add_advice(error, f"This is operating point {number}.")
                raise
        return tuple(states)

    @cached_property
    def _linear_plant(self) -> CouplingGraph:
        if self.operating_point is not None:
            return self.operating_point.linearise()
        for name, block in self.plant.blocks.items():
            if not block.is_linear and not isinstance(block, Delay | Constant | Sampled):
                raise PlantFileError(
                    f"{self._path}: block '{name}' is nonlinear, so a design needs the table "
                    "[operating_point], with the `inputs` or the `outputs` there."
                )
        return self.plant

    def design(self) -> Design:
        """Return the design that the file asks for.

        With an operating point, it is for the plant that is linearised there, and with several for
        all of them. Its `compensator` works on the plant's own values. With the table [following],
        it has a `follower`.

        Returns
        -------
        Design

        Raises
        ------
        PlantFileError
            If the file gives neither a decay rate nor mu, or poles that do not fit the plant.
        DesignError
            If a condition of the method fails.
        """
        options = self._options["compensator"]
        rate = self._decay_rate
        halves: dict[str, Any] = {}
        if not _has_only_a_rate(self):
            rate = _feedback_rate(self)
            feedback, observer = design_halves(self)
            halves = {"feedback": feedback, "observer": observer}
        plants = [self._linear_plant, *(point.linearise() for point in self.operating_points[1:])]
        result = design(plants, rate, name=self.name, **halves, **options)
        if self.operating_point is not None:
            result.compensator = result.compensator.about(self.operating_point)
            result.operating_point = result.compensator.operating_point
            result.steady_state = self.operating_point
        if "following" in self._options:
            result.follower = self._follower(result)
        return result

    def _follower(self, result: Design) -> Follower:
        options = dict(self._options["following"])
        options.setdefault("limits", self._options["simulation"].get("limits"))
        options.pop("start", None)
        period = options.pop("sample_time", None) or usual_period(result)
        try:
            return result.sampled(period, delay=options.pop("delay", 0.0)).following(**options)
        except ModelError as error:
            raise PlantFileError(f"{self._path}: [following] {error}") from None

    def simulate(self, result: Design | None = None) -> Response:
        """Return the response from the file's initial state, as its table [simulation] asks.

        Parameters
        ----------
        result : Design, optional
            The design whose loop is simulated: with its `follower`, if it has one. Without a
            design, the plant is simulated alone.

        Returns
        -------
        Response
        """
        options = dict(self._options["simulation"])
        limits = options.pop("limits", None)
        inputs = dict(options.pop("inputs", {}))
        at_rest = self._inputs_at_rest()
        has_set_point = SET_POINT in inputs and SET_POINT not in self.plant
        rest = {} if self.operating_point is None else as_initial(self.operating_point)
        initial = rest | self.initial
        if result:
            controller = result.compensator
            if result.follower:
                programme = as_waveform(inputs.pop(SET_POINT)) if has_set_point else False
                graph = result.follower.close_loop(self.plant, reference=programme, limits=limits)
                initial |= self._start_of(result.follower, initial, at_rest | inputs)
            else:
                graph = controller.close_loop(self.plant, reference=has_set_point, limits=limits)
            driven = controller.signals[0] if controller.signals else [control_input(self.plant)]
            for name in driven:
                at_rest.pop(name, None)  # the controller gives these
        else:
            graph = self.plant
            if has_set_point:
                del inputs[SET_POINT]
        duration = options.pop("t_end", None)
        if duration is None:
            duration = trial_duration(result.decay_rate) if result else own_duration(self.plant)
        times = np.linspace(0, duration, options.pop("points", _POINTS))
        check_size_of_output(graph, len(times), options, self._path)
        return simulate(graph, times, initial=initial, inputs=at_rest | inputs, **options)

    def _inputs_at_rest(self) -> dict[str, Any]:
        """Return the inputs of the first operating point: those given, and those solved for."""
        if self.operating_point is None:
            return {}
        point = self._options[POINT][0]
        solved = {name: self.operating_point[name] for name in point.free if point.outputs}
        return dict(point.inputs) | solved

    def _start_of(
        self, follower: Follower, initial: dict[str, Any], inputs: dict[str, Any]
    ) -> dict[str, Any]:
        """Return the states of a follower that takes over at the input `start`, if there is one."""
        u = self._options.get("following", {}).get("start")
        if u is None:
            return {}
        plant, _, y = signals_of(self.plant, follower.compensator)
        first = simulate(plant, [0, follower.period], initial=initial, inputs=inputs)
        known = [entry for name in follower.known for entry in first[name][:, 0]]
        return follower.initial_state(first[y][:, 0], u, known=known or None)


def is_driven(file: PlantFile) -> bool:
    """Say whether a file's simulation has anything but its start to move it."""
    has_constant = any(isinstance(block, Constant) for block in file.plant.blocks.values())
    return has_constant or "inputs" in file._options["simulation"] or POINT in file._options


def fit_request(file: PlantFile) -> FitRequest:
    """Return what a file's table [fit] asks for."""
    if "fit" not in file._options:
        raise PlantFileError(
            f"{file._path}: a fit needs format = 2, and the table [fit] with the keys parameters, "
            "inputs and outputs."
        )
    return cast(FitRequest, file._options["fit"])


def design_halves(file: PlantFile) -> tuple[StateFeedback, Observer]:
    """Return the feedback and the observer that a file asks for."""
    if _has_only_a_rate(file):
        plain = file.design()
        return plain.feedback, plain.observer
    rate = _feedback_rate(file)
    mu = file._options["feedback"].get("mu", ())
    if rate is None and len(mu) == 0:
        raise PlantFileError(
            f"{file._path}: a design needs decay_rate, or mu in [feedback], "
            "or a limit in [compensator]."
        )
    feedback = _design_half(file, "feedback", design_feedback, rate)
    if rate is None:
        rate = min(mu) if min(mu) > 0 else feedback.spectrum.promised_rate
    observer_rate = file._options["observer"].get("decay_rate", OBSERVER_SPEED * rate)
    return feedback, _design_half(file, "observer", design_observer, observer_rate)


def _has_only_a_rate(file: PlantFile) -> bool:
    """Say whether a file leaves the method, and all its choices, to `design`."""
    has_limit = file._options["compensator"].keys() & {"max_sensitivity", "max_noise_gain"}
    has_half = file._options["feedback"] or file._options["observer"]
    return bool(file._decay_rate is not None or has_limit) and not has_half


def _feedback_rate(file: PlantFile) -> float | None:
    """Return the decay rate in [feedback], or else the one at the top of the file."""
    return file._options["feedback"].get("decay_rate", file._decay_rate)


def _design_half(
    file: PlantFile, table: str, designer: Callable[..., _Half], rate: float | None
) -> _Half:
    """Design one half from its table, and name the table in an error."""
    options = {key: value for key, value in file._options[table].items() if key != "decay_rate"}
    try:
        return designer(file._linear_plant, rate, **options)
    except PoleCountError as error:
        raise PlantFileError(f"{file._path}: [{table}] {error.block}_poles: {error}") from None
    except ModelError as error:
        raise PlantFileError(f"{file._path}: [{table}] {error}") from None


def read_plant_file(
    path: str | PathLike[str], parameters: Mapping[str, float | str] | None = None
) -> PlantFile:
    """Read and check a plant file. Its expressions are parsed, and never run as code.

    Parameters
    ----------
    path : str or path
        A TOML file. The manual's page on plant files lists its keys.
    parameters : dict, optional
        Numbers or expressions that replace entries of the file's table [parameters].

    Returns
    -------
    PlantFile

    Raises
    ------
    PlantFileError
        If the file cannot be read or has a mistake. The message names the file and the key.

    Examples
    --------
    >>> from pathlib import Path
    >>> text = '''
    ... decay_rate = 2
    ... [parameters]
    ... growth = 5
    ... [pde]
    ... Lambda = "1 + z/2"
    ... A = "growth"
    ... '''
    >>> _ = Path("rod.toml").write_text(text)
    >>> file = pb.read_plant_file("rod.toml", {"growth": 3})
    >>> print(pb.spectrum(file.plant, 1).real.round(2))
    [3.]
    >>> print(round(file.design().decay_rate, 2))
    2.0
    """
    path = Path(path)
    try:
        document, text = read_toml(path)
        tables = _with_lower_case_tables(document)
        read = _READERS[_format_of(tables, text)]
        contents = read(tables, text, path.parent, parameters or {})
    except ModelError as error:
        raise PlantFileError(f"{path}: {error}") from None
    return PlantFile(
        contents.name or path.stem,
        contents.plant,
        contents.initial,
        contents.notes,
        path,
        contents.decay_rate,
        contents.options,
    )


def _with_lower_case_tables(document: dict[str, Any]) -> dict[str, Any]:
    """Return a file's top level with the names of its tables, but not its keys, in lower case."""
    tables = {}
    for key, value in document.items():
        name = key.strip().lower() if isinstance(value, dict | list) else key
        if name in tables:
            raise PlantFileError(f"the table [{name}] is given twice, in different letter cases.")
        tables[name] = value
    return tables


def _format_of(tables: dict[str, Any], text: str) -> int:
    """Return the file's format. It is read before all else, since it decides what keys exist."""
    top = Section("", tables, tables.keys(), Context(text, homes={}))
    version = top.whole("format", 1, _HIGHEST_FORMAT) or 1
    if "blocks" in tables and version == 1:
        raise PlantFileError("[blocks] needs the line format = 2 at the top of the file.")
    if version not in _READERS:
        known = " or ".join(map(str, _READERS))
        raise PlantFileError(
            f"format: expected {known}, but found {version}. "
            "A newer pdeblocks wrote it; please upgrade."
        )
    return version
