"""From a plant or a design to an estimator."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...blocks.distributed.forms.distributed_block import DistributedBlock
from ...blocks.lumped.gain import Constant
from ...controllers.estimator import Estimator
from ...controllers.wiring import places_of
from ...errors import DesignError, DesignWarning, ModelError, SimulationError, expect, warn
from ...graph.graph import CouplingGraph, blocks_of
from ...graph.signals import control_input, measured_output
from ...numerics.arrays import Array, as_positive, as_vector
from ...numerics.functions.legendre_basis import LegendreBasis
from ...sim.accuracy.first_bases import first_bases, fitted_basis
from ...sim.analysis import Names
from ...sim.modelling.model import Model
from ...sim.plain_run import rest_of
from ...sim.results.states import States
from ...support.breakdown import designing
from ..design import Design
from ..following.watched import Quantity
from ..halves.half_design import HalfDesign
from .filters import Filter, distance, reduced
from .kalman import kalman_filter
from .observing import observer_filter
from .request import Request, signal_names, upstream

# The polynomials for each component are raised through these, until the filter's step responses
# change by less than the tolerance. Its reduction keeps them to that too.
_RESOLUTIONS = (16, 24, 36, 54, 81)
_TOLERANCE = 1e-4
_POOR = 1e-2  # a filter whose responses still change by this much is warned of

Made = tuple[Filter, Array | None]
"""A filter, and the deviations of its estimates if these are known."""


@designing()
def estimator(
    plant: CouplingGraph | Design | HalfDesign,
    period: float,
    *,
    estimate: Quantity | Sequence[Quantity],
    known: Names = None,
    measured: Names = None,
    noise: ArrayLike | Mapping[str, ArrayLike] | None = None,
    drift: Mapping[str, ArrayLike] | None = None,
) -> Estimator:
    """Return a soft sensor for what cannot be measured: a steady Kalman filter of a low order.

    Parameters
    ----------
    plant : CouplingGraph, Design or Observer
        A linear graph, which may have dead times and constants. For a design or its observer, the
        result is that observer, and takes no `measured` and no `drift`.
    period : float
        The time between two samples.
    estimate : str, port or list
        Signals, ODEs or ports, or the name of a PDE for 21 even points of it. Of two with
        one name, such as two integrals of a PDE, the later is numbered.
    known : str or list of str, optional
        The inputs that the estimator is told; by default all, or for a design those that it drives.
    measured : str or list of str, optional
        The outputs that it reads; by default "y", or the only one.
    noise : array_like or dict
        The standard deviation of a sample: for all of y, for each component, or by signal. For an
        observer it is optional, and only gives the `deviations`.
    drift : dict
        For an input, how far it may wander from what is told, or from zero if it is not known: the
        deviation of a random walk for each root of time. For a measured signal, that of its bias.

    Returns
    -------
    Estimator

    Raises
    ------
    DesignError
        If an estimate cannot be seen in the measurements, or a start would never fade.

    Examples
    --------
    >>> cell = pb.ParabolicPDE("cell", 0.5, capacity=2e6, length=0.01, right_bc=-40.0)
    >>> plant = pb.CouplingGraph().connect("heat", cell.source()).connect(cell.at(0.01), "y")
    >>> plant = plant.connect(cell.at(0), "core")
    >>> sensor = pb.estimator(plant, 1.0, estimate="core", noise=0.05, drift={"heat": 500})
    >>> running = sensor.running()
    >>> running.start(y=10.0, known=1e4)  # the true heat must be twice that
    >>> print(running.step(10.0, 1e4).round(2))
    [12.]
    """
    period = as_positive(period, "period")
    if isinstance(plant, CouplingGraph):
        measured = measured_output(plant) if measured is None else measured
        request = Request.of(plant, measured, plant.inputs if known is None else known, estimate)
        return _finished(request, period, _kalman(request, period, noise, drift))
    expect(plant, Design | HalfDesign, "a CouplingGraph, a design or an observer")
    half = plant.observer if isinstance(plant, Design) else plant
    if not half.is_observer or measured is not None or drift is not None:
        raise ModelError(
            "This takes an observer, with the measurements and the gain that it has. For "
            "`measured` or `drift`, give the plant itself."
        )
    graph = plant.plant
    signals = plant.compensator.signals if isinstance(plant, Design) else None
    inputs, outputs = signals or (control_input(graph), measured_output(graph))
    request = Request.of(graph, outputs, inputs if known is None else known, estimate)
    found = _finished(request, period, _observed(request, half, period, noise))
    point = plant.steady_state if isinstance(plant, Design) else None
    return found if point is None else found.about(point)


def _as_deviations(value: Any, what: str, size: int) -> Array:
    deviations = as_vector(value, what, size)
    if not (deviations > 0).all():
        raise ModelError(f"{what} must be positive.")
    return deviations


def _noise_of(request: Request, noise: Any) -> Array:
    sizes = request.sizes(request.measured)
    if not isinstance(noise, Mapping):
        return _as_deviations(noise, "`noise`", sum(sizes.values()))
    if noise.keys() != sizes.keys():
        raise ModelError(f"`noise` needs an entry for each of {request.measured}, and no other.")
    return np.concatenate([_as_deviations(noise[n], f"noise['{n}']", sizes[n]) for n in sizes])


def _kalman(request: Request, period: float, noise: Any, drift: Any) -> Callable[[int], Made]:
    plant = request.plant
    if noise is None or not drift:
        raise ModelError(
            "An estimator weighs the `noise` of a sample against the `drift` of an input, so it "
            'needs both, as in noise=0.05, drift={"heat": 500}.'
        )
    expect(drift, Mapping, '`drift` as a dict, such as {"heat": 500}')
    sizes = request.sizes(signal_names(plant, drift, "drift", [*plant.inputs, *plant.outputs]))
    walks = {name: _as_deviations(drift[name], f"drift['{name}']", sizes[name]) for name in sizes}
    deviations, graph = _noise_of(request, noise), request.graph()

    seen = upstream(graph, request.measured)
    if not seen & set(walks):
        raise DesignError(
            f"Nothing that drifts reaches {request.measured}, so that would go unused."
        )
    for label, name in zip(request.readouts, request.estimated, strict=True):
        if not (upstream(graph, [name]) & seen) - (set(plant.inputs) - set(walks)):
            raise DesignError(
                f"'{label}' cannot be seen in {request.measured}: they have no block in common, "
                "and no input that drifts."
            )
    needed = upstream(graph, [*request.measured, *request.estimated]) | {*request.known, *walks}
    graph = graph.without(
        *(name for name in graph if name not in needed and not graph[name].is_signal)
    )

    def made(resolution: int) -> Made:
        pdes = [block.name for block in blocks_of(graph, DistributedBlock)]
        bases = {name: fitted_basis(graph, name, LegendreBasis, resolution) for name in pdes}
        return kalman_filter(request, Model(graph, bases), period, deviations, walks)

    return made


def _observed(
    request: Request, half: HalfDesign, period: float, noise: Any
) -> Callable[[int], Made]:
    def made(resolution: int) -> Made:
        found = observer_filter(request, half, resolution, period)
        if noise is None:
            return found, None
        deviations = _noise_of(request, noise)
        count = len(deviations)
        spread = found.factor_of_gramian(found.B[:, :count] * deviations, _doublings(found))
        both = np.hstack([found.C @ spread, found.D[:, :count] * deviations])
        return found, np.linalg.norm(both[count:], axis=1)

    return made


def _doublings(found: Filter) -> int:
    doublings = found.doublings_to_settle()
    if doublings is None:
        raise DesignError(
            "An error of the estimator's start would never fade. Some block integrates or is "
            "unstable, and no measurement sees it or no `drift` reaches it."
        )
    return doublings


def _finished(request: Request, period: float, made: Callable[[int], Made]) -> Estimator:
    """Return the estimator from a model that is fine enough, with as few states as will do."""
    whole, deviations = made(_RESOLUTIONS[0])
    doublings, change = _doublings(whole), 0.0
    for resolution in _RESOLUTIONS[1:] if blocks_of(request.graph(), DistributedBlock) else ():
        before, (whole, deviations) = whole.step_responses(doublings), made(resolution)
        change = distance(before, whole.step_responses(doublings))
        if change <= _TOLERANCE:
            break
    if change > _POOR:
        warn(
            f"The estimator's response to a step is uncertain by {change:.0%}, since no model "
            "of the plant was fine enough. That happens where a dead time or a pipe carries a "
            "jump to the estimate.",
            DesignWarning,
        )
    A, B, C, D = reduced(whole, _doublings(whole), _TOLERANCE)
    inputs, outputs = (
        request.sizes(request.measured),
        {n: r.size for n, r in request.readouts.items()},
    )
    count = sum(inputs.values())
    by_name = (
        None if deviations is None else {n: deviations[rows] for n, rows in places_of(outputs)}
    )
    found = Estimator(
        period,
        inputs,
        request.sizes(request.known),
        outputs,
        by_name,
        request.points,
        *(A, B, C[count:], D[count:], C[:count], D[:count, count:]),
        request.readouts,
        (np.zeros(B.shape[1]), np.zeros(len(C) - count)),
    )
    return (
        found.about(_rest_on_constants(request.plant))
        if blocks_of(request.plant, Constant)
        else found
    )


def _rest_on_constants(plant: CouplingGraph) -> States:
    model = Model(plant, first_bases(plant, None, None))
    try:
        return States(model, *rest_of(model, {}))
    except SimulationError as error:
        raise DesignError(f"{error} Make its constants inputs, and name them in `known`.") from None
