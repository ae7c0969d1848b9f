"""Blocks that delay or sample a signal."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...numerics.arrays import Array, as_count, as_positive
from ..block import LumpedBlock, argument_of, remember_typed, store, typed_arguments
from .gain import LARGEST_SIGNAL
from .ode import ODE


@dataclass(frozen=True, eq=False, repr=False)
class Delay(LumpedBlock):
    """A true dead time.

    ::

        output(t) = input(t - time)

    Its initial state is its past input: a constant, or a function of t from -time to 0.

    Parameters
    ----------
    name : str
        The block's name, which is unique in a graph.
    time : float
        The dead time, which is positive.
    size : int
        The number of components.
    symbol : str, optional
        Stands for the block's state in pictures, as matplotlib's mathtext.
    """

    time: float
    size: int = 1

    is_linear = False

    def __post_init__(self) -> None:
        super().__post_init__()
        size = as_count(self.size, argument_of(self, "The size"), 1, LARGEST_SIGNAL)
        time = as_positive(self.time, argument_of(self, "The time"))
        store(self, time=time, n_inputs=size, n_outputs=size)

    def describe(self) -> str:
        """Return the dead time, for messages and pictures.

        Returns
        -------
        str
        """
        return f"dead time of {self.time:g}"


class Held(LumpedBlock, ABC):
    """A block that acts only at some instants. Its state ends with its held output."""

    is_linear = False

    @abstractmethod
    def sample(self, state: Array, u: Array, t: float = 0.0) -> Array:
        """Return the state just after a sampling instant.

        Parameters
        ----------
        state : ndarray
            The state just before the instant.
        u : ndarray
            The input at the instant.
        t : float
            The instant.

        Returns
        -------
        ndarray
        """


class Sampled(Held):
    """A block that acts at the multiples of its period."""

    period: float


@dataclass(frozen=True, eq=False, repr=False)
class SampledLaw(Sampled):
    """Any sampled law: ``law(t, w, input)`` gives the next w, of size `order`, and the output.

    `marks` has, by the name of a signal, the rows of lower and upper limits that the law keeps.
    """

    period: float
    law: Callable[[float, Array, Array], tuple[Array, Array]]
    order: int
    n_inputs: int = 1
    n_outputs: int = 1
    marks: Mapping[str, Array] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        store(self, n_states=self.order + self.n_outputs)

    def sample(self, state: Array, u: Array, t: float = 0.0) -> Array:
        """Return the next w, and the output to hold."""
        return np.concatenate(self.law(t, state[: self.order], u))

    def describe(self) -> str:
        """Return the period, for messages and pictures."""
        return f"controller, sampled every {self.period:g}"


@dataclass(frozen=True, eq=False, repr=False)
class SampleHold(Sampled):
    """Sample the input at t = 0, period, 2 period, ..., and hold it in between.

    Parameters
    ----------
    name : str
        The block's name, which is unique in a graph.
    period : float
        The time between two samples.
    size : int
        The number of components.
    symbol : str, optional
        Stands for the block's state in pictures, as matplotlib's mathtext.
    """

    period: float
    size: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        size = as_count(self.size, argument_of(self, "The size"), 1, LARGEST_SIGNAL)
        store(self, period=as_positive(self.period, argument_of(self, "The period")))
        store(self, n_inputs=size, n_outputs=size, n_states=size)

    def sample(self, state: Array, u: Array, t: float = 0.0) -> Array:
        """Return the state just after a sampling instant, which is the input.

        Parameters
        ----------
        state : ndarray
            The state just before the instant.
        u : ndarray
            The input at the instant.
        t : float
            The instant, which makes no difference here.

        Returns
        -------
        ndarray
        """
        return u

    def describe(self) -> str:
        """Return the period, for messages and pictures.

        Returns
        -------
        str
        """
        return f"sample and hold every {self.period:g}"


@dataclass(frozen=True, eq=False, repr=False, init=False)
class SampledSystem(Sampled):
    """A difference equation, whose output is held for one period.

    At the times t = k period::

        w[k+1] = A w[k] + B input[k]
        output[k] = C w[k] + D input[k]

    The block's state is w, followed by the held output.

    Parameters
    ----------
    name : str
        The block's name, which is unique in a graph.
    period : float
        The time between two samples.
    A, B, C, D : array_like
        The matrices, in the forms that `ODE` takes. By default B and C are the identity, and D is
        zero.
    symbol : str, optional
        Stands for the block's state in pictures, as matplotlib's mathtext.
    """

    period: float
    A: Array
    # The defaults are attributes of the class too. In a block that is built, all are matrices.
    B: Any = 1.0
    C: Any = 1.0
    D: Any = None

    def __init__(
        self,
        name: str,
        period: float,
        A: ArrayLike,
        B: ArrayLike = 1.0,
        C: ArrayLike = 1.0,
        D: ArrayLike | None = None,
        *,
        symbol: str = "",
    ) -> None:
        store(self, period=period, A=A, B=B, C=C, D=D)
        super().__init__(name, symbol=symbol)  # which calls __post_init__

    def __post_init__(self) -> None:
        super().__post_init__()
        ode = ODE(self.name, self.A, self.B, self.C, self.D)  # which checks the matrices
        store(self, period=as_positive(self.period, argument_of(self, "The period")))
        store(self, A=ode.A, B=ode.B, C=ode.C, D=ode.D)
        store(self, n_inputs=ode.n_inputs, n_outputs=ode.n_outputs)
        store(self, n_states=ode.n_states + ode.n_outputs)
        remember_typed(self, **typed_arguments(ode))

    def sample(self, state: Array, u: Array, t: float = 0.0) -> Array:
        """Return the state just after a sampling instant: the next w, and the output to hold.

        Parameters
        ----------
        state : ndarray
            The state just before the instant.
        u : ndarray
            The input at the instant.
        t : float
            The instant, which makes no difference here.

        Returns
        -------
        ndarray
        """
        return np.asarray(self._system_matrix.dot(np.concatenate([state[: len(self.A)], u])))

    @cached_property
    def _system_matrix(self) -> Array:
        return np.block([[self.A, self.B], [self.C, self.D]])

    def with_next_output(self, state: Array) -> Array:
        """Return the state with the output C w of the coming instant, for a system with D = 0.

        Parameters
        ----------
        state : ndarray
            The state just before the instant.

        Returns
        -------
        ndarray
            The same w, followed by C w.
        """
        w = state[: len(self.A)]
        return np.concatenate([w, self.C @ w])

    def describe(self) -> str:
        """Return the order and the period, for messages and pictures.

        Returns
        -------
        str
        """
        return f"system of order {len(self.A)}, sampled every {self.period:g}"
