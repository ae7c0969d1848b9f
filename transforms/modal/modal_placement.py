"""The second step of the modal method: move the slow modes."""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from ...blocks.block import with_fields
from ...errors import LayoutError, ModelError
from ...graph.coupling import Coupling
from ...graph.graph import CouplingGraph, extended
from ...graph.readout import Readout
from ...numerics.arrays import Array, as_positive, format_number
from ...numerics.systems.mirroring import mirrored_gain, nearest_gain
from ...support.breakdown import designing
from ...support.names import unknown_name
from ..changes.lumped import Feedback
from ..message_terms import OBSERVER
from ..poles.assignment import assign, check_poles
from ..poles.gain_rules import Poles
from ..poles.pole_choice import FIRST_POLE_SPEED
from ..step import Step, Transformation, message_terms_of
from .modal_split import SLOW

RULES = ("nearest", "mirror", "pairs")
# A moved mode goes this factor past the rate, which covers the error of a smaller model. The
# observer's go a little further, since equal eigenvalues in both halves would be sensitive.
_MARGIN = 1.03
_MARGIN_OF_OBSERVER = 1.15


@dataclass(frozen=True)
class ModalPlacement(Transformation):
    """Move the slow modes that `ModalSplit` has split off, by the feedback u = -K w.

    ``Dual(ModalPlacement(...))`` is its observer. The result is ``K``.

    Parameters
    ----------
    decay_rate : float
        Modes that are slower than this are moved past it.
    poles : Poles, optional
        The eigenvalues for all the split-off modes, or a rule for the gain.
    rule : {"nearest", "mirror", "pairs"}
        Where the modes go if there are no `poles`: no further than needed, and an unstable one to
        its mirror image; or each to its image in the line of the rate; or to well-damped pairs.
    """

    decay_rate: float
    poles: Poles | None = None
    _: KW_ONLY
    rule: str = "nearest"

    def __post_init__(self) -> None:
        as_positive(self.decay_rate, "decay_rate")
        object.__setattr__(self, "poles", check_poles(self.poles))
        if self.rule not in RULES:
            raise ModelError(unknown_name("rule", self.rule, RULES))

    @designing()
    def apply(self, graph: CouplingGraph) -> Step:
        """Find the gain, and close the loop with it.

        Parameters
        ----------
        graph : CouplingGraph
            The graph after `ModalSplit`, with one input.

        Returns
        -------
        Step
        """
        if SLOW not in graph or len(graph.inputs) != 1:
            raise LayoutError(
                f"The step '{self.name}' needs the block '{SLOW}' and one input. Put ModalSplit "
                "before it."
            )
        modes = graph[SLOW]
        signal = graph[graph.inputs[0]]
        B = graph.into(modes.rate).gain(signal.output)
        K = self._gain(modes.A, B)
        law = -K @ Readout.of(modes.state)
        closed = modes.A - B @ K
        # The law's edges are added directly. A rewrite would spend its time on the large matrix of
        # the fast modes, which does not change.
        added = []
        for edge in graph.couplings:
            reads_input = edge.source.key == signal.output.key
            if K.any() and reads_input and edge.target.block is not modes:
                added.append(Coupling(modes.state, edge.target, -edge.gain @ K))
        after = extended(graph, [with_fields(modes, A=closed)], added)
        assigned = {SLOW: np.linalg.eigvals(closed).astype(complex)}
        return Step(
            self.name, graph, Feedback(signal, law), {"K": K}, assigned=assigned, after=after
        )

    def _gain(self, F: Array, B: Array) -> Array:
        terms = message_terms_of(self)
        rate = self.decay_rate
        margin = _MARGIN_OF_OBSERVER if terms is OBSERVER else _MARGIN
        if self.poles is None and self.rule == "nearest":
            return nearest_gain(F, B, rate, margin)
        if self.poles is None and self.rule == "mirror":
            return mirrored_gain(F, B, rate, margin)

        def explain(mode: complex, state: int) -> str:
            return f"{terms.cannot_reach} the mode at {format_number(mode)}."

        pace = rate * margin / FIRST_POLE_SPEED  # so that chosen poles begin at rate * margin
        found = assign(
            F, B, self.poles, name=SLOW, rate=pace, avoid=np.zeros(0), explain=explain, terms=terms
        )
        return found.gain
