"""Nonlinear lumped blocks, and the two classes from which a user derives their own."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from ...errors import ModelError
from ...numerics.arrays import Array, as_count
from ..block import LumpedBlock, argument_of, remember_typed, store


class _Nonlinear(LumpedBlock):
    is_linear = False

    def _check(self, *functions: str) -> None:
        for size in ("n_inputs", "n_outputs", "n_states"):
            as_count(getattr(self, size), argument_of(self, size), 0, 10_000)
        for function in functions:
            if not callable(getattr(self, function)):
                raise ModelError(f"{argument_of(self, function)} must be a function.")


class StaticBlock(_Nonlinear, ABC):
    """output = evaluate(t, input). Derive a frozen dataclass, and write `evaluate`.

    Set `n_inputs` and `n_outputs` where they are not 1.
    """

    @abstractmethod
    def evaluate(self, t: float, u: Array) -> Any:
        """Return the output for the input vector u."""


class DynamicBlock(_Nonlinear, ABC):
    """w' = derivative(t, w, input), output = measure(t, w). Derive a frozen dataclass.

    Set `n_states`, `n_inputs` and `n_outputs` where they are not 1.
    """

    n_states: int = 1

    @abstractmethod
    def derivative(self, t: float, w: Array, u: Array) -> Any:
        """Return w' for the state w and the input vector u."""

    def measure(self, t: float, w: Array) -> Any:
        """Return the output; by default the first `n_outputs` states."""
        return w[: self.n_outputs]


@dataclass(frozen=True, eq=False, repr=False)
class Nonlinearity(StaticBlock):
    """output = function(input)."""

    function: Callable[[Array], Any]
    _: KW_ONLY
    n_inputs: int = 1
    n_outputs: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("function")

    def evaluate(self, t: float, u: Array) -> Any:
        """Call the function."""
        return self.function(u)

    def describe(self) -> str:
        return "static nonlinearity"


@dataclass(frozen=True, eq=False, repr=False)
class Saturation(StaticBlock):
    """output = input, clipped to [lower, upper]. Lists of limits make it a vector."""

    lower: Any
    upper: Any

    def __post_init__(self) -> None:
        super().__post_init__()
        try:
            lower, upper = np.array(np.broadcast_arrays(self.lower, self.upper), float).reshape(
                2, -1
            )
        except (TypeError, ValueError):
            raise ModelError(
                f"{argument_of(self, 'The limits')} must be numbers, equally many."
            ) from None
        if not (lower < upper).all():
            raise ModelError(f"{argument_of(self, 'The lower limit')} must be below the upper one.")
        remember_typed(self, lower=np.array(self.lower), upper=np.array(self.upper))
        store(self, lower=lower, upper=upper, n_inputs=len(lower), n_outputs=len(lower))

    def evaluate(self, t: float, u: Array) -> Array:
        """Clip."""
        return np.clip(u, self.lower, self.upper)

    def describe(self) -> str:
        return "saturation"


@dataclass(frozen=True, eq=False, repr=False)
class NonlinearODE(DynamicBlock):
    """w' = function(t, w, input). The output is `measurement(t, w)`, or else the whole state."""

    function: Callable[[float, Array, Array], Any]
    _: KW_ONLY
    n_states: int = 1
    n_inputs: int = 1
    measurement: Callable[[float, Array], Any] | None = None
    n_outputs: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        remember_typed(self, n_outputs=self.n_outputs)
        store(self, n_outputs=self.n_outputs or (1 if self.measurement else self.n_states))
        self._check("function", *["measurement"] * bool(self.measurement))

    def derivative(self, t: float, w: Array, u: Array) -> Any:
        """Call the function."""
        return self.function(t, w, u)

    def measure(self, t: float, w: Array) -> Any:
        """Call the measurement, if there is one."""
        return self.measurement(t, w) if self.measurement else super().measure(t, w)

    def describe(self) -> str:
        return f"nonlinear ODE of order {self.n_states}"
