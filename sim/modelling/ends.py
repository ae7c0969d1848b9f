"""Close periodic ends, and supply the flux through the ends of nonlinear PDEs."""

from collections.abc import Mapping

import numpy as np

from ...blocks.distributed.derived.end_flux import EndFlux
from ...blocks.distributed.forms.diffusing import DiffusingBlock, ends_of
from ...blocks.distributed.forms.distributed_block import terms_of_block
from ...blocks.distributed.forms.ends import End
from ...blocks.distributed.forms.terms import Laws
from ...blocks.distributed.nonlinear_pde import end_terms_port
from ...graph.coupling import Coupling, couplings_into
from ...graph.graph import CouplingGraph, blocks_of, extended
from ...graph.readout import Readout
from ...graph.rewriting.rings import with_closed_rings
from ...numerics.functions.bases import Basis
from ...numerics.functions.profile import constant


def with_closed_ends(graph: CouplingGraph, bases: Mapping[str, Basis]) -> CouplingGraph:
    """Return a graph with the same solutions, whose blocks need no more than their weak forms."""
    graph = with_closed_rings(graph)
    for block in blocks_of(graph, DiffusingBlock):
        laws = None if block.is_linear else terms_of_block(block).laws
        if laws and _ends_without_flux(block, laws):
            graph = _with_end_flux(graph, block, laws, bases[block.name])
    return graph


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
