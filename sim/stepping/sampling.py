"""Take the samples that are due at one instant, whatever order the blocks were connected in."""

from collections.abc import Collection

import networkx as nx

from ...blocks.lumped.switches import Relay
from ...blocks.lumped.timing import Held, SampledSystem
from ...numerics.arrays import Array
from ..modelling.dynamics import Dynamics


def _sampled_network(dynamics: Dynamics) -> nx.DiGraph:
    """Return which sampled blocks feed which, directly or through static blocks."""
    paths = dynamics.direct_paths()
    sampled = [block.name for block in dynamics.held]
    static = [block.name for block in dynamics.static]
    network = nx.DiGraph()
    network.add_nodes_from(sampled)
    for name in sampled:
        reached = {name} | nx.descendants(paths.subgraph([name, *static]), name)
        for _, target in paths.out_edges(reached):
            if target in sampled:
                network.add_edge(name, target)
    return network


class Sampler:
    """The sampled blocks of a model. Each reads the fresh outputs of those that feed it.

    A loop of several is opened at each system without feedthrough, whose next output is known in
    advance. On a loop that remains, and on a block's loop onto itself, the held outputs are read.
    """

    def __init__(self, dynamics: Dynamics) -> None:
        self._dynamics = dynamics
        blocks = {block.name: block for block in dynamics.held}
        feeds = _sampled_network(dynamics)

        groups = nx.strongly_connected_components(feeds)
        on_loops = [blocks[name] for group in groups if len(group) > 1 for name in group]
        self._known_ahead = [
            block for block in on_loops if isinstance(block, SampledSystem) and not block.D.any()
        ]
        for system in self._known_ahead:
            feeds.remove_edges_from(list(feeds.out_edges(system.name)))

        # The blocks of one remaining loop act together, after all that feed them.
        loops = nx.condensation(feeds)
        self._groups: list[list[Held]] = [
            [blocks[name] for name in loops.nodes[group]["members"]]
            for group in nx.topological_sort(loops)
        ]

    def sample(self, t: float, X: Array, known: Array, due: Collection[str]) -> Array:
        """Return X just after the blocks named in `due`, and the relays, have acted."""
        dynamics, states = self._dynamics, self._dynamics.model.states
        X = X.copy()
        for system in self._known_ahead:
            if system.name in due:
                X[states[system.name]] = system.with_next_output(X[states[system.name]])
        for group in self._groups:
            acting = [block for block in group if block.name in due or isinstance(block, Relay)]
            if acting:
                w = dynamics.complete(t, X, known)
                inputs = [dynamics.input_of(block, X, w) for block in acting]
                for block, u in zip(acting, inputs, strict=True):
                    X[states[block.name]] = block.sample(X[states[block.name]], u, t)
        return X
