"""Say in words what a rewrite removed and added."""

import sys

import networkx as nx

from ..blocks.distributed.distributed_block import DistributedBlock, terms_of_block
from .drawing.diagram import arrow_label, in_ascii
from .graph import CouplingGraph, blocks_of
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
    terms, phrases = terms_of_block(block), []
    reaction = terms.total("value", "value")
    is_constant_loss = reaction.is_diagonal and reaction.terms == 1
    if not is_constant_loss or (reaction.diagonal(0.0) > 0).any():
        phrases.append(f"reaction of {block.name}")
    if terms.total("value", "slope").magnitude.any():
        phrases.append(f"advection of {block.name}")
    return phrases + [f"Robin term at z = {z:.4g}" for z, e in terms.ends.items() if e.robin.any()]


def features(graph: CouplingGraph) -> list[str]:
    """Return a phrase for each coupling, and for each part of a PDE that ties or drives it."""
    phrases, network = [], graph.to_networkx(expand=True)
    for block in blocks_of(graph, DistributedBlock):
        phrases += _own_terms(block)
    for coupling in graph.couplings:
        source, target, label = coupling.source.block, coupling.target.block, arrow_label(coupling)
        phrase = f"{source.name} → {target.name}"
        if source.name == target.name:
            own = network.subgraph(node_names(source)).edges(data="coupling")
            inner = nx.DiGraph([(a, b) for a, b, edge in own if edge is coupling])
            phrase = f"{'triangular' if nx.is_directed_acyclic_graph(inner) else 'full'} self-loop"
        phrases.append(f"{phrase} ({label})" if label else phrase)
    return list(dict.fromkeys(phrases))


def difference(before: CouplingGraph, after: CouplingGraph) -> tuple[list[str], list[str]]:
    """Return what only the first graph has, and what only the second has."""
    old, new = features(before), features(after)
    return [Phrase(p) for p in old if p not in new], [Phrase(p) for p in new if p not in old]
