"""The frequency response and the state-space model of a linear graph."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..blocks.lumped.conversions import to_state_space
from ..blocks.lumped.gain import Constant
from ..blocks.lumped.timing import Delay, Held
from ..errors import ModelError, expect
from ..graph.graph import CouplingGraph, blocks_of
from ..numerics.arrays import Array, as_real
from ..numerics.systems.transfer_matrix import solve_shifted, state_responses
from ..support.breakdown import analysing
from ..support.progress import progress
from .accuracy.comparison import AMPLITUDES, AMPLITUDES_OF_STATES, largest_difference
from .accuracy.estimated import EstimatedArray, estimated
from .accuracy.first_bases import ChosenResolution, Resolution, first_bases
from .accuracy.problem import Problem
from .accuracy.search import as_tolerance
from .accuracy.solving import solve_accurately
from .accuracy.trial import Discrepancy, Level, Trial
from .modelling.model import Model, discretise

if TYPE_CHECKING:
    import control

Names: TypeAlias = str | Sequence[str] | None
"""The name of a signal, a list of such names, or None for the graph's own inputs or outputs."""


def require_matrices(graph: CouplingGraph, what: str, also: Any = Constant) -> None:
    """Refuse a graph that is not linear, but for blocks of the kinds `also`."""
    expect(graph, CouplingGraph, "a CouplingGraph")
    for block in graph.blocks.values():
        if not block.is_linear and not isinstance(block, also):
            advice = "steady_state(graph).linearise() removes what is nonlinear."
            if isinstance(block, Delay | Held):
                advice = "Put an ODE that approximates it in its place, or simulate."
            raise ModelError(
                f"{what} needs a linear graph with a matrix, but block '{block.name}' is a "
                f"{block.describe()}. {advice}"
            )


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
    tolerance: float | None = None,
) -> EstimatedArray:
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
        The number of polynomials or nodes for each component: for all PDEs, or by name. By default
        it is chosen to meet `tolerance`.
    method : {"legendre", "fem"}
        Whether a PDE is discretised by Legendre polynomials or by linear finite elements.
    tolerance : float, optional
        The error that is accepted, relative to each entry; by default 1e-4.

    Returns
    -------
    ndarray
        Complex, with the axes output, input and frequency. It has the attributes `resolution` and
        `error`.

    Raises
    ------
    ModelError
        If a block is nonlinear or sampled, or the graph has a pole at one of the frequencies.

    Warns
    -----
    ResolutionWarning
        If the tolerance is out of reach, or a given resolution is far too low.

    Examples
    --------
    >>> lag = pb.ODE.from_transfer_function("lag", [1], [1, 1])
    >>> graph = pb.CouplingGraph().connect("u", lag.input).connect(lag.output, "y")
    >>> gain = pb.frequency_response(graph, [0.0, 1.0, 10.0])
    >>> abs(gain[0, 0]).round(3)
    array([1.   , 0.707, 0.1  ])
    """
    require_matrices(graph, "A frequency response", (Constant, Delay))
    frequencies = as_real(omega, "omega").ravel()
    if not frequencies.size:
        raise ModelError("omega must hold at least one frequency.")
    sources = _names(inputs, graph.inputs, "inputs")
    targets = _names(outputs, graph.outputs, "outputs")
    problem = TransferProblem(graph, 1j * frequencies, sources, targets)
    trial, error = solve_accurately(problem, resolution, method, as_tolerance(tolerance))
    return estimated(trial.result, ChosenResolution(trial.model.bases), error)


class TransferProblem(Problem):
    """The transfer matrix between signals at the complex frequencies s."""

    what = "the frequency response"
    measure = AMPLITUDES

    def __init__(
        self, graph: CouplingGraph, s: Array, inputs: list[str], outputs: list[str]
    ) -> None:
        super().__init__(graph)
        self._s, self._inputs, self._outputs = s, inputs, outputs

    def solve(self, level: Level, checked: Trial | None = None) -> Trial:
        """Return a trial with a column for each frequency and input."""
        model = discretise(self.graph, level.bases)
        columns = model.columns(self._inputs)
        C, D = model.read_signals(self._outputs)
        delays = blocks_of(self.graph, Delay)
        delayed = model.places(delay.name for delay in delays)
        times = np.repeat([delay.time for delay in delays], [delay.size for delay in delays])
        C_in, D_in = model.fed(delays)
        states, free = [], []
        with progress("Frequencies") as report:
            responses = _responses(model, self._s)
            for s in self._s:
                try:
                    X = next(responses)
                    # What leaves the dead times, for a unit value of each entry of w.
                    back = np.exp(-s * times)[:, None] * (C_in @ X + D_in)
                    w = np.eye(model.n_free, dtype=complex)[:, columns]
                    w[delayed] = np.linalg.solve(
                        np.eye(len(times)) - back[:, delayed], back[:, columns]
                    )
                except (np.linalg.LinAlgError, RuntimeError):
                    raise ModelError(f"The graph has a pole at omega = {s.imag:g}.") from None
                states.append(X @ w)
                free.append(w)
                report(len(free) / len(self._s))
        result = np.stack([C @ X + D @ w for X, w in zip(states, free, strict=True)], axis=-1)
        return Trial(model, np.hstack(states), np.hstack(free), result)

    def compare(self, trial: Trial, check: Trial) -> Discrepancy:
        """Compare the outputs alone, since the user gets nothing else."""
        return largest_difference(trial, check, self.measure, only=self._outputs)


def _responses(model: Model, s: Array) -> Iterator[Array]:
    """Yield (s - A)^-1 B for each s in turn. A pole raises an error when its own turn has come."""
    done = 0
    if not model.is_sparse:
        with suppress(np.linalg.LinAlgError):
            for several in state_responses(model.A, model.B, s):
                yield from several
                done += len(several)
    for shift in s[done:]:
        yield solve_shifted(model.A, shift, model.B.astype(complex))


class StateTransferProblem(TransferProblem):
    """The same, judged on every state and signal."""

    def compare(self, trial: Trial, check: Trial) -> Discrepancy:
        """Compare everything."""
        return largest_difference(trial, check, AMPLITUDES_OF_STATES)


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
        For a model that is known to be accurate, give the `resolution` of a `frequency_response`.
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
    require_matrices(graph, "A StateSpace")
    model = discretise(graph, first_bases(graph, resolution, method))
    sources = _names(inputs, graph.inputs, "inputs")
    targets = _names(outputs, graph.outputs, "outputs")
    return to_state_space(
        model.state_space(sources, targets),
        None,
        inputs={name: graph[name].size for name in sources},
        outputs={name: graph[name].size for name in targets},
        states={name: part.size for name, part in model.parts.items()},
    )
