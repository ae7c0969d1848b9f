"""Linear ODEs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ...numerics.arrays import Array, as_matrix, as_real, as_square
from ..block import LumpedBlock, argument_of, remember_typed, store
from ..ports import Rate, State
from . import conversions
from .conversions import LinearSystem


@dataclass(frozen=True, eq=False, repr=False, init=False)
class ODE(LumpedBlock):
    """A linear ODE with the state w.

    ::

        w' = A w + B input + rate
        output = C w + D input

    The ports `rate` and `state` reach the state directly. Through them, a second signal enters or
    leaves with a matrix of its own.

    Parameters
    ----------
    name : str
        The block's name, which is unique in a graph.
    A : array_like
        A square matrix. A number is an ODE of order one, and a flat list is a diagonal.
    B, C : array_like
        Matrices. A number is that multiple of the identity. A flat list is a column of B, or a
        row of C.
    D : array_like, optional
        The feedthrough; by default zero.
    symbol : str, optional
        Stands for the block's state in pictures, as matplotlib's mathtext.

    Examples
    --------
    >>> heater = pb.ODE("heater", A=-2.0, B=6.0)
    >>> graph = pb.CouplingGraph().connect("u", heater.input).connect(heater.output, "y")
    >>> pb.steady_state(graph, {"u": 1.0})["y"].round(3)
    array([3.])
    >>> pb.ODE("spring", [[0, 1], [-4, 0]], B=[0, 1], C=[1, 0])
    <spring: ODE of order 2>
    """

    A: Array
    B: Array
    C: Array
    D: Array

    def __init__(
        self,
        name: str,
        A: ArrayLike,
        B: ArrayLike = 1.0,
        C: ArrayLike = 1.0,
        D: ArrayLike | None = None,
        *,
        symbol: str = "",
    ) -> None:
        super().__init__(name, symbol=symbol)
        A = as_square(A, argument_of(self, "A"))
        if D is not None and np.ndim(D) == 0 and D == 0:
            D = None  # a plain zero fits any shape, and not only a square one
        typed = {
            key: None if value is None else as_real(value, argument_of(self, key))
            for key, value in {"B": B, "C": C, "D": D}.items()
        }
        remember_typed(self, **typed)

        B = as_matrix(B, argument_of(self, "B"), rows=len(A))
        C = as_matrix(C, argument_of(self, "C"), columns=len(A))
        n_outputs, n_inputs = len(C), B.shape[1]
        if D is None:
            D = np.zeros((n_outputs, n_inputs))
        D = as_matrix(D, argument_of(self, "D"), n_outputs, n_inputs)
        store(self, A=A, B=B, C=C, D=D, n_states=len(A), n_outputs=n_outputs, n_inputs=n_inputs)

    @classmethod
    def from_transfer_function(cls, name: str, numerator: ArrayLike, denominator: ArrayLike) -> ODE:
        """Return the ODE, in controller form, of a transfer function.

        Its state is not its output: for 1 / (15 s + 1), it is 15 times that. `initial`, a response
        by name and the plots mean the state. To have the output as the state of a lag, write
        ``ODE("name", A=-1 / 15, B=1 / 15)``.

        Parameters
        ----------
        name : str
            The block's name, which is unique in a graph.
        numerator, denominator : array_like
            The coefficients, with the highest power of s first.

        Returns
        -------
        ODE

        Raises
        ------
        ModelError
            If the transfer function is not proper, or has no pole.

        Examples
        --------
        >>> lag = pb.ODE.from_transfer_function("lag", [1], [0.5, 1])
        >>> lag.A
        array([[-2.]])
        """
        A, B, C, D = conversions.from_fractions(name, [[(numerator, denominator)]])
        return cls(name, A, B, C, D if D.any() else None)

    @classmethod
    def from_system(cls, name: str, system: LinearSystem) -> ODE:
        """Return the ODE of a linear system from python-control or scipy.

        The entries of a matrix of transfer functions share their common poles. The result depends
        neither on the unit of time nor on python-control's global defaults.

        Parameters
        ----------
        name : str
            The block's name, which is unique in a graph.
        system : LinearSystem
            A state-space system, a transfer function or a matrix of them, in continuous time.

        Returns
        -------
        ODE

        Raises
        ------
        ModelError
            If the system is sampled, is not proper, or has no pole.
        """
        A, B, C, D = conversions.from_system(name, system)
        return cls(name, A, B, C, D if np.any(D) else None)

    @property
    def state(self) -> State:
        """The output port that gives w."""
        return State(self, self.n_states)

    @property
    def rate(self) -> Rate:
        """The input port that adds to w'."""
        return Rate(self, self.n_states)

    def describe(self) -> str:
        """Return the order of the ODE, for messages and pictures.

        Returns
        -------
        str
        """
        return f"ODE of order {self.n_states}"
