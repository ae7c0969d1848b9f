"""Choose the method, and say why."""

from typing import NamedTuple

from ...blocks.distributed.forms.distributed_block import DistributedBlock
from ...errors import (
    ConvergenceError,
    DesignError,
    DesignWarning,
    FixedModeError,
    LayoutError,
    ModelError,
    NeedsModalError,
    NoMethodError,
    add_advice,
    expect,
    gathered_warnings,
    warn,
)
from ...graph.graph import CouplingGraph, blocks_of
from ...graph.rewriting.equations import require_designable
from ...graph.signals import loop_view
from ...numerics.kernels.kernel import Kernel
from ...support.names import unknown_name
from ...support.trace import attempt
from ..design import Design
from ..halves.chain_half import ChainHalf
from ..halves.half_design import HalfDesign
from ..halves.pair import ControlledPlant
from ..halves.pairing import has_only_transport
from ..models.observer_models import ObserverModels
from ..promise import check_promise
from ..tuning.wish import Wish
from .backstepping import BacksteppingMethod
from .method import Method
from .modal import ModalMethod, check_bystanders

BACKSTEPPING, MODAL = BacksteppingMethod(), ModalMethod()
METHODS = {method.name: method for method in (BACKSTEPPING, MODAL)}

# What to try if a method that was asked for fails, and if its loop is fragile.
_OTHER_METHOD = {
    BACKSTEPPING: 'method="modal" takes any linear graph.',
    MODAL: 'method="backstepping" may do better for one PDE between its two ends.',
}
ADVICE_IF_FRAGILE = {BACKSTEPPING.name: "a mu nearer to the PDE's own rate"}
_FOR_TRANSPORT = (
    'It is the default for transport and dead times; method="backstepping" may apply too.'
)
_NO_CONVERGENCE = "Backstepping does not converge here."


class Choice(NamedTuple):
    """The halves of a design on their models, and the reason for their method."""

    models: ObserverModels
    reason: str


def as_method(method: object) -> Method | None:
    """Return the argument `method` of `design` as an object."""
    if method is None or isinstance(method, Method):
        return method
    expect(method, str, "the name of a method, or an instance of a Method")
    if method not in METHODS:
        raise ModelError(unknown_name("method", method, METHODS))
    return METHODS[str(method)]


def choose(plant: ControlledPlant, rate: float, method: Method | None) -> Choice:
    """Return the halves of the method that was asked for, or else of the one that works."""
    check_bystanders(plant.graph, rate)
    require_designable(loop_view(plant.graph))
    if method is None:
        return _first_that_works(plant, rate)
    try:
        return Choice(_by(method, plant, rate), "It was asked for.")
    except DesignError as error:
        # Where the modal method fails on transport, the waves are at fault.
        is_hopeless = method is MODAL and has_only_transport(plant.graph)
        is_told = isinstance(error, NeedsModalError | NoMethodError)
        for own, advice in _OTHER_METHOD.items():
            if method is own and not (is_hopeless or is_told):
                add_advice(error, advice)
        raise


def _by(method: Method, plant: ControlledPlant, rate: float) -> ObserverModels:
    with attempt(f"the method '{method.name}'"):
        return method.observer_models(plant, rate)


def _first_that_works(plant: ControlledPlant, rate: float) -> Choice:
    """Take backstepping if it converges, else the modal method, else backstepping as it is."""
    if has_only_transport(plant.graph):
        return Choice(
            _by(MODAL, plant, rate), BACKSTEPPING.objection(plant.graph) or _FOR_TRANSPORT
        )
    try:
        with gathered_warnings() as messages:
            models = _by(BACKSTEPPING, plant, rate)
            with attempt("its plain loop") as trace:
                plain = Design(models, Wish(), models.plain)
                # Only an error counts. The user is warned about the final loop, not this one.
                with gathered_warnings():
                    check_promise(plain)
                    is_converged = plain.converged
                trace.result = "converged" if is_converged else "not converged"
    except DesignError as error:
        refusal = error
    else:
        if not is_converged:
            with attempt("another method", DesignError):
                return Choice(_by(MODAL, plant, rate), _NO_CONVERGENCE)
        for message in messages:
            warn(message, DesignWarning)
        return Choice(models, "It applies to this plant.")

    try:
        return Choice(_by(MODAL, plant, rate), _without_backstepping(plant.graph, refusal))
    except DesignError as error:
        if isinstance(refusal, FixedModeError):
            add_advice(error, f"For backstepping: {refusal}")
        raise


def _without_backstepping(plant: CouplingGraph, error: DesignError) -> str:
    """Say in one line, and in the user's terms, why backstepping does not apply."""
    if isinstance(error, ConvergenceError):
        return _NO_CONVERGENCE
    objection = BACKSTEPPING.objection(plant)
    if objection:
        return objection
    if isinstance(error, LayoutError):
        name = blocks_of(loop_view(plant), DistributedBlock)[0].name
        return f"Backstepping needs the input and the sensor each to meet '{name}' at one end."
    first_sentence = str(error).split(". ")[0].rstrip(".")
    return f"Backstepping does not apply. {first_sentence}."


def method_behind(feedback: HalfDesign, observer: HalfDesign) -> str:
    """Name the method of halves that were given: a built-in one, "custom" or "mixed"."""

    def name_of(half: HalfDesign) -> str:
        if half.pipes:
            return BACKSTEPPING.name
        if isinstance(half, ChainHalf) and not half.form.needs_cascade:
            return MODAL.name
        results = (result for step in half.steps for result in step.results.values())
        return BACKSTEPPING.name if any(isinstance(r, Kernel) for r in results) else Method.name

    return name_of(feedback) if name_of(feedback) == name_of(observer) else "mixed"
