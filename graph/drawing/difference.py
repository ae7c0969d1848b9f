"""Say in words what a rewrite removed and added."""

import sys

import networkx as nx

from ...blocks.distributed.parabolic import ParabolicPDE
from ..graph import CouplingGraph
from ..structure import node_names
from .diagram import arrow_label, in_ascii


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


def features(graph: CouplingGraph) -> list[str]:
    """Return a phrase for each coupling, and for each part of a PDE that ties or drives it."""
    phrases, network = [], graph.to_networkx(expand=True)
    for pde in graph._all(ParabolicPDE):
        reaction = pde.reaction
        if not reaction.is_diagonal or reaction.terms > 1 or (reaction.diagonal(0.0) > 0).any():
            phrases.append(f"reaction of {pde.name}")
        phrases += [f"advection of {pde.name}"] * bool(pde._drift.magnitude.any())
        phrases += [f"Robin term at z = {z:.4g}" for z, end in pde._ends.items() if end.robin.any()]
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
