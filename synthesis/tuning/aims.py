"""Turn integral action, rejected frequencies and limits into demands on the filter Q."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ...controllers.compensator import rate_operator
from ...errors import DesignError
from ...numerics.arrays import Array
from ...numerics.linalg.peaks import nearest_to, solutions_of
from ...numerics.systems.transfer_matrix import transfer
from .filter_basis import FilterBasis
from .filter_problem import Demands, FilterProblem
from .fit import LEAST_NOISE_WEIGHT
from .loop_map import LoopMap, driven_by, stacked
from .user_tuning import as_tunings
from .wish import Wish
from .youla import Family, Filter, has_zero

# What the noise gain counts against the sensitivity, if the user gave neither limit nor weight.
_USUAL_WEIGHT = 0.1


@dataclass(frozen=True, eq=False)
class Aims:
    """The wish, with its names looked up in the plant.

    `held` are the places in y that are held; None for all. `load` gives, by frequency, the transfer
    matrices from the named disturbance to y. Q's poles must be faster than `rate`.
    `starts_from_zero` says that the plain compensator has Q = 0.
    """

    wish: Wish
    assigned: Array
    held: tuple[int, ...] | None
    load: Callable[[Array], Array] | None
    rate: float
    starts_from_zero: bool

    def _held_rows(self, loop_map: LoopMap) -> LoopMap:
        return loop_map if self.held is None else loop_map[list(self.held), :]

    def check_reach(self, family: Family) -> None:
        """Refuse a frequency at which no input can cancel a disturbance of the held outputs."""
        closed = family.A + family.B @ family.K
        C = family.C if self.held is None else family.C[list(self.held)]
        for frequency in self.wish.frequencies:
            s = rate_operator(1j * np.array([frequency, frequency + self.rate]), family.sample_time)
            if has_zero(*transfer(closed, family.B, C, s)):
                raise DesignError(
                    f"The plant has a zero at the frequency {frequency:g}: there the inputs cannot "
                    "move each held output, so no controller cancels a disturbance. Hold other "
                    "outputs, or move a sensor."
                )

    def _problem(self, family: Family) -> FilterProblem:
        """Return the problem with the conditions that put poles into the controller."""
        problem = FilterProblem(family, self.rate)
        for frequency in self.wish.frequencies:
            problem.require_zero(self._held_rows(problem.denominator), frequency)
        for tuning in as_tunings(self.wish.tuning):
            tuning.apply(problem)
        return problem

    def demands(self, family: Family, omega: Array, fraction: float) -> Demands:
        """Return all that is asked, with each of the wish's limits cut to a fraction."""
        problem = self._problem(family)
        maps = {"max_sensitivity": problem.sensitivity, "max_noise_gain": problem.noise}
        for name, limit in self.wish.limits.items():
            problem.limit(maps[name], fraction * limit, name)
        if not problem.demands.goals:
            problem.minimise(self._goal(problem, family, omega))
        return problem.demands

    def _goal(self, problem: FilterProblem, family: Family, omega: Array) -> LoopMap:
        wish = self.wish
        if wish.integral and wish.limits:
            load = driven_by(problem.sensitivity, self.load) if self.load else problem.load
            return self._held_rows(load).weighted(lambda omega: 1 / omega)
        if wish.max_noise_gain:
            return problem.sensitivity
        if wish.max_sensitivity:
            return problem.noise
        sensitivity, noise = self.simplest_peaks(family, omega)
        weight = max(wish.noise_weight or _USUAL_WEIGHT, LEAST_NOISE_WEIGHT)
        return stacked(
            problem.sensitivity.weighted(1 / sensitivity),
            problem.noise.weighted(weight / (noise or 1)),
        )

    def simplest_peaks(self, family: Family, omega: Array) -> tuple[float, float]:
        """Return the peaks of S and of C S for the simplest Q that gives the wanted poles."""
        problem = self._problem(family)
        order = 2 * np.size(self.wish.reject)  # two poles for each sinusoid
        rates = self.rate * 2.0 ** np.arange(1, order + 1)
        basis = FilterBasis(rates, self.wish.roll_off, family.sample_time)
        sensitivity = basis.affine(problem.sensitivity, omega)
        noise = basis.affine(problem.noise, omega)
        x = nearest_to(sensitivity, np.eye(len(family.C)))
        start = np.zeros_like(x) if self.starts_from_zero else x
        with suppress(np.linalg.LinAlgError):  # a user's conditions may need a higher order
            x = _meeting_zeros(problem.demands, basis, start)
        return float(sensitivity.gains(x).max()), float(noise.gains(x).max())

    def at_noise_gain(self, family: Family, bound: float) -> Demands:
        """Return the demands for the lowest peak sensitivity within a noise gain."""
        problem = self._problem(family)
        problem.limit(problem.noise, bound, "max_noise_gain")
        problem.demands.goals[:] = [problem.sensitivity]
        return problem.demands

    def filter_for(self, family: Family, basis: FilterBasis, x: Array) -> Filter:
        """Return a Q that was fitted on another model, with its conditions exact on this one."""
        x = _meeting_zeros(self._problem(family).demands, basis, x)
        return basis.filter(x, family.B.shape[1], len(family.C))


def _meeting_zeros(demands: Demands, basis: FilterBasis, x: Array) -> Array:
    """Return the nearest unknowns for which the maps vanish where they must."""
    conditions = [basis.affine(loop_map, np.array([at])) for loop_map, at in demands.zeros]
    if not conditions:
        return x
    unknowns = solutions_of(conditions)
    if unknowns is None:
        raise np.linalg.LinAlgError("no filter gives the wanted poles on this model")
    return unknowns.point(unknowns.directions.T @ (x - unknowns.origin))
