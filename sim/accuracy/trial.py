"""One attempt at a task."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

from ...errors import SimulationError
from ...numerics.arrays import Array
from ..modelling.model import Bases, Model


@dataclass(frozen=True)
class Level:
    """A basis for each PDE, and the factor on the tolerances of the time stepping."""

    bases: Bases
    tightening: float = 1.0


@dataclass(eq=False)
class Trial:
    """A solution on one model. X and w have a column for each time, frequency or mode.

    `result` is what the user gets. `regular` marks the columns that lie at no jump of an input,
    where a flux can be infinite. `rtol` is that of the time stepping, or zero if it was exact.
    `times` are those of the columns, if these are states of the graph. `switches` counts
    how often a relay or a PWM has switched before each column. `passed` has further columns of X,
    from between those times.
    """

    model: Model
    X: Array
    w: Array
    result: Any = None
    regular: Array | None = None
    rtol: float = 0.0
    failure: SimulationError | None = None
    times: Array | None = None
    switches: Array | None = None
    passed: Array | None = None


class TooManySteps(Exception):
    """A more accurate run takes so many more steps than the first that it is given up."""


class OutOfWork(TooManySteps):
    """A run would take more work than is left."""


class Discrepancy(NamedTuple):
    """The largest relative difference between two trials, and the quantity that has it."""

    size: float
    where: str
