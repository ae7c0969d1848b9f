"""A slab's adjoint, in the inner product int p' Lambda^-1 capacity x and with z reflected."""

from typing import Any

import numpy as np

from ....errors import DesignError
from ....numerics.arrays import Array
from ....numerics.functions.fitting import diagonal_power
from ....numerics.functions.profile import Profile
from ...block import with_fields
from ...ports import Boundary, Integral, PointSource, Port, Slope, Source
from ..forms.diffusing import ends_of, outward
from ..forms.distributed_block import DistributedBlock
from ..forms.ends import End
from ..parabolic import ParabolicPDE, drift_of, has_interfaces
from .axis_map import AxisMap
from .form_adjoint import FormAdjoint


def peclet(pde: ParabolicPDE) -> Profile:
    """Return the coefficient of x_z over that of x_zz."""
    if not drift_of(pde).is_diagonal:
        raise DesignError(
            f"The advection of block '{pde.name}' couples its components, so no change of "
            "coordinates removes it. The plant can be simulated, but not designed for."
        )
    return diagonal_power(pde.diffusion, -1) @ drift_of(pde)


def adjoint_of(block: DistributedBlock) -> "Adjoint | FormAdjoint":
    """Return a block's adjoint, which is a ParabolicPDE again wherever that class can hold it."""
    if not isinstance(block, ParabolicPDE) or block.geometry != "slab":
        return FormAdjoint(block)
    is_plain = block.diffuses.all() and not has_interfaces(block) and block.advection.is_diagonal
    return Adjoint(block) if is_plain else FormAdjoint(block)


class Adjoint:
    """The adjoint `block` of a slab, and the ports that take the place of its own."""

    def __init__(self, block: ParabolicPDE) -> None:
        self._pde = block
        self._mirror = AxisMap(
            self._unreflected(), block.length, reflect=True, order=np.arange(block.size)
        )
        self.block = self._mirror.new

    def _unreflected(self) -> ParabolicPDE:
        pde = self._pde
        diffusion, reaction = pde.diffusion, pde.reaction
        if not reaction.is_diagonal:
            identity = np.eye(pde.size)
            across = diffusion @ (reaction.T * (1 - identity)) @ diagonal_power(diffusion, -1)
            reaction = reaction * identity + across
        if not drift_of(pde).magnitude.any():
            return with_fields(pde, reaction=reaction)
        ratio = peclet(pde)
        left, right = (
            End(e.robin + ratio.diagonal(z), e.dirichlet) for z, e in ends_of(pde).items()
        )
        return with_fields(
            pde,
            reaction=reaction - diffusion @ ratio.derivative(),
            advection=-drift_of(pde),
            divergence=False,
            left_bc=left,
            right_bc=right,
        )

    def advected_slopes(self) -> dict[float, Array]:
        """Return, for each end, the path from its input to its slope that the adjoint lacks."""
        if not drift_of(self._pde).magnitude.any():
            return {}
        return {z: -peclet(self._pde)(z) for z in ends_of(self._pde)}

    def ports(self, port: Port) -> list[tuple[Any, Array]]:
        """Return the ports, each with a diagonal factor, that together are a port's adjoint."""
        found = []
        for unreflected, factor in self._unreflected_ports(port):
            reflected, signs = self._mirror.port(unreflected)
            found.append((reflected, signs @ factor))
        return found

    def _unreflected_ports(self, port: Port) -> list[tuple[Port, Array]]:
        pde, size = self._pde, port.size
        identity = np.eye(size)
        if isinstance(port, Source):
            weight = port.profile.T @ diagonal_power(pde.diffusion, -1)
            return [(Integral(pde, size, weight), identity)]
        if isinstance(port, Integral):
            return [(Source(pde, size, pde.diffusion @ port.profile.T), identity)]
        z = port.z
        if isinstance(port, PointSource):
            return [(pde.slope(z), -identity)] if port.order else [(pde.at(z), identity)]

        # Which components have a Robin or a Dirichlet condition here, with the outward sign.
        robin = dirichlet = np.zeros((size, size))
        end = ends_of(pde).get(z)
        if end is not None:
            signs = outward(pde, z) * identity
            robin, dirichlet = signs * ~end.dirichlet, signs * end.dirichlet
        if isinstance(port, Boundary):
            return [(pde.at(z), robin), (pde.slope(z), -dirichlet)]

        # What is read at a point becomes a source there, or the input of a boundary condition.
        if isinstance(port, Slope):
            on_boundary = -dirichlet
            source = PointSource(pde, size, z, order=1), abs(dirichlet) - identity
        else:
            on_boundary = robin
            source = PointSource(pde, size, z, order=0), identity - abs(robin)
        return [source] if end is None else [(pde.boundary(z), on_boundary), source]
