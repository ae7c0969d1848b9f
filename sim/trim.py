"""The steady state that has given outputs."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..blocks.lumped.gain import Constant
from ..blocks.lumped.ode import ODE
from ..blocks.ports import OutputPort, Selection
from ..errors import ModelError, SimulationError, expect
from ..graph.graph import CouplingGraph
from ..numerics.arrays import Array, as_vector
from ..support.breakdown import simulating
from ..support.names import unknown_name
from .accuracy.first_bases import Resolution
from .initial import InitialState
from .results.states import States, as_initial
from .steady import SteadyState, restated_on, steady_state
from .waveforms import InputValue

# The names of the two blocks that are added: an integrator of the outputs' errors, whose state is
# what the free inputs need, and the values that are wanted.
_NEEDED, _WANTED = "(needed inputs)", "(wanted outputs)"


@simulating()
def trim(
    graph: CouplingGraph,
    outputs: Mapping[Any, Any],
    free: str | Sequence[str] | None = None,
    *,
    inputs: Mapping[str, InputValue] | None = None,
    guess: InitialState | None = None,
    resolution: Resolution = None,
    method: str = "legendre",
    tolerance: float | None = None,
) -> SteadyState:
    """Return the state at rest with given outputs, and with the inputs that hold it there.

    The state need not be stable, and the plant may integrate.

    Parameters
    ----------
    graph : CouplingGraph
        Any graph that `steady_state` takes.
    outputs : dict
        The wanted values, by the names of signals or by ports such as ``wall.at(0)``.
    free : str or list of str, optional
        The input signals to solve for. They must have as many entries as the `outputs`. By default
        "u", or else all inputs that `inputs` leaves out.
    inputs : dict, optional
        The values of the other inputs; by default zero. For a free one, where its search starts.
    guess, resolution, method, tolerance
        As for `steady_state`.

    Returns
    -------
    SteadyState
        Read the free inputs from it, as in ``point["u"]``.

    Raises
    ------
    ModelError
        If a name is unknown, or the numbers of entries differ.
    SimulationError
        If no such state is found, or the outputs do not fix it.

    Examples
    --------
    >>> tank = pb.NonlinearODE("tank", lambda t, level, inflow: inflow - 2 * np.sqrt(level))
    >>> graph = pb.CouplingGraph().connect("u", tank.input).connect(tank.output, "y")
    >>> pb.trim(graph, {"y": 9.0}, free="u", guess={"tank": 1.0})["u"].round(3)
    array([6.])
    """
    expect(graph, CouplingGraph, "a CouplingGraph")
    expect(outputs, Mapping, '`outputs` as a dict, such as {"y": 450}')
    expect(inputs or {}, Mapping, '`inputs` as a dict, such as {"flow": 2}')
    given = dict(inputs or {})
    names = _free_inputs(graph, free, given)
    wanted = [_wanted(graph, key, value) for key, value in outputs.items()]
    n_free, n_wanted = sum(graph[name].size for name in names), sum(map(len, wanted))
    if n_free != n_wanted:
        raise ModelError(
            f"The free inputs {names} have {n_free} entries, and the outputs have {n_wanted}. "
            "Each value that is wanted needs one to solve for."
        )
    if isinstance(guess, States):
        given = {name: guess[name] for name in names if name in guess} | given
        guess = as_initial(guess)
    try:
        held = steady_state(
            _holding(graph, names, list(outputs), wanted),
            given,
            guess=guess,
            resolution=resolution,
            method=method,
            tolerance=tolerance,
        )
    except SimulationError as error:
        raise SimulationError(
            f"No single steady state was found with these outputs. Either {names} cannot move "
            "each of them there, as behind a saturation, or the search needs a nearer start: give "
            "a `guess`, and values for the free inputs in `inputs`."
        ) from error
    return restated_on(graph, held, given | {name: held[name] for name in names})


def _free_inputs(graph: CouplingGraph, free: Any, given: Mapping[str, Any]) -> list[str]:
    if free is None:
        free = "u" if "u" in graph.inputs else [n for n in graph.inputs if n not in given]
    names = list(free) if isinstance(free, list | tuple) else [free]
    for name in names:
        if name not in graph.inputs:
            raise ModelError(unknown_name("input signal", name, graph.inputs))
    if not names or len(set(names)) < len(names):
        raise ModelError("`free` must name at least one input signal, and none twice.")
    return names


def _wanted(graph: CouplingGraph, key: Any, value: Any) -> Array:
    """Return the value of one of the `outputs`."""
    if isinstance(key, OutputPort | Selection):
        port, size = (key.port, len(key.matrix)) if isinstance(key, Selection) else (key, key.size)
        owner = port.block.name
        if owner not in graph:
            raise ModelError(unknown_name("block", owner, graph))
        return as_vector(value, f"The value for {key}", size)
    if key not in graph.outputs:
        raise ModelError(unknown_name("output signal", key, graph.outputs))
    return as_vector(value, f"The value for '{key}'", graph[key].size)


def _holding(
    graph: CouplingGraph, free: list[str], outputs: list[Any], wanted: list[Array]
) -> CouplingGraph:
    """Return the graph with an integrator from the outputs' errors to the free inputs.

    That rests only where the errors are zero. Whether its loop is stable does not matter.
    """
    values = np.concatenate(wanted)
    needed, identity = ODE(_NEEDED, np.zeros((len(values), len(values)))), np.eye(len(values))
    graph = graph.connect(Constant(_WANTED, values).output, needed.input, -1)
    ends = np.cumsum([len(value) for value in wanted])
    for output, columns in zip(outputs, np.split(identity, ends[:-1], axis=1), strict=True):
        graph = graph.connect(output, needed.input, columns)
    ends = np.cumsum([graph[name].size for name in free])
    for name, rows in zip(free, np.split(identity, ends[:-1]), strict=True):
        graph = graph.connect(needed.output, name, rows)
    return graph
