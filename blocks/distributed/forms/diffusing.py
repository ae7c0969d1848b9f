"""Blocks of second order in z: their geometry, their ends, and the joints between them."""

from __future__ import annotations

from abc import abstractmethod
from copy import copy, deepcopy
from dataclasses import replace
from typing import Any, Self, TypeVar

import numpy as np

from ....errors import ModelError
from ....numerics.arrays import Array, as_positive, as_real
from ....numerics.functions.profile import Profile, interpolate
from ....support.names import unknown_name
from ...block import Block, argument_of, remember_typed, store, typed_arguments
from ...ports import Boundary, Integral, PointSource, Port, Selection
from .coefficients import Coefficient, GivenCoefficient
from .distributed_block import DistributedBlock
from .ends import BoundaryCondition, End, as_end, has_condition

D = TypeVar("D", bound="DiffusingBlock")

# The m of the area z^m, for each geometry.
POWERS = {"slab": 0, "cylinder": 1, "sphere": 2}


class DiffusingBlock(DistributedBlock):
    """A distributed block in a slab, a cylinder or a sphere, with a condition at each end."""

    left_bc: End
    right_bc: End
    geometry: str = "slab"
    inner_radius: float = 0.0

    @property
    def start(self) -> float:
        """The left end of the domain: the inner radius."""
        return self.inner_radius

    @property
    def left(self) -> Boundary:
        """The input port g of the boundary condition at the left end."""
        return self.boundary(self.start)

    @property
    def right(self) -> Boundary:
        """The input port g of the boundary condition at z = length."""
        return self.boundary(self.length)

    @property
    def diffuses(self) -> Array:
        """Which components diffuse, and so have boundary conditions."""
        return np.ones(self.size, dtype=bool)

    @abstractmethod
    def flux_in(self, z: float) -> Selection:
        """Return the input port of what flows in through an end, for each unit of area.

        Parameters
        ----------
        z : float
            An end whose value is not given.

        Returns
        -------
        input port
        """

    @abstractmethod
    def flux_out(self, z: float) -> Selection:
        """Return the output port of what flows out through an end, for each unit of area.

        Parameters
        ----------
        z : float
            An end.

        Returns
        -------
        output port
        """

    def integral(self, weight: Coefficient = 1.0) -> Integral:
        """Return the output port int weight(z) x(z) z^m dz.

        m is 0 in a slab, 1 in a cylinder and 2 in a sphere. So `average` is over the volume.

        Parameters
        ----------
        weight : Coefficient
            A scalar acts on each component alike. A flat list is one row, for a scalar output.

        Returns
        -------
        output port
        """
        port = super().integral(weight)
        if self.geometry == "slab":
            return port
        return replace(port, profile=port.profile @ area_of(self))

    def replace(self, **changes: object) -> Self:
        """Return the block that the constructor gives with other values for some arguments.

        Parameters
        ----------
        **changes
            Arguments of the constructor, by name.

        Returns
        -------
        block
            A new block, with no joint.
        """
        # A block that a transformation made, or that was loaded, knows only its profiles.
        stored: dict[str, Any] = {}
        for key, value in vars(self).items():
            if isinstance(value, Profile):
                stored[key] = GivenCoefficient(value, axes=2, source=None, start=self.start)
            elif isinstance(value, End) and value.joined_to:
                stored[key] = 0.0  # a joint is made only at a free end
        return super().replace(**stored | typed_arguments(self) | changes)


def set_domain(block: DiffusingBlock, length: float, geometry: str, inner_radius: float) -> None:
    """Check and store the domain of a block that is being built."""
    length = as_positive(length, argument_of(block, "length"))
    if not isinstance(geometry, str) or geometry.lower() not in POWERS:
        raise ModelError(unknown_name("geometry", geometry, POWERS))
    what = argument_of(block, "inner_radius")
    radius = as_real(inner_radius, what)
    if radius.ndim or not 0 <= radius < length:
        raise ModelError(f"{what} must be from 0 to below `length`, the outer radius {length:g}.")
    if radius and geometry.lower() == "slab":
        raise ModelError(f'{what} needs geometry="cylinder" or "sphere".')
    store(block, length=length, geometry=geometry.lower(), inner_radius=float(radius))


def set_ends(block: DiffusingBlock, **typed: BoundaryCondition) -> None:
    """Check and store `left_bc` and `right_bc` of a block that is being built."""
    left = _checked_end(block, "left_bc", typed["left_bc"])
    right = _checked_end(block, "right_bc", typed["right_bc"])
    periodic = left.periodic | right.periodic
    if any((has_condition(end) & ~end.periodic & periodic).any() for end in (left, right)):
        raise ModelError(f"Block '{block.name}' is periodic at one end, so it must be at both.")
    if periodic.any() and block.geometry != "slab":
        raise ModelError(f"Block '{block.name}' is a {block.geometry}, so it cannot be periodic.")
    if has_centre(block) and has_condition(left).any():
        raise ModelError(_about_centre(block, "it takes no `left_bc`"))
    store(
        block, left_bc=replace(left, periodic=periodic), right_bc=replace(right, periodic=periodic)
    )
    remember_typed(block, **typed_arguments(block) | deepcopy(typed))


def _checked_end(block: DiffusingBlock, key: str, value: BoundaryCondition) -> End:
    """Return an end as it was typed. A single condition holds for the components that diffuse."""
    what = argument_of(block, key)
    end = as_end(value, block.size, what)
    diffuses = block.diffuses
    misplaced = np.flatnonzero(has_condition(end) & ~diffuses)
    is_list = np.ndim(value) > 0
    if len(misplaced) and (is_list or not diffuses.any()):
        raise ModelError(
            f"{what} has a condition for component {misplaced[0] + 1}, which does not diffuse and "
            "so has no boundary conditions. Give it 0."
        )
    return End(end.robin * diffuses, end.dirichlet & diffuses, periodic=end.periodic & diffuses)


def has_centre(block: Block) -> bool:
    """Say whether a block's left end is the centre of a solid cylinder or sphere."""
    return isinstance(block, DiffusingBlock) and block.geometry != "slab" and block.start == 0


def _about_centre(block: DiffusingBlock, consequence: str) -> str:
    return (
        f"z = 0 is the centre of the {block.geometry} '{block.name}', and has no area. So "
        f"{consequence}. Use the surface at z = {block.length:g}, or give an `inner_radius`."
    )


def require_open(port: Port, components: Array) -> None:
    """Refuse a connection to some components of an input port, if it could have no effect."""
    block = port.block
    if not isinstance(block, DiffusingBlock) or not isinstance(port, Boundary | PointSource):
        return
    if has_centre(block) and port.z == 0:
        raise ModelError(_about_centre(block, "nothing can be connected to it"))
    if isinstance(port, Boundary) and ends_of(block)[port.z].periodic[components].any():
        raise ModelError(
            f"Block '{block.name}' is periodic, so nothing can be connected to {port}."
        )
    if isinstance(port, Boundary) and len(components) and not block.diffuses[components].any():
        raise ModelError(
            f"Component {components[0] + 1} of block '{block.name}' does not diffuse, so it has no "
            f"boundary condition, and {port} has no effect on it."
        )


def entrance(block: DiffusingBlock, z: float) -> tuple[Boundary, int]:
    """Return the port of an end that takes a flux, and its outward sign."""
    port = block.boundary(z)
    takes_flux = ~ends_of(block)[port.z].dirichlet & block.diffuses
    if not takes_flux.any():
        raise ModelError(f"The value is given at {port}, so no flux can be. Connect to {port}.")
    return port, outward(block, port.z)


def outward(block: DistributedBlock, z: float) -> int:
    """Return +1 for the right end, and -1 for the left."""
    return 1 if z == block.length else -1


def area_of(block: DiffusingBlock) -> Profile:
    """Return z^m times the identity."""
    power = POWERS[block.geometry]
    identity = np.eye(block.size)
    domain = np.array([0, block.length])
    return interpolate(lambda z: z[:, None, None] ** power * identity, domain, power + 1)


def ends_of(block: Block) -> dict[float, End]:
    """Return a block's boundary conditions by their z; none, if it does not diffuse."""
    if not isinstance(block, DiffusingBlock):
        return {}
    return {block.start: block.left_bc, block.length: block.right_bc}


def with_joint(block: D, **ends: End) -> D:
    """Return a block with the `left_bc` or `right_bc` that a joint sets, or sets free again."""
    twin = copy(block)
    store(twin, **ends, _before_joint=before_joint(block))
    return twin


def before_joint(block: Block) -> Block:
    """Return the block that the user made, before any joint changed its end."""
    return vars(block).get("_before_joint", block)


def describe_pde(block: DiffusingBlock) -> str:
    """Return a block's kind, size and domain in words."""
    kind = "PDE" if block.is_linear else "nonlinear PDE"
    shape = "" if block.geometry == "slab" else f" of a {block.geometry}"
    return f"{kind} with {block.size} component(s) on [{block.start:g}, {block.length:g}]{shape}"
