"""The least squares themselves: one plant for all tests, from one start."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from ...errors import PdeblocksError
from ...graph.graph import CouplingGraph
from ...numerics.arrays import Array
from ...support.pickling import HoldsFunctions
from .parameters import Parameters, taken_by
from .prediction import Test

# The step of a coordinate for a slope: if the runs are exact, and if they have a solver's noise.
_STEP_IF_EXACT, _STEP_WITH_SOLVER = 1e-5, 1e-3
_MOST_STEPS = 100
# The search ends at a step that lowers the cost by less than this fraction, or moves the
# coordinates by less than this.
_TOLERANCE_OF_COST, _TOLERANCE_OF_STEP = 1e-7, 1e-8
# It has not converged if a further step of Gauss and Newton would lower the cost by this fraction.
_STILL_FALLING = 1e-3
# Residuals below these fractions of the outputs are none.
_ROUNDING_IF_EXACT, _ROUNDING_WITH_SOLVER = 1e-9, 1e-6
# A combination has no effect if that is below this multiple of the error of the slopes.
_MARGIN = 10
_ON_BOUND = 1e-3  # a coordinate this near to its bound is on it


class Directions(NamedTuple):
    """Directions of the coordinates as columns, their relative effects, and which have any."""

    columns: Array
    effects: Array
    acts: Array

    @classmethod
    def of(cls, slopes: Array, noise: float) -> "Directions":
        """Return those of some slopes, which are off by the fraction `noise`."""
        sizes = np.linalg.norm(slopes, axis=0)
        # A slope that is rounding beside the others must not be scaled up to their size.
        sizes = np.maximum(sizes, noise * (sizes.max() or 1.0))
        _, values, rows = np.linalg.svd(slopes / sizes, full_matrices=False)
        return cls(rows.T / sizes[:, None], values, values > _MARGIN * noise)

    @property
    def idle(self) -> Array:
        """An orthonormal basis of the directions that have no effect."""
        return np.linalg.qr(self.columns[:, ~self.acts])[0]


class Optimum(NamedTuple):
    """The coordinates, with the weighted residuals there and their slopes."""

    coordinates: Array
    residuals: Array
    slopes: Array
    converged: bool

    @property
    def cost(self) -> float:
        """The sum of the squares."""
        return float(self.residuals @ self.residuals)


@dataclass(frozen=True, eq=False)
class Search(HoldsFunctions):
    """A plant's parameters and its tests. The `weights` are for the outputs' components."""

    make_plant: Callable[..., CouplingGraph]
    parameters: Parameters
    tests: Sequence[Test]
    weights: Array
    is_exact: bool = True

    def plant(self, coordinates: Array) -> CouplingGraph:
        """Return the plant."""
        values = self.parameters.values(coordinates)
        return self.make_plant(**{n: values[n] for n in taken_by(self.make_plant, list(values))})

    def predictions(self, coordinates: Array) -> list[Array]:
        """Return the outputs for each test."""
        plant, values = self.plant(coordinates), self.parameters.values(coordinates)
        return [test.predicted(plant, values).outputs for test in self.tests]

    def weighted(self, predictions: Sequence[Array]) -> Array:
        """Return the residuals without the gaps: test by test, and in each column by column."""
        found = []
        for test, outputs in zip(self.tests, predictions, strict=True):
            measured = test.record.measured
            found.append((self.weights[:, None] * (measured - outputs))[~np.isnan(measured)])
        return np.concatenate(found)

    def residuals(self, coordinates: Array) -> Array:
        """Return those, or infinities where the plant cannot be built or run."""
        try:
            found = self.weighted(self.predictions(coordinates))
        except (PdeblocksError, ArithmeticError, ValueError):
            found = self.weighted([np.inf + 0 * test.record.measured for test in self.tests])
        return found if np.isfinite(found @ found) else np.full(len(found), np.inf)

    def slopes(self, coordinates: Array, here: Array, is_central: bool = False) -> Array:
        """Return the residuals' derivatives, from the side that the bounds and the plant allow."""
        step, limits = _STEP_IF_EXACT if self.is_exact else _STEP_WITH_SOLVER, self.parameters
        columns = np.zeros((len(coordinates), len(here)))
        for k, column in enumerate(columns):
            sides: list[Array] = []
            for signed in (step, -step):
                moved = coordinates + signed * (np.arange(len(coordinates)) == k)
                if limits.lower[k] <= moved[k] <= limits.upper[k] and (is_central or not sides):
                    slope = (self.residuals(moved) - here) / signed
                    sides += [slope] if np.isfinite(slope).all() else []
            column[:] = np.mean(sides, axis=0) if sides else 0.0
        return columns.T

    @property
    def noise_of_slopes(self) -> float:
        """About how far the `slopes` of an optimum are off, as a fraction."""
        return _STEP_IF_EXACT if self.is_exact else _STEP_WITH_SOLVER / 10

    def optimum(self, first: Array, on_step: Callable[[float], None]) -> Optimum:
        """Search from some coordinates. `on_step` gets the root mean square after each step."""
        # The solver's first step is as long as its first point. That is put at a distance of one
        # from its origin, so that no parameter changes by more than a factor of e at once.
        origin, limits = first - 1 / np.sqrt(len(first)), self.parameters
        # Its tests suit residuals near one, whatever their unit is.
        outputs = self.weighted([0 * test.record.measured for test in self.tests])
        unit = np.linalg.norm(outputs) or 1.0
        last: dict[bytes, Array] = {}  # the solver asks for the slopes where it has just been

        def residuals(point: Array) -> Array:
            last.clear()
            return last.setdefault(point.tobytes(), self.residuals(origin + point))

        def slopes(point: Array) -> Array:
            here = last[point.tobytes()] if point.tobytes() in last else residuals(point)
            on_step(float(np.sqrt(np.mean(here**2))))
            J = self.slopes(origin + point, here) / unit
            # The slopes' noise would drive the search far along what has no effect. Further
            # residuals, which are always zero, keep it from moving there.
            idle = Directions.of(J, self.noise_of_slopes).idle
            return np.vstack([J, idle @ idle.T])

        bounds = limits.lower - origin, limits.upper - origin
        found = least_squares(
            lambda point: np.pad(residuals(point) / unit, (0, len(first))),
            (first - origin).clip(*bounds),
            slopes,
            bounds=bounds,
            ftol=_TOLERANCE_OF_COST,
            xtol=_TOLERANCE_OF_STEP,
            gtol=np.finfo(float).eps,
            max_nfev=_MOST_STEPS,
        )
        coordinates, left = origin + found.x, unit * found.fun[: len(outputs)]
        J = unit * found.jac[: len(outputs)]
        if not self.is_exact:
            J = self.slopes(coordinates, left, is_central=True)
        optimum = Optimum(coordinates, left, J, True)
        floor = unit * (_ROUNDING_IF_EXACT if self.is_exact else _ROUNDING_WITH_SOLVER)
        is_done = optimum.cost <= floor**2 or self._is_level(optimum)
        return optimum._replace(converged=bool(is_done))

    def on_bounds(self, optimum: Optimum) -> Array:
        """Say which parameters a bound holds back."""
        limits, pull = self.parameters, -optimum.slopes.T @ optimum.residuals
        room = np.where(
            pull < 0, optimum.coordinates - limits.lower, limits.upper - optimum.coordinates
        )
        return np.asarray(room < _ON_BOUND)

    def _is_level(self, optimum: Optimum) -> bool:
        J = optimum.slopes[:, ~self.on_bounds(optimum)]
        step = np.linalg.lstsq(J, optimum.residuals, 10 * self.noise_of_slopes)[0]
        return bool(np.sum((J @ step) ** 2) <= _STILL_FALLING * optimum.cost)

    def with_tests(self, tests: Sequence[Test]) -> "Search":
        """Return the same search on other tests."""
        return replace(self, tests=list(tests))
