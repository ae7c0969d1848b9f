"""PDEs that are joined end to end, on one common axis."""

from collections.abc import Iterable
from typing import NamedTuple

from ..blocks.block import Block
from ..blocks.distributed.diffusing import DiffusingBlock, ends_of, with_joint
from ..blocks.distributed.distributed_block import DistributedBlock
from ..blocks.distributed.ends import free_end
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
    """Return the layers of each wall from left to right. A PDE with no joint is one by itself."""
    pdes = {block.name: block for block in blocks if isinstance(block, DistributedBlock)}
    following, left, stacks = joints_of(pdes.values()), set(pdes), []
    # Layers that form a ring have no first one, so any of them begins.
    for name in sorted(pdes, key=lambda name: name in following.values()):
        stack, end = [], pdes[name].start
        while name in left:
            left.remove(name)
            stack.append(Layer(pdes[name], end - pdes[name].start))
            end = stack[-1].offset + pdes[name].length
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
    loose = [
        key for key, end, port in ends if end.joined_to and (end.joined_to, port.key) not in drivers
    ]
    return with_joint(block, **dict.fromkeys(loose, free_end(block.size))) if loose else block
