"""Format 1 of a saved design: for each kind of object, its tag, its fields, and how it is rebuilt.

The tags and the order of the fields are the format. Classes may change; these may only grow. A
field that is added comes last and has a default, since older files lack it. A change of meaning
needs a new format number and a migration in `loading`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from operator import attrgetter
from types import SimpleNamespace
from typing import Any

from ...blocks import ports
from ...blocks.block import Signal, with_fields
from ...blocks.distributed.derived.axis_map import AxisMap
from ...blocks.distributed.derived.dead_time import DeadTimePipe
from ...blocks.distributed.derived.recorded import RecordedBlock
from ...blocks.distributed.forms.ends import End
from ...blocks.distributed.forms.terms import IntegralTerm, PointTerm, Terms
from ...blocks.distributed.parabolic import ParabolicPDE
from ...blocks.distributed.transport import TransportPDE
from ...blocks.lumped.gain import Constant, Gain
from ...blocks.lumped.ode import ODE
from ...blocks.lumped.timing import Delay
from ...controllers.compensator import Compensator
from ...controllers.following.model import SmallModel
from ...controllers.following.planner import Planner
from ...controllers.following.steering import OperatingPoint
from ...graph.bundles import Signals
from ...graph.coupling import Coupling
from ...graph.graph import CouplingGraph, graph_of
from ...graph.readout import Readout, Term
from ...loops.loop import CheckedLoop, Loop
from ...loops.spectrum_check import SpectrumCheck
from ...loops.true_delays import TrueDelays
from ...numerics.functions.profile import Profile
from ...numerics.kernels.characteristics import Sector
from ...numerics.kernels.kernel import DualKernel
from ...numerics.kernels.sector_kernel import Patch, SectorKernel
from ...numerics.kernels.volterra_operator import InverseKernel
from ...support.trace import Trace
from ...synthesis.design import Design
from ...synthesis.following.follower import Follower
from ...synthesis.following.pace import Trial
from ...synthesis.following.request import Request
from ...synthesis.following.watched import Watched
from ...synthesis.halves.chain_half import Observer, StateFeedback
from ...synthesis.halves.half_design import HalfDesign
from ...synthesis.halves.pair import ControlledPlant, Pair
from ...synthesis.methods.choice import method_behind
from ...synthesis.methods.method import models_of
from ...synthesis.models.observer_models import ObserverModels
from ...synthesis.sampling import Sampling
from ...synthesis.tuning.user_tuning import UnsavedTuning
from ...synthesis.tuning.wish import Wish
from ...transforms.changes.change import Composition
from ...transforms.changes.lumped import Feedback, Similarity
from ...transforms.changes.modal_coordinates import ModalCoordinates
from ...transforms.changes.pointwise import Mixing, Remap, Scaling
from ...transforms.changes.restating import Division, Unrolling
from ...transforms.changes.shift import Shift
from ...transforms.changes.volterra import Volterra
from ...transforms.step import Condition, Step
from .recorded_half import RecordedHalf


@dataclass(frozen=True)
class Record:
    """`fields` names attributes; the last of them are passed to `build` under the `keywords`.

    Where an object is laid out otherwise than its record, `split` gives the fields.
    """

    kind: type
    fields: str
    keywords: str = ""
    build: Callable[..., Any] | None = None
    split: Callable[[Any], list[Any]] | None = None

    def take_apart(self, item: Any) -> list[Any]:
        """Return an object's fields."""
        if self.split:
            return self.split(item)
        return [attrgetter(name)(item) for name in self.fields.split()]

    def put_together(self, values: list[Any]) -> Any:
        """Return the object with these fields."""
        names = self.keywords.split()
        n_positional = len(values) if self.split else len(self.fields.split()) - len(names)
        keywords = dict(zip(names, values[n_positional:], strict=False))
        build = self.build or self.kind
        return build(*values[:n_positional], **keywords)


def _graph(blocks: dict[str, Any], couplings: Any) -> CouplingGraph:
    return graph_of(blocks.values(), couplings)


def _pde(*arguments: Any, left_bc: End, right_bc: End, **keywords: Any) -> ParabolicPDE:
    """Return the PDE with its ends as they were, also those that a joint set."""
    return with_fields(ParabolicPDE(*arguments, **keywords), left_bc=left_bc, right_bc=right_bc)


def _feedback(signal: Signal, law: Readout, traced: Readout) -> Feedback:
    change = Feedback(signal, law)
    change.traced_law = traced
    return change


def _step(*arguments: Any, dual: Step | None, **keywords: Any) -> Step:
    step = Step(*arguments, **keywords)
    step.dual = dual
    return step


def _fields_of_models(models: ObserverModels) -> list[Any]:
    pair, plant = models.pair, models.pair.plant
    halves = [plant.graph, pair.feedback, pair.observer]
    given = plant.given if plant.signals else None
    return [*halves, plant.signals, given, pair.asked_rate, models.low_pass, pair.method]


def _models(
    graph: CouplingGraph,
    feedback: HalfDesign,
    observer: HalfDesign,
    signals: Any = None,
    given: CouplingGraph | None = None,
    asked_rate: float | None = None,
    low_pass: float | None = None,
    method: str = "",
) -> ObserverModels:
    plant = ControlledPlant(given or graph, Signals(*signals) if signals else None, graph)
    method = method or method_behind(feedback, observer)
    return models_of(Pair(plant, feedback, observer, method, asked_rate), low_pass)


class _Settings(SimpleNamespace):
    """The fields of a wish, with `sample_time`, `delay` and `rate_loss` among them."""


def _fields_of_design(design: Design) -> list[Any]:
    control = design.compensator
    steps = {"sample_time": control.sample_time, "delay": control.delay}
    settings = _Settings(**vars(design.wish), **steps, rate_loss=design.rate_loss)
    labels = [design.name, design.reason, design.operating_point, design.trace, design.follower]
    return [design.models, settings, design.checked, *labels]


def _design(
    models: ObserverModels,
    settings: _Settings,
    checked: CheckedLoop,
    name: str,
    reason: str = "",
    point: Any = None,
    trace: Trace | None = None,
    follower: Follower | None = None,
) -> Design:
    given = dict(vars(settings))
    period, delay = given.pop("sample_time"), given.pop("delay", 0.0)
    labels = {"reason": reason, "operating_point": point, "rate_loss": given.pop("rate_loss")}
    sampling = Sampling(period, delay) if period else None
    design = Design(models, Wish(**given), checked, name, sampling=sampling, **labels)
    design.trace, design.follower = trace or design.trace, follower
    return design


_PDE = "advection length left_bc right_bc divergence symbol capacity geometry inner_radius"
_PIPE = "length symbol"
_FLUXES = "read_flux written_flux"
_TERMS = "mass weight start norm integrals points inputs conductivity ends outputs"
_COMPENSATOR = "A B C D B_applied B_reference D_reference sample_time uses_derivative names"
_TUNING = (
    "filter_order noise_weight roll_off use_derivative resolution sample_time rate_loss tuning "
    "integral reject max_sensitivity max_noise_gain load delay others finds_rate"
)
_COMMISSIONING = "held delay u_operating y_operating"
_PLANNER = (
    "knots previews from_situation from_reference rows offsets lengths sources ends slacks gains "
    "patience steady steady_kept reach later is_unstable"
)
_STEERING = "compensator model planner limits rate_limits bounds known_sizes point"

RECORDS = {
    "profile": Record(Profile, "breaks coefficients"),
    "sector": Record(Sector, "lower upper"),
    "patch": Record(Patch, "sector tensor"),
    "kernel": Record(SectorKernel, "diffusion rows residual"),
    "inverse kernel": Record(InverseKernel, "kernel"),
    "dual kernel": Record(DualKernel, "kernel"),
    "signal": Record(Signal, "name size symbol", "symbol"),
    "gain": Record(Gain, "name matrix symbol", "symbol"),
    "ode": Record(ODE, "name A B C D symbol", "symbol"),
    "end": Record(End, "robin dirichlet joined_to periodic"),
    "pde": Record(ParabolicPDE, f"name diffusion reaction {_PDE}", _PDE, _pde),
    "dead time pipe": Record(DeadTimePipe, f"name velocity reaction {_PIPE}", _PIPE),
    "transport": Record(TransportPDE, f"name velocity reaction {_PIPE}", _PIPE),
    "recorded block": Record(RecordedBlock, "name terms description symbol", "symbol"),
    "terms": Record(Terms, _TERMS, _TERMS),
    "integral term": Record(IntegralTerm, "coefficient test trial"),
    "point term": Record(PointTerm, "z matrix test trial"),
    "named input": Record(ports.NamedInput, "block size name"),
    "named output": Record(ports.NamedOutput, "block size name"),
    "field": Record(ports.Field, "block size"),
    "exchange": Record(ports.Exchange, "block size profile"),
    "division": Record(Division, "pde"),
    "unrolling": Record(Unrolling, "pde"),
    "input": Record(ports.Input, "block size"),
    "output": Record(ports.Output, "block size"),
    "rate": Record(ports.Rate, "block size"),
    "state": Record(ports.State, "block size"),
    "value": Record(ports.Value, "block size z"),
    "slope": Record(ports.Slope, "block size z"),
    "integral": Record(ports.Integral, "block size profile"),
    "boundary": Record(ports.Boundary, "block size z"),
    "source": Record(ports.Source, "block size profile"),
    "point source": Record(ports.PointSource, "block size z order"),
    "coupling": Record(Coupling, f"source target gain derivative {_FLUXES}", _FLUXES),
    "term": Record(Term, "port gain noise derivative"),
    "readout": Record(Readout, "size terms"),
    "graph": Record(CouplingGraph, "blocks couplings", build=_graph),
    "axis map": Record(AxisMap, "old length reflect order"),
    "remap": Record(Remap, "forward"),
    "scaling": Record(Scaling, "pde exponent symbol", "symbol"),
    "mixing": Record(Mixing, "pde T"),
    "similarity": Record(Similarity, "old T new.symbol", "symbol"),
    "shift": Record(Shift, "place amount expand tolerance symbol", "expand tolerance symbol"),
    "volterra": Record(Volterra, "pde kernel reaction tolerance", "tolerance"),
    "feedback": Record(Feedback, "signal law traced_law", build=_feedback),
    "composition": Record(Composition, "changes"),
    "condition": Record(Condition, "name statement holds notable"),
    "step": Record(
        Step,
        "name before change results assigned conditions after dual",
        "assigned conditions after dual",
        _step,
    ),
    "state feedback": Record(StateFeedback, "plant start steps"),
    "observer": Record(Observer, "plant start steps"),
    "compensator": Record(Compensator, f"{_COMPENSATOR} C_expected signals {_COMMISSIONING}"),
    "tuning": Record(_Settings, _TUNING, _TUNING),
    "unsaved tuning": Record(UnsavedTuning, "class_name"),
    "recorded half": Record(RecordedHalf, "plant start is_observer eigenvalues gains"),
    "loop": Record(Loop, "A B C compensator delays"),
    "true delays": Record(TrueDelays, "A B C D times"),
    "delay": Record(Delay, "name time size symbol", "symbol"),
    "constant": Record(Constant, "name value symbol", "symbol"),
    "modal coordinates": Record(ModalCoordinates, "odes readouts shapes"),
    "spectrum": Record(SpectrumCheck, "blocks assigned achieved decay_rate bounded", "bounded"),
    "outcome": Record(CheckedLoop, "size loop spectrum filter_order"),
    "synthesis": Record(ObserverModels, "", build=_models, split=_fields_of_models),
    "trace": Record(Trace, "what result attempts"),
    "small model": Record(SmallModel, "A B B_known C C_controlled C_kept"),
    "planner": Record(Planner, _PLANNER),
    "watched": Record(Watched, "label size readout z"),
    "request": Record(
        Request, "limits rate_limits controlled kept bounds known settling_time preview"
    ),
    "trial": Record(Trial, "settling overshoot overshoot_if_off"),
    "operating point": Record(OperatingPoint, "controlled known kept"),
    "follower": Record(Follower, f"{_STEERING} design request owners trial values"),
    "design": Record(Design, "", build=_design, split=_fields_of_design),
}
