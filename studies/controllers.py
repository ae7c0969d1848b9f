"""Judge any controller on a plant: a design's, or one that the user made."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..blocks.lumped.conversions import LinearSystem
from ..blocks.lumped.gain import Gain
from ..blocks.lumped.ode import ODE
from ..blocks.lumped.timing import SampledSystem
from ..controllers.compensator import Compensator, signals_of
from ..errors import DesignWarning, ModelError, warn
from ..graph.bundles import Signals, with_usual_signals
from ..graph.dead_times import with_transports
from ..graph.graph import CouplingGraph
from ..graph.signals import loop_view
from ..loops.loop import Loop
from ..loops.plant_model import accurate_model
from ..loops.robustness import analyse
from ..loops.true_delays import true_delays
from ..numerics.arrays import Array
from ..sim.accuracy.first_bases import first_bases
from ..sim.modelling.model import Model
from ..support.breakdown import designing
from ..synthesis.design import Design

LinearController: TypeAlias = "Compensator | ODE | Gain | SampledSystem | LinearSystem"
"""A compensator from y to u, or a linear block or system from the error r - y to u."""

_RESOLUTION = 32  # the least for the model that judges
_SLOW_MODES = 4  # this many of a loop's slowest modes stand for the frequencies that matter
_ZERO = 1e-9  # an eigenvalue below this fraction of the largest of these is an integrator's


class LoopVerdict(NamedTuple):
    """A loop's figures. An unstable one has an infinite peak."""

    compensator: Compensator
    decay_rate: float
    promised_rate: float
    peak_sensitivity: float
    converged: bool


@designing()
def verdict_on_controller(plant: CouplingGraph, given: Any, signals: Signals | None) -> LoopVerdict:
    """Return the figures of a design, a compensator or the user's own controller on a plant."""
    if isinstance(given, Design) and given.plant is plant:
        return LoopVerdict(
            given.compensator,
            decay_rate=given.spectrum.decay_rate,
            promised_rate=given.decay_rate,
            peak_sensitivity=given.robustness.peak_sensitivity,
            converged=given.converged,
        )
    if isinstance(given, Design):
        verdict = _judged(plant, given.compensator)
        return verdict._replace(converged=verdict.converged and given.converged)
    if isinstance(given, Compensator):
        return _judged(plant, given)
    compensator = _from_error(given, signals)
    verdict = _judged(plant, compensator)
    if not verdict.converged:
        other = _judged(plant, _from_error(given, signals, -1.0))
        if other.converged:
            warn(
                "Driven by r - y, this controller makes the loop unstable. The figures are for "
                "the other sign, with y itself as its input.",
                DesignWarning,
            )
            return other
    return verdict


def _from_error(block: Any, signals: Signals | None, sign: float = 1.0) -> Compensator:
    """Return the compensator of a block that is driven by r - y, times a sign."""
    if isinstance(block, Gain):
        rows, columns = block.matrix.shape
        A, B, C, D = np.zeros((0, 0)), np.zeros((0, columns)), np.zeros((rows, 0)), block.matrix
    else:
        if not isinstance(block, ODE | SampledSystem):
            if not any(hasattr(block, name) for name in ("A", "num", "zeros")):
                raise ModelError(
                    "A candidate is a method's name, a design, a linear block, a pipeline, a pair "
                    f"(feedback, observer), or a dict; but this is a {type(block).__name__}."
                )
            block = ODE.from_system("controller", block)
        A, B, C, D = block.A, block.B, block.C, block.D
    B, D = sign * B, sign * D
    period = block.period if isinstance(block, SampledSystem) else None
    return Compensator(
        A,
        -B,
        C,
        -D,
        B_applied=np.zeros(C.T.shape),
        B_reference=B,
        D_reference=D,
        sample_time=period,
        signals=signals,
    )


def _judged(plant: CouplingGraph, compensator: Compensator) -> LoopVerdict:
    """Return the figures of a compensator's loop, for which no eigenvalues were assigned."""
    signals_of(plant, compensator)  # refuses other sizes
    signals = Signals(*compensator.signals) if compensator.signals else None
    view = loop_view(with_usual_signals(plant, signals))
    speeds = _own_speeds(view)
    for _ in range(2):  # a model for the plant's own speeds, and then one for the loop's
        model = accurate_model(view, _RESOLUTION, speeds)
        delays = true_delays(view, model.discretisation.bases)
        loop = Loop(model.A, model.B, model.C, compensator, delays)
        values = loop.eigenvalues(float(abs(speeds).min()))
        speeds = _slowest(values)
    rate = float(-values.real.max())
    if rate > _ZERO * abs(speeds).max():
        peak = analyse(loop, rate, speeds).peak_sensitivity
        return LoopVerdict(compensator, rate, rate, peak, converged=True)
    return LoopVerdict(compensator, min(rate, 0.0), rate, np.inf, converged=False)


def _own_speeds(plant: CouplingGraph) -> Array:
    pipes = with_transports(plant)
    rough = Model(pipes, first_bases(pipes, None, "legendre"))
    return _slowest(np.linalg.eigvals(rough.state_space([], [])[0]))


def slowest_speed(plant: CouplingGraph) -> float:
    """Return the size of a linear plant's slowest eigenvalue that is not zero."""
    return float(abs(_own_speeds(plant)).min())


def _slowest(values: Array) -> Array:
    """Return the sizes of the rightmost eigenvalues but those at zero, as negative numbers."""
    sizes = abs(values[np.argsort(-values.real)[:_SLOW_MODES]])
    sizes = sizes[sizes > _ZERO * sizes.max(initial=0)]
    return -sizes if len(sizes) else -np.ones(1)
