"""The modal method from a decay rate alone, and the causes for which it fails."""

import networkx as nx
import numpy as np

from ...errors import ConvergenceError, DesignError, add_advice, gathered_warnings
from ...graph.dead_times import with_transports, without_open_dead_times
from ...graph.graph import CouplingGraph
from ...graph.signals import fades, loop_view, measured_output, side_groups
from ...loops.frequencies import frequency_grid
from ...loops.spectrum_check import badness_of_rate, promises_less
from ...numerics.arrays import format_number
from ...numerics.linalg.assembly import dense
from ...numerics.linalg.slow_part import least_noise_gain
from ...numerics.systems.transfer_matrix import transfer
from ...sim.accuracy.first_bases import first_bases
from ...sim.modelling.model import Model
from ...support.progress import progress
from ...support.trace import Trace, attempt
from ...transforms.dual_step import Dual
from ...transforms.modal.fixed_modes import fixed_mode_error, leading_mode, too_fast
from ...transforms.modal.modal_placement import RULES, ModalPlacement
from ...transforms.modal.modal_split import SLOW, ModalSplit
from ...transforms.modal.slow_model import slow_model
from ...transforms.pipeline import Pipeline
from ...transforms.step import Step
from ..halves.chain_half import Observer, StateFeedback
from ..halves.pair import ControlledPlant, Pair
from ..models.observer_models import ObserverModels
from ..models.truncated import TruncatedModels
from .method import Half, Method

# The first rule's design is taken at once up to this peak sensitivity. Otherwise the others are
# tried.
_GOOD_SENSITIVITY = 3.0
# Beyond this one, an error of a millionth in the plant's response can make the loop unstable.
_HOPELESS_SENSITIVITY = 1e6
# An unstable mode whose path from u to y is this much weaker than the plant's is the cause of that.
_FAINT = 1e-3
# The plant's own gain is read at this multiple of the rate: off the axis, where undamped modes lie.
_TYPICAL_POINT = 0.1 + 1j
_MARGINAL = 1e-6  # rounding moves a double eigenvalue at zero by less
# For a plant that needs a low pass, these multiples of the fastest assigned eigenvalue are tried.
# A lower one makes the loop more sensitive, so the first that gives the rate is taken.
_LOW_PASSES = (8, 4, 2)
_PER_DECADE = 8  # a coarse grid of frequencies, since the peak only ranks the rules


class ModalMethod(Method):
    """Split off the modes that are too slow, and move only those. It takes any linear graph."""

    name = "modal"

    def halves(self, plant: CouplingGraph, decay_rate: float) -> tuple[Half, Half]:
        pair = self.observer_models(ControlledPlant.of(plant, None), decay_rate).pair
        return pair.feedback, pair.observer

    def observer_models(self, plant: ControlledPlant, decay_rate: float) -> ObserverModels:
        view = with_transports(loop_view(plant.graph))
        pairs: dict[str, Pair] = {}
        peaks: dict[ObserverModels, float] = {}  # the peak sensitivity of each plain loop

        def least() -> float:
            return min(peaks.values(), default=np.inf)

        with progress("Placing the slow modes") as report:
            split = Pipeline(ModalSplit(decay_rate)).run(view).steps[0]
            for number, rule in enumerate(RULES, start=1):
                report(number / (len(RULES) + 1))
                with attempt(f"the rule '{rule}'", DesignError) as trace, gathered_warnings():
                    pairs[rule] = self._placed(plant, view, split, decay_rate, rule)
                    models = TruncatedModels(pairs[rule])
                    peaks[models] = _peak_sensitivity(models, decay_rate, trace)
                if least() <= _GOOD_SENSITIVITY:
                    break
            is_fading = fades(view)
            for multiple in () if is_fading else _LOW_PASSES:
                if least() <= _HOPELESS_SENSITIVITY:
                    break
                for rule, pair in pairs.items():
                    what = f"the rule '{rule}' with a low pass at {multiple} times the fastest pole"
                    with attempt(what, DesignError) as trace, gathered_warnings():
                        models = TruncatedModels(pair, multiple * float(abs(pair.assigned).max()))
                        peaks[models] = _peak_sensitivity(models, decay_rate, trace)
        if least() > _HOPELESS_SENSITIVITY:
            raise ConvergenceError(_cause_of_failure(split, decay_rate, is_fading=is_fading))
        return min(peaks, key=peaks.__getitem__)

    def _placed(
        self, plant: ControlledPlant, view: CouplingGraph, split: Step, rate: float, rule: str
    ) -> Pair:
        placement = ModalPlacement(rate, rule=rule)
        feedback_steps = [split, *Pipeline(placement).run(split.after).steps]
        observer_steps = [split, *Pipeline(Dual(placement)).run(split.after).steps]
        feedback = StateFeedback(plant.graph, view, feedback_steps)
        return Pair(plant, feedback, Observer(plant.graph, view, observer_steps), self.name, rate)


def _peak_sensitivity(models: ObserverModels, rate: float, trace: Trace) -> float:
    """Return the plain loop's peak, roughly, or infinity if it misses its rate."""
    plain = models.plain
    trace.result = "the loop misses its decay rate"
    # A plant that is fast enough as it is may have no mode but those of a dead time's model, and
    # those differ from one model to the next.
    is_idle = not plain.loop.compensator.C.any() and plain.spectrum.decay_rate >= rate
    if (badness_of_rate(plain.spectrum) > 1 and not is_idle) or promises_less(plain.spectrum, rate):
        return np.inf
    G, C = plain.loop.responses(frequency_grid(models.pair.assigned, None, _PER_DECADE))
    S = np.linalg.inv(np.eye(G.shape[1]) - G @ C)
    peak = float(np.linalg.norm(S, 2, axis=(1, 2)).max())
    trace.result = f"the peak sensitivity is about {peak:.3g}"
    return np.inf if np.isnan(peak) else peak


def _cause_of_failure(split: Step, rate: float, *, is_fading: bool) -> str:
    """Say why the slow modes cannot be moved, although the signals reach and see each."""
    graph = split.after
    modes = split["modes"]
    A, B, C, _ = Model(graph, {}).state_space(graph.inputs, graph.outputs)
    count = np.sum(modes.real > -rate)
    if modes[0].real > 0:
        n_slow = graph[SLOW].n_states
        values, vectors = np.linalg.eig(A[:n_slow, :n_slow])
        k = values.real.argmax()
        residue = np.outer(C[:, :n_slow] @ vectors[:, k], np.linalg.solve(vectors, B[:n_slow])[k])
        typical = np.linalg.norm(transfer(A, B, C, np.array([rate * _TYPICAL_POINT]))[0], 2)
        # The Hankel singular value of one mode is its residue over twice its growth rate.
        if np.linalg.norm(residue, 2) < _FAINT * typical * 2 * modes[0].real:
            bound = least_noise_gain(A, B, C, rate)
            return too_fast(slow_model(split.before, rate)[0], rate, bound)
    if not is_fading:
        return (
            "The output does not fade at high frequency, since the input reaches it with no lag "
            "in between. The modes that no model of finite order has then keep the loop from the "
            f"decay rate {rate:g}. Ask for a slower rate, or give the actuator or sensor its lag."
        )
    return (
        f"The plant has {count} modes slower than the decay rate {rate:g}, from "
        f"{format_number(modes[0])} on. Moving them all with {B.shape[1]} input(s) and {len(C)} "
        "sensor(s) makes a loop that the smallest error destroys. Ask for a slower decay rate, or "
        "add actuators and sensors."
    )


def check_bystanders(plant: CouplingGraph, rate: float) -> None:
    """Refuse a block beside the loop that is unstable, or a slow PDE that the sensors feel."""
    network = plant.to_networkx()
    for group in side_groups(plant):
        others = [name for name in plant if name not in group]
        own = without_open_dead_times(plant.without(*others))
        if not all(block.is_linear for block in own.blocks.values()):
            continue
        model = Model(own, first_bases(own, None, "legendre"))
        if not model.size:
            continue
        value, left, right = leading_mode(dense(model.A), rate)
        # A slow filter, or an integrator that adds up the energy used, is no fault of the loop.
        is_seen = any(nx.has_path(network, name, measured_output(plant)) for name in group)
        limit = -rate if is_seen and model.fields else _MARGINAL * max(rate, abs(value))
        if value.real > limit:
            vectors = (left, right) if is_seen else (right, left)
            error = fixed_mode_error(model, value, *vectors, rate, is_input=is_seen)
            names = ", ".join(repr(name) for name in own if not own[name].is_signal)
            add_advice(error, f"If it does not matter, design for plant.without({names}).")
            raise error
