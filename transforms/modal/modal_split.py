"""The first step of the modal method: a cascade of the slow modes and the others."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise, product

import numpy as np

from ...blocks.lumped.ode import ODE
from ...errors import DesignError
from ...graph.coupling import Coupling
from ...graph.dead_times import with_transports
from ...graph.graph import CouplingGraph, graph_of, unread_outputs
from ...graph.rewriting.equations import require_designable
from ...numerics.arrays import Array, as_positive
from ...numerics.functions.profile import Profile
from ...numerics.linalg.slow_part import SlowPart, remainder, slow_part, tamed
from ...sim.modelling.model import Model
from ...support.breakdown import designing
from ..changes.modal_coordinates import ModalCoordinates
from ..step import Step, Transformation
from .fixed_modes import cut_below, refuse_fixed_modes
from .slow_model import slow_model

SLOW, FAST = "slow modes", "fast modes"


@dataclass(frozen=True)
class ModalSplit(Transformation):
    """Rewrite any linear graph as two ODEs side by side: its slow modes, and all the others.

    The slow states are weighted integrals over the whole plant. The others are those of a model
    that is accurate to about 1e-7. An observer's pipeline has this step as it is, without `Dual`.
    The results are ``modes``, the slow eigenvalues, ``weights``, their states as a `Readout`, and
    ``shapes``, what each looks like in each block.

    Parameters
    ----------
    decay_rate : float
        Modes that are slower than this are split off, and at least one.

    Examples
    --------
    >>> plant = pb.standard_plant(Lambda=1.0, A=12.0)
    >>> chain = pb.Pipeline(pb.ModalSplit(1.0), pb.ModalPlacement(1.0)).run(plant)
    >>> print(chain["modes"].real.round(2), chain.graph.is_cascade())
    [12.    2.13] True
    """

    decay_rate: float

    def __post_init__(self) -> None:
        as_positive(self.decay_rate, "decay_rate")

    @designing()
    def apply(self, graph: CouplingGraph) -> Step:
        """Find the slow modes, and write the graph in their coordinates.

        Parameters
        ----------
        graph : CouplingGraph
            A linear graph. A design gives it with transport in the place of its dead times.

        Returns
        -------
        Step

        Raises
        ------
        DesignError
            If there are infinitely many slow modes, or one that no input reaches or no output sees.
        """
        graph = with_transports(graph)
        rate = self.decay_rate
        require_designable(graph)
        model, values = slow_model(graph, rate)
        if not model.size:
            raise DesignError("The plant has no state, so there is nothing to design for.")
        unread = unread_outputs(graph)
        outputs = [name for name in graph.outputs if name == "y" or name in unread]
        A, B, C, D = model.state_space(graph.inputs, outputs)
        cut = cut_below(values, rate)
        slow_values = values[values.real > cut]
        A, B = tamed(A, B, max(rate, abs(slow_values).max()))
        refuse_fixed_modes(model, A, B, C, rate)

        slow = slow_part(A, values, cut)
        kept, embedding = remainder(slow)
        parts = {SLOW: slow}
        if len(kept):
            rest = (np.eye(len(A)) - slow.right @ slow.left)[kept]
            parts[FAST] = SlowPart(A[kept] @ embedding, rest, embedding)
        odes = [
            ODE(name, part.matrix, symbol="w" if name == SLOW else "r")
            for name, part in parts.items()
        ]
        after = _side_by_side(graph, outputs, odes, list(parts.values()), (B, C, D))

        readouts = {name: model.as_readout(part.left) for name, part in parts.items()}
        shapes = _shapes(model, np.hstack([part.right for part in parts.values()]))
        results = {
            "modes": slow_values,
            "weights": readouts[SLOW],
            "shapes": _shapes(model, slow.right),
        }
        change = ModalCoordinates(odes, readouts, shapes)
        return Step(
            self.name, graph, change, results, assigned=_slowest_of_rest(values, cut), after=after
        )


def _slowest_of_rest(values: Array, cut: float) -> dict[str, Array]:
    rest = values[values.real < cut]
    return {FAST: rest[rest.real == rest.real.max()]} if len(rest) else {}


def _shapes(model: Model, columns: Array) -> dict[str, Profile | Array]:
    """Return states of a model by block: as profiles, or as they are."""
    shapes: dict[str, Profile | Array] = {}
    for name, rows in model.states.items():
        if name in model.fields:
            part = model.fields[name]
            shapes[name] = part.basis.profile(part.coefficients(columns[rows]).swapaxes(0, 1))
        elif rows.stop > rows.start:
            shapes[name] = columns[rows]
    return shapes


def _side_by_side(
    graph: CouplingGraph,
    outputs: list[str],
    odes: list[ODE],
    parts: list[SlowPart],
    matrices: tuple[Array, Array, Array],
) -> CouplingGraph:
    """Return the ODEs between the graph's own inputs and outputs."""
    B, C, D = matrices

    def rows_of(names: Sequence[str]) -> dict[str, slice]:
        ends = accumulate((graph[name].size for name in names), initial=0)
        return {name: slice(*pair) for name, pair in zip(names, pairwise(ends), strict=True)}

    inputs, readings = rows_of(graph.inputs), rows_of(outputs)
    couplings = []
    for ode, part in zip(odes, parts, strict=True):
        for name, columns in inputs.items():
            couplings.append(Coupling(graph[name].output, ode.rate, part.left @ B[:, columns]))
        for name, rows in readings.items():
            couplings.append(Coupling(ode.state, graph[name].input, C[rows] @ part.right))
    for (source, columns), (target, rows) in product(inputs.items(), readings.items()):
        if D[rows, columns].any():
            couplings.append(Coupling(graph[source].output, graph[target].input, D[rows, columns]))
    signals = [graph[name] for name in (*graph.inputs, *outputs)]
    return graph_of([*signals, *odes], couplings)
