"""Connect a controller, given by its matrices, to a plant."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..blocks.lumped.gain import Constant, Gain
from ..blocks.lumped.nonlinear import Saturation
from ..blocks.lumped.ode import ODE
from ..blocks.lumped.timing import Delay, SampledSystem
from ..errors import ModelError
from ..graph.graph import CouplingGraph
from ..numerics.arrays import Array

Limits: TypeAlias = Sequence[ArrayLike] | Array
"""The pair (lower, upper), each a number or a list with one number for each input."""

COMPUTING = "computing delay"  # the name of its block


class InputGains(NamedTuple):
    """The columns of B and of D for one of the signals that a controller reads."""

    B: Array
    D: Array


class Controller(NamedTuple):
    """A controller with its inputs by name.

    They are "y", and perhaps "rate" for y', "reference" for the set-point, and "excess" for the
    input that was applied less the one that was demanded.
    """

    A: Array
    C: Array
    inputs: Mapping[str, InputGains]
    sample_time: float | None
    delay: float


class Rest(NamedTuple):
    """The operating point. `reference` is None if the set-point is given as a deviation."""

    u: Array
    y: Array
    reference: Array | None


def wire_loop(
    plant: CouplingGraph,
    names: tuple[str, str],
    controller: Controller,
    limits: Limits | None,
    rest: Rest | None,
) -> CouplingGraph:
    """Return the plant under the controller. `names` are those of u and of y.

    With `limits`, the controller needs the input "excess".
    """
    u, y = names
    block = _block(controller)
    ports = _input_ports(block, controller.inputs)

    # The way is: controller -> `demand` -> saturation -> `sent` -> dead time -> u. Without the
    # saturation or the dead time, the signals on its two sides are the same.
    sent = f"{u}_computed" if controller.delay else u
    demand = sent if limits is None else f"{u}_demanded"
    if controller.delay:
        _check_unused(sent, plant)
    if "reference" in ports:
        _check_unused("r", plant)
    if limits is not None:
        _check_unused(demand, plant)

    loop = plant.connect(y, ports["y"]).connect(block.output, demand)
    if "rate" in ports:
        loop = loop.connect(y, ports["rate"], derivative=1)
    if "reference" in ports:
        loop = loop.connect("r", ports["reference"])
    if rest is not None:
        loop = loop.connect(Constant(f"{y}_steady", rest.y).output, ports["y"], -1.0)
        loop = loop.connect(Constant(f"{u}_steady", rest.u).output, demand)
        if rest.reference is not None and "reference" in ports:
            loop = loop.connect(Constant("r_steady", rest.reference).output, ports["reference"], -1)
    if limits is not None:
        saturation = _saturation(limits, plant[u].size)
        loop = loop.connect(demand, saturation.input).connect(saturation.output, sent)
        loop = loop.connect(saturation.output, ports["excess"])
        loop = loop.connect(demand, ports["excess"], -1.0)
    if controller.delay:
        late = Delay(COMPUTING, controller.delay, plant[u].size)
        loop = loop.connect(sent, late.input).connect(late.output, u)
        if rest is not None:  # the dead time holds deviations, so that it too starts at rest
            steady = loop[f"{u}_steady"].output
            loop = loop.connect(steady, late.input, -1.0).connect(steady, u)
    return loop


def _block(controller: Controller) -> Gain | ODE | SampledSystem:
    """Return the controller as one block, whose input holds all its signals in turn."""
    A, C = controller.A, controller.C
    B = np.hstack([gains.B for gains in controller.inputs.values()])
    D = np.hstack([gains.D for gains in controller.inputs.values()])
    if controller.sample_time:
        return SampledSystem("compensator", controller.sample_time, A, B, C, D, symbol=r"\xi")
    if not len(A):
        return Gain("compensator", D)
    return ODE("compensator", A, B, C, D, symbol=r"\xi")


def _input_ports(
    block: Gain | ODE | SampledSystem, inputs: Mapping[str, InputGains]
) -> dict[str, Any]:
    """Return the part of the block's input that each signal goes to."""
    ports = {}
    start = 0
    for name, gains in inputs.items():
        end = start + gains.B.shape[1]
        ports[name] = block.input[start:end]
        start = end
    return ports


def _check_unused(name: str, plant: CouplingGraph) -> None:
    if name in plant:
        raise ModelError(f"The loop needs the name '{name}', which the plant uses.")


def _saturation(limits: Limits, size: int) -> Saturation:
    try:
        lower, upper = (np.broadcast_to(limit, size) for limit in limits)
    except (TypeError, ValueError):
        raise ModelError(
            f"limits must be (lower, upper), each a number or a list of {size}."
        ) from None
    return Saturation("saturation", lower, upper)
