"""Report a breakdown of the arithmetic, or a lack of memory, as an error of the package."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ..errors import ConvergenceError, DesignError, ModelError, PdeblocksError, SimulationError
from .progress import busy
from .threads import one_thread

_SMALLER = "Ask for a lower resolution, or for fewer times or points."
_LOOK_FOR_HUGE = "Look for a gain or a coefficient that is huge beside the others."


def is_breakdown(error: BaseException) -> bool:
    """Say whether numpy or scipy gave up on a singular matrix, or on one that has overflowed."""
    if isinstance(error, np.linalg.LinAlgError):
        return True
    # scipy has no class for this error, so it is known only by its text.
    return type(error) is ValueError and "infs or NaNs" in str(error)


@contextmanager
def _reported(
    broke_down: type[PdeblocksError], too_large: type[PdeblocksError], work: str, advice: str
) -> Iterator[None]:
    """Run `work` on one BLAS thread. Raise `broke_down` or `too_large` if it fails."""
    try:
        with one_thread():
            yield
    except MemoryError as error:
        raise too_large(f"There is not enough memory for {work}. {_SMALLER}") from error
    except ValueError as error:
        if not is_breakdown(error):
            raise
        raise broke_down(
            f"Double precision is not enough for {work} ({error}). {advice}"
        ) from error


@contextmanager
def designing() -> Iterator[None]:
    """Mark a part of a design. Overflow gives no warning, since every result is checked."""
    advice = "Ask for a slower decay rate, or for a smaller mu and slower poles."
    with (
        busy("Designing"),
        _reported(ConvergenceError, DesignError, "this design", advice),
        np.errstate(all="ignore"),
    ):
        yield


@contextmanager
def analysing() -> Iterator[None]:
    """Mark work on a graph's model, or on a result."""
    with busy("Computing"), _reported(ModelError, ModelError, "this model", _LOOK_FOR_HUGE):
        yield


@contextmanager
def simulating() -> Iterator[None]:
    """Mark a simulation, or the search for a steady state."""
    with (
        busy("Computing"),
        _reported(SimulationError, SimulationError, "this simulation", _LOOK_FOR_HUGE),
    ):
        yield
