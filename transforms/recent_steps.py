"""Remember the last steps, so that a redesign repeats only those from the first that changed."""

from collections.abc import Hashable
from dataclasses import is_dataclass
from typing import Any

import numpy as np

from ..errors import DesignWarning, gathered_warnings, warn
from ..graph.graph import CouplingGraph
from ..support.caches import Recent
from .step import Step, Transformation

_STEPS: Recent[tuple[Step, list[str]]] = Recent(32)  # those of about three designs


class _NoValueError(Exception):
    """A step has no key: it holds a user's class or function, which may change what it does."""


def _key_of(value: Any) -> Hashable:
    """Return a key that is equal for equal values of the package's own types."""
    if value is None or isinstance(value, str | int | float | complex):
        return type(value), value
    if isinstance(value, np.ndarray) and value.dtype != object:
        return value.dtype.str, value.shape, value.tobytes()
    if isinstance(value, list | tuple):
        return tuple(map(_key_of, value))
    is_plain = isinstance(value, Transformation) or is_dataclass(value)
    if is_plain and type(value).__module__.startswith("pdeblocks."):
        return type(value), _key_of(sorted(vars(value).items()))
    raise _NoValueError


def applied(transformation: Transformation, name: str, graph: CouplingGraph) -> Step:
    """Return a transformation's step on a graph, remembered or new, and give its warnings."""
    try:
        key = _key_of(transformation), name, graph
    except _NoValueError:
        return transformation.apply(graph)

    def apply() -> tuple[Step, list[str]]:
        with gathered_warnings() as said:
            return transformation.apply(graph), said

    step, messages = _STEPS.get(key, apply)
    for message in messages:
        warn(message, DesignWarning)
    return step
