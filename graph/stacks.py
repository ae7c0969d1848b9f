"""PDEs that are joined end to end, on one common axis."""

from collections.abc import Iterable
from typing import NamedTuple

from ..blocks.block import Block
from ..blocks.distributed.forms.diffusing import DiffusingBlock, ends_of, with_joint
from ..blocks.distributed.forms.distributed_block import DistributedBlock
from ..blocks.distributed.forms.ends import free_end
from .coupling import Coupling


class Layer(NamedTuple):
    """A block, whose own z plus `offset` is the place on the common axis."""

    block: DistributedBlock
    offset: float


def joints_of(blocks: Iterable[Block]) -> dict[str, str]:
    """Return the name of the next layer, for each layer that has one."""
    pdes = {block.name: block for block in blocks if isinstance(block, DistributedBlock)}
    following = {}
    for name, block in pdes.items():
        end = ends_of(block).get(block.start)
        if end is not None and end.joined_to in pdes:
            following[str(end.joined_to)] = name
    return following


def stacks_of(blocks: Iterable[Block]) -> list[list[Layer]]:
    """Return the layers of each wall from left to right. A PDE with no joint is a wall too."""
    pdes = {block.name: block for block in blocks if isinstance(block, DistributedBlock)}
    following = joints_of(pdes.values())
    unplaced = set(pdes)
    stacks = []
    # First layers come first. Layers that form a ring have none, so any of them begins.
    for name in sorted(pdes, key=lambda name: name in following.values()):
        stack = []
        end = pdes[name].start
        while name in unplaced:
            unplaced.remove(name)
            offset = end - pdes[name].start
            stack.append(Layer(pdes[name], offset))
            end = offset + pdes[name].length
            name = following.get(name, "")
        if stack:
            stacks.append(stack)
    return stacks


def unjoined(block: Block, couplings: Iterable[Coupling] = ()) -> Block:
    """Return a block with its own ends, but for those that a coupling still ties to a neighbour."""
    if not isinstance(block, DiffusingBlock):
        return block
    drivers = {(c.source.block.name, c.target.key) for c in couplings}
    ends = [("left_bc", block.left_bc, block.left), ("right_bc", block.right_bc, block.right)]
    freed = {}
    for key, end, port in ends:
        if end.joined_to and (end.joined_to, port.key) not in drivers:
            freed[key] = free_end(block.size)
    return with_joint(block, **freed) if freed else block
