"""Whether each block is stable by itself: with its self-loops, and cut off from all others."""

from collections.abc import Iterable

import numpy as np

from ...blocks.block import Block
from ...blocks.distributed.distributed_block import DistributedBlock
from ...blocks.distributed.galerkin import FieldPart
from ...blocks.lumped.lumped_part import LumpedPart
from ...blocks.lumped.ode import ODE
from ...blocks.parts import Part
from ...numerics.functions.bases import LegendreBasis
from ..coupling import Coupling


def own_stability(block: Block, couplings: Iterable[Coupling], pieces: int) -> list[bool | None]:
    """Return a verdict, or None, for each of the equal `pieces` of a block's state."""
    if not block.is_linear or not isinstance(block, ODE | DistributedBlock):
        return [None] * pieces
    part: Part = (
        LumpedPart(block)
        if isinstance(block, ODE)
        else FieldPart(block, LegendreBasis(24, block.length))
    )
    A = np.array(part.A)
    for c in couplings:
        if c.source.block.name == c.target.block.name == block.name:
            rows, through = part.read(c.source)
            if c.derivative or any(
                matrix.any() and port.key == c.target.key for port, matrix in through
            ):
                return [None] * pieces
            A += part.write(c.target) @ c.gain @ rows
    size = len(A) // pieces
    spectra = (np.linalg.eigvals(A[k : k + size, k : k + size]) for k in range(0, len(A), size))
    return [bool(values.real.max() < -1e-13 * abs(values).max()) for values in spectra]
