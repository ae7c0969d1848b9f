"""The model on which chains of steps give their gains, and are checked."""

from ..blocks.distributed.forms.distributed_block import DistributedBlock, Itself
from ..blocks.distributed.forms.galerkin import FieldPart
from ..blocks.distributed.parabolic import with_drift
from ..graph.graph import CouplingGraph, blocks_of
from ..numerics.arrays import as_count
from ..numerics.functions.bases import Basis
from ..numerics.functions.legendre_basis import LegendreBasis
from ..sim.modelling.model import Model
from ..support.caches import remembered


def polynomial_model(graph: CouplingGraph, resolution: int) -> Model:
    """Return the model that backstepping works on: one piece, and no divergence form."""
    size = as_count(resolution, "resolution", 3, LegendreBasis.largest_size)
    blocks = blocks_of(graph, DistributedBlock)
    bases = {block.name: LegendreBasis.even(size, block.length, block.start) for block in blocks}
    return Model(graph, bases, _part_with_drift)


def _part_with_drift(block: DistributedBlock, basis: Basis) -> FieldPart:
    return _recent_part(Itself(block), basis)


@remembered(16)  # the models of a plant and of its loop share their PDEs
def _recent_part(key: Itself, basis: Basis) -> FieldPart:
    return FieldPart(with_drift(key.block), basis)
