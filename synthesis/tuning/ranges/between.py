"""Guess the responses of the plants that lie between those of a list."""

from collections.abc import Sequence
from itertools import combinations

import networkx as nx
import numpy as np

from ....numerics.arrays import TINY, Array
from ....numerics.linalg.affine import largest_gains

# Between two plants, the response is taken to bend this many times as far as for one lag. A kiln's
# radiation and conduction together need that. Phases that are further apart than a quarter turn
# bend it no more, since the harmonic mean of opposite responses is infinite.
_BENDS = 1.75
_WAYPOINTS = (1 / 3, 2 / 3)
_MOST_BEND = np.pi / 4


def responses_between(responses: Sequence[Array]) -> list[tuple[int, Array]]:
    """Return responses between neighbours, each with the place of one of the two.

    The neighbours are the pairs of the shortest tree through all plants.
    """
    distances = nx.Graph()
    for (j, first), (k, second) in combinations(enumerate(responses), 2):
        size = largest_gains(first) + largest_gains(second) + TINY
        distances.add_edge(j, k, weight=(largest_gains(first - second) / size).mean())
    logarithms = [logarithm(response) for response in responses]
    return [
        (k, _on_the_way(logarithms[j], logarithms[k], fraction))
        for j, k in nx.minimum_spanning_edges(distances, data=False)
        for fraction in _WAYPOINTS
    ]


def logarithm(response: Array) -> Array:
    """Return that of each entry, with a phase that is continuous in the frequency."""
    return np.asarray(np.log(abs(response) + TINY) + 1j * np.unwrap(np.angle(response), axis=0))


def _on_the_way(first: Array, second: Array, fraction: float) -> Array:
    """Return a cautious guess at a response between two, from their logarithms.

    It is not on the straight line between these. If one lag changes, the response halfway is the
    harmonic mean: the geometric mean over the cosh of half the difference.
    """
    half = (second - first) / 2
    half -= 1j * np.pi * np.round(half[0].imag / np.pi)  # the phases start in the same turn
    angle = half.real + 1j * half.imag.clip(-_MOST_BEND, _MOST_BEND)
    bend = np.log(np.cosh((2 * fraction - 1) * angle) / np.cosh(angle))
    return np.asarray(np.exp(first + 2 * fraction * half + _BENDS * bend))
