"""Judge what rounding to floats costs, and refuse it where that is too much."""

from __future__ import annotations

from typing import TYPE_CHECKING, Protocol

import numpy as np

from ...errors import DesignError
from ...numerics.arrays import TINY, Array
from ...numerics.systems.transfer_matrix import transfer_to_states
from .precision import SINGLE, Precision
from .terms import (
    Terms,
    compensator_of,
    points_on_circle,
    reading_steps,
    terms_of,
    well_conditioned,
)

if TYPE_CHECKING:
    from ..compensator import Compensator

LARGEST_ERROR = 1e-5
"""Rounding may move a signal by this fraction of its size."""

# The modes above a rate read the steps of the inputs. That rate is one of these multiples of the
# loop's decay rate. The best lies where the gain is least, and far from any unstable pole.
_OF_DECAY_RATE = 2.0 ** np.arange(-5, 7)


class Origin(Protocol):
    """What the design that made a compensator knows, and the compensator does not."""

    @property
    def decay_rate(self) -> float:
        """That of its loop."""

    def signal_sizes(self) -> dict[str, int]:
        """Return the size of each signal of the plant."""

    def fault(self, control: Compensator) -> str:
        """Say which of the design's limits a controller misses, or nothing."""

    def rounding_errors(self, control: Compensator, candidates: list[Terms]) -> Array:
        """Return how far y moves if each computes with floats, as a fraction of the set-point."""


def terms_for(control: Compensator, precision: Precision, origin: Origin | None) -> Terms:
    """Return the terms to write. For floats, raise a DesignError if none will do."""
    if precision != SINGLE:
        return terms_of(control)
    plain = well_conditioned(control)
    if origin is None:  # the most that can be judged is the controller while u is set for it
        applied = plain.to_states @ control.B_applied
        watching = plain.A_change - applied @ plain.C, plain.B - applied @ plain.D
        refuse_if(fault_of_filter(*watching, plain.C, plain.D))
        return plain
    rates = _OF_DECAY_RATE * origin.decay_rate * (control.sample_time or 0)
    candidates = [plain, *(reading_steps(plain, rate) for rate in rates)]
    errors = origin.rounding_errors(control, candidates)
    if not errors.min() <= LARGEST_ERROR:
        refuse_if(
            f"the loop is so fragile that rounding moves y by about {errors.min():.0e} of the "
            f"set-point, where {LARGEST_ERROR:.0e} is allowed. Lower limits on the sensitivity and "
            "the noise gain help"
        )
    best = candidates[errors.argmin()]
    A_change, B, C, D = map(SINGLE.rounded, best[:4])
    rounded = best._replace(A_change=A_change, B=B, C=C, D=D)
    refuse_if(origin.fault(compensator_of(rounded, control)))
    return rounded


def fault_of_filter(A_change: Array, B: Array, C: Array, D: Array) -> str:
    """Say how a stable system fails in floats, or nothing if it does not."""
    A_change, B, C, D = map(SINGLE.rounded, (A_change, B, C, D))
    values = np.linalg.eigvals(A_change)
    if (2 * values.real + abs(values) ** 2 >= 0).any():
        return "it is unstable"
    points = points_on_circle(A_change)
    states = transfer_to_states(A_change, B, points)
    effects = transfer_to_states(A_change.T, C.T, points).swapaxes(1, 2)
    # Each term of a sum is rounded by itself, so their errors add in squares.
    in_changes = A_change**2 @ abs(states) ** 2 + B**2
    squares = abs(effects) ** 2 @ in_changes + C**2 @ abs(states) ** 2 + D**2
    sizes = abs(C @ states + D).max(axis=(0, 1)) + TINY
    error = SINGLE.rounding * (np.sqrt(squares.max(axis=(0, 1))) / sizes).max()
    return f"its outputs are off by {error:.1g} of their size" if error > LARGEST_ERROR else ""


def refuse_if(fault: str) -> None:
    """Raise the error for a fault that rounding has caused, if there is one."""
    if fault:
        raise DesignError(
            f"Single precision will not do here: {fault}. Nothing was written. "
            'Use precision="double".'
        )
