"""The spectrum, the frequency response and the state-space model of a linear graph."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import eigs, splu

from ..blocks.lumped.conversions import to_state_space
from ..blocks.lumped.gain import Constant
from ..blocks.lumped.timing import Delay, Sampled
from ..errors import ModelError
from ..graph.graph import CouplingGraph, blocks_of
from ..numerics.arrays import Array, Matrix, as_count, as_real
from ..numerics.linalg.assembly import dense
from ..numerics.linalg.eigen import by_real_part, eigenvalues_near
from ..support.breakdown import analysing
from .model import Model, Resolution, discretise
from .resolution import check_states

Names = str | Sequence[str] | None


def linear_model(
    graph: CouplingGraph, resolution: Resolution, method: str, what: str, also: Any = Constant
) -> Model:
    """Discretise a graph, which must be linear but for blocks of the kinds `also`."""
    model = discretise(graph, resolution, method)
    for block in graph.blocks.values():
        if not block.is_linear and not isinstance(block, also):
            advice = "steady_state(graph).linearise() removes what is nonlinear."
            if isinstance(block, Delay | Sampled):
                advice = "Put an ODE that approximates it in its place, or simulate."
            raise ModelError(
                f"{what} needs a linear graph with a matrix, but block '{block.name}' is a "
                f"{block.describe()}. {advice}"
            )
    return model


def solve_shifted(A: Matrix, shift: complex, B: Array) -> Array:
    """Return (shift - A)^-1 B."""
    if sparse.issparse(A):
        return np.asarray(splu(sparse.csc_array(shift * sparse.eye_array(A.shape[0]) - A)).solve(B))
    return np.linalg.solve(shift * np.eye(len(A)) - A, B)


@analysing()
def spectrum(
    graph: CouplingGraph,
    count: int | None = None,
    *,
    resolution: Resolution = None,
    method: str = "legendre",
) -> Array:
    """Return the `count` eigenvalues with the largest real parts, by default all of the model's.

    Only about the first half of a PDE's belong to the PDE itself. A warning says so if one of the
    `count`, or without it an unstable or the slowest one, is not resolved.
    """
    model = linear_model(graph, resolution, method, "A spectrum")
    if count is not None:
        count = as_count(count, "count", 1, model.size)
    if not model.size:
        return np.zeros(0, dtype=complex)
    if model.size > 2000:
        if count is None or count > 100:
            raise ModelError(f"For a model with {model.size} states, give a count of at most 100.")
        rough = np.linalg.eigvals(dense(Model(graph, 40, method).A))
        values, vectors = _rightmost(model.A, rough, count)
    else:
        values, vectors = np.linalg.eig(dense(model.A))
    order = np.lexsort((values.imag, values.real))[::-1]
    checked = count or max(1, int(np.sum(values.real > 0)))
    check_states(model, vectors[:, order[:checked]], "an eigenfunction")
    reach = np.sort(abs(values))[min(3, len(values) - 1)]
    if model.size <= 2000 and abs(values).max() > 1e3 * reach > 1e-9 * abs(values).max():
        return eigenvalues_near(dense(model.A), values.real.max() + reach)[:count]
    return np.asarray(values[order][:count], dtype=complex)


def _rightmost(A: Matrix, rough: Array, count: int) -> tuple[Array, Array]:
    """Return eigenpairs of a large matrix, sought near the leading ones of a rough model."""
    spread = 0.1 * np.sort(abs(rough))[min(count, len(rough) - 1)]
    shift, start = rough.real.max() + spread, np.cos(np.arange(A.shape[0]) ** 2)
    values, vectors = eigs(sparse.csc_array(A), 2 * count + 6, sigma=shift, v0=start)
    reach = abs(values - shift).max()
    for guess in by_real_part(rough)[:count]:
        if abs(guess - shift) > reach:  # a fast oscillation, out of that search's sight
            value, vector = eigs(
                sparse.csc_array(A, dtype=complex), 1, sigma=guess + 1e-3 * spread, v0=start
            )
            if abs(value - shift) > reach:
                values, vectors = np.append(values, value), np.hstack([vectors, vector])
    return values, vectors


def _names(given: Names, default: Sequence[str], what: str) -> list[str]:
    names = list(default if given is None else [given] if isinstance(given, str) else given)
    if not names:
        raise ModelError(f"The graph has no {what} of its own. Name signals with `{what}=`.")
    return names


@analysing()
def frequency_response(
    graph: CouplingGraph,
    omega: Any,
    *,
    inputs: Names = None,
    outputs: Names = None,
    resolution: Resolution = None,
    method: str = "legendre",
) -> Array:
    """Return the transfer matrix at s = j omega, with the axes output, input, frequency.

    An input may be any signal, and adds to what drives it. Dead times are exact.
    """
    model = linear_model(graph, resolution, method, "A frequency response", (Constant, Delay))
    delays, frequencies = blocks_of(graph, Delay), as_real(omega, "omega").ravel()
    if not frequencies.size:
        raise ModelError("omega must hold at least one frequency.")
    columns = model.columns(_names(inputs, graph.inputs, "inputs"))
    C, D = model.read_signals(_names(outputs, graph.outputs, "outputs"))
    delayed = model.places(delay.name for delay in delays)
    times = np.repeat([delay.time for delay in delays], [delay.size for delay in delays])
    C_in, D_in = model.fed(delays)
    result, states = [], []
    for s in 1j * frequencies:
        try:
            X = solve_shifted(model.A, s, model.B.astype(complex))
            back = np.exp(-s * times)[:, None] * (C_in @ X + D_in)
            w = np.eye(model.n_free, dtype=complex)[:, columns]
            w[delayed] = np.linalg.solve(np.eye(len(times)) - back[:, delayed], back[:, columns])
        except (np.linalg.LinAlgError, RuntimeError):
            raise ModelError(f"The graph has a pole at omega = {s.imag:g}.") from None
        states.append(X @ w)
        result.append(C @ states[-1] + D @ w)
    check_states(model, np.hstack(states), "the response at the highest frequencies")
    return np.stack(result, axis=-1)


@analysing()
def to_control(
    graph: CouplingGraph,
    *,
    inputs: Names = None,
    outputs: Names = None,
    resolution: Resolution = None,
    method: str = "legendre",
) -> Any:
    """Return a python-control StateSpace whose signals and states carry the graph's names."""
    model = linear_model(graph, resolution, method, "A StateSpace")
    sources, targets = (
        _names(inputs, graph.inputs, "inputs"),
        _names(outputs, graph.outputs, "outputs"),
    )
    return to_state_space(
        model.state_space(sources, targets),
        None,
        inputs={name: graph[name].size for name in sources},
        outputs={name: graph[name].size for name in targets},
        states={name: part.size for name, part in model.parts.items()},
    )
