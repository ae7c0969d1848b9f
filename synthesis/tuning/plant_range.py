"""The true plants on one grid of frequencies, and what is asked of the loop around each."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import networkx as nx
import numpy as np
from numpy.typing import ArrayLike

from ...numerics.arrays import TINY, Array
from ...numerics.linalg.affine import largest_gains
from .filter_problem import Demands, FilterProblem, Limit
from .loop_map import seen_through
from .true_plant import TruePlant
from .wish import Wish
from .youla import Channels

# Dead times that are a quarter longer may have this loop gain, as a fraction of the largest
# sensitivity. That keeps the loop's gain from coming back up far past the crossover. A long tube
# acts like a dead time, so in a stable plant half as much again of the phase beyond 180 degrees
# stands for them. A rate that the user asked for may need such a gain, and then this is left out.
_LONGER = 0.25
_OF_SENSITIVITY = 0.5
_ALONG_LINE = np.append(0, np.geomspace(0.03, 10, 20))  # as multiples of the line's rate
# A step toward another plant goes so far that an eigenvalue of P falls to this fraction of itself.
_LEAST_LEFT = 0.6
# Between two plants, the response is taken to bend this many times as far as for one lag. A kiln's
# radiation and conduction together need that. Phases that are further apart than a quarter turn
# bend it no more, since the harmonic mean of opposite responses is infinite.
_BENDS = 1.75
_WAYPOINTS = (1 / 3, 2 / 3)
_MOST_BEND = np.pi / 4


@dataclass(frozen=True, eq=False)
class _OnGrid:
    """Stands for a family at the frequencies of the grid, and at no others."""

    known: Channels

    def channels(self, omega: Array) -> Channels:
        """Return the parts of the loop that do not depend on Q."""
        return self.known


@dataclass(frozen=True, eq=False)
class PlantRange:
    """The plants that one controller is for, with their `responses` at the frequencies `omega`.

    A `share` from 0 to 1 stands for a plant on the way from the first to another. `ask` gives the
    demands of a problem, from it and from the response of y to a named load.
    """

    plants: Sequence[TruePlant]
    omega: Array
    ask: Callable[[FilterProblem, Array | None], Demands]
    wish: Wish

    @cached_property
    def responses(self) -> list[Array]:
        """Each plant's transfer matrices from u to y."""
        return [plant.response(self.omega) for plant in self.plants]

    @cached_property
    def loads(self) -> list[Array | None]:
        """The same from the named load, if there is one."""
        return [plant.load(self.omega) if plant.load else None for plant in self.plants]

    def on_line(self, rate: float, more: ArrayLike = ()) -> PlantRange:
        """Return the first plant at complex frequencies: those of motions with this decay rate."""
        heights = np.append(rate * _ALONG_LINE, more)
        omega = heights[heights < self.omega[-1]] + 1j * rate
        return replace(self, plants=self.plants[:1], omega=omega)

    @cached_property
    def _denominators(self) -> list[Array]:
        return [plant.denominator(self.omega) for plant in self.plants]

    @cached_property
    def _if_later(self) -> list[Array | None]:
        """What more dead time adds to each plant's response, if that is to be allowed for."""
        changes: list[Array | None] = []
        for plant, response in zip(self.plants, self.responses, strict=True):
            if plant.delays:
                changes.append(plant.delays.change_if_longer(self.omega, _LONGER))
            elif self.wish.finds_rate and self.wish.integral and plant.poles.real.max() < 0:
                phase = _logarithm(response).imag
                beyond = (phase[0] - phase - np.pi).clip(0, 2 * np.pi)
                changes.append(response * np.expm1(-0.5j * beyond))
            else:
                changes.append(None)
        return changes

    def problem(self, channels: Channels) -> FilterProblem:
        """Return the maps of a loop, for the frequencies of this grid."""
        return FilterProblem(_OnGrid(channels), self.plants[0].rate)

    def demands(self, channels: Channels, k: int) -> Demands:
        """Return all that is asked of a loop on the way to a plant."""
        problem = self.problem(channels)
        demands, if_later = self.ask(problem, self.loads[k]), self._if_later[k]
        sensitivity = self.wish.max_sensitivity or np.inf
        if if_later is not None and self.wish.max_sensitivity:
            bound = _OF_SENSITIVITY * sensitivity
            demands.limits.append(Limit(seen_through(if_later, problem.noise), bound))
        if if_later is not None and self.plants[k].delays and self.wish.limits:
            # Where the grid cannot follow the dead times' phase, both limits must hold for any
            # phase. By the triangle inequality they do, if C S is below the inverse of this weight.
            ripple = largest_gains(if_later) * (1 + 0.5 / (sensitivity - 1))
            weight = 1 / (self.wish.max_noise_gain or np.inf) + ripple
            weight[self.omega < self.plants[k].last_followed] = 0
            demands.limits.append(Limit(problem.noise.weighted(lambda _: weight), 1))
        return demands

    @cached_property
    def between(self) -> list[tuple[int, Array]]:
        """Responses that stand for the plants between neighbours, each with one of the two.

        The neighbours are the pairs of the shortest tree through all plants.
        """
        logarithms = [_logarithm(response) for response in self.responses]
        tree = nx.Graph()
        for j, k in combinations(range(len(self.plants)), 2):
            first, second = self.responses[j], self.responses[k]
            apart = largest_gains(first - second) / (
                largest_gains(first) + largest_gains(second) + TINY
            )
            tree.add_edge(j, k, weight=apart.mean())
        pairs = nx.minimum_spanning_edges(tree, data=False)
        return [
            (k, _on_the_way(logarithms[j], logarithms[k], at))
            for j, k in pairs
            for at in _WAYPOINTS
        ]

    def response(self, k: int, share: float) -> Array:
        """Return the transfer matrices on the way to a plant."""
        if share == 1:
            return self.responses[k]
        first, last = (1 - share) * self._denominators[0], share * self._denominators[k]
        return np.linalg.solve(first + last, first @ self.responses[0] + last @ self.responses[k])

    def step_toward(self, k: int, share: float, D: Array, N: Array) -> float:
        """Return how much further toward a plant the loop of N / D stays well stable.

        With each plant's denominator in front, P = D - G N is stable and linear in the share. The
        loop is stable as long as P becomes singular at no frequency.
        """
        first, last = (self._denominators[j] @ (D - self.responses[j] @ N) for j in (0, k))
        # A further share t multiplies the eigenvalues of P by 1 + t z. Solve for the least t at
        # which one of these factors has the size _LEAST_LEFT.
        z = np.linalg.eigvals(np.linalg.solve(first + share * (last - first), last - first))
        discriminant = z.real**2 - (1 - _LEAST_LEFT**2) * abs(z) ** 2
        falls = (z.real < 0) & (discriminant > 0)
        t = (-z.real[falls] - np.sqrt(discriminant[falls])) / abs(z[falls]) ** 2
        step = min(t.min(initial=1), 1 - share)
        # A loop that is nearly unstable can become so between two frequencies. Its P then turns.
        turn = np.unwrap(
            np.angle(np.linalg.det(first + (share + step) * (last - first)) / np.linalg.det(first))
        )
        return float(t.min(initial=1)) if abs(turn[-1] - turn[0]) < np.pi else 0.0


def _logarithm(response: Array) -> Array:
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
