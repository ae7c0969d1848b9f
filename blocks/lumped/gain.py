"""Gains, sums and constants."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...errors import ModelError
from ...numerics.arrays import Array, as_count, as_matrix, as_real
from ..block import LumpedBlock, argument_of, store
from ..ports import Selection

# A signal has at most this many components, so that a mistyped size cannot fill the memory.
LARGEST_SIGNAL = 1000
_MOST_SUMMED = 10_000  # components of all terms of a sum; the same reason


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Gain(LumpedBlock):
    """A constant matrix between two signals.

    ::

        output = matrix @ input

    Parameters
    ----------
    name : str
        The block's name, which is unique in a graph.
    matrix : array_like
        A number or a matrix. A flat list is one row, so ``[1, -1]`` subtracts two signals.
    symbol : str, optional
        Stands for the block's state in pictures, as matplotlib's mathtext.
    """

    matrix: Array

    def __init__(self, name: str, matrix: ArrayLike, *, symbol: str = "") -> None:
        store(self, matrix=matrix)
        super().__init__(name, symbol=symbol)  # which calls __post_init__

    def __post_init__(self) -> None:
        super().__post_init__()
        what = argument_of(self, "The matrix")
        matrix = as_matrix(np.atleast_2d(as_real(self.matrix, what)), what)
        store(self, matrix=matrix, n_outputs=len(matrix), n_inputs=matrix.shape[1])

    def describe(self) -> str:
        """Return the size of the matrix, for messages and pictures.

        Returns
        -------
        str
        """
        return f"gain of size {self.n_outputs} x {self.n_inputs}"


class Sum(Gain):
    """A sum of terms of one size, each with its sign.

    For the signs ``"+-"``::

        output = term(0) - term(1)

    Parameters
    ----------
    name : str
        The block's name, which is unique in a graph.
    signs : str
        A ``+`` or a ``-`` for each term.
    size : int
        The number of components of each term.
    symbol : str, optional
        Stands for the block's state in pictures, as matplotlib's mathtext.
    """

    def __init__(self, name: str, signs: str = "++", size: int = 1, *, symbol: str = "") -> None:
        if not isinstance(signs, str) or not signs or set(signs) - {"+", "-"}:
            raise ModelError(f"The signs of block '{name}' must be a string such as '+-'.")
        size = as_count(size, f"The size of block '{name}'", 1, LARGEST_SIGNAL)
        if len(signs) * size > _MOST_SUMMED:
            raise ModelError(
                f"Block '{name}' has {len(signs):,} terms of size {size}, and the limit is "
                f"{_MOST_SUMMED:,} components in all."
            )
        factors = [1.0 if sign == "+" else -1.0 for sign in signs]
        super().__init__(name, np.kron(factors, np.eye(size)), symbol=symbol)

    def replace(self, **changes: object) -> "Sum":
        """Return the sum that the constructor gives with other values for some arguments.

        Parameters
        ----------
        **changes
            Arguments of the constructor, by name.

        Returns
        -------
        Sum
        """
        size = self.n_outputs
        signs = "".join("+" if factor > 0 else "-" for factor in self.matrix[0, ::size])
        now = {"name": self.name, "signs": signs, "size": size, "symbol": self.symbol}
        arguments: dict[str, Any] = now | changes
        return Sum(**arguments)

    def term(self, index: int) -> Selection:
        """Return the input port of one term.

        Parameters
        ----------
        index : int
            The term's place among the signs, counted from 0.

        Returns
        -------
        input port
        """
        size = self.n_outputs
        n_terms = self.n_inputs // size
        index = as_count(index, argument_of(self, "A term's index"), 0, n_terms - 1)
        return self.input[index * size : (index + 1) * size]

    def describe(self) -> str:
        """Return the kind of block, for messages and pictures.

        Returns
        -------
        str
        """
        return "sum"


@dataclass(frozen=True, eq=False, repr=False)
class Constant(LumpedBlock):
    """A fixed output, such as a feed, an ambient temperature or an operating point.

    Parameters
    ----------
    name : str
        The block's name, which is unique in a graph.
    value : array_like
        The output: a number, or a list with one for each component.
    symbol : str, optional
        Stands for the block's state in pictures, as matplotlib's mathtext.
    """

    value: ArrayLike

    is_linear = False

    def __post_init__(self) -> None:
        super().__post_init__()
        value = as_real(self.value, argument_of(self, "The value")).ravel()
        store(self, value=value, n_outputs=len(value), n_inputs=0)

    def describe(self) -> str:
        """Return the kind of block, for messages and pictures.

        Returns
        -------
        str
        """
        return "constant"
