"""Turn integral action, rejected frequencies and limits into demands on the filter Q."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ...controllers.compensator import rate_operator
from ...errors import DesignError
from ...numerics.arrays import Array
from ...numerics.linalg.affine import nearest_to, nearest_zero
from ...numerics.systems.transfer_matrix import transfer
from .filter_basis import FilterBasis
from .filter_problem import Demands, FilterProblem
from .loop_map import LoopMap, driven_by, stacked
from .user_tuning import as_tunings
from .wish import Wish
from .youla import Family, Filter, has_zero

# What the noise gain counts against the sensitivity, if the user gave aims but no limit or weight.
_USUAL_WEIGHT = 0.1
# Without a trace of the noise gain in the goal, nothing would bound Q at frequencies at which the
# plant does not respond.
_LEAST_WEIGHT = 1e-3


@dataclass(frozen=True, eq=False)
class Aims:
    """The wish, with its names looked up in the plant.

    Q's poles must be faster than `rate`. `held` are the places in y that are held; None for all.
    `starts_from_zero` says that the plain compensator has Q = 0. The wish's limits are cut to a
    `fraction`.
    """

    wish: Wish
    assigned: Array
    rate: float
    held: tuple[int, ...] | None = None
    starts_from_zero: bool = False
    fraction: float = 1.0

    def held_rows(self, loop_map: LoopMap) -> LoopMap:
        """Return a map to those outputs that are held."""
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

    def with_conditions(self, problem: FilterProblem) -> FilterProblem:
        """Add the conditions that put poles into the controller, and the user's own demands."""
        for frequency in self.wish.frequencies:
            problem.require_zero(self.held_rows(problem.denominator), frequency)
        for tuning in as_tunings(self.wish.tuning):
            tuning.apply(problem)
        return problem

    def demands(
        self, problem: FilterProblem, load: Array | None, usual: tuple[float, float] | None
    ) -> Demands:
        """Return all that is asked. Without limits, both peaks count against the `usual` ones."""
        self.with_conditions(problem)
        maps = {"max_sensitivity": problem.sensitivity, "max_noise_gain": problem.noise}
        for name, limit in self.wish.limits.items():
            problem.limit(maps[name], self.fraction * limit, name)
        if not problem.demands.goals:
            problem.minimise(self._both(problem, *usual) if usual else self._goal(problem, load))
        return problem.demands

    def _goal(self, problem: FilterProblem, load: Array | None) -> LoopMap:
        if self.wish.integral:
            response = problem.load if load is None else driven_by(problem.sensitivity, load)
            return self.held_rows(response).weighted(lambda omega: 1 / omega)
        return problem.sensitivity if self.wish.max_noise_gain else problem.noise

    def _both(self, problem: FilterProblem, sensitivity: float, noise: float) -> LoopMap:
        weight = self.wish.noise_weight or (_USUAL_WEIGHT if self.wish.has_aims else 0)
        return stacked(
            problem.sensitivity.weighted(1 / sensitivity),
            problem.noise.weighted(max(weight, _LEAST_WEIGHT) / (noise or 1)),
        )

    def basis(self, family: Family, rates: Array) -> FilterBasis:
        """Return a family's filters with these poles."""
        return FilterBasis(rates, self.wish.roll_off, family.sample_time, family.filter_shape)

    def simplest(self, family: Family, omega: Array) -> tuple[FilterBasis, Array]:
        """Return the Q of the least order that brings S nearest to I, with the wanted poles."""
        problem = self.with_conditions(FilterProblem(family, self.rate))
        order = 2 * np.size(self.wish.reject)  # two poles for each sinusoid
        basis = self.basis(family, self.rate * 2.0 ** np.arange(1, order + 1))
        x = nearest_to(basis.affine(problem.sensitivity, omega), np.eye(len(family.C)))
        if self.wish.has_aims:
            with suppress(np.linalg.LinAlgError):  # a user's conditions may need a higher order
                x = self._meeting_zeros(family, basis, 0 * x if self.starts_from_zero else x)
        return basis, x

    def simplest_peaks(self, family: Family, omega: Array) -> tuple[float, float]:
        """Return the peaks of S and of C S for the simplest Q."""
        problem, (basis, x) = FilterProblem(family, self.rate), self.simplest(family, omega)
        sensitivity, noise = (basis.affine(m, omega) for m in (problem.sensitivity, problem.noise))
        return float(sensitivity.gains(x).max()), float(noise.gains(x).max())

    def at_noise_gain(self, family: Family, bound: float) -> Demands:
        """Return the demands for the lowest peak sensitivity within a noise gain."""
        problem = self.with_conditions(FilterProblem(family, self.rate))
        problem.limit(problem.noise, bound, "max_noise_gain")
        problem.demands.goals[:] = [problem.sensitivity]
        return problem.demands

    def filter_for(self, family: Family, basis: FilterBasis, x: Array) -> Filter:
        """Return a Q that was fitted on another model, with its conditions exact on this one."""
        return basis.filter(self._meeting_zeros(family, basis, x))

    def _meeting_zeros(self, family: Family, basis: FilterBasis, x: Array) -> Array:
        """Return the nearest unknowns for which the maps vanish where they must."""
        demands = self.with_conditions(FilterProblem(family, self.rate)).demands
        nearest = nearest_zero(basis.zeros(demands), x)
        if nearest is None:
            raise np.linalg.LinAlgError("no filter gives the wanted poles on this model")
        return nearest
