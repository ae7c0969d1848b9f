"""Steady states, and the linear graph about one."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from ..blocks.block import Block
from ..blocks.lumped.gain import Constant, Gain
from ..blocks.lumped.nonlinear import DynamicBlock, StaticBlock
from ..blocks.lumped.ode import ODE
from ..blocks.lumped.timing import Delay, SampledSystem, SampleHold
from ..errors import ModelError, SimulationError, expect
from ..graph.graph import CouplingGraph, blocks_of, extended
from ..numerics.arrays import Array
from ..numerics.differences import careful_slopes
from ..support.breakdown import simulating
from .analysis import solve_shifted
from .dynamics import Dynamics
from .initial import InitialState, initial_state
from .model import Model, Resolution
from .resolution import check_states
from .results.states import States, as_initial, contents_of
from .stepping.forcing import Forcing
from .waveforms import InputValue

# Newton's method needs a few steps near a solution. These limits end a search that finds none.
_MOST_STEPS = 100
_MOST_HALVINGS = 30
# The search ends with a correction below this share of each state, which it still applies.
_TOLERANCE = 1e-9
# If no step helps and the correction is below this share of the whole state, it is rounding.
_STALLED_TOLERANCE = 1e-6
# A state that is zero needs a size too: this share of the whole state's norm.
_LEAST_SIZE = 1e-6
# A solve with a Jacobian of a worse condition keeps fewer than three digits.
_WORST_CONDITION = 1e13


def _timed(graph: CouplingGraph) -> list[Delay | SampleHold]:
    """Return the dead times and the holds, which at rest pass their input on."""
    return [block for block in graph.blocks.values() if isinstance(block, Delay | SampleHold)]


class SteadyState(States):
    """A graph at rest, as `steady_state` returns it.

    It is read like a response without the time axis: ``point["y"]`` is a signal, and
    ``point.state("rod", z)`` a PDE's state. It also serves as the `initial` of `simulate`.

    Attributes
    ----------
    graph : CouplingGraph
        The graph that was solved, in which each dead time and each hold is a unit gain.
    """

    def __init__(self, graph: CouplingGraph, dynamics: Dynamics, X: Array, w: Array) -> None:
        # In the model, dead times and holds are gains. A run needs what they hold.
        plain = States(dynamics.model, X, w)
        super().__init__(dynamics.model, X, w, {b.name: plain[b.name] for b in _timed(graph)})
        self._original = graph
        self._dynamics = dynamics

    @simulating()
    def linearise(self) -> CouplingGraph:
        """Return the linear graph for small deviations from this state.

        Returns
        -------
        CouplingGraph
            With the same names. Dead times and holds stay as they are, and constants are removed.
        """
        _, X, w = contents_of(self)
        dynamics = self._dynamics
        lumped: list[StaticBlock | DynamicBlock] = [*dynamics.static, *dynamics.dynamic]
        linear: list[Block] = []
        for block in lumped:
            with np.errstate(all="ignore"):
                A, B, C, D = dynamics.slopes(block, 0.0, X, w, careful_slopes)
            if len(A):
                linear.append(ODE(block.name, A, B if B.size else 1.0, C, symbol=block.symbol))
            else:
                linear.append(Gain(block.name, D, symbol=block.symbol))
        for name in dynamics.reacting:
            linear.append(self.graph[name].linearised(partial(self.state, name)))
        constants = [block.name for block in blocks_of(self._original, Constant)]
        return extended(self._original, linear).without(*constants)

    def __repr__(self) -> str:
        signals = (*self.graph.inputs, *self.graph.outputs)
        values = (f"{name} = {np.array2string(self[name], precision=4)}" for name in signals)
        return f"<SteadyState: {', '.join(values)}>"


@simulating()
def steady_state(
    graph: CouplingGraph,
    inputs: Mapping[str, InputValue] | None = None,
    *,
    guess: InitialState | None = None,
    resolution: Resolution = None,
    method: str = "legendre",
) -> SteadyState:
    """Return a state at rest for constant inputs, whether it is stable or not.

    A nonlinear graph may have several. The result is the one that Newton's method finds from
    `guess`.

    Parameters
    ----------
    graph : CouplingGraph
        Any graph without a `SampledSystem`.
    inputs : dict, optional
        Values by the names of signals; by default zero. Functions of time are taken at t = 0.
    guess : dict, SteadyState or Response, optional
        Where the search starts, in the form of the `initial` of `simulate`; by default at zero.
    resolution : int or dict, optional
        The number of polynomials (24) or nodes (151) for each component: for all PDEs, or by name.
    method : {"legendre", "fem"}
        Whether a PDE is discretised by Legendre polynomials or by linear finite elements.

    Returns
    -------
    SteadyState

    Raises
    ------
    SimulationError
        If none is found, or it is not unique because the graph has an eigenvalue at zero.

    Examples
    --------
    >>> tank = pb.NonlinearODE("tank", lambda t, level, inflow: inflow - 2 * np.sqrt(level))
    >>> graph = pb.CouplingGraph().connect("u", tank.input).connect(tank.output, "y")
    >>> point = pb.steady_state(graph, {"u": 6.0}, guess={"tank": 1.0})
    >>> point["y"].round(3)
    array([9.])
    >>> pb.spectrum(point.linearise()).real.round(3)
    array([-0.333])
    """
    expect(graph, CouplingGraph, "a CouplingGraph")
    sampled = blocks_of(graph, SampledSystem)
    if sampled:
        raise ModelError(
            f"A steady state cannot be solved for with the sampled block '{sampled[0].name}'."
        )
    gains = {block.name: Gain(block.name, np.eye(block.size)) for block in _timed(graph)}
    if isinstance(guess, States):
        guess = {name: state for name, state in as_initial(guess).items() if name not in gains}
    model = Model(extended(graph, gains.values()), resolution, method)
    dynamics = Dynamics(model)
    forcing = Forcing(model, inputs, start=0.0, end=1.0)
    known = forcing(np.zeros(1))[0]
    with np.errstate(all="ignore"):
        X = _newton(dynamics, initial_state(model, guess)[0], known)
    check_states(model, X[:, None], "the steady state")
    return SteadyState(graph, dynamics, X, dynamics.complete(0.0, X, known))


def _newton(dynamics: Dynamics, X: Array, known: Array) -> Array:
    """Return the X at which X' is zero, by Newton's method.

    Each step is damped until the next correction is smaller. Unlike a test on X' itself, this does
    not depend on the units of the equations.
    """
    if not len(X):
        return X
    for _ in range(_MOST_STEPS):
        jacobian = dynamics.jacobian(0.0, X, known, careful_slopes)
        correction = _solve(jacobian, dynamics.rate(0.0, X, known))
        length = np.linalg.norm(correction)
        if (abs(correction) <= _TOLERANCE * _sizes(dynamics.model, X)).all():
            return np.asarray(X + correction)
        for damping in 0.5 ** np.arange(_MOST_HALVINGS):
            trial = X + damping * correction
            left = np.linalg.norm(solve_shifted(jacobian, 0.0, dynamics.rate(0.0, trial, known)))
            # A linear graph would leave 1 - damping. A quarter of that progress is enough.
            if left <= (1 - damping / 4) * length:
                break
        else:  # no damping helped
            if length <= _STALLED_TOLERANCE * np.linalg.norm(X):
                return X
            break
        X = trial
    raise SimulationError(
        "Newton's method found no steady state. There may be none for these inputs; "
        "otherwise give a nearer `guess`, such as the response of a long simulation."
    )


def _sizes(model: Model, X: Array) -> Array:
    """Return what each state's error is measured against: itself, or its PDE's norm."""
    sizes = abs(X)
    for name in model.fields:
        sizes[model.states[name]] = np.linalg.norm(X[model.states[name]])
    return sizes + _LEAST_SIZE * np.linalg.norm(X)


def _solve(jacobian: Any, rate: Array) -> Array:
    """Return the Newton correction, unless the Jacobian is singular but for rounding."""
    probe = np.cos(np.arange(len(rate)) ** 2)  # an irregular right side of size one
    try:
        correction, probed = solve_shifted(jacobian, 0.0, np.c_[rate, probe]).T
        # For the probe's solution X, the size of |A| |X| estimates the condition.
        if (abs(jacobian) @ abs(probed)).max() < _WORST_CONDITION:
            return np.asarray(correction)
    except (np.linalg.LinAlgError, RuntimeError):
        pass
    raise SimulationError(
        "There is no unique steady state here: the graph has an eigenvalue at zero, as an "
        "integrator or an insulated rod has. For a nonlinear graph, another `guess` may help."
    )
