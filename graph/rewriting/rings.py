"""Write a periodic PDE as one whose two ends are coupled."""

from typing import cast

import numpy as np

from ...blocks.block import with_fields
from ...blocks.distributed.forms.diffusing import DiffusingBlock
from ...blocks.distributed.forms.ends import End
from ...blocks.ports import OutputPort
from ..coupling import Coupling
from ..graph import CouplingGraph, blocks_of, extended


def with_closed_rings(graph: CouplingGraph) -> CouplingGraph:
    """Return a graph with the same solutions, in which no block is periodic."""
    for block in blocks_of(graph, DiffusingBlock):
        if block.left_bc.periodic.any():
            graph = _closed_ring(graph, block)
    return graph


def _closed_ring(graph: CouplingGraph, block: DiffusingBlock) -> CouplingGraph:
    """Join a block's right end to its own left end."""
    periodic = block.left_bc.periodic
    left = End(block.left_bc.robin, block.left_bc.dirichlet | periodic)
    ring = with_fields(
        block, left_bc=left, right_bc=End(block.right_bc.robin, block.right_bc.dirichlet)
    )
    picked = np.diag(periodic).astype(float)
    leaving, entering = ring.flux_out(0), ring.flux_in(ring.length)
    couplings = [
        Coupling(ring.at(ring.length), ring.left, picked),
        Coupling(
            cast(OutputPort, leaving.port), ring.right, entering.matrix @ picked @ leaving.matrix
        ),
    ]
    return extended(graph, [ring], couplings)
