"""Connect a controller to a plant."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..blocks.lumped.gain import Constant, Gain
from ..blocks.lumped.nonlinear import Saturation
from ..blocks.lumped.ode import ODE
from ..blocks.lumped.timing import Delay, SampledLaw, SampledSystem
from ..errors import DesignError, ModelError, expect
from ..graph.graph import CouplingGraph
from ..numerics.arrays import Array, as_count, as_positive
from ..sim.waveforms import Waveform
from ..support.names import unknown_name
from .running import Sample, as_limits, checked_step, programme_at

if TYPE_CHECKING:
    from .compensator import Compensator
    from .controller import Controller

Limits: TypeAlias = Sequence[ArrayLike] | Array
"""The pair (lower, upper), each a number or a list with one number for each input."""

# The names of the blocks that a loop adds.
CONTROLLER, COMPENSATOR, COMPUTING = "controller", "compensator", "computing delay"
_MOST_STATES = 100_000  # so that a mistyped number cannot fill the memory


def wire_sampled_loop(
    plant: CouplingGraph,
    controller: Controller,
    reference: bool | Waveform,
    limits: Limits | None,
    marks: Mapping[str, Array] | None = None,
) -> CouplingGraph:
    """Return the plant with one block that calls the controller's `step` at each sample.

    `marks` has bounds by name, which plots draw beside the limits of u.
    """
    expect(plant, CouplingGraph, "a CouplingGraph")
    expect(reference, bool | np.bool_ | int | Waveform, "`reference` as True, or as a pb.table")
    _check_signals(plant, controller.inputs, plant.outputs, "output")
    _check_signals(plant, controller.outputs, plant.inputs, "input")
    _check_signals(plant, controller.known, [*plant.inputs, *plant.outputs], "known")
    period = as_positive(getattr(controller, "sample_time", None), "The controller's sample_time")
    reads = {**controller.inputs, **controller.known}
    if reference:
        _check_unused("r", plant)
        reads["r"] = len(controller.default_reference)
    programme = reference if isinstance(reference, Waveform) else None
    if programme:
        plant = plant.connect(_programme_block(programme, period, reads["r"]).output, "r")
    size = sum(controller.outputs.values())
    bounds = as_limits(*_pair(controller.default_limits if limits is None else limits, size), size)
    limits_by_name = {
        name: np.array(bounds)[:, rows] for name, rows in places_of(controller.outputs)
    }
    block = SampledLaw(
        CONTROLLER,
        period,
        partial(_act, controller, bounds, programme),
        as_count(controller.n_states, "The controller's n_states", 0, _MOST_STATES),
        n_inputs=sum(reads.values()),
        n_outputs=size,
        marks={**limits_by_name, **(marks or {})},
    )
    for name, rows in places_of(reads):
        plant = plant.connect(name, block.input[rows])
    sent = block.output
    if controller.delay:
        late = Delay(COMPUTING, controller.delay, size)
        plant, sent = plant.connect(sent, late.input), late.output
    for name, rows in places_of(controller.outputs):
        plant = plant.connect(sent[rows], name)
    if controller.delay and controller.default_input.any():
        # The dead time holds deviations, so that it too starts at rest.
        steady = Constant("u_steady", controller.default_input).output
        plant = plant.connect(steady, late.input, -1.0)
        for name, rows in places_of(controller.outputs):
            plant = plant.connect(steady[rows], name)
    return plant


def _programme_block(programme: Waveform, period: float, size: int) -> SampledLaw:
    programme_at(programme, np.zeros(1), size)  # which refuses a wrong size at once
    return SampledLaw("programme", period, partial(_read, programme, size), 0, n_outputs=size)


def _read(programme: Waveform, size: int, t: float, state: Array, _: Array) -> tuple[Array, Array]:
    return state, programme_at(programme, np.array([t]), size)[0]


def _act(
    controller: Controller,
    limits: tuple[Array, Array],
    programme: Waveform | None,
    t: float,
    state: Array,
    read: Array,
) -> tuple[Array, Array]:
    """Take one step. `read` holds y, the known inputs, and the set-point if the loop has one."""
    n_measured, n_known = sum(controller.inputs.values()), sum(controller.known.values())
    y, known, reference = np.split(read, [n_measured, n_measured + n_known])
    reference = reference if len(reference) else controller.default_reference
    return checked_step(controller, state, Sample(t, y, reference, *limits, known, programme))


def wire_linear_loop(
    plant: CouplingGraph,
    names: tuple[str, str],
    control: Compensator,
    reference: bool | Waveform,
    limits: Limits | None,
    *,
    takes_deviation: bool,
) -> CouplingGraph:
    """Return the plant under a compensator. `names` are those of u and of y.

    It is made of linear blocks and a saturation, so that the loop can be analysed and is stepped
    exactly. `takes_deviation` says that "r" is measured from the operating point.
    """
    u, y = names
    gains = _gains_by_signal(control, bool(reference), limits is not None)
    B, D = (np.hstack(matrices) for matrices in zip(*gains.values(), strict=True))
    block: Gain | ODE | SampledSystem
    if control.sample_time:
        period = control.sample_time
        block = SampledSystem(COMPENSATOR, period, control.A, B, control.C, D, symbol=r"\xi")
    elif control.order:
        block = ODE(COMPENSATOR, control.A, B, control.C, D, symbol=r"\xi")
    else:
        block = Gain(COMPENSATOR, D)
    sizes = {name: own_B.shape[1] for name, (own_B, _) in gains.items()}
    ports = {name: block.input[rows] for name, rows in places_of(sizes)}

    # The way is: controller -> `demand` -> saturation -> `sent` -> dead time -> u. Without the
    # saturation or the dead time, the signals on its two sides are the same.
    sent = f"{u}_computed" if control.delay else u
    demand = sent if limits is None else f"{u}_demanded"
    for name in sorted({sent, demand, "r" if reference else u} - {u}):
        _check_unused(name, plant)

    loop = plant.connect(y, ports["y"]).connect(block.output, demand)
    if control.uses_derivative:
        loop = loop.connect(y, ports["rate"], derivative=1)
    if reference:
        loop = loop.connect("r", ports["reference"])
    if isinstance(reference, Waveform):
        if not control.sample_time:
            raise ModelError('A continuous loop takes a programme as the input "r" of `simulate`.')
        programme = _programme_block(reference, control.sample_time, sizes["reference"])
        loop = loop.connect(programme.output, "r")
    has_offsets = control.y_operating is not None
    if has_offsets:
        u_steady, y_steady = control.operating_point
        loop = loop.connect(Constant(f"{y}_steady", y_steady).output, ports["y"], -1.0)
        loop = loop.connect(Constant(f"{u}_steady", u_steady).output, demand)
        if reference and not takes_deviation:
            r_steady = Constant("r_steady", control.default_reference)
            loop = loop.connect(r_steady.output, ports["reference"], -1.0)
    if limits is not None:
        saturation = Saturation("saturation", *_pair(limits, plant[u].size))
        loop = loop.connect(demand, saturation.input).connect(saturation.output, sent)
        loop = loop.connect(saturation.output, ports["excess"])
        loop = loop.connect(demand, ports["excess"], -1.0)
    if control.delay:
        late = Delay(COMPUTING, control.delay, plant[u].size)
        loop = loop.connect(sent, late.input).connect(late.output, u)
        if has_offsets:  # the dead time holds deviations, so that it too starts at rest
            steady = loop[f"{u}_steady"].output
            loop = loop.connect(steady, late.input, -1.0).connect(steady, u)
    return loop


def _gains_by_signal(
    control: Compensator, has_reference: bool, has_limits: bool
) -> dict[str, tuple[Array, Array]]:
    """Return the columns of B and of D for each signal that a compensator reads.

    "rate" is y', and "excess" the input that was applied less the one that was demanded.
    """
    n_inputs, n_outputs = control.sizes
    gains = {"y": (control.B[:, :n_outputs], control.D[:, :n_outputs])}
    if control.uses_derivative:
        gains["rate"] = control.B[:, n_outputs:], control.D[:, n_outputs:]
    if has_reference:
        if control.B_reference is None or control.D_reference is None:
            raise DesignError(_why_no_set_point(n_inputs, n_outputs))
        gains["reference"] = control.B_reference, control.D_reference
    if has_limits and control.sample_time:
        # A sampled controller learns of the last period's saturation at the next instant.
        gains["excess"] = control.A @ control.B_applied, control.C @ control.B_applied
    elif has_limits:
        gains["excess"] = control.B_applied, np.zeros((n_inputs, n_inputs))
    return gains


def _why_no_set_point(n_inputs: int, n_outputs: int) -> str:
    if n_outputs > n_inputs:
        return (
            f"{n_inputs} input(s) cannot hold {n_outputs} outputs at their set-points. "
            "Name those to hold, with the argument `integral` of the design."
        )
    return (
        "The plant has a zero at the origin: no constant input holds y at every constant "
        "value, so there can be no set-point. Measure something that does not fade at rest."
    )


def places_of(sizes: Mapping[str, int]) -> Iterator[tuple[str, slice]]:
    """Yield the place of each signal in a vector that holds them in order."""
    start = 0
    for name, size in sizes.items():
        yield name, slice(start, start + size)
        start += size


def _check_signals(
    plant: CouplingGraph, sizes: Mapping[str, int], known: Sequence[str], what: str
) -> None:
    expect(sizes, Mapping, 'the controller\'s signals as a dict of sizes, such as {"y": 1}')
    for name, size in sizes.items():
        if name not in known:
            raise ModelError(unknown_name(f"{what} signal", name, known))
        if plant[name].size != size:
            raise ModelError(f"The controller needs '{name}' of size {size}.")


def _check_unused(name: str, plant: CouplingGraph) -> None:
    if name in plant:
        raise ModelError(f"The loop needs the name '{name}', which the plant uses.")


def _pair(limits: Limits, size: int) -> tuple[Array, Array]:
    try:
        lower, upper = (np.broadcast_to(limit, size) for limit in limits)
    except (TypeError, ValueError):
        raise ModelError(
            f"limits must be (lower, upper), each a number or a list of {size}."
        ) from None
    return lower, upper
