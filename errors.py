"""The package's exceptions and warnings."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeAlias

PartialResponse: TypeAlias = Any
"""The `Response` of a simulation, up to the time at which it stopped."""

# A warning points at the first caller whose module is none of these.
_OWN_MODULES = ("pdeblocks.", "contextlib", "functools")

_LISTENER: ContextVar[Callable[[str], None] | None] = ContextVar("listener", default=None)


class PdeblocksError(Exception):
    """Base of every error that pdeblocks raises on purpose."""


class ModelError(PdeblocksError, ValueError):
    """A block, a coupling or an argument does not make sense as given."""


class PlantFileError(ModelError):
    """A plant file cannot be read."""


class LogFileError(ModelError):
    """A log cannot be read, or could be read in two ways."""


class DecimalCommaError(PlantFileError):
    """A number in a plant file has a decimal comma, and the message gives the fix."""


class PoleCountError(ModelError):
    """The poles that were given for a `block` are too many or too few."""

    def __init__(self, message: str, block: str = "") -> None:
        super().__init__(message)
        self.block = block


class DesignFileError(ModelError):
    """A saved design is damaged, or of a newer format."""


class DesignError(PdeblocksError):
    """The method does not apply to this graph, or one of its conditions fails.

    Attributes
    ----------
    trace : Trace or None
        What a design had tried before it gave up.
    """

    trace: Any = None


class FixedModeError(DesignError):
    """A mode is too slow, and no input moves it or no sensor sees it.

    Parameters
    ----------
    message : str
        Where the mode lies, and what to change.
    mode : complex, optional
        Its eigenvalue, which is kept as an attribute.
    """

    def __init__(self, message: str, mode: complex | None = None) -> None:
        super().__init__(message)
        self.mode = mode


class LayoutError(DesignError):
    """A step does not find the blocks and couplings that it needs."""


class NeedsModalError(DesignError):
    """Only the modal method takes this plant, and the message says so."""


class NoMethodError(DesignError):
    """No compensator does what is asked, so another method would not help."""


class ConvergenceError(DesignError):
    """The computed design does not have the eigenvalues that it was meant to have."""


class SimulationError(PdeblocksError):
    """A simulation stopped before its end.

    The parameters `time` and `response` are kept as attributes.

    Parameters
    ----------
    message : str
        Why it stopped.
    time : float, optional
        When it stopped.
    response : Response, optional
        The results up to that time.
    """

    def __init__(
        self, message: str, time: float | None = None, response: PartialResponse | None = None
    ) -> None:
        super().__init__(message)
        self.time = time
        self.response: PartialResponse = response


class DesignWarning(UserWarning):
    """A design was returned, but it promises less than was asked for."""


class FitWarning(UserWarning):
    """A fit was returned, but its values are less certain than they look."""


class InputWarning(UserWarning):
    """An argument or an input is taken in a way that may not be what was meant."""


class ResolutionWarning(UserWarning):
    """A discretisation is too coarse for what it has to represent."""


@contextmanager
def warnings_sent_to(listener: Callable[[str], None]) -> Iterator[None]:
    """Hand the package's warnings to a function. Unlike Python's filters, this is per thread."""
    token = _LISTENER.set(listener)
    try:
        yield
    finally:
        _LISTENER.reset(token)


@contextmanager
def gathered_warnings() -> Iterator[list[str]]:
    """Put this thread's warnings of the package into a list."""
    messages: list[str] = []
    with warnings_sent_to(messages.append):
        yield messages


def add_advice(error: Exception, advice: str) -> None:
    """Append a sentence to an error's message. Its class and its fields stay."""
    error.args = (f"{error} {advice}",)


def expect(value: Any, kind: Any, what: str) -> None:
    """Raise a ModelError unless a value is of a kind, which `what` describes."""
    if not isinstance(value, kind):
        raise ModelError(f"Expected {what}, but got {type(value).__name__}.")


def warn(message: str, category: type[Warning]) -> None:
    """Issue a warning that points at the user's line, however deep in the package it arose."""
    listener = _LISTENER.get()
    if listener is not None:
        listener(message)
        return
    level = 1
    frame = inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith(_OWN_MODULES):
        level += 1
        frame = frame.f_back
    warnings.warn(message, category, stacklevel=level)
