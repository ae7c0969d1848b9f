"""The terms of a weak form, as data for a discretisation."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import reduce
from typing import Any, Literal, TypeAlias

import numpy as np

from ...numerics.arrays import Array
from ...numerics.functions.fitting import fit
from ...numerics.functions.profile import Profile, merge_breaks
from ...support.pickling import portable, unwrapped
from .ends import End

# A nonlinearity is searched for jumps in z at this state, which is unlikely to be a special one.
_PROBED_STATE = 0.37
_MOST_PROBED_PIECES = 24

Factor: TypeAlias = Literal["value", "slope"]
"""Whether a term takes a function itself, or its derivative in z."""


@dataclass(frozen=True, eq=False)
class IntegralTerm:
    """int p' weight coefficient x dz, with a slope in the place of p or x if so named."""

    coefficient: Profile
    test: Factor
    trial: Factor


@dataclass(frozen=True, eq=False)
class PointTerm:
    """p(z)' matrix x(z), with a slope in the place of p or x if so named."""

    z: float
    matrix: Array
    test: Factor
    trial: Factor


@dataclass(eq=False)
class Terms:
    """All that a `WeakForm` has collected. `inputs` has the terms of each port, by its key."""

    mass: Profile
    weight: Profile
    norm: Profile | None = None
    integrals: list[IntegralTerm] = field(default_factory=list)
    points: list[PointTerm] = field(default_factory=list)
    inputs: dict[Any, list[PointTerm]] = field(default_factory=dict)
    conductivity: Profile | None = None
    ends: dict[float, End] = field(default_factory=dict)
    nonlinearities: list[Callable[[Array, Array], Any]] = field(default_factory=list)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"nonlinearities": portable(self.nonlinearities)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, nonlinearities=unwrapped(state["nonlinearities"]))

    def total(self, test: Factor, trial: Factor) -> Profile:
        """Return the sum of the coefficients of the integrals of one kind."""
        own = [t.coefficient for t in self.integrals if (t.test, t.trial) == (test, trial)]
        return reduce(Profile.__add__, own) if own else 0 * self.mass

    def coupling_pattern(self) -> Array:
        """Return which components, the columns, appear in the equations of others, the rows."""
        pattern = np.zeros(self.mass.shape, dtype=bool)
        for integral in self.integrals:
            pattern |= integral.coefficient.magnitude != 0
        for point in self.points:
            pattern |= point.matrix != 0
        np.fill_diagonal(pattern, False)
        return pattern

    def profiles(self) -> list[Profile]:
        """Return every coefficient, and each nonlinearity as a function of z."""
        profiles = [self.mass, self.weight, *(term.coefficient for term in self.integrals)]
        if self.conductivity is not None:
            profiles.append(self.conductivity)
        for function in self.nonlinearities:
            with suppress(ValueError, TypeError, ArithmeticError):  # the state may not be valid
                profiles.append(self._probed(function))
        return profiles

    def breaks(self) -> Array:
        """Return where any of the `profiles` is not smooth."""
        return merge_breaks(*(profile.breaks for profile in self.profiles()))

    def typical_rate(self) -> float:
        """Return the rate at which the slowest component evens out, or crosses the domain."""
        length, masses = self.mass.length, self.mass.magnitude.diagonal()
        rates = self.total("value", "slope").magnitude.diagonal() / length
        if self.conductivity is not None:
            spread = self.conductivity.magnitude.diagonal() / self.weight.magnitude.diagonal()
            rates = rates + spread / length**2
        if not rates.any():
            rates = self.total("value", "value").magnitude.diagonal()
        return float(min((rates / masses)[rates > 0], default=1.0))

    def _probed(self, function: Callable[[Array, Array], Any]) -> Profile:
        size, domain = self.mass.shape[0], np.array([0, self.mass.length])

        def values(z: Array) -> Array:
            found = function(z, np.full((size, len(z)), _PROBED_STATE))
            return np.reshape(found, (-1, 1, len(z))).T

        return fit(values, domain, most_pieces=_MOST_PROBED_PIECES)
