"""What the tunings of one design want of its filter Q, collected."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

from ...errors import expect
from ...numerics.arrays import Array, as_positive, as_real
from .loop_map import Factors, LoopMap
from .youla import Channels

# A limit that is suggested is printed with three digits, and must still be one that can be met.
_ROOM_FOR_ROUNDING = 1.02


class _HasChannels(Protocol):
    def channels(self, omega: Array) -> Channels:
        """Return the parts of the loop that do not depend on Q."""


@dataclass(frozen=True, eq=False)
class Limit:
    """A bound on the peak of a map. `name` stands for it in messages, if the user set it."""

    loop_map: LoopMap
    bound: float
    name: str = ""


@dataclass(eq=False)
class Demands:
    """The maps whose highest peak is to be least, the limits, and where maps are to vanish."""

    goals: list[LoopMap] = field(default_factory=list)
    limits: list[Limit] = field(default_factory=list)
    zeros: list[tuple[LoopMap, float]] = field(default_factory=list)

    def nearest_limits(self, excess: float) -> str:
        """Return in words the limits, each widened by the factor by which they are missed."""
        factor = excess * _ROOM_FOR_ROUNDING
        return " and ".join(f"{limit.name} = {limit.bound * factor:.3g}" for limit in self.limits)


class FilterProblem:
    """The choice of the filter Q, as a `Tuning` sees it.

    A peak is the largest singular value over all frequencies. G is the plant, and C the
    compensator, with u = C y.

    Attributes
    ----------
    sensitivity : LoopMap
        S = (I - G C)^-1, from a disturbance of y to y.
    noise : LoopMap
        C S, from noise on y to u.
    load : LoopMap
        S G, from a disturbance of u to y.
    denominator : LoopMap
        From the innovation y - C X to y. Where it vanishes, so does y on any plant, because the
        compensator has a pole there.
    decay_rate : float
        That of the slowest assigned eigenvalue.
    """

    def __init__(self, family: _HasChannels, decay_rate: float) -> None:
        self._family = family
        self.demands = Demands()
        self._known: dict[bytes, Channels] = {}
        self.decay_rate = decay_rate
        self.sensitivity = self._map(lambda c: (c.y_fixed, c.y_by_filter, c.from_output))
        self.noise = self._map(lambda c: (c.u_fixed, c.u_by_filter, c.from_output))
        self.load = self._map(lambda c: (c.y_fixed, c.y_by_filter, c.from_input))
        self.denominator = self._map(lambda c: (c.y_fixed, c.y_by_filter, c.basic))

    def _map(self, pick: Callable[[Channels], tuple[Array, Array, Array]]) -> LoopMap:
        def factors(omega: Array) -> Factors:
            if omega.tobytes() not in self._known:
                self._known[omega.tobytes()] = self._family.channels(omega)
            fixed, left, right = pick(self._known[omega.tobytes()])
            return Factors(fixed @ right, left, right)

        return LoopMap(factors)

    def minimise(self, loop_map: LoopMap) -> None:
        """Make a map's peak as low as the constraints allow.

        Of several such maps, the highest peak counts. If no tuning names one, the goal is the
        peak sensitivity, with the noise gain as `noise_weight` says.

        Parameters
        ----------
        loop_map : LoopMap
            One of this problem's maps, weighted or not.
        """
        expect(loop_map, LoopMap, "a map such as problem.sensitivity")
        self.demands.goals.append(loop_map)

    def limit(self, loop_map: LoopMap, bound: float, name: str = "a limit") -> None:
        """Keep a map's peak at or below a bound.

        Parameters
        ----------
        loop_map : LoopMap
            One of this problem's maps, weighted or not.
        bound : float
            Positive.
        name : str
            Stands for the limit in the error that says that it cannot be met.
        """
        expect(loop_map, LoopMap, "a map such as problem.sensitivity")
        self.demands.limits.append(Limit(loop_map, as_positive(bound, name), name))

    def require_zero(self, loop_map: LoopMap, omega: float) -> None:
        """Make a map vanish at one frequency.

        Parameters
        ----------
        loop_map : LoopMap
            One of this problem's maps, or some of its rows and columns.
        omega : float
            The angular frequency. Any but zero needs a filter of order 1 or more.
        """
        expect(loop_map, LoopMap, "a map such as problem.sensitivity")
        self.demands.zeros.append((loop_map, abs(float(as_real(omega, "omega")))))
