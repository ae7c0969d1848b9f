"""Blocks that delay or sample a signal."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...numerics.arrays import as_count, as_positive
from ..block import LumpedBlock, argument_of, remember_typed, store, typed_arguments
from .ode import ODE


@dataclass(frozen=True, eq=False, repr=False)
class Delay(LumpedBlock):
    """output(t) = input(t - time): a true dead time.

    Its initial value is its past input: a constant, or a function of t from -time to 0.
    """

    time: float
    size: int = 1

    is_linear = False

    def __post_init__(self) -> None:
        super().__post_init__()
        size = as_count(self.size, argument_of(self, "The size"), 1, 1000)
        store(
            self,
            time=as_positive(self.time, argument_of(self, "The time")),
            n_inputs=size,
            n_outputs=size,
        )

    def describe(self) -> str:
        return f"dead time of {self.time:g}"


class Sampled(LumpedBlock, ABC):
    """A block that acts at multiples of its period. Its state ends with its held output."""

    period: float

    is_linear = False

    @abstractmethod
    def sample(self, state: Any, u: Any) -> Any:
        """Return the state just after a sampling instant."""


@dataclass(frozen=True, eq=False, repr=False)
class SampleHold(Sampled):
    """Sample the input at t = 0, period, 2 period, ..., and hold it in between."""

    period: float
    size: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        size = as_count(self.size, argument_of(self, "The size"), 1, 1000)
        store(self, period=as_positive(self.period, argument_of(self, "The period")))
        store(self, n_inputs=size, n_outputs=size, n_states=size)

    def sample(self, state: Any, u: Any) -> Any:
        return u

    def describe(self) -> str:
        return f"sample and hold every {self.period:g}"


@dataclass(frozen=True, eq=False, repr=False)
class SampledSystem(Sampled):
    """w[k+1] = A w[k] + B input[k], whose output C w[k] + D input[k] is held for one period."""

    period: float
    A: Any
    B: Any = 1.0
    C: Any = 1.0
    D: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        ode = ODE(self.name, self.A, self.B, self.C, self.D)
        store(self, period=as_positive(self.period, argument_of(self, "The period")))
        store(
            self, A=ode.A, B=ode.B, C=ode.C, D=ode.D, n_inputs=ode.n_inputs, n_outputs=ode.n_outputs
        )
        store(self, n_states=ode.n_states + ode.n_outputs)
        remember_typed(self, **typed_arguments(ode))

    def sample(self, state: Any, u: Any) -> Any:
        w = state[: len(self.A)]
        return np.concatenate([self.A @ w + self.B @ u, self.C @ w + self.D @ u])

    def with_next_output(self, state: Any) -> Any:
        """Return the state with the output C w of the coming instant, for D = 0."""
        w = state[: len(self.A)]
        return np.concatenate([w, self.C @ w])

    def describe(self) -> str:
        return f"system of order {len(self.A)}, sampled every {self.period:g}"
