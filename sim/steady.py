"""Steady states, and the linear graph about one."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from ..blocks.block import Block
from ..blocks.lumped.gain import Constant, Gain
from ..blocks.lumped.ode import ODE
from ..blocks.lumped.timing import Delay, SampledSystem, SampleHold
from ..errors import ModelError, SimulationError, expect
from ..graph.graph import CouplingGraph, blocks_of, extended
from ..numerics.arrays import Array
from ..numerics.differences import careful_slopes
from ..support.breakdown import simulating
from .analysis import solve_shifted
from .dynamics import Dynamics
from .initial import initial_state
from .model import Model, Resolution
from .resolution import check_states
from .states import States, as_initial, contents_of
from .stepping.forcing import Forcing


def _timed(graph: CouplingGraph) -> list[Delay | SampleHold]:
    """Return the dead times and the holds, which at rest pass their input on."""
    return [block for block in graph.blocks.values() if isinstance(block, Delay | SampleHold)]


class SteadyState(States):
    """A state at rest. It is read like a response with no time axis, and serves as `initial`."""

    def __init__(self, graph: CouplingGraph, dynamics: Dynamics, X: Array, w: Array) -> None:
        # In the model, dead times and holds are gains. A run needs what they hold.
        plain = States(dynamics.model, X, w)
        super().__init__(dynamics.model, X, w, {b.name: plain[b.name] for b in _timed(graph)})
        self._original, self._dynamics = graph, dynamics

    @simulating()
    def linearise(self) -> CouplingGraph:
        """Return the linear graph for small deviations from this state, with the same names.

        Dead times and holds stay as they are.
        """
        _, X, w = contents_of(self)
        dynamics, linear = self._dynamics, list[Block]()
        for block in [*dynamics.static, *dynamics.dynamic]:
            with np.errstate(all="ignore"):
                A, B, C, D = dynamics.slopes(block, 0.0, X, w, careful_slopes)
            if len(A):
                linear.append(ODE(block.name, A, B if B.size else 1.0, C, symbol=block.symbol))
            else:
                linear.append(Gain(block.name, D, symbol=block.symbol))
        for name in dynamics.reacting:
            linear.append(self.graph[name].linearised(partial(self.state, name)))
        return extended(self._original, linear).without(
            *(c.name for c in blocks_of(self._original, Constant))
        )

    def __repr__(self) -> str:
        signals = (*self.graph.inputs, *self.graph.outputs)
        values = (f"{name} = {np.array2string(self[name], precision=4)}" for name in signals)
        return f"<SteadyState: {', '.join(values)}>"


@simulating()
def steady_state(
    graph: CouplingGraph,
    inputs: Mapping[str, Any] | None = None,
    *,
    guess: Any = None,
    resolution: Resolution = None,
    method: str = "legendre",
) -> SteadyState:
    """Return a state at rest for constant inputs, stable or not.

    For a nonlinear graph it is the one that Newton's method finds from `guess`, which has the
    form of an initial state. Functions of time are taken at t = 0.
    """
    expect(graph, CouplingGraph, "a CouplingGraph")
    for block in blocks_of(graph, SampledSystem):
        raise ModelError(
            f"A steady state cannot be solved for with the sampled block '{block.name}'."
        )
    timed = _timed(graph)
    if isinstance(guess, States):
        guess = {k: v for k, v in as_initial(guess).items() if k not in {b.name for b in timed}}
    model = Model(
        extended(graph, (Gain(b.name, np.eye(b.size)) for b in timed)), resolution, method
    )
    dynamics, known = Dynamics(model), Forcing(model, inputs, 0.0, 1.0)(np.zeros(1))[0]
    with np.errstate(all="ignore"):
        X = _newton(dynamics, initial_state(model, guess)[0], known)
    check_states(model, X[:, None], "the steady state")
    return SteadyState(graph, dynamics, X, dynamics.complete(0.0, X, known))


def _newton(dynamics: Dynamics, X: Array, known: Array) -> Array:
    """Damp each step until the next correction is smaller, which does not depend on units."""
    for _ in range(100 * bool(len(X))):
        jacobian = dynamics.jacobian(0.0, X, known, careful_slopes)
        correction = _solve(jacobian, dynamics.rate(0.0, X, known))
        length = np.linalg.norm(correction)
        if (abs(correction) <= 1e-9 * _sizes(dynamics.model, X)).all():
            return np.asarray(X + correction)
        for damping in 0.5 ** np.arange(30):
            trial = X + damping * correction
            left = np.linalg.norm(solve_shifted(jacobian, 0.0, dynamics.rate(0.0, trial, known)))
            if left <= (1 - damping / 4) * length:
                break
        else:
            if length <= 1e-6 * np.linalg.norm(X):  # as far as rounding allows
                return X
            break
        X = trial
    if not len(X):
        return X
    raise SimulationError(
        "Newton's method found no steady state. There may be none for these inputs; "
        "otherwise give a nearer `guess`, such as the response of a long simulation."
    )


def _sizes(model: Model, X: Array) -> Array:
    """Return what each state's error is measured against: itself, or its PDE's norm."""
    sizes = abs(X)
    for name in model.fields:
        sizes[model.states[name]] = np.linalg.norm(X[model.states[name]])
    return sizes + 1e-6 * np.linalg.norm(X)


def _solve(jacobian: Any, rate: Array) -> Array:
    """Return the Newton correction, unless the Jacobian is singular but for rounding."""
    probe = np.cos(np.arange(len(rate)) ** 2)
    try:
        correction, blown_up = solve_shifted(jacobian, 0.0, np.c_[rate, probe]).T
        # The residual of a solve is of the size of rounding times |A| |X|.
        if (abs(jacobian) @ abs(blown_up)).max() < 1e13:
            return np.asarray(correction)
    except (np.linalg.LinAlgError, RuntimeError):
        pass
    raise SimulationError(
        "There is no unique steady state here: the graph has an eigenvalue at zero, as an "
        "integrator or an insulated rod has. For a nonlinear graph, another `guess` may help."
    )
