"""Choose between backstepping and the modal method, and say why."""

from functools import partial
from typing import cast

from ..blocks.distributed.distributed_block import DistributedBlock
from ..blocks.distributed.parabolic import ParabolicPDE
from ..blocks.lumped.timing import Delay
from ..errors import (
    ConvergenceError,
    DesignError,
    DesignWarning,
    gathered_warnings,
    warn,
)
from ..graph.bundles import Signals
from ..graph.equations import require_designable
from ..graph.graph import CouplingGraph, blocks_of
from ..graph.signals import control_input, loop_view, measured_output
from .modal_design import check_bystanders, modal_synthesis
from .modal_synthesis import synthesis_of
from .pairing import paired_halves
from .solution import solve
from .synthesis import Synthesis
from .tuning.settings import Settings

METHODS = ("backstepping", "modal")
_OTHER_METHOD = {
    "backstepping": 'method="modal" takes any linear graph.',
    "modal": 'method="backstepping" may do better for one PDE between its two ends.',
}


def synthesis_for_rate(
    plant: CouplingGraph,
    rate: float,
    method: str | None,
    signals: Signals | None,
    given: CouplingGraph | None,
) -> tuple[Synthesis, str]:
    """Return the halves of the method that was asked for or that works, and the reason for it."""
    check_bystanders(plant, rate)
    require_designable(loop_view(plant))

    def backstepping() -> Synthesis:
        return synthesis_of(plant, *paired_halves(plant, rate, None, None), signals, given, rate)

    modal = partial(modal_synthesis, plant, rate, signals, given)
    if method is not None:
        try:
            return modal() if method == "modal" else backstepping(), "It was asked for."
        except DesignError as error:
            if 'method="' in str(error):
                raise
            raise type(error)(f"{error} {_OTHER_METHOD[method]}") from None

    first, hint = None, ""
    try:
        with gathered_warnings() as said:
            first = backstepping()
            is_converged = solve(first, Settings(), "").converged
        reason = "Backstepping does not converge here."
    except DesignError as error:
        first, is_converged, reason = None, False, _without_backstepping(plant, error)
        if "the mode at" in str(error):  # it knows which entries of an ODE's matrices are to blame
            hint = f" For backstepping: {error}"
    if not is_converged:
        try:
            return modal(), reason
        except DesignError as error:
            if first is None:
                raise type(error)(f"{error}{hint}") from None
    for message in said:
        if "the closed loop has" not in message:  # that is said of the final compensator
            warn(message, DesignWarning)
    return cast(Synthesis, first), "It applies to this plant."


def _without_backstepping(plant: CouplingGraph, error: DesignError) -> str:
    """Say in one line, and in the user's terms, why backstepping does not apply."""
    view = loop_view(plant)
    pdes, delays = blocks_of(view, DistributedBlock), blocks_of(view, Delay)
    sizes = view[control_input(view)].size, view[measured_output(view)].size
    if isinstance(error, ConvergenceError):
        return "Backstepping does not converge here."
    if delays:
        return f"Backstepping takes no dead time, such as '{delays[0].name}'."
    if len(pdes) != 1 or not isinstance(pdes[0], ParabolicPDE):
        return (
            f"Backstepping needs one PDE block, with diffusion. The plant has {len(pdes)} PDE "
            "block(s)."
        )
    name, size = pdes[0].name, pdes[0].size
    if sizes != (size, size):
        return (
            f"Backstepping needs an input and an output for each of the {size} component(s) of "
            f"'{name}', and the plant has {sizes[0]} and {sizes[1]}."
        )
    if str(error).startswith("The step"):
        return f"Backstepping needs the input and the sensor each to meet '{name}' at one end."
    return f"Backstepping does not apply. {str(error).split('. ')[0].rstrip('.')}."
