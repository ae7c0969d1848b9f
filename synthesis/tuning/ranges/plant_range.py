"""The true plants on one grid of frequencies, and what is asked of the loop around each."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ....numerics.arrays import Array
from ....numerics.linalg.affine import largest_gains
from ..filter_problem import Demands, FilterProblem, Limit
from ..loop_map import seen_through
from ..wish import Wish
from ..youla import Channels
from .between import logarithm, responses_between
from .true_plant import TruePlant

# What dead times that are a quarter longer add to the plant may have this loop gain, as a fraction
# of the largest sensitivity. That keeps the loop's gain from coming back up far past the crossover.
_LONGER = 0.25
_OF_SENSITIVITY = 0.5
# A long tube acts like a dead time. So a stable plant that has none gets this much more of its
# phase beyond 180 degrees. That is left out beside a given rate, which may need such a gain.
_MORE_PHASE = 0.5
_ALONG_LINE = np.append(0, np.geomspace(0.03, 10, 20))  # as multiples of the line's rate
# A step toward another plant goes so far that an eigenvalue of P falls to this fraction of itself.
_LEAST_LEFT = 0.6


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
                phase = logarithm(response).imag
                more = (_MORE_PHASE * (phase[0] - phase - np.pi)).clip(0, np.pi)
                changes.append(response * np.expm1(-1j * more))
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
        """Guessed responses between the plants, each with the place of a plant beside it."""
        return responses_between(self.responses)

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
        step = float(t.min(initial=1))
        # A loop that is nearly unstable can become so between two frequencies. Its P then turns.
        reached = first + min(share + step, 1) * (last - first)
        turn = np.unwrap(np.angle(np.linalg.det(np.linalg.solve(first, reached))))
        return step if abs(turn[-1] - turn[0]) < np.pi else 0.0
