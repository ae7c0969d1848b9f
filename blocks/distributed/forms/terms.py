"""The terms of a weak form, as data for a discretisation."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, partial, reduce
from typing import Any, Literal, TypeAlias

import numpy as np

from ....errors import ModelError
from ....numerics.arrays import Array
from ....numerics.functions.fitting import fit
from ....numerics.functions.profile import Profile, merge_breaks
from ....support.pickling import HoldsFunctions, portable, unwrapped
from ...ports import InputPort
from .ends import End

# A nonlinearity is searched for jumps in z at this state, which is unlikely to be a special one.
_PROBED_STATE = 0.37
# Materials may differ in their latent heat alone. So an enthalpy is probed at these multiples.
_TO_ALL_PHASES = (1.0, 1e4)
_MOST_PROBED_PIECES = 24  # bounds the cost of that search

Law: TypeAlias = Callable[[Array, float, Array, Array, Array], Any]
"""A function of (z, t, x, x_z, v). x and x_z have a row for each component, and v is a vector."""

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


@dataclass(frozen=True, eq=False)
class Laws(HoldsFunctions):
    """A flux, a reaction and a capacity as functions of (z, t, x, x_z, v), with v of `n_inputs`.

    An `enthalpy` is a function of (z, x), in the place of the capacity. `carried` marks the
    components that flow without diffusion.
    """

    flux: Law
    reaction: Law | None
    capacity: Law | None
    enthalpy: Callable[[Array, Array], Any] | None
    n_inputs: int
    carried: Array


@dataclass(eq=False)
class Terms:
    """All that a `WeakForm` has collected.

    `inputs` and `outputs` have the terms of each port, by its label. `through` has, for an output,
    the inputs that it passes on directly.
    """

    mass: Profile
    weight: Profile
    start: float = 0.0
    norm: Profile | None = None
    integrals: list[IntegralTerm] = field(default_factory=list)
    points: list[PointTerm] = field(default_factory=list)
    inputs: dict[str, list[PointTerm]] = field(default_factory=dict)
    conductivity: Profile | None = None
    ends: dict[float, End] = field(default_factory=dict)
    nonlinearities: list[Callable[[Array, Array], Any]] = field(default_factory=list)
    outputs: dict[str, list[PointTerm]] = field(default_factory=dict)
    through: dict[str, list[tuple[InputPort, Array]]] = field(default_factory=dict)
    laws: Laws | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"nonlinearities": portable(self.nonlinearities)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, nonlinearities=unwrapped(state["nonlinearities"]))

    @cached_property
    def _zero(self) -> Profile:
        return 0 * self.mass

    def total(self, test: Factor, trial: Factor) -> Profile:
        """Return the sum of the coefficients of the integrals of one kind."""
        own = [t.coefficient for t in self.integrals if (t.test, t.trial) == (test, trial)]
        return reduce(Profile.__add__, own) if own else self._zero

    @cached_property
    def carried_components(self) -> Array:
        """The components that flow without diffusion, which nothing else would damp."""
        kinds: list[tuple[Factor, Factor]] = [("value", "slope"), ("slope", "value")]
        flows = sum(self.total(*kind).magnitude.diagonal() for kind in kinds)
        spreads = self.total("slope", "slope").magnitude.diagonal()
        if self.conductivity is not None:
            spreads = spreads + self.conductivity.magnitude.diagonal()
        return np.flatnonzero((flows != 0) & (spreads == 0))

    @property
    def diffuses(self) -> Array:
        """Which components have the conditions in `ends`."""
        conductivity = self._zero if self.conductivity is None else self.conductivity
        return conductivity.magnitude.diagonal() != 0

    def coupling_pattern(self) -> Array:
        """Return which components, the columns, appear in the equations of others, the rows."""
        pattern = np.zeros(self.mass.shape, dtype=bool)
        for integral in self.integrals:
            pattern |= integral.coefficient.magnitude != 0
        for point in self.points:
            pattern |= point.matrix != 0
        np.fill_diagonal(pattern, False)
        return pattern

    @cached_property
    def profiles(self) -> list[Profile]:
        """Every coefficient, and each nonlinearity as a function of z."""
        profiles = [self.mass, self.weight, *(term.coefficient for term in self.integrals)]
        if self.conductivity is not None:
            profiles.append(self.conductivity)
        functions = list(self.nonlinearities)
        laws = self.laws
        if laws is not None:
            size = self.mass.shape[0]
            v = np.full(laws.n_inputs, _PROBED_STATE)
            for law in filter(None, (laws.flux, laws.reaction, laws.capacity)):
                functions.append(partial(_probed_law, law, v, size))
            if laws.enthalpy:
                functions += [partial(_probed_enthalpy, laws.enthalpy, k) for k in _TO_ALL_PHASES]
        for function in functions:
            with suppress(Exception):  # the state may not be valid, and a true fault shows later
                profiles.append(self._probed(function))
        return profiles

    def breaks(self) -> Array:
        """Return where any of the `profiles` is not smooth."""
        return merge_breaks(*(profile.breaks for profile in self.profiles))

    def typical_rate(self) -> float:
        """Return the rate at which the slowest component evens out, or crosses the domain."""
        length, masses = self.mass.length - self.start, self.mass.magnitude.diagonal()
        rates = self.total("value", "slope").magnitude.diagonal() / length
        if self.conductivity is not None:
            spread = self.conductivity.magnitude.diagonal() / self.weight.magnitude.diagonal()
            rates = rates + spread / length**2
        if not rates.any():
            rates = self.total("value", "value").magnitude.diagonal()
        return float(min((rates / masses)[rates > 0], default=1.0))

    def _probed(self, function: Callable[[Array, Array], Any]) -> Profile:
        size = self.mass.shape[0]
        domain = np.unique([0, self.start, self.mass.length])

        def values(z: Array) -> Array:
            found = function(np.maximum(z, self.start), np.full((size, len(z)), _PROBED_STATE))
            return np.reshape(found, (-1, 1, len(z))).T

        return fit(values, domain, most_pieces=_MOST_PROBED_PIECES)


def _probed_law(law: Law, v: Array, size: int, z: Array, x: Array) -> Array:
    """Return a law at t = 0, with a slope of about x over the length, so that a flux is not 0."""
    return law_values(law(z, 0.0, x, x / z.max(), v), size, len(z), "A law")


def _probed_enthalpy(enthalpy: Callable[..., Any], factor: float, z: Array, x: Array) -> Array:
    return law_values(enthalpy(z, factor * x), len(x), len(z), "An enthalpy")


def law_values(value: Any, size: int, points: int, what: str) -> Array:
    """Return what a law gave with a row for each component, and a column for each point."""
    shape = size, points
    try:
        if isinstance(value, list | tuple) and len(value) == size:  # some rows may be numbers
            return np.array([np.broadcast_to(np.squeeze(row), points) for row in value], float)
        array = np.asarray(value, dtype=float)
        return np.broadcast_to(array[:, None] if array.shape == (size,) else array, shape)
    except (ValueError, TypeError):
        found = np.shape(value) if isinstance(value, np.ndarray) else type(value).__name__
        raise ModelError(
            f"{what} must return a row for each of the {size} component(s) and a column for each "
            f"of the {points} points, but gave {found}."
        ) from None
