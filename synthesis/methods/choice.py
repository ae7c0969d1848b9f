"""Choose between backstepping and the modal method, and say why."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

from ...blocks.distributed.forms.distributed_block import DistributedBlock
from ...blocks.distributed.parabolic import ParabolicPDE
from ...blocks.lumped.timing import Delay
from ...errors import (
    ConvergenceError,
    DesignError,
    DesignWarning,
    gathered_warnings,
    warn,
)
from ...graph.bundles import Signals
from ...graph.equations import require_designable
from ...graph.graph import CouplingGraph, blocks_of
from ...graph.signals import control_input, loop_view, measured_output
from ..halves.pairing import paired_halves
from ..models.polynomial import Synthesis
from ..models.truncated import synthesis_of
from ..promise import check_promise, unchecked_solution
from ..tuning.wish import Settings
from .modal import check_bystanders, modal_synthesis

METHODS = ("backstepping", "modal")
_OTHER_METHOD = {
    "backstepping": 'method="modal" takes any linear graph.',
    "modal": 'method="backstepping" may do better for one PDE between its two ends.',
}
_NO_CONVERGENCE = "Backstepping does not converge here."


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
    if method is None:
        return _first_that_works(plant, backstepping, modal)
    try:
        synthesis = modal() if method == "modal" else backstepping()
    except DesignError as error:
        if _suggests_a_method(error):
            raise
        raise type(error)(f"{error} {_OTHER_METHOD[method]}") from None
    return synthesis, "It was asked for."


def _first_that_works(
    plant: CouplingGraph, backstepping: Callable[[], Synthesis], modal: Callable[[], Synthesis]
) -> tuple[Synthesis, str]:
    """Take backstepping if it converges, else the modal method, else backstepping as it is."""
    try:
        with gathered_warnings() as messages:
            synthesis = backstepping()
            plain = unchecked_solution(synthesis, Settings(), "")
        # Only an error counts here. The user is warned about the final compensator, not this one.
        with gathered_warnings():
            check_promise(plain)
            is_converged = plain.converged
    except DesignError as error:
        reason = _without_backstepping(plant, error)
        hint = f" For backstepping: {error}" if _blames_a_mode(error) else ""
    else:
        if not is_converged:
            with suppress(DesignError):
                return modal(), _NO_CONVERGENCE
        for message in messages:
            warn(message, DesignWarning)
        return synthesis, "It applies to this plant."

    try:
        return modal(), reason
    except DesignError as error:
        raise type(error)(f"{error}{hint}") from None


def _without_backstepping(plant: CouplingGraph, error: DesignError) -> str:
    """Say in one line, and in the user's terms, why backstepping does not apply."""
    view = loop_view(plant)
    pdes, delays = blocks_of(view, DistributedBlock), blocks_of(view, Delay)
    n_inputs = view[control_input(view)].size
    n_outputs = view[measured_output(view)].size
    if isinstance(error, ConvergenceError):
        return _NO_CONVERGENCE
    if delays:
        return f"Backstepping takes no dead time, such as '{delays[0].name}'."
    if len(pdes) != 1 or not isinstance(pdes[0], ParabolicPDE):
        return (
            f"Backstepping needs one PDE block, with diffusion. The plant has {len(pdes)} PDE "
            "block(s)."
        )
    name, size = pdes[0].name, pdes[0].size
    if n_inputs != size or n_outputs != size:
        return (
            f"Backstepping needs an input and an output for each of the {size} component(s) of "
            f"'{name}', and the plant has {n_inputs} and {n_outputs}."
        )
    if _is_refusal_by_a_step(error):
        return f"Backstepping needs the input and the sensor each to meet '{name}' at one end."
    first_sentence = str(error).split(". ")[0].rstrip(".")
    return f"Backstepping does not apply. {first_sentence}."


# The errors below are all plain DesignErrors, most of them from `transforms` and `graph`. Only
# their words tell them apart, so these tests must follow any change of those messages.


def _suggests_a_method(error: DesignError) -> bool:
    """Say whether an error already tells the user which method to try."""
    return 'method="' in str(error)


def _blames_a_mode(error: DesignError) -> bool:
    """Say whether an error names a mode that the input cannot move or the sensor cannot see."""
    return "the mode at" in str(error)


def _is_refusal_by_a_step(error: DesignError) -> bool:
    """Say whether a step did not find the blocks and edges that it needs."""
    return str(error).startswith("The step")
