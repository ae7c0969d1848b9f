"""The baseline: discretise first, and move the slow eigenvalues of the matrix."""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from ...errors import ModelError
from ...graph.graph import CouplingGraph
from ...graph.rewriting.equations import Equations
from ...numerics.arrays import Array, as_positive, format_number
from ...numerics.linalg.slow_modes import SlowModes, shift_for
from ...support.breakdown import designing
from ..changes.lumped import Feedback
from ..poles.assignment import Assignment, assign, check_poles
from ..poles.gain_rules import Poles
from ..poles.pole_choice import FIRST_POLE_SPEED
from ..polynomial_model import polynomial_model
from ..requirements import only_input
from ..step import Step, Transformation, message_terms_of

# Rounding spreads a k-fold eigenvalue, as of equal lags in series, by eps^(1/k): up to this much.
_SPREAD = 0.1

# A double eigenvalue keeps half its digits, which is enough to check a design against it.
_HIGHEST_MULTIPLICITY = 2

# This many of the modes that stay are promised too. The check of a design then sees if they moved.
_CHECKED_FAST_MODES = 2


@dataclass(frozen=True)
class ModalFeedback(Transformation):
    """Move every mode that is slower than a rate, by pole placement on a discretised plant.

    It is a pipeline by itself, and makes no cascade. ``Dual(ModalFeedback(...))`` is its observer.
    Its results are ``modes``, the slow eigenvalues, and ``gain``, the law as a `Readout`.

    Parameters
    ----------
    decay_rate : float
        The modes that decay more slowly than this are moved.
    poles : Poles, optional
        One for each slow mode, or an `LQR` or a `GivenGain`. By default they are chosen.
    resolution : int
        The polynomials for each component in the model.

    Examples
    --------
    >>> step = pb.ModalFeedback(decay_rate=2.0).apply(pb.standard_plant(Lambda=1, A=4))
    >>> print(step["modes"].real.round(2))
    [4.]
    """

    decay_rate: float
    poles: Poles | None = None
    _: KW_ONLY
    resolution: int = 24

    def __post_init__(self) -> None:
        as_positive(self.decay_rate, "decay_rate")
        object.__setattr__(self, "poles", check_poles(self.poles))

    @designing()
    def apply(self, graph: CouplingGraph) -> Step:
        """Place the slow modes, and close the loop with that law.

        Parameters
        ----------
        graph : CouplingGraph
            A linear plant with one PDE, and one input of as many components.

        Returns
        -------
        Step
        """
        Equations.of(graph)  # refuses a graph that the law cannot be written into
        model = polynomial_model(graph, self.resolution)
        signal = only_input(self, graph)
        A, B, _, _ = model.state_space([signal.name], [])
        modes = SlowModes(A.T, shift_for(A, self.decay_rate))
        count = _count_slow(modes, self.decay_rate, len(A))
        W = modes.subspace(count).T  # W X are the coordinates of the slow modes

        assignment = self._assign(W @ A @ W.T, W @ B, modes.values, count)
        law = model.as_readout(-assignment.gain @ W)
        promised = np.concatenate([assignment.eigenvalues, _next_modes(modes, count)])
        results = {"modes": modes.values[:count], "gain": law}
        return Step(self.name, graph, Feedback(signal, law), results, assigned={"modes": promised})

    def _assign(self, F: Array, B: Array, spectrum: Array, count: int) -> Assignment:
        """Return the gain for the slow system (F, B), which has the first `count` eigenvalues."""
        if isinstance(self.poles, tuple) and len(self.poles) != count:
            raise ModelError(
                f"The plant has {count} slow modes, so give {count} poles, not {len(self.poles)}."
            )
        slow, fast = spectrum[:count], spectrum[count:]
        is_fast_enough = spectrum.real.max() <= -self.decay_rate
        if self.poles is None and is_fast_enough:
            return Assignment(np.zeros(B.T.shape), slow, fixed=np.zeros(0), unmoved=slow)

        terms = message_terms_of(self)

        def explain(mode: complex, state: int) -> str:
            return (
                f"{terms.cannot_reach} the mode at {format_number(mode)}: "
                f"the plant is not {terms.stabilisable}."
            )

        rate = self.decay_rate / FIRST_POLE_SPEED  # so that chosen poles begin at the decay rate
        return assign(
            F, B, self.poles, name="modes", rate=rate, avoid=fast, explain=explain, terms=terms
        )


def _count_slow(modes: SlowModes, decay_rate: float, order: int) -> int:
    """Return how many modes to place: at least one, all slow ones, and on to the next gap."""
    too_slow = np.flatnonzero(modes.values.real > -decay_rate)
    needed = 1 + max(too_slow, default=0)
    return next(count for count in range(needed, order + 1) if modes.is_gap(count))


def _next_modes(modes: SlowModes, placed: int) -> Array:
    """Return the first few modes that stay, up to a gap, without those that rounding scatters."""
    fast = modes.values[placed:]
    for count in range(_CHECKED_FAST_MODES, len(fast)):
        if modes.is_gap(placed + count):
            first = fast[:count]
            is_near = abs(first[:, None] - fast) <= _SPREAD * abs(first)[:, None]
            return first[np.count_nonzero(is_near, axis=1) <= _HIGHEST_MULTIPLICITY]
    return fast[:0]
