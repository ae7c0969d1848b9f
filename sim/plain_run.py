"""Run a linear graph once on given bases, with no check: for a fit, which runs it very often."""

from collections.abc import Mapping

import numpy as np

from ..blocks.lumped.timing import Delay
from ..errors import SimulationError
from ..graph.graph import blocks_of
from ..numerics.arrays import Array
from ..numerics.linalg.assembly import dense
from .modelling.model import Model
from .stepping.forcing import forcing_of
from .stepping.history import Past
from .stepping.run import Beginning, Run
from .stepping.stiff import SolverOptions
from .waveforms import InputValue

# For a dead time on a loop, or a large model, which need a solver.
_OPTIONS = SolverOptions(None, rtol=1e-9, atol=1e-11)
_AT_REST = 1e-8  # a rate below this fraction of its terms is rounding


def rest_of(model: Model, inputs: Mapping[str, InputValue]) -> tuple[Array, Array]:
    """Return X and w at rest. Of several such states, as an integrator has, it is the least."""
    w = forcing_of(model, inputs, 0.0, 1.0)(np.zeros(1))[0]
    delays = blocks_of(model.graph, Delay)
    late, (C, D) = model.places(delay.name for delay in delays), model.fed(delays)
    load = np.concatenate([model.B @ w, D @ w])
    if not load.any():
        return np.zeros(model.size), w
    matrix = np.block([[dense(model.A), model.B[:, late]], [C, D[:, late] - np.eye(len(late))]])
    sizes = abs(matrix).max(axis=1)
    sizes[sizes == 0] = 1
    found = np.linalg.lstsq(matrix / sizes[:, None], -load / sizes)[0]
    rounding = np.finfo(float).eps * len(found) * abs(found).max()
    if abs((matrix @ found + load) / sizes).max() > _AT_REST * abs(load / sizes).max() + rounding:
        raise SimulationError("The plant has no state at rest, since it integrates what it is fed.")
    w[late] = found[model.size :]
    return found[: model.size], w


def beginning_at_rest(model: Model, inputs: Mapping[str, InputValue]) -> Beginning:
    """Return the start of a run that was at rest under some constant inputs."""
    X, w = rest_of(model, inputs)
    delays = blocks_of(model.graph, Delay)
    return Beginning(X, {d.name: Past(d, w[model.free[d.name]]) for d in delays}, None)


def plain_run(
    model: Model, times: Array, beginning: Beginning, inputs: Mapping[str, InputValue]
) -> tuple[Array, Array, bool]:
    """Return X and w with a column for each of some distinct times, and whether they are exact."""
    forcing = forcing_of(model, inputs, times[0], times[-1])
    run = Run(model, times, forcing, beginning, np.inf, _OPTIONS, lambda t, X: None)
    states = np.vstack(list(run.states()))
    return states.T, run.free(states).T, run.stepper.is_exact
