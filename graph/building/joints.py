"""Couple two PDEs: end to end as layers, or point by point along their domain."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ...blocks.distributed.coefficients import Coefficient
from ...blocks.distributed.diffusing import DiffusingBlock, with_joint
from ...blocks.distributed.distributed_block import DistributedBlock
from ...blocks.distributed.ends import End
from ...blocks.ports import Boundary, Exchange, Field
from ...errors import ModelError
from ...numerics.arrays import Array, as_vector
from ..coupling import Coupling
from .connections import connected, require_undriven
from .wiring import Wiring, unjoined, wiring_of, with_blocks, with_coupling

Conductivities: TypeAlias = Sequence[ArrayLike]
"""A pair with an entry for each of two layers: a number, or a list with one for each component."""


def joined(
    wiring: Wiring,
    first: DiffusingBlock,
    second: DiffusingBlock,
    conductivity: Conductivities | None,
) -> Wiring:
    """Return the wiring in which the right end of `first` meets the left end of `second`."""
    are_pdes = isinstance(first, DiffusingBlock) and isinstance(second, DiffusingBlock)
    if not are_pdes or first.size != second.size:
        raise ModelError("Only two PDEs with the same number of components can be joined.")
    wiring = with_blocks(wiring, [unjoined(first), unjoined(second)])
    # The graph's own versions of the blocks, which earlier joints may have changed.
    left: Any = wiring.blocks[first.name]
    right: Any = wiring.blocks[second.name]
    _require_unused(wiring, left.right, left.right_bc)
    _require_unused(wiring, right.left, right.left_bc)
    if conductivity is None:
        conductivity = left.diffusion.diagonal(left.length), right.diffusion.diagonal(0.0)
    ratio = _conductivity_ratio(conductivity, left.size)

    # The second layer is given the value, and hands back the flux.
    right = with_joint(right, left.name)
    wiring = wiring_of([*wiring.blocks.values(), right], wiring.couplings)
    wiring = connected(wiring, left.at(left.length), right.left)
    return connected(wiring, right.slope(0), left.right, np.diag(ratio))


def _require_unused(wiring: Wiring, boundary: Boundary, end: End) -> None:
    """Refuse an end that has a coupling or a boundary condition of its own."""
    require_undriven(wiring, boundary, np.arange(boundary.size))
    if end.robin.any() or end.dirichlet.any():
        raise ModelError(f"The boundary {boundary} is given twice: by its block, and by the joint.")


def _conductivity_ratio(conductivity: Conductivities, size: int) -> Array:
    """Return the second layer's conductivity over the first one's, for each component."""
    if not isinstance(conductivity, list | tuple) or len(conductivity) != 2:
        raise ModelError("conductivity must be a pair: one value, or list, for each PDE.")
    first = as_vector(conductivity[0], "conductivity", size)
    second = as_vector(conductivity[1], "conductivity", size)
    if (first <= 0).any() or (second <= 0).any():
        raise ModelError(f"conductivity must be positive, but is {conductivity}.")
    return second / first


def with_exchange(
    wiring: Wiring, source: DistributedBlock, target: DistributedBlock, rate: Coefficient
) -> Wiring:
    """Return the wiring in which rate(z) x_source(z) adds to the equation of the target."""
    are_pdes = isinstance(source, DistributedBlock) and isinstance(target, DistributedBlock)
    if not are_pdes or source.length != target.length or source.name == target.name:
        raise ModelError("Only two PDEs of the same length can be coupled along the domain.")
    profile = target.source(rate).profile
    size = source.size
    if profile.shape[1] != size:
        raise ModelError(
            f"The rate from '{source.name}' to '{target.name}' must be a {target.size} x "
            f"{size} matrix, but is {profile.shape[0]} x {profile.shape[1]}."
        )
    coupling = Coupling(Field(source, size), Exchange(target, size, profile), np.eye(size))
    return with_coupling(wiring, coupling)
