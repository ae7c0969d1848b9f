"""Give an ODE its eigenvalues, and say in the user's terms why that cannot be done."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass

import numpy as np

from ...errors import DesignError, FixedModeError, PoleCountError
from ...numerics.arrays import Array, as_positive, format_numbers
from ...numerics.systems.placement import as_poles, place, split_reachable
from ..message_terms import OBSERVER, MessageTerms
from ..step import Transformation
from .gain_rules import GainRule, Poles
from .pole_choice import choose_poles, relative_gap

# Two numbers that differ by less than this fraction differ only by rounding.
_ROUNDING = 1e-9

# A given pole this near to a fixed mode means that mode, which the user typed with a few digits.
_TYPED_DIGITS = 1e-3


@dataclass(frozen=True, eq=False)
class Assignment:
    """A gain for the pair (F, B), and what it does to the eigenvalues.

    Attributes
    ----------
    gain : ndarray
        The K of F - B K.
    eigenvalues : ndarray
        Those of F - B K.
    fixed : ndarray
        The modes of F that no gain can move.
    unmoved : ndarray
        The modes of F that were free to stay where they are.
    """

    gain: Array
    eigenvalues: Array
    fixed: Array
    unmoved: Array

    def promised(self, horizon: float) -> Array:
        """Return the eigenvalues without those that were left alone and are faster than `horizon`.

        A compensator need not reproduce those, just as it need not reproduce the PDE's fast modes.
        """
        was_left_alone = relative_gap(self.eigenvalues, self.unmoved) < _ROUNDING
        is_fast = self.eigenvalues.real < horizon
        return self.eigenvalues[~(was_left_alone & is_fast)]

    def remark(self) -> str:
        """Return a sentence on the fixed modes, if there are any."""
        if len(self.fixed) == 0:
            return ""
        return f" Its stable mode(s) at {format_numbers(self.fixed)} stay fixed and bound the rate."


@dataclass(frozen=True)
class PoleStep(Transformation):
    """A step that gives an ODE its `poles`, or chooses some that beat `decay_rate` or else mu."""

    poles: Poles | None = None
    _: KW_ONLY
    decay_rate: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "poles", check_poles(self.poles))
        if self.decay_rate is not None:
            as_positive(self.decay_rate, "decay_rate")


def check_poles(poles: Poles | None, what: str = "poles") -> Poles | None:
    """Return the argument `poles` of a step, checked as far as is possible without the plant."""
    if poles is None or isinstance(poles, GainRule):
        return poles
    return tuple(as_poles(poles, what).tolist())


def assign(
    F: Array,
    B: Array,
    poles: Poles | None,
    *,
    name: str,
    rate: float,
    avoid: Array,
    explain: Callable[[complex, int], str],
    terms: MessageTerms,
) -> Assignment:
    """Return the gain for given poles, for chosen ones if `poles` is None, or by a rule.

    Chosen poles beat `rate` and keep clear of `avoid`. `name` is the block's, for messages.
    ``explain(mode, state)`` gives the message for an unstable mode that B does not reach.
    """
    V, fixed = split_reachable(F, B)
    unstable = fixed[fixed.real >= -_ROUNDING * rate]
    if len(unstable) > 0:
        mode = complex(unstable[0])
        raise FixedModeError(explain(mode, _unreached_state(F, B, mode)), mode)
    if isinstance(poles, GainRule):
        gain = poles.gain(F, B, f"block '{name}'", transposed=terms == OBSERVER)
        return Assignment(gain, _stable_eigenvalues(F - B @ gain, name), fixed, unmoved=fixed)

    movable = len(F) - len(fixed)
    to_movable = np.linalg.inv(V)[:movable]
    F_movable = to_movable @ F @ V[:, :movable]
    if poles is None:
        wanted = choose_poles(np.linalg.eigvals(F_movable), rate, np.concatenate([avoid, fixed]))
        unmoved = np.linalg.eigvals(F)
    else:
        wanted = _without_fixed(np.array(poles, dtype=complex), fixed, len(F), name)
        unmoved = fixed
    gain = np.zeros(B.T.shape)
    if movable > 0:
        gain = place(F_movable, to_movable @ B, wanted) @ to_movable
    return Assignment(gain, np.concatenate([wanted, fixed]), fixed, unmoved)


def _unreached_state(F: Array, B: Array, mode: complex) -> int:
    """Return the state, counted from 1, with the largest part in a mode that B does not reach."""
    hautus_matrix = np.hstack([F - mode * np.eye(len(F)), B])
    left_eigenvector = np.linalg.svd(hautus_matrix)[0][:, -1]
    return int(abs(left_eigenvector).argmax()) + 1


def _stable_eigenvalues(closed: Array, name: str) -> Array:
    """Return the eigenvalues that a rule's gain gives, and raise unless they are stable."""
    eigenvalues = np.linalg.eigvals(closed).astype(complex)
    if eigenvalues.real.max() >= 0:
        raise DesignError(
            f"The gain does not stabilise block '{name}': it gives the eigenvalues "
            f"{format_numbers(eigenvalues)}. The gain enters with a minus sign."
        )
    return eigenvalues


def _without_fixed(poles: Array, fixed: Array, order: int, name: str) -> Array:
    """Return the poles to place: the fixed modes may be listed among them, or left out."""
    given = len(poles)
    if given == order:
        for mode in fixed:
            if relative_gap(np.array([mode]), poles)[0] < _TYPED_DIGITS:
                poles = np.delete(poles, abs(poles - mode).argmin())
    if len(poles) == order - len(fixed):
        return poles
    if len(fixed) == 0:
        raise PoleCountError(
            f"Block '{name}' has {order} state(s), so it needs {order} pole(s), not {given}.", name
        )
    raise DesignError(
        f"The mode(s) of block '{name}' at {format_numbers(fixed)} are stable but cannot be moved. "
        f"Give {order - len(fixed)} pole(s) for the others, not {given}."
    )
