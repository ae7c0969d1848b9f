"""What all blocks have in common."""

from __future__ import annotations

import math
from copy import copy
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self, TypeVar

import numpy as np

from ..errors import ModelError
from ..numerics.arrays import Array
from ..support.pickling import HoldsFunctions
from .ports import Input, Output

B = TypeVar("B", bound="Block")


@dataclass(frozen=True, eq=False, repr=False)
class Block(HoldsFunctions):
    """A subsystem: a frozen value with a name and ports.

    Attributes
    ----------
    name : str
        The block's name, which is unique in a graph.
    symbol : str
        Stands for the block's state in pictures, as matplotlib's mathtext.
    """

    name: str
    symbol: str = field(default="", kw_only=True)

    is_signal: ClassVar[bool] = False

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name:
            raise ModelError(f"A block's first argument is its name, but {self.name!r} was given.")

    @property
    def is_linear(self) -> bool:
        """Whether the block is linear and time-invariant, with no dead time."""
        return True

    def replace(self, **changes: object) -> Self:
        """Return the block that the constructor gives with other values for some arguments.

        Parameters
        ----------
        **changes
            Arguments of the constructor, by name.

        Returns
        -------
        block
            A new block. This one stays as it is.
        """
        arguments: dict[str, Any] = typed_arguments(self) | changes
        return replace(self, **arguments)

    def describe(self) -> str:
        """Return a few words on the kind of block, for messages and pictures.

        Returns
        -------
        str
        """
        return type(self).__name__

    def __repr__(self) -> str:
        return f"<{self.name}: {self.describe()}>"


def store(block: Block, **fields: Any) -> None:
    """Set fields of a frozen block while it is being built."""
    for name, value in fields.items():
        object.__setattr__(block, name, value)


def remember_typed(block: Block, **arguments: Any) -> None:
    """Keep, for `replace`, those arguments whose stored form depends on the others."""
    store(block, _typed=arguments)


def typed_arguments(block: Block) -> dict[str, Any]:
    """Return the arguments that `remember_typed` kept."""
    return dict(vars(block).get("_typed", {}))


def with_fields(block: B, **fields: Any) -> B:
    """Return a copy of a block with fields that are already in their checked form."""
    twin = copy(block)
    store(twin, **fields)
    remember_typed(twin, **{k: v for k, v in typed_arguments(block).items() if k not in fields})
    return twin


def argument_of(block: Block, what: str) -> str:
    """Name one of a block's arguments in a message."""
    return f"{what} of block '{block.name}'"


class LumpedBlock(Block):
    """A block with one input vector and one output vector.

    Attributes
    ----------
    n_inputs, n_outputs, n_states : int
        The sizes of the input, the output and the state.
    """

    n_inputs: int = 1
    n_outputs: int = 1
    n_states: int = 0

    @property
    def input(self) -> Input:
        """The input port."""
        return Input(self, self.n_inputs)

    @property
    def output(self) -> Output:
        """The output port."""
        return Output(self, self.n_outputs)


@dataclass(frozen=True, eq=False, repr=False)
class Signal(LumpedBlock):
    """A named junction: the sum of what is connected to it and what a simulation feeds in."""

    size: int

    is_signal: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        store(self, n_inputs=self.size, n_outputs=self.size)

    def describe(self) -> str:
        """Say that this is a signal, and of what size."""
        return f"signal of size {self.size}"


def checked_result(value: Any, shape: tuple[int, ...], name: str) -> Array:
    """Return what a function of the block `name` gave, as an array of the right shape."""
    array = np.asarray(value, dtype=float)
    if array.shape == shape:
        return array
    # A matrix of another shape is likely transposed, and reshaping it would mix its entries up.
    is_other_matrix = array.ndim > 1 and len(shape) > 1
    if array.size != math.prod(shape) or is_other_matrix:
        raise ModelError(f"Block '{name}' returned the shape {array.shape}, not {shape}.")
    return array.reshape(shape)
