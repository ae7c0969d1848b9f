"""Close periodic ends, and supply the flux through the ends of nonlinear PDEs."""

from collections.abc import Mapping
from typing import cast

import numpy as np

from ...blocks.block import with_fields
from ...blocks.distributed.derived.end_flux import EndFlux
from ...blocks.distributed.forms.diffusing import DiffusingBlock, ends_of
from ...blocks.distributed.forms.distributed_block import terms_of_block
from ...blocks.distributed.forms.ends import End
from ...blocks.distributed.forms.terms import Laws
from ...blocks.distributed.nonlinear_pde import end_terms_port
from ...blocks.ports import OutputPort
from ...graph.coupling import Coupling, couplings_into
from ...graph.graph import CouplingGraph, blocks_of, extended
from ...graph.readout import Readout
from ...numerics.functions.bases import Basis
from ...numerics.functions.profile import constant


def with_closed_ends(graph: CouplingGraph, bases: Mapping[str, Basis]) -> CouplingGraph:
    """Return a graph with the same solutions, whose blocks need no more than their weak forms."""
    for block in blocks_of(graph, DiffusingBlock):
        if block.left_bc.periodic.any():
            graph = _closed_ring(graph, block)
    for block in blocks_of(graph, DiffusingBlock):
        laws = None if block.is_linear else terms_of_block(block).laws
        if laws and _ends_without_flux(block, laws):
            graph = _with_end_flux(graph, block, laws, bases[block.name])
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


def _ends_without_flux(block: DiffusingBlock, laws: Laws) -> dict[float, End]:
    return {z: end for z, end in ends_of(block).items() if (end.dirichlet | laws.carried).any()}


def _with_end_flux(
    graph: CouplingGraph, block: DiffusingBlock, laws: Laws, basis: Basis
) -> CouplingGraph:
    ends = _ends_without_flux(block, laws)
    no_conductivity = constant(np.zeros((1, 1)), block.length)
    penalties = tuple(float(basis.penalty(z, no_conductivity)[0]) for z in ends)
    law = EndFlux(f"{block.name} (its ends)", block, laws, tuple(ends), penalties)

    fed = []
    for z, end in ends.items():
        given = np.diag(end.dirichlet | laws.carried).astype(float) @ graph.into(block.boundary(z))
        fed += [Readout.of(block.at(z)), Readout.of(block.slope(z)), given]
    fed.append(graph.into(block.input_port("input", laws.n_inputs)))
    couplings, first = [], 0
    for readout in fed:
        place = np.eye(law.n_inputs, readout.size, -first)
        couplings += couplings_into(place @ readout, law.input)
        first += readout.size
    for z, rows in zip(ends, np.split(np.eye(law.n_outputs), len(ends)), strict=True):
        couplings.append(Coupling(law.output, end_terms_port(block, z), rows))
    return extended(graph, [law], couplings)
