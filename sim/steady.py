"""Steady states, and the linear graph about one."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from ..blocks.block import Block
from ..blocks.lumped.gain import Constant, Gain
from ..blocks.lumped.nonlinear import DynamicBlock, Saturation, StaticBlock
from ..blocks.lumped.ode import ODE
from ..blocks.lumped.switches import PWM
from ..blocks.lumped.timing import Delay, Held, SampledSystem, SampleHold
from ..errors import DesignWarning, InputWarning, ModelError, SimulationError, expect, warn
from ..graph.graph import CouplingGraph, blocks_of, extended, unread_outputs
from ..graph.linearised import with_linear_field
from ..numerics.arrays import Array
from ..numerics.differences import careful_slopes, corners
from ..support.breakdown import simulating
from .accuracy.comparison import AT_REST
from .accuracy.first_bases import Resolution
from .accuracy.law_scan import Path, bands_at_rest
from .accuracy.problem import Problem
from .accuracy.search import as_tolerance
from .accuracy.solving import Error, solve_accurately
from .accuracy.trial import Discrepancy, Level, Trial
from .initial import InitialState, Start
from .modelling.dynamics import Dynamics, dynamics_of
from .modelling.model import Model, discretise
from .newton import find_rest
from .precautions import unresolved_bands, warn_of_band
from .results.states import States, as_initial, contents_of, set_error
from .stepping.forcing import forcing_of
from .waveforms import InputValue

# How often the bases are refined for no other reason than that no steady state was found.
_RETRIES = 2
_AT_LIMIT = 1e-9  # how far beyond its limit rounding may put the input of a saturation

Timed: TypeAlias = Delay | SampleHold | SampledSystem | PWM


def _timed(graph: CouplingGraph) -> list[Timed]:
    """Return the blocks whose timing does not matter at rest."""
    return [block for block in graph.blocks.values() if isinstance(block, Timed)]


def _at_rest(block: Timed) -> Block:
    """Return a block without timing that rests where this one does; a PWM does so on average."""
    if isinstance(block, SampledSystem):
        return ODE(block.name, block.A - np.eye(len(block.A)), block.B, block.C, block.D)
    if isinstance(block, PWM):
        return Saturation(
            block.name, np.minimum(block.off, block.on), np.maximum(block.off, block.on)
        )
    return Gain(block.name, np.eye(block.size))


def _untimed(graph: CouplingGraph) -> CouplingGraph:
    return extended(graph, map(_at_rest, _timed(graph)))


def _held_by(block: Timed, states: States) -> Array:
    """Return the initial state with which a run goes on from a state at rest."""
    if isinstance(block, SampledSystem):
        return np.concatenate([states[block.name], states[block.output]])
    if isinstance(block, PWM):
        return block.sample(np.zeros(block.n_states), states[block.name])
    return states[block.name]


def _without_timing(graph: CouplingGraph, guess: Mapping[str, Any]) -> dict[str, Any]:
    """Return a guess without the held outputs and the pasts, which at rest are no states."""
    timed = {block.name: block for block in _timed(graph)}
    kept = {name: state for name, state in guess.items() if name not in timed}
    for name, block in timed.items():
        if isinstance(block, SampledSystem) and name in guess:
            kept[name] = np.ravel(guess[name])[: len(block.A)]
    return kept


def _known(model: Model, inputs: Mapping[str, InputValue] | None) -> Array:
    return np.asarray(forcing_of(model, inputs, start=0.0, end=1.0)(np.zeros(1))[0])


class SteadyState(States):
    """A graph at rest, as `steady_state` returns it.

    It is read like a response without the time axis: ``point["y"]`` is a signal, and
    ``point.state("rod", z)`` a PDE's state. It also serves as the `initial` of `simulate`.

    Attributes
    ----------
    graph : CouplingGraph
        The graph that was solved, in which a dead time or a hold is a unit gain, a PWM is a
        saturation, and a `SampledSystem` is an ODE with A - I.
    """

    def __init__(self, graph: CouplingGraph, dynamics: Dynamics, X: Array, w: Array) -> None:
        # In the model, dead times and holds are gains. A run needs what they hold.
        plain = States(dynamics.model, X, w)
        super().__init__(dynamics.model, X, w, {b.name: _held_by(b, plain) for b in _timed(graph)})
        self._original = graph
        self._dynamics = dynamics

    @simulating()
    def linearise(self) -> CouplingGraph:
        """Return the linear graph for small deviations from this state.

        Returns
        -------
        CouplingGraph
            With the same names. Dead times, holds and sampled systems stay as they are. A PWM
            becomes the gain of its mean, and constants are removed.
        """
        model, X, w = contents_of(self)
        dynamics = self._dynamics
        lumped: list[StaticBlock | DynamicBlock] = [*dynamics.static, *dynamics.dynamic]
        linear: list[Block] = []
        for block in (block for block in lumped if block.name in self.graph):
            with np.errstate(all="ignore"):
                A, B, C, D = dynamics.slopes(block, 0.0, X, w, careful_slopes)
                has_corner = any(m.any() for m in dynamics.slopes(block, 0.0, X, w, corners))
            if isinstance(block, Saturation):  # exactly at a limit, its slope counts as one
                u = dynamics.input_of(block, X, w)
                is_within = np.isclose(block.evaluate(0.0, u), u, rtol=_AT_LIMIT, atol=0)
                D = np.diag(np.where(is_within, 1.0, 0.0))
            elif has_corner:
                warn(
                    f"Block '{block.name}' has a corner at this state, and gets the mean of the "
                    "slopes on its two sides. Linearise a little to the side where it will work.",
                    DesignWarning,
                )
            if len(A):
                linear.append(ODE(block.name, A, B if B.size else 1.0, C, symbol=block.symbol))
            else:
                linear.append(Gain(block.name, D, symbol=block.symbol))
        graph = extended(self._original, linear)
        for name in dynamics.reacting:
            state = model.fields[name].smooth_profile(X[model.states[name]])
            graph = with_linear_field(graph, name, state, dynamics.field_input(name, X, w))
        return graph.without(*(block.name for block in blocks_of(graph, Constant)))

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
    tolerance: float | None = None,
) -> SteadyState:
    """Return a state at rest for constant inputs, whether it is stable or not.

    A nonlinear graph may have several. The result is the one that Newton's method finds from
    `guess`.

    Parameters
    ----------
    graph : CouplingGraph
        Any graph without a `Relay`, or a `Controller` that runs a law of its own.
    inputs : dict, optional
        Values by the names of signals; by default zero. Functions of time are taken at t = 0.
    guess : dict, SteadyState or Response, optional
        Where the search starts, in the form of the `initial` of `simulate`; by default at zero.
    resolution : int or dict, optional
        The number of polynomials or nodes for each component: for all PDEs, or by name. By default
        it is chosen to meet `tolerance`.
    method : {"legendre", "fem"}
        Whether a PDE is discretised by Legendre polynomials or by linear finite elements.
    tolerance : float, optional
        The error that is accepted, relative to each PDE's range along z; by default 1e-4.

    Returns
    -------
    SteadyState
        With its `resolution` and its estimated `error`.

    Raises
    ------
    SimulationError
        If none is found, or it is not unique because the graph has an eigenvalue at zero.

    Warns
    -----
    ResolutionWarning
        If the tolerance is out of reach, or a given resolution is far too low.
    InputWarning
        If `inputs` has a value for an output that nothing reads.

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
    for block in blocks_of(graph, Held):
        if not isinstance(block, Timed):
            raise ModelError(
                f"A steady state cannot be solved for with the sampled block '{block.name}', a "
                f"{block.describe()}. Simulate the loop, or use `trim` on the plant alone."
            )
    for name in inputs if isinstance(inputs, Mapping) else ():
        if name in unread_outputs(graph):
            warn(
                f"The value for '{name}' is added to that output, and moves no state. It is not a "
                f"target: `trim` finds the inputs that hold '{name}' there.",
                InputWarning,
            )
    if isinstance(guess, States):
        guess = as_initial(guess)
    if isinstance(guess, Mapping):
        guess = _without_timing(graph, guess)
    problem = _SteadyProblem(_untimed(graph), inputs, guess, resolution is None)
    with np.errstate(all="ignore"):
        trial, error = solve_accurately(problem, resolution, method, as_tolerance(tolerance))
    if trial.failure:
        raise trial.failure
    dynamics, path = dynamics_of(trial.model), Path(np.zeros(1), trial.X.T, trial.w.T)
    with np.errstate(all="ignore"):
        for band in unresolved_bands(dynamics, bands_at_rest(dynamics, path), path)[:1]:
            warn_of_band(band)
    point = SteadyState(graph, dynamics, trial.X[:, 0], trial.w[:, 0])
    set_error(point, error)
    return point


def restated_on(
    graph: CouplingGraph, larger: SteadyState, inputs: Mapping[str, InputValue]
) -> SteadyState:
    """Return the part of a steady state that is a graph's, with these inputs for all the rest."""
    whole, all_states, _ = contents_of(larger)
    model = discretise(_untimed(graph), whole.bases)
    X, dynamics = np.zeros(model.size), dynamics_of(model)
    for name, rows in model.states.items():
        X[rows] = all_states[whole.states[name]]
    point = SteadyState(graph, dynamics, X, dynamics.complete(0.0, X, _known(model, inputs)))
    set_error(point, Error(larger.error))
    return point


class _SteadyProblem(Problem):
    """A state at rest. Each search starts from the last one found, and so stays on its branch."""

    what = "the steady state"
    measure = AT_REST

    def __init__(
        self,
        graph: CouplingGraph,
        inputs: Mapping[str, InputValue] | None,
        guess: InitialState | None,
        may_refine: bool,
    ) -> None:
        super().__init__(graph)
        self._inputs, self._start = inputs, Start(graph, guess)
        self._retries = _RETRIES if may_refine else 0

    def solve(self, level: Level, checked: Trial | None = None) -> Trial:
        model = discretise(self.graph, level.bases)
        dynamics = dynamics_of(model)
        known = _known(model, self._inputs)
        X, failure = self._start.on(model), None
        try:
            X = find_rest(dynamics, X, known)
        except SimulationError as error:
            failure = error
        fault = dynamics.fault(0.0, X, known)
        if fault:
            raise ModelError(fault)
        w = dynamics.complete(0.0, X, known)
        if not failure:
            self._start = Start(self.graph, States(model, X, w))
        return Trial(model, X[:, None], w[:, None], failure=failure, times=np.zeros(1))

    def compare(self, trial: Trial, check: Trial) -> Discrepancy:
        if not trial.failure and not check.failure:
            return super().compare(trial, check)
        # A basis that is too coarse can keep Newton's method from a state that exists.
        self._retries -= 1
        is_final = trial.failure and check.failure and self._retries < 0
        return Discrepancy(0.0 if is_final else np.inf, "its existence")
