"""The baseline: discretise first, and move the slow eigenvalues of the matrix."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from ...errors import ModelError
from ...graph.graph import CouplingGraph
from ...numerics.arrays import Array, as_positive, format_number
from ...numerics.linalg.slow_modes import SlowModes, shift_for
from ...sim.model import Model
from ...support.breakdown import designing
from ..assignment import Assignment, assign, check_poles
from ..backstepping.roles import Roles
from ..changes.lumped import Feedback
from ..step import Step, Transformation, terms_of

# Rounding spreads a k-fold eigenvalue, as of equal lags in series, by eps^(1/k): up to this much.
_SPREAD = 0.1


def _well_defined(modes: Array, spectrum: Array) -> Array:
    """Return those modes that are no part of a triple or higher eigenvalue of the spectrum."""
    near = abs(modes[:, None] - spectrum) <= _SPREAD * abs(modes)[:, None]
    return modes[near.sum(axis=1) <= 2]


@dataclass(frozen=True)
class ModalFeedback(Transformation):
    """Move every mode that is slower than `decay_rate`, on a model of `resolution` polynomials.

    It is a pipeline by itself, and makes no cascade. `Dual(ModalFeedback(...))` is its observer.
    `poles` are for those modes, and are chosen if left out. Results: modes, and the weights `gain`.
    """

    decay_rate: float
    poles: Any = None
    _: KW_ONLY
    resolution: int = 24

    def __post_init__(self) -> None:
        as_positive(self.decay_rate, "decay_rate")
        object.__setattr__(self, "poles", check_poles(self.poles))

    @designing()
    def apply(self, graph: CouplingGraph) -> Step:
        """Place the slow modes, and close the loop with that law."""
        roles, words, model = Roles.find(self, graph), terms_of(self), Model(graph, self.resolution)
        A, B, _, _ = model.state_space([roles.signal.name], [])
        modes = SlowModes(A.T, shift_for(A, self.decay_rate))
        needed = 1 + max(np.nonzero(modes.values.real > -self.decay_rate)[0], default=0)
        count = next(k for k in range(needed, len(A) + 1) if modes.is_gap(k))
        W, rest = modes.subspace(count).T, modes.values[count:]

        def explain(mode: complex, _: int) -> str:
            cause = f"the plant is not {words.stabilisable}"
            return f"{words.cannot} the mode at {format_number(mode)}: {cause}."

        if isinstance(self.poles, tuple) and len(self.poles) != count:
            raise ModelError(
                f"The plant has {count} slow modes, so give {count} poles, not {len(self.poles)}."
            )
        # Chosen poles begin at 1.2 times the rate that they are given.
        rate = self.decay_rate / 1.2
        if self.poles is None and modes.values.real.max() <= -self.decay_rate:
            own = modes.values[:count]  # nothing is too slow, so nothing moves
            result = Assignment(np.zeros((B.shape[1], len(W))), own, own[:0], own)
        else:
            result = assign(
                W @ A @ W.T,
                W @ B,
                self.poles,
                name="modes",
                rate=rate,
                avoid=rest,
                explain=explain,
                words=words,
            )
        law = model.as_readout(-result.gain @ W)
        kept = rest[: next((k for k in range(2, len(rest)) if modes.is_gap(count + k)), 0)]
        kept = _well_defined(kept, rest)
        assigned = {"modes": np.concatenate([result.eigenvalues, kept])}
        results = {"modes": modes.values[:count], "gain": law}
        return Step(self.name, graph, Feedback(roles.signal, law), results, assigned=assigned)
