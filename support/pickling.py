"""Pickle values that hold lambdas or a notebook's functions, which pickle alone refuses."""

import pickle
from contextvars import ContextVar
from copy import deepcopy
from typing import Any

import cloudpickle

_IN_CLOUDPICKLE = ContextVar("in_cloudpickle", default=False)


def dumps(value: Any) -> bytes:
    """Pickle a value together with the code of its functions."""
    token = _IN_CLOUDPICKLE.set(True)
    try:
        return bytes(cloudpickle.dumps(value))
    finally:
        _IN_CLOUDPICKLE.reset(token)


class Portable:
    """Stands for `value`, and unpickles as that value, with the code of its functions."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __reduce__(self) -> tuple[Any, ...]:
        return pickle.loads, (dumps(self.value),)

    def __deepcopy__(self, memo: dict[int, Any]) -> Any:
        return deepcopy(self.value, memo)


def portable(value: Any) -> Any:
    """Return a value in the form in which it pickles with its functions."""
    # A function may refer to the object that holds it. Wrapping it again would never end.
    return value if _IN_CLOUDPICKLE.get() else Portable(value)


def portable_or_none(value: Any) -> Any:
    """Return `portable(value)`, or None for a value that does not pickle in any form."""
    if not _IN_CLOUDPICKLE.get():
        try:
            dumps(value)
        except Exception:  # a user's object may raise anything when it is taken apart
            return None
    return portable(value)


def unwrapped(value: Any) -> Any:
    """Return the value that a `Portable` stands for, if it has not been through pickle."""
    return value.value if isinstance(value, Portable) else value


class HoldsFunctions:
    """A base for classes that have a user's functions among their attributes."""

    def __getstate__(self) -> dict[str, Any]:
        return {key: portable(item) if callable(item) else item for key, item in vars(self).items()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({key: unwrapped(item) for key, item in state.items()})
