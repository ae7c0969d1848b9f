"""Say in words what a rewrite removed and added."""

import sys
from typing import cast

import networkx as nx

from ..blocks.distributed.derived.dead_time import DeadTimePipe
from ..blocks.distributed.forms.distributed_block import DistributedBlock, terms_of_block
from ..numerics.functions.profile import is_constant
from ..support.caches import remembered
from .coupling import Coupling
from .drawing.diagram import in_ascii
from .drawing.labels import arrow_label, is_joint, port_label
from .graph import CouplingGraph, blocks_of
from .stacks import joints_of, unjoined
from .structure import node_names


class Phrase(str):
    """Text with an arrow or an integral sign, which prints on any console."""

    def __str__(self) -> str:
        text = super().__str__()
        try:
            text.encode(getattr(sys.stdout, "encoding", None) or "utf-8")
        except UnicodeEncodeError:
            return in_ascii(text)
        return text

    def __repr__(self) -> str:
        return ascii(super().__str__())


def _own_terms(block: DistributedBlock) -> list[str]:
    """Return a phrase for each term of a PDE that a stable, diagonal target does not have."""
    terms = terms_of_block(block)
    phrases = []
    reaction = terms.total("value", "value")
    is_constant_diagonal = reaction.is_diagonal and reaction.terms == 1
    if not is_constant_diagonal or (reaction.diagonal(0.0) > 0).any():
        phrases.append(f"reaction of {block.name}")
    has_drift = terms.conductivity is not None and not is_constant(terms.conductivity)
    if has_drift or terms.total("value", "slope").magnitude.any():
        phrases.append(f"advection of {block.name}")
    for z, end in terms.ends.items():
        if end.robin.any():
            phrases.append(f"Robin term at z = {z:.4g}")
    return phrases


def _coupling_phrase(coupling: Coupling, network: nx.MultiDiGraph, label: str) -> str:
    """Return the phrase for a coupling, given the network of the graph's components."""
    source, target = coupling.source.block, coupling.target.block
    if source.name == target.name:
        edges = network.subgraph(node_names(source)).edges(data="coupling")
        own = nx.DiGraph([(start, end) for start, end, edge in edges if edge is coupling])
        phrase = "triangular self-loop" if nx.is_directed_acyclic_graph(own) else "full self-loop"
    else:
        phrase = f"{source.name} → {target.name}"
    return f"{phrase} ({label})" if label else phrase


@remembered(32)  # each graph of a chain is compared with the one before and the one after
def features(graph: CouplingGraph, as_drawn: bool) -> tuple[str, ...]:
    """Return a phrase for each coupling, and for each term of a PDE that a design removes.

    The phrases are in the terms of the equations, or else `as_drawn` on the arrows.
    """
    phrases = []
    for block in blocks_of(graph, DistributedBlock):
        if not (as_drawn and isinstance(block, DeadTimePipe)):
            phrases += _own_terms(cast(DistributedBlock, unjoined(block)) if as_drawn else block)
    network = graph.to_networkx(expand=True)
    joints = joints_of(graph.blocks.values())
    for coupling in graph.couplings:
        label = arrow_label(coupling, joints) if as_drawn else port_label(coupling)
        if label or not is_joint(coupling, joints):
            phrases.append(_coupling_phrase(coupling, network, label))
    return tuple(dict.fromkeys(phrases))


def difference(
    before: CouplingGraph, after: CouplingGraph, *, as_drawn: bool = False
) -> tuple[list[str], list[str]]:
    """Return what only the first graph has, and what only the second has."""
    old, new = features(before, as_drawn), features(after, as_drawn)
    removed: list[str] = [Phrase(phrase) for phrase in old if phrase not in new]
    added: list[str] = [Phrase(phrase) for phrase in new if phrase not in old]
    return removed, added
