"""Blocks with a boundary condition at each end, which can be joined as the layers of a wall."""

from __future__ import annotations

from copy import copy
from typing import TypeVar

import numpy as np

from ..block import Block, store
from ..ports import Boundary
from .distributed_block import DistributedBlock
from .ends import End

D = TypeVar("D", bound="DiffusingBlock")


class DiffusingBlock(DistributedBlock):
    """A distributed block of second order in z, with the ends `left_bc` and `right_bc`."""

    left_bc: End
    right_bc: End

    @property
    def left(self) -> Boundary:
        """The input port g of the boundary condition at z = 0."""
        return self.boundary(0.0)

    @property
    def right(self) -> Boundary:
        """The input port g of the boundary condition at z = length."""
        return self.boundary(self.length)


def ends_of(block: Block) -> dict[float, End]:
    """Return a block's boundary conditions by their z; none, if it does not diffuse."""
    if not isinstance(block, DiffusingBlock):
        return {}
    return {0.0: block.left_bc, block.length: block.right_bc}


def with_joint(block: D, neighbour: str | None) -> D:
    """Return a block with a left end that takes a neighbour's value, or is free again."""
    left = End(np.zeros(block.size), np.full(block.size, neighbour is not None), neighbour)
    twin = copy(block)
    store(twin, left_bc=left, _before_joint=before_joint(block))
    return twin


def before_joint(block: Block) -> Block:
    """Return the block that the user made, before any joint changed its end."""
    return vars(block).get("_before_joint", block)
