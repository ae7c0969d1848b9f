"""What the boundary conditions of any distributed block prescribe, and where its ports act."""

from typing import Any, NamedTuple

import numpy as np

from ....numerics.arrays import Array
from ...ports import InputPort, NamedInput, NamedOutput, OutputPort, Port, Slope, Value
from ..forms.diffusing import DiffusingBlock, ends_of
from ..forms.distributed_block import DistributedBlock, terms_of_block
from ..transport import TransportPDE, enters_at


class RightSide(NamedTuple):
    """That of a boundary condition: `on_input` times what enters `port`, plus `on_value` x."""

    port: InputPort
    on_input: Array
    on_value: Array


def is_prescribed(pde: Any, port: Value | Slope) -> Array:
    """Say for each component whether a boundary condition gives what a port reads."""
    none = np.zeros(port.size, dtype=bool)
    if isinstance(pde, TransportPDE):
        return enters_at(pde, port.z) if isinstance(port, Value) else none
    if isinstance(pde, DiffusingBlock):  # which spares making its weak form
        end, diffuses = ends_of(pde).get(port.z), pde.diffuses
    else:
        end, diffuses = terms_of_block(pde).ends.get(port.z), terms_of_block(pde).diffuses
    if end is None:
        return none
    return np.asarray(end.dirichlet if isinstance(port, Value) else ~end.dirichlet & diffuses)


def right_side(pde: DistributedBlock, z: float) -> RightSide:
    """Return that of the condition at z. A `DiffusingBlock` has its Robin terms as couplings."""
    identity = np.eye(pde.size)
    if isinstance(pde, TransportPDE):
        return RightSide(pde.inlet, identity * enters_at(pde, z), 0 * identity)
    robin = 0 if isinstance(pde, DiffusingBlock) else terms_of_block(pde).ends[z].robin
    return RightSide(pde.boundary(z), identity, identity * robin)


def is_first_order(pde: Any) -> bool:
    """Say whether a block's boundary conditions and what they leave free are values alone."""
    return isinstance(pde, TransportPDE)


def outlet_at(pipe: Any, z: float) -> tuple[OutputPort, Array]:
    """Return a transport PDE's outlet, and which of its components lie at a point."""
    return pipe.outlet, enters_at(pipe, pipe.length - z)


def points_of(port: Port, used: Any) -> set[float]:
    """Return the points of a PDE at which a port's `used` components act, if it has points."""
    block: Any = port.block
    if isinstance(port, NamedInput):
        return {t.z for t in terms_of_block(block).inputs[port.label] if t.matrix[:, used].any()}
    if isinstance(port, NamedOutput):
        return {t.z for t in terms_of_block(block).outputs[port.label] if t.matrix[used].any()}
    return {port.z} if hasattr(port, "z") else set()
