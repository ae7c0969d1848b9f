"""Nonlinear lumped blocks, and the two classes from which a user derives their own."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike

from ...errors import ModelError
from ...numerics.arrays import Array, as_count
from ..block import LumpedBlock, argument_of, remember_typed, store

# The most inputs, outputs or states of a block, so that a mistyped size cannot fill the memory.
_LARGEST_SIZE = 10_000


def _check_sizes(block: LumpedBlock) -> None:
    for size in ("n_inputs", "n_outputs", "n_states"):
        as_count(getattr(block, size), argument_of(block, size), 0, _LARGEST_SIZE)


def _check_function(block: LumpedBlock, argument: str) -> None:
    if not callable(getattr(block, argument)):
        raise ModelError(f"{argument_of(block, argument)} must be a function.")


class StaticBlock(LumpedBlock, ABC):
    """A block without a state. Derive from it to add a nonlinearity of your own.

    ::

        output = evaluate(t, input)

    Derive a frozen dataclass, and write `evaluate`. Give it the fields `n_inputs` and `n_outputs`
    where these are not 1.

    Parameters
    ----------
    name : str
        The block's name, which is unique in a graph.
    symbol : str, optional
        Stands for the block's state in pictures, as matplotlib's mathtext.
    """

    is_linear = False

    @abstractmethod
    def evaluate(self, t: float, u: Array) -> ArrayLike:
        """Return the output.

        Parameters
        ----------
        t : float
            The time.
        u : ndarray
            The input vector.

        Returns
        -------
        array_like
            With `n_outputs` entries.
        """


@dataclass(frozen=True, eq=False, repr=False)
class Nonlinearity(StaticBlock):
    """A static function of the input.

    ::

        output = function(input)

    Parameters
    ----------
    name : str
        The block's name, which is unique in a graph.
    function : callable
        Takes the input vector, and returns the output vector.
    n_inputs, n_outputs : int
        The sizes of these vectors.
    symbol : str, optional
        Stands for the block's state in pictures, as matplotlib's mathtext.
    """

    function: Callable[[Array], ArrayLike]
    _: KW_ONLY
    n_inputs: int = 1
    n_outputs: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_sizes(self)
        _check_function(self, "function")

    def evaluate(self, t: float, u: Array) -> ArrayLike:
        """Return ``function(u)``.

        Parameters
        ----------
        t : float
            The time.
        u : ndarray
            The input vector.

        Returns
        -------
        array_like
            With `n_outputs` entries.
        """
        return self.function(u)

    def describe(self) -> str:
        """Return the kind of block, for messages and pictures.

        Returns
        -------
        str
        """
        return "static nonlinearity"


@dataclass(frozen=True, eq=False, repr=False)
class Saturation(StaticBlock):
    """Limits on a signal.

    ::

        output = min(max(input, lower), upper)

    Parameters
    ----------
    name : str
        The block's name, which is unique in a graph.
    lower, upper : array_like
        The limits, which may be infinite. Lists give each component limits of its own.
    symbol : str, optional
        Stands for the block's state in pictures, as matplotlib's mathtext.
    """

    lower: ArrayLike
    upper: ArrayLike

    def __post_init__(self) -> None:
        super().__post_init__()
        try:
            limits = np.array(np.broadcast_arrays(self.lower, self.upper), float)
            lower, upper = limits.reshape(2, -1)
        except (TypeError, ValueError):
            raise ModelError(
                f"{argument_of(self, 'The limits')} must be numbers, equally many."
            ) from None
        if not (lower < upper).all():
            raise ModelError(f"{argument_of(self, 'The lower limit')} must be below the upper one.")
        remember_typed(self, lower=np.array(self.lower), upper=np.array(self.upper))
        store(self, lower=lower, upper=upper, n_inputs=len(lower), n_outputs=len(lower))

    def evaluate(self, t: float, u: Array) -> Array:
        """Return the input, clipped to the limits.

        Parameters
        ----------
        t : float
            The time.
        u : ndarray
            The input vector.

        Returns
        -------
        ndarray
            With `n_outputs` entries.
        """
        return np.minimum(np.maximum(u, self.lower), self.upper)  # much faster than np.clip

    def describe(self) -> str:
        """Return the kind of block, for messages and pictures.

        Returns
        -------
        str
        """
        return "saturation"


class DynamicBlock(LumpedBlock, ABC):
    """A block with a state w. Derive from it to add a nonlinear ODE of your own.

    ::

        w' = derivative(t, w, input)
        output = measure(t, w)

    Derive a frozen dataclass, and write `derivative`. Give it the fields `n_states`, `n_inputs` and
    `n_outputs` where these are not 1.

    Parameters
    ----------
    name : str
        The block's name, which is unique in a graph.
    symbol : str, optional
        Stands for the block's state in pictures, as matplotlib's mathtext.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> @dataclass(frozen=True)
    ... class Tank(pb.DynamicBlock):
    ...     outlet: float
    ...
    ...     def derivative(self, t, level, inflow):
    ...         return inflow - self.outlet * np.sqrt(level)
    >>> graph = pb.CouplingGraph().connect("u", Tank("tank", outlet=2.0).input)
    >>> pb.steady_state(graph, {"u": 6.0}, guess={"tank": 1.0})["tank"].round(3)
    array([9.])
    """

    n_states: int = 1

    is_linear = False

    @abstractmethod
    def derivative(self, t: float, w: Array, u: Array) -> ArrayLike:
        """Return the time derivative of the state.

        Parameters
        ----------
        t : float
            The time.
        w : ndarray
            The state.
        u : ndarray
            The input vector.

        Returns
        -------
        array_like
            With `n_states` entries.
        """

    def measure(self, t: float, w: Array) -> ArrayLike:
        """Return the output; by default the first `n_outputs` states.

        Parameters
        ----------
        t : float
            The time.
        w : ndarray
            The state.

        Returns
        -------
        array_like
            With `n_outputs` entries.
        """
        return w[: self.n_outputs]


@dataclass(frozen=True, eq=False, repr=False)
class NonlinearODE(DynamicBlock):
    """A nonlinear ODE, given by functions.

    ::

        w' = function(t, w, input)
        output = measurement(t, w)

    Parameters
    ----------
    name : str
        The block's name, which is unique in a graph.
    function : callable
        Takes the time, the state and the input vector, and returns w'.
    n_states, n_inputs : int
        The sizes of the state and the input.
    measurement : callable, optional
        Takes the time and the state, and returns the output. By default the output is the state.
    n_outputs : int, optional
        The size of the output; by default 1 with a measurement, and `n_states` without.
    symbol : str, optional
        Stands for the block's state in pictures, as matplotlib's mathtext.
    """

    function: Callable[[float, Array, Array], ArrayLike]
    _: KW_ONLY
    n_states: int = 1
    n_inputs: int = 1
    measurement: Callable[[float, Array], ArrayLike] | None = None
    n_outputs: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        remember_typed(self, n_outputs=self.n_outputs)
        if not self.n_outputs:
            store(self, n_outputs=1 if self.measurement else self.n_states)
        _check_sizes(self)
        _check_function(self, "function")
        if self.measurement:
            _check_function(self, "measurement")

    def derivative(self, t: float, w: Array, u: Array) -> ArrayLike:
        """Return ``function(t, w, u)``.

        Parameters
        ----------
        t : float
            The time.
        w : ndarray
            The state.
        u : ndarray
            The input vector.

        Returns
        -------
        array_like
            With `n_states` entries.
        """
        return self.function(t, w, u)

    def measure(self, t: float, w: Array) -> ArrayLike:
        """Return ``measurement(t, w)``, or without one the first `n_outputs` states.

        Parameters
        ----------
        t : float
            The time.
        w : ndarray
            The state.

        Returns
        -------
        array_like
            With `n_outputs` entries.
        """
        return self.measurement(t, w) if self.measurement else super().measure(t, w)

    def describe(self) -> str:
        """Return the order of the ODE, for messages and pictures.

        Returns
        -------
        str
        """
        return f"nonlinear ODE of order {self.n_states}"
