"""The spectrum, the frequency response and the state-space model of a linear graph."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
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

if TYPE_CHECKING:
    import control

Names: TypeAlias = str | Sequence[str] | None
"""The name of a signal, a list of such names, or None for the graph's own inputs or outputs."""

# Finding all eigenvalues costs the cube of the size. In a model with more states than this, only a
# few are searched for, near those of a rough model.
_LARGEST_FULL_SPECTRUM = 2000
_MOST_SEARCHED = 100
_ROUGH_RESOLUTION = 40

# A plain eigensolver errs by the rounding of the fastest eigenvalue. Where that is this many times
# the size of the slow ones, these are found more accurately by shifting and inverting.
_STIFF_RATIO = 1e3
# Beyond this ratio the slow ones may be zero but for rounding, and their size gives no safe shift.
_LARGEST_RATIO = 1e12
# The size of the slow eigenvalues is that of the next one after this many, which may be zero.
_SLOWEST_SKIPPED = 3

# A search starts this far right of the rough eigenvalues, as a share of the size of those wanted.
_SHIFT_SHARE = 0.1
# A search for one eigenvalue starts off its guess by this share of that distance, since a shift
# onto an eigenvalue is singular.
_OFFSET_SHARE = 1e-3
# A search finds the nearest eigenvalues, not the rightmost. So it asks for twice the count, and
# this many more.
_SPARE_EIGENVALUES = 6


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
    """Return the eigenvalues of a linear graph, with the largest real part first.

    Of the eigenvalues of a discretised PDE, only about the first half are those of the PDE itself.

    Parameters
    ----------
    graph : CouplingGraph
        A linear graph. Constants in it are ignored.
    count : int, optional
        How many; by default all of the model's. A model with over 2000 states needs a count of at
        most 100.
    resolution : int or dict, optional
        The number of polynomials (24) or nodes (151) for each component: for all PDEs, or by name.
    method : {"legendre", "fem"}
        Whether a PDE is discretised by Legendre polynomials or by linear finite elements.

    Returns
    -------
    ndarray
        Complex numbers.

    Raises
    ------
    ModelError
        If a block is nonlinear, sampled or a dead time.

    Warns
    -----
    ResolutionWarning
        If one of the `count` eigenvalues is not resolved. Without a count, the unstable ones are
        checked, or else the slowest.

    Examples
    --------
    An insulated rod with x_t = x_zz + 2 x has the eigenvalues 2 - (k pi)^2.

    >>> rod = pb.ParabolicPDE("rod", diffusion=1.0, reaction=2.0)
    >>> pb.spectrum(pb.CouplingGraph().add(rod), 3).real.round(2)
    array([  2.  ,  -7.87, -37.48])
    """
    model = linear_model(graph, resolution, method, "A spectrum")
    if count is not None:
        count = as_count(count, "count", 1, model.size)
    if not model.size:
        return np.zeros(0, dtype=complex)
    is_large = model.size > _LARGEST_FULL_SPECTRUM
    if is_large:
        if count is None or count > _MOST_SEARCHED:
            raise ModelError(
                f"For a model with {model.size} states, give a count of at most {_MOST_SEARCHED}."
            )
        rough = np.linalg.eigvals(dense(Model(graph, _ROUGH_RESOLUTION, method).A))
        values, vectors = _rightmost(model.A, rough, count)
    else:
        values, vectors = np.linalg.eig(dense(model.A))
    order = np.lexsort((values.imag, values.real))[::-1]
    checked = count or max(1, int(np.sum(values.real > 0)))
    check_states(model, vectors[:, order[:checked]], "an eigenfunction")
    slow = np.sort(abs(values))[min(_SLOWEST_SKIPPED, len(values) - 1)]
    if not is_large and _STIFF_RATIO * slow < abs(values).max() < _LARGEST_RATIO * slow:
        return eigenvalues_near(dense(model.A), values.real.max() + slow)[:count]
    return np.asarray(values[order][:count], dtype=complex)


def _rightmost(A: Matrix, rough: Array, count: int) -> tuple[Array, Array]:
    """Return eigenpairs of a large matrix, sought near the leading ones of a rough model."""
    spread = _SHIFT_SHARE * np.sort(abs(rough))[min(count, len(rough) - 1)]
    shift = rough.real.max() + spread
    start = np.cos(np.arange(A.shape[0]) ** 2)  # irregular, but the same in every run
    values, vectors = eigs(
        sparse.csc_array(A), 2 * count + _SPARE_EIGENVALUES, sigma=shift, v0=start
    )
    reach = abs(values - shift).max()
    for guess in by_real_part(rough)[:count]:
        if abs(guess - shift) > reach:  # a fast oscillation, too far away for that search
            near = guess + _OFFSET_SHARE * spread
            value, vector = eigs(sparse.csc_array(A, dtype=complex), 1, sigma=near, v0=start)
            if abs(value - shift) > reach:
                values = np.append(values, value)
                vectors = np.hstack([vectors, vector])
    return values, vectors


def _names(given: Names, default: Sequence[str], what: str) -> list[str]:
    """Return the signals that the user named, or else the default ones."""
    if isinstance(given, str):
        return [given]
    names = list(default if given is None else given)
    if not names:
        raise ModelError(f"The graph has no {what} of its own. Name signals with `{what}=`.")
    return names


@analysing()
def frequency_response(
    graph: CouplingGraph,
    omega: ArrayLike,
    *,
    inputs: Names = None,
    outputs: Names = None,
    resolution: Resolution = None,
    method: str = "legendre",
) -> Array:
    """Return the transfer matrix of a linear graph at s = j omega.

    Parameters
    ----------
    graph : CouplingGraph
        A linear graph. It may have dead times, which are taken exactly. Constants are ignored.
    omega : array_like
        The frequencies, in radians per unit of time.
    inputs, outputs : str or list of str, optional
        The signals; by default the graph's own inputs and outputs. An input may be any signal, and
        adds to what drives it.
    resolution : int or dict, optional
        The number of polynomials (24) or nodes (151) for each component: for all PDEs, or by name.
    method : {"legendre", "fem"}
        Whether a PDE is discretised by Legendre polynomials or by linear finite elements.

    Returns
    -------
    ndarray
        Complex, with the axes output, input and frequency.

    Raises
    ------
    ModelError
        If a block is nonlinear or sampled, or the graph has a pole at one of the frequencies.

    Examples
    --------
    >>> lag = pb.ODE.from_transfer_function("lag", [1], [1, 1])
    >>> graph = pb.CouplingGraph().connect("u", lag.input).connect(lag.output, "y")
    >>> gain = pb.frequency_response(graph, [0.0, 1.0, 10.0])
    >>> abs(gain[0, 0]).round(3)
    array([1.   , 0.707, 0.1  ])
    """
    model = linear_model(graph, resolution, method, "A frequency response", (Constant, Delay))
    frequencies = as_real(omega, "omega").ravel()
    if not frequencies.size:
        raise ModelError("omega must hold at least one frequency.")
    columns = model.columns(_names(inputs, graph.inputs, "inputs"))
    C, D = model.read_signals(_names(outputs, graph.outputs, "outputs"))
    delays = blocks_of(graph, Delay)
    delayed = model.places(delay.name for delay in delays)
    times = np.repeat([delay.time for delay in delays], [delay.size for delay in delays])
    C_in, D_in = model.fed(delays)
    result, states = [], []
    for s in 1j * frequencies:
        try:
            X = solve_shifted(model.A, s, model.B.astype(complex))
            # What leaves the dead times, for a unit value of each entry of w.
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
) -> control.StateSpace:
    """Return the model of a linear graph for python-control, which must be installed.

    Parameters
    ----------
    graph : CouplingGraph
        A linear graph. Constants in it are ignored.
    inputs, outputs : str or list of str, optional
        The signals; by default the graph's own inputs and outputs. An input may be any signal, and
        adds to what drives it.
    resolution : int or dict, optional
        The number of polynomials (24) or nodes (151) for each component: for all PDEs, or by name.
    method : {"legendre", "fem"}
        Whether a PDE is discretised by Legendre polynomials or by linear finite elements.

    Returns
    -------
    control.StateSpace
        Its signals and states carry the names of the graph's signals and blocks.

    Raises
    ------
    ModelError
        If a block is nonlinear, sampled or a dead time.
    """
    model = linear_model(graph, resolution, method, "A StateSpace")
    sources = _names(inputs, graph.inputs, "inputs")
    targets = _names(outputs, graph.outputs, "outputs")
    return to_state_space(
        model.state_space(sources, targets),
        None,
        inputs={name: graph[name].size for name in sources},
        outputs={name: graph[name].size for name in targets},
        states={name: part.size for name, part in model.parts.items()},
    )
