"""The dual of a linear graph: its transfer matrix is the transpose, and every arrow is reversed."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np

from ..blocks.block import Block
from ..blocks.distributed.parabolic import End, ParabolicPDE
from ..blocks.lumped.gain import Gain
from ..blocks.lumped.ode import ODE
from ..blocks.ports import (
    Boundary,
    Input,
    Integral,
    Output,
    PointSource,
    Port,
    Rate,
    Slope,
    Source,
    State,
    Value,
)
from ..errors import DesignError
from ..numerics.arrays import Array
from ..numerics.functions.fitting import diagonal_power
from ..numerics.functions.profile import Profile
from .axis_map import mirror
from .coupling import Coupling
from .equations import Equations, require_linear
from .graph import CouplingGraph

_LUMPED = {Input: Output, Output: Input, State: Rate, Rate: State}


def dual(graph: CouplingGraph) -> CouplingGraph:
    """Return the adjoint in the inner product int p' Lambda^-1 x, with z reflected.

    The dual of an ODE-PDE-ODE plant is such a plant again, with the actuator and the sensor in
    each other's places. Names stay, so that "y" is its input and "u" its output.
    """
    if graph._dual is None:
        graph._dual = _dual(graph)
        graph._dual._dual = graph  # so that going there and back costs no accuracy
    return graph._dual


def _dual(graph: CouplingGraph) -> CouplingGraph:
    require_linear(graph)
    if any(_reads_robin_slope(coupling) for coupling in graph.couplings):
        graph = Equations.of(graph).to_graph()
    couplings = [
        Coupling(source, target, write @ c.gain.T @ read, c.derivative)
        for c in (*graph.couplings, *_advected_flux(graph))
        for (source, read), (target, write) in product(
            _adjoint_ports(c.target), _adjoint_ports(c.source)
        )
    ]
    blocks = map(_adjoint_block, graph.blocks.values())
    return mirror(CouplingGraph._of(blocks, (c for c in couplings if c.gain.any())))


def _reads_robin_slope(coupling: Coupling) -> bool:
    port, pde = coupling.source, coupling.source.block
    end = isinstance(port, Slope) and isinstance(pde, ParabolicPDE) and pde._ends.get(port.z)
    return bool(end and coupling.gain[:, ~end.dirichlet].any())


def peclet(pde: ParabolicPDE) -> Profile:
    """Return the coefficient of x_z over that of x_zz."""
    if not pde._drift.is_diagonal:
        raise DesignError(
            f"The advection of block '{pde.name}' couples its components, so no change of "
            "coordinates removes it. The plant can be simulated, but not designed for."
        )
    return diagonal_power(pde.diffusion, -1) @ pde._drift


def _advected_flux(graph: CouplingGraph) -> Iterator[Coupling]:
    """Yield the path from a Dirichlet end's value to its slope that advection adds."""
    for pde in graph._all(ParabolicPDE):
        for z in pde._ends if pde._drift.magnitude.any() else ():
            readers = [c for c in graph.couplings if c.source.key == pde.slope(z).key]
            for reader, term in product(readers, graph.into(Boundary(pde, pde.size, z))):
                gain = -reader.gain @ peclet(pde)(z) @ term.gain
                yield Coupling(term.port, reader.target, gain, reader.derivative + term.derivative)


def _adjoint_block(block: Block) -> Block:
    if isinstance(block, ODE):
        return block.replace(A=block.A.T, B=block.C.T, C=block.B.T, D=block.D.T)
    if isinstance(block, Gain):
        return Gain(block.name, block.matrix.T, symbol=block.symbol)
    if not isinstance(block, ParabolicPDE):
        return block
    diffusion, reaction = block.diffusion, block.reaction
    if not reaction.is_diagonal:
        identity = np.eye(block.size)
        across = diffusion @ (reaction.T * (1 - identity)) @ diagonal_power(diffusion, -1)
        reaction = reaction * identity + across
    if not block._drift.magnitude.any():
        return block._changed(reaction=reaction)
    ratio = peclet(block)
    left, right = (End(e.robin + ratio.diagonal(z), e.dirichlet) for z, e in block._ends.items())
    return block._changed(
        reaction=reaction - diffusion @ ratio.derivative(),
        advection=-block._drift,
        divergence=False,
        left_bc=left,
        right_bc=right,
    )


def _adjoint_ports(port: Port) -> list[tuple[Any, Array]]:
    """Return the ports, each with a diagonal factor, that together are the adjoint of a port."""
    pde, size, identity = port.block, port.size, np.eye(port.size)
    if not isinstance(pde, ParabolicPDE):
        return [(_LUMPED[type(port)](pde, size), identity)]
    if isinstance(port, Source):
        return [(Integral(pde, size, port.profile.T @ diagonal_power(pde.diffusion, -1)), identity)]
    if isinstance(port, Integral):
        return [(Source(pde, size, pde.diffusion @ port.profile.T), identity)]
    z: float = port.z
    if isinstance(port, PointSource):
        return [(Slope(pde, size, z), -identity) if port.order else (Value(pde, size, z), identity)]
    end, outward = pde._ends.get(z), identity if z else -identity
    robin, dirichlet = (
        (outward * ~end.dirichlet, outward * end.dirichlet) if end else (0 * identity,) * 2
    )
    if isinstance(port, Boundary):
        return [(Value(pde, size, z), robin), (Slope(pde, size, z), -dirichlet)]
    order, sign, by_boundary = (1, -1, dirichlet) if isinstance(port, Slope) else (0, 1, robin)
    return [
        (Boundary(pde, size, z), sign * by_boundary),
        (PointSource(pde, size, z, order), sign * (identity - abs(by_boundary))),
    ]
