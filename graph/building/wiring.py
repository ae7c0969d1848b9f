"""The blocks and couplings that a graph holds, and how they are added and removed."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from ...blocks.block import Block
from ...blocks.distributed.forms.diffusing import before_joint
from ...errors import ModelError
from ...support.names import unknown_name
from ..coupling import Coupling, are_alike
from ..stacks import unjoined


@dataclass(frozen=True, eq=False)
class Wiring:
    """Blocks by name, and couplings whose ports belong to exactly these blocks."""

    blocks: dict[str, Block]
    couplings: tuple[Coupling, ...]

    def block(self, name: str) -> Block:
        """Return the block or signal of a name."""
        if name not in self.blocks:
            raise ModelError(unknown_name("block or signal", name, self.blocks))
        return self.blocks[name]


def wiring_of(blocks: Iterable[Block], couplings: Iterable[Coupling]) -> Wiring:
    """Return the wiring of checked parts, with each port moved to the block of its name.

    Of two blocks with one name, the later takes the place of the earlier.
    """
    named = {block.name: block for block in blocks}
    return Wiring(named, tuple(_moved_to(named, coupling) for coupling in couplings))


def _moved_to(blocks: dict[str, Block], coupling: Coupling) -> Coupling:
    source = blocks[coupling.source.block.name]
    target = blocks[coupling.target.block.name]
    if source is coupling.source.block and target is coupling.target.block:
        return coupling
    return replace(
        coupling,
        source=replace(coupling.source, block=source),
        target=replace(coupling.target, block=target),
    )


def is_same_block(first: Block, second: Block) -> bool:
    """Say whether two blocks are one that the user made, with or without a joint."""
    return before_joint(first) is before_joint(second)


def with_blocks(wiring: Wiring, blocks: Iterable[Block]) -> Wiring:
    """Add the blocks that are new, and refuse one whose name another block has."""
    known = dict(wiring.blocks)
    for block in blocks:
        if not isinstance(block, Block):
            raise ModelError(f"Only blocks can be added to a graph, not {block!r}.")
        own = known.setdefault(block.name, block)
        if not is_same_block(own, block):
            raise ModelError(
                f"The graph already has another block or signal named '{block.name}'. "
                f"Choose another name, or take the graph's own with graph['{block.name}']."
            )
    return Wiring(known, wiring.couplings)


def with_coupling(wiring: Wiring, coupling: Coupling) -> Wiring:
    """Add a coupling, and the blocks at its ends if they are new."""
    wiring = with_blocks(wiring, [coupling.source.block, coupling.target.block])
    return Wiring(wiring.blocks, (*wiring.couplings, _moved_to(wiring.blocks, coupling)))


def without_parts(wiring: Wiring, parts: Sequence[str | Coupling]) -> Wiring:
    """Remove couplings, and blocks by name along with their couplings."""
    names = {wiring.block(part).name for part in parts if not isinstance(part, Coupling)}
    unwanted = [part for part in parts if isinstance(part, Coupling)]
    kept = list(wiring.couplings)
    for coupling in dict.fromkeys(unwanted):  # one that is given twice goes once
        kept.remove(_find(coupling, kept))
    kept = [c for c in kept if names.isdisjoint([c.source.block.name, c.target.block.name])]
    blocks = [unjoined(block, kept) for block in wiring.blocks.values() if block.name not in names]
    return wiring_of(blocks, kept)


def _find(wanted: Coupling, couplings: list[Coupling]) -> Coupling:
    """Return the coupling itself, or else the first one that is like it."""
    if wanted in couplings:
        return wanted
    for coupling in couplings:
        if are_alike(coupling, wanted):
            return coupling
    raise ModelError(f"The coupling {wanted} is not one of this graph's.")
