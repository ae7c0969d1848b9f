"""Whether each block is stable by itself: with its self-loops, and cut off from all others."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ...blocks.block import Block
from ...blocks.distributed.forms.diffusing import ends_of
from ...blocks.distributed.forms.distributed_block import DistributedBlock
from ...blocks.distributed.forms.galerkin import FieldPart
from ...blocks.lumped.lumped_part import LumpedPart
from ...blocks.lumped.ode import ODE
from ...blocks.parts import Part
from ...numerics.arrays import Array
from ...numerics.functions.legendre_basis import LegendreBasis
from ..coupling import Coupling
from ..stacks import unjoined

# Polynomials for each component of a PDE. The verdict needs only the slowest eigenvalues.
_RESOLUTION = 24
# A real part within this fraction of the largest eigenvalue may be a zero, moved by rounding.
_ROUNDING = 1e-13


class Verdict(NamedTuple):
    """What a box says of its block. `is_stable` is None where neither would be fair."""

    word: str
    is_stable: bool | None


STABLE = Verdict("stable", True)
UNSTABLE = Verdict("not stable", False)
MARGINAL = Verdict("marginal", None)
PASSIVE = Verdict("passive", True)
UNKNOWN = Verdict("", None)


def own_stability(
    block: Block, couplings: Iterable[Coupling], pieces: int, *, is_layer: bool
) -> list[Verdict]:
    """Return a verdict for each of the equal `pieces` of a block's state.

    A layer is judged with its joints insulated. If no layer then grows, neither does the wall.
    """
    if is_layer:
        block = unjoined(block)
    if not block.is_linear or not isinstance(block, ODE | DistributedBlock):
        return [UNKNOWN] * pieces
    A = _with_self_loops(block, couplings)
    if A is None or not len(A):
        return [UNKNOWN] * pieces
    size = len(A) // pieces
    verdicts = [_verdict(A[k : k + size, k : k + size]) for k in range(0, len(A), size)]
    return [PASSIVE if is_layer and verdict != UNSTABLE else verdict for verdict in verdicts]


def _with_self_loops(block: ODE | DistributedBlock, couplings: Iterable[Coupling]) -> Array | None:
    """Return a block's matrix with its self-loops, or None.

    It is None for a periodic PDE, and if a self-loop is algebraic or has a time derivative.
    """
    if any(end.periodic.any() for end in ends_of(block).values()):
        return None
    part: Part
    if isinstance(block, ODE):
        part = LumpedPart(block)
    else:
        part = FieldPart(block, LegendreBasis.even(_RESOLUTION, block.length, block.start))
    A = np.array(part.A)
    for coupling in couplings:
        if coupling.source.block.name == coupling.target.block.name == block.name:
            rows, feedthrough = part.read(coupling.source)
            passed_on = [port.key for port, D in feedthrough if D.any()]
            if coupling.derivative or coupling.target.key in passed_on:
                return None
            A += part.write(coupling.target) @ coupling.gain @ rows
    return A


def _verdict(A: Array) -> Verdict:
    values = np.linalg.eigvals(A)
    if abs(values.real.max()) <= _ROUNDING * abs(values).max():
        return MARGINAL
    return STABLE if values.real.max() < 0 else UNSTABLE
