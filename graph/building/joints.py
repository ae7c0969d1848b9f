"""Couple two PDEs: end to end as layers, or point by point along their domain."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ...blocks.distributed.forms.coefficients import Coefficient
from ...blocks.distributed.forms.diffusing import DiffusingBlock, with_joint
from ...blocks.distributed.forms.distributed_block import DistributedBlock
from ...blocks.distributed.forms.ends import End, has_condition
from ...blocks.ports import Boundary, Exchange, Field, Selection, Slope
from ...errors import ModelError
from ...numerics.arrays import Array, as_vector
from ..coupling import Coupling
from ..stacks import unjoined
from .connections import connected, require_undriven
from .wiring import Wiring, wiring_of, with_blocks, with_coupling

Conductivities: TypeAlias = Sequence[ArrayLike]
"""A pair with an entry for each of two layers: a number, or a list with one for each component."""

# Two radii that differ by less than this fraction differ only by rounding.
_SAME_RADIUS = 1e-9


def joined(
    wiring: Wiring,
    first: DiffusingBlock,
    second: DiffusingBlock,
    conductivity: Conductivities | None,
    resistance: ArrayLike,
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
    _require_fitting(left, right)
    leaving, entering = _flux_ports(left, right, conductivity)
    resistances = as_vector(resistance, "resistance", left.size)
    if resistances.any():
        return _joined_through(wiring, left, right, entering, resistances)

    # The second layer is given the value, and hands back the flux.
    given = End(np.zeros(right.size), right.diffuses, left.name)
    wiring = wiring_of(
        [*wiring.blocks.values(), with_joint(right, left_bc=given)], wiring.couplings
    )
    on_diffusing = np.diag(right.diffuses.astype(float))
    wiring = connected(wiring, left.at(left.length), right.left, on_diffusing)
    return connected(wiring, leaving, entering[0])


def _require_fitting(left: DiffusingBlock, right: DiffusingBlock) -> None:
    """Refuse two layers that cannot lie against each other."""
    names = f"'{left.name}' and '{right.name}'"
    if left.name == right.name:
        raise ModelError(f"To join '{left.name}' to itself, give it left_bc=\"periodic\".")
    if left.geometry != right.geometry:
        raise ModelError(
            f"{names} cannot be joined: one is a {left.geometry}, and one a {right.geometry}."
        )
    radii_meet = np.isclose(left.length, right.start, rtol=_SAME_RADIUS, atol=0)
    if left.geometry != "slab" and not radii_meet:
        raise ModelError(
            f"{names} cannot be joined: the first ends at the radius {left.length:g}, and the "
            f"second begins at {right.start:g}. Give it inner_radius={left.length:g}."
        )
    if (left.diffuses != right.diffuses).any():
        raise ModelError(f"{names} cannot be joined: other components diffuse in each.")


def _flux_ports(
    left: DiffusingBlock, right: DiffusingBlock, conductivity: Conductivities | None
) -> tuple[Selection, tuple[Selection, Selection]]:
    """Return the flux that leaves the second layer at the joint, and those that enter each."""
    if conductivity is None:
        return right.flux_out(right.start), (left.flux_in(left.length), right.flux_in(right.start))
    fluxes = [left.flux_out(left.length), right.flux_out(right.start)]
    if not all(isinstance(flux.port, Slope) for flux in fluxes):
        raise ModelError("A NonlinearPDE knows its own flux, so join it with no `conductivity`.")
    first, second = (np.diag(k * left.diffuses) for k in _conductivities(conductivity, left.size))
    entering = (
        Selection(left.right, np.linalg.pinv(first, rcond=0)),
        Selection(right.left, -np.linalg.pinv(second, rcond=0)),
    )
    return Selection(right.slope(right.start), second), entering


def _joined_through(
    wiring: Wiring,
    left: DiffusingBlock,
    right: DiffusingBlock,
    entering: tuple[Selection, Selection],
    resistances: Array,
) -> Wiring:
    """Let (x_other - x_own) / resistance enter each layer. Its own part is a Robin term."""
    if (resistances <= 0).any():
        raise ModelError(
            f"resistance must be 0, or positive for each component, but is {resistances}."
        )
    first, second = (port.matrix.diagonal() / resistances for port in entering)
    free = np.zeros(left.size, dtype=bool)
    blocks = [
        with_joint(left, right_bc=End(-first, free, right.name)),
        with_joint(right, left_bc=End(-second, free, left.name)),
    ]
    wiring = wiring_of([*wiring.blocks.values(), *blocks], wiring.couplings)
    wiring = connected(wiring, left.at(left.length), right.left, np.diag(second))
    return connected(wiring, right.at(right.start), left.right, np.diag(first))


def _require_unused(wiring: Wiring, boundary: Boundary, end: End) -> None:
    """Refuse an end that has a coupling or a boundary condition of its own."""
    require_undriven(wiring, boundary, np.arange(boundary.size))
    if has_condition(end).any():
        raise ModelError(f"The boundary {boundary} is given twice: by its block, and by the joint.")


def _conductivities(conductivity: Conductivities, size: int) -> tuple[Array, Array]:
    """Return the conductivities of both layers, for each component."""
    if not isinstance(conductivity, list | tuple) or len(conductivity) != 2:
        raise ModelError("conductivity must be a pair: one value, or list, for each PDE.")
    first = as_vector(conductivity[0], "conductivity", size)
    second = as_vector(conductivity[1], "conductivity", size)
    if (first <= 0).any() or (second <= 0).any():
        raise ModelError(f"conductivity must be positive, but is {conductivity}.")
    return first, second


def with_exchange(
    wiring: Wiring, source: DistributedBlock, target: DistributedBlock, rate: Coefficient
) -> Wiring:
    """Return the wiring in which rate(z) x_source(z) adds to the equation of the target."""
    are_pdes = isinstance(source, DistributedBlock) and isinstance(target, DistributedBlock)
    if (
        not are_pdes
        or (source.start, source.length) != (target.start, target.length)
        or source.name == target.name
    ):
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
