"""Give an ODE its eigenvalues, and say in the user's terms why that cannot be done."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from ..errors import DesignError, ModelError
from ..numerics.arrays import Array, as_positive, format_numbers
from ..numerics.linalg.placement import as_poles, place, split_reachable
from .backstepping.targets import choose_poles, gap
from .gain_rules import GainRule
from .message_terms import OBSERVER, Words
from .step import Transformation


@dataclass(frozen=True, eq=False)
class Assignment:
    """A gain and the eigenvalues of F - B gain. The `fixed` cannot move, the `unmoved` need not."""

    gain: Array
    eigenvalues: Array
    fixed: Array
    unmoved: Array

    def promised(self, horizon: float) -> Array:
        """Return the eigenvalues without those that were left alone and are faster than `horizon`.

        Like the PDE's fast modes, those are nothing that a compensator needs to reproduce.
        """
        left = (gap(self.eigenvalues, self.unmoved) < 1e-9) & (self.eigenvalues.real < horizon)
        return self.eigenvalues[~left]

    def remark(self) -> str:
        """Return a sentence on the fixed modes, if there are any."""
        if not len(self.fixed):
            return ""
        return f" Its stable mode(s) at {format_numbers(self.fixed)} stay fixed and bound the rate."


@dataclass(frozen=True)
class PoleStep(Transformation):
    """A step that gives an ODE its `poles`, or chooses some that beat `decay_rate` or else mu."""

    poles: Any = None
    _: KW_ONLY
    decay_rate: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "poles", check_poles(self.poles))
        if self.decay_rate is not None:
            as_positive(self.decay_rate, "decay_rate")


def check_poles(poles: Any, what: str = "poles") -> Any:
    """Return the argument `poles` of a step, checked as far as is possible without the plant."""
    return (
        poles
        if poles is None or isinstance(poles, GainRule)
        else tuple(as_poles(poles, what).tolist())
    )


def assign(
    F: Array,
    B: Array,
    poles: Any,
    *,
    name: str,
    rate: float,
    avoid: Array,
    explain: Callable[[complex, int], str],
    words: Words,
) -> Assignment:
    """Return the gain for given poles, for chosen ones if `poles` is None, or by a rule.

    `explain(mode, state)` words the error for an unstable mode that B does not reach.
    """
    V, fixed = split_reachable(F, B)
    for mode in fixed[fixed.real >= -1e-9 * rate]:
        left = np.linalg.svd(np.hstack([F - mode * np.eye(len(F)), B]))[0][:, -1]
        raise DesignError(explain(mode, int(abs(left).argmax()) + 1))
    if isinstance(poles, GainRule):
        gain = poles._gain(F, B, f"block '{name}'", transposed=words == OBSERVER)
        eigenvalues = np.linalg.eigvals(F - B @ gain).astype(complex)
        if eigenvalues.real.max() >= 0:
            raise DesignError(
                f"The gain does not stabilise block '{name}': it gives the eigenvalues "
                f"{format_numbers(eigenvalues)}. The gain enters with a minus sign."
            )
        return Assignment(gain, eigenvalues, fixed, fixed)
    movable = len(F) - len(fixed)
    reduce = np.linalg.inv(V)[:movable]
    F_part, B_part = reduce @ F @ V[:, :movable], reduce @ B
    if poles is None:
        wanted = choose_poles(np.linalg.eigvals(F_part), rate, np.concatenate([avoid, fixed]))
    else:
        wanted = _without_fixed(np.array(poles, dtype=complex), fixed, len(F), name)
    gain = place(F_part, B_part, wanted) @ reduce if movable else np.zeros(B.T.shape)
    return Assignment(
        gain,
        np.concatenate([wanted, fixed]),
        fixed,
        np.linalg.eigvals(F) if poles is None else fixed,
    )


def _without_fixed(poles: Array, fixed: Array, order: int, name: str) -> Array:
    """Return the poles to place: the fixed modes may be listed among them, or left out."""
    given = len(poles)
    for mode in fixed if given == order else []:
        if gap(np.array([mode]), poles)[0] < 1e-3:
            poles = np.delete(poles, abs(poles - mode).argmin())
    if len(poles) == order - len(fixed):
        return poles
    if not len(fixed):
        raise ModelError(
            f"Block '{name}' has {order} state(s), so it needs {order} pole(s), not {given}."
        )
    raise DesignError(
        f"The mode(s) of block '{name}' at {format_numbers(fixed)} are stable but cannot be moved. "
        f"Give {order - len(fixed)} pole(s) for the others, not {given}."
    )
