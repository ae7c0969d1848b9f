"""Coupled parabolic PDEs on an interval."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from copy import copy, deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import ModelError
from ...numerics.arrays import Array, as_positive, as_real, frozen
from ...numerics.functions.fitting import as_profile, fit
from ...numerics.functions.profile import Profile, first_jump, merge_breaks
from ..block import Block
from ..ports import Boundary, Integral, PointSource, Slope, Source, Value
from .coefficients import GivenCoefficient


@dataclass(frozen=True, eq=False)
class End:
    """The boundary conditions at one end, by component: x = g, or else x_z = robin x + g.

    `joined_to` names the PDE whose joint has made this end a Dirichlet one, if there is one.
    """

    robin: Array
    dirichlet: Array
    joined_to: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "robin", frozen(np.where(self.dirichlet, 0.0, self.robin)))
        object.__setattr__(self, "dirichlet", frozen(self.dirichlet))


@dataclass(frozen=True, eq=False, repr=False, init=False)
class ParabolicPDE(Block):
    """x_t = diffusion x_zz + advection x_z + reaction x + nonlinearity(z, x),  0 < z < length.

    A coefficient is a number, a function of z, a list of these (a diagonal) or a matrix of these.
    `diffusion` is diagonal and positive. A scalar holds for every component. With
    `divergence`, the first term is (diffusion x_z)_z.

    `left_bc` and `right_bc` are a number q, for x_z = q x + g, or "dirichlet", for x = g, or a
    list with one of these for each component. g is the port `left` or `right`, and is zero if
    nothing is connected. The slope x_z is taken toward larger z at both ends.

    `nonlinearity` gets an array of points and x there, with a row for each component, and
    returns an array of that shape. It must act on each point by itself.
    """

    diffusion: Profile
    reaction: Profile
    advection: Profile
    length: float
    left_bc: End
    right_bc: End
    divergence: bool
    nonlinearity: Callable[[Array, Array], Any] | None

    def __init__(
        self,
        name: str,
        diffusion: Any,
        reaction: Any = 0.0,
        *,
        advection: Any = 0.0,
        length: float = 1.0,
        left_bc: Any = 0.0,
        right_bc: Any = 0.0,
        divergence: bool = False,
        nonlinearity: Callable[[Array, Array], Any] | None = None,
        symbol: str = "",
    ) -> None:
        super().__init__(name, symbol=symbol)
        self._store(length=as_positive(length, self._part("length")), divergence=bool(divergence))
        typed = {"diffusion": diffusion, "reaction": reaction, "advection": advection}
        given = {
            key: GivenCoefficient.of(value, self.length, self._part(key))
            for key, value in typed.items()
        }
        size = given["diffusion"].size or given["reaction"].size or given["advection"].size or 1
        self._store(**{key: self._coefficient(value, key, size) for key, value in given.items()})
        self._check_diffusion()
        if nonlinearity is not None and not callable(nonlinearity):
            raise ModelError(f"{self._part('nonlinearity')} must be a function of z and x.")
        ends = {"left_bc": left_bc, "right_bc": right_bc}
        self._store(**{key: self._end(value, key) for key, value in ends.items()})
        self._store(nonlinearity=nonlinearity, _given=given | deepcopy(ends))

    def _as_given(self) -> dict[str, Any]:
        derived: dict[str, Any] = {
            key: GivenCoefficient(getattr(self, key), 2, None)
            for key in ("diffusion", "reaction", "advection")
        }
        if self.left_bc.joined_to:
            derived["left_bc"] = 0.0  # a joint is made only at a free end
        return derived | super()._as_given()

    def _joined(self, neighbour: str | None) -> ParabolicPDE:
        """Return this block with a left end that takes a neighbour's value, or is free again."""
        left = End(np.zeros(self.size), np.full(self.size, bool(neighbour)), neighbour)
        twin = copy(self)
        twin._store(left_bc=left, _unjoined=self._original)
        return twin

    @property
    def _original(self) -> ParabolicPDE:
        """The block that the user made, before any joint."""
        return vars(self).get("_unjoined", self)

    def _coefficient(self, value: Any, what: str, size: int) -> Profile:
        given = GivenCoefficient.of(value, self.length, self._part(what))
        profile, axes = given.profile, given.axes
        if axes == 0 or (axes == 1 and profile.shape[0] == size):
            return profile * np.eye(size)
        if profile.shape != (size, size):
            raise ModelError(
                f"{self._part(what)} must be a scalar, a list of {size} "
                f"or a {size} x {size} matrix, "
                f"but is {profile.shape[0]} x {profile.shape[1]}."
            )
        return profile

    def _check_diffusion(self) -> None:
        if not self.diffusion.is_diagonal:
            raise ModelError(f"{self._part('diffusion')} must be diagonal.")
        if self.divergence and (place := first_jump(self.diffusion)) is not None:
            raise ModelError(
                f"{self._part('diffusion')} jumps at z = {place:.4g}, where the flux must be "
                "continuous. Make two blocks, and connect them with `join`."
            )
        z = np.linspace(0, self.length, 1001)
        values = self.diffusion.diagonal(z)
        for point, component in np.argwhere(values <= 1e-9 * abs(values).max(axis=0)):
            raise ModelError(
                f"{self._part('diffusion')} must be positive, but that of component "
                f"{component + 1} is {values[point, component]:.3g} at z = {z[point]:.3g}."
            )

    @property
    def _breaks(self) -> Array:
        """Where any coefficient, or the nonlinearity as a function of z, is not smooth."""
        profiles = [self.diffusion, self.reaction, self.advection]
        if term := self.nonlinearity:

            def probed(z: Array) -> Array:
                return np.reshape(term(z, np.full((self.size, len(z)), 0.37)), (-1, 1, len(z))).T

            with suppress(ValueError, TypeError, ArithmeticError):  # 0.37 may be no valid state
                profiles.append(fit(probed, np.array([0, self.length]), most_pieces=24))
        return merge_breaks(*(profile.breaks for profile in profiles))

    def _end(self, value: Any, what: str) -> End:
        if isinstance(value, End):
            value = [
                "dirichlet" if d else q for q, d in zip(value.robin, value.dirichlet, strict=True)
            ]
        entries = np.array(value, dtype=object)
        if entries.shape == (self.size, self.size) and not np.any(
            entries[~np.eye(self.size, dtype=bool)]
        ):
            entries = entries.diagonal()
        words = {entry.lower() for entry in entries.flat if isinstance(entry, str)}
        if entries.shape not in [(), (self.size,)] or words - {"dirichlet", "neumann"}:
            raise ModelError(
                f'{self._part(what)} must be a Robin coefficient, "neumann" or "dirichlet", or a '
                f"list of {self.size} of these, but is {value!r}."
            )
        entries = np.broadcast_to(entries, self.size)
        robin = as_real([0.0 if isinstance(e, str) else e for e in entries], self._part(what))
        return End(robin, np.array([str(e).lower() == "dirichlet" for e in entries]))

    @property
    def size(self) -> int:
        """The number of components."""
        return self.diffusion.shape[0]

    @property
    def _is_linear(self) -> bool:
        return self.nonlinearity is None

    @property
    def _drift(self) -> Profile:
        """The whole coefficient of x_z, once a divergence is multiplied out."""
        return self.advection + self.diffusion.derivative() if self.divergence else self.advection

    @property
    def _ends(self) -> dict[float, End]:
        return {0.0: self.left_bc, self.length: self.right_bc}

    @property
    def left(self) -> Boundary:
        """The input port g of the boundary condition at z = 0."""
        return Boundary(self, self.size, 0.0)

    @property
    def right(self) -> Boundary:
        """The input port g of the boundary condition at z = length."""
        return Boundary(self, self.size, self.length)

    def source(self, profile: Any = 1.0) -> Source:
        """Return the input port v of a term profile(z) v in x_t.

        A scalar acts on each component alike. A flat list is one column, for a scalar v.
        """
        shaped = self._shaped(profile, "The source profile", transpose=False)
        return Source(self, shaped.shape[1], shaped)

    def point_source(self, z: float) -> PointSource:
        """Return the input port v of a term diffusion delta(. - z) v in x_t."""
        return PointSource(self, self.size, self._position(z), 0)

    def at(self, z: float) -> Value:
        """Return the output port x(z)."""
        return Value(self, self.size, self._position(z))

    def slope(self, z: float) -> Slope:
        """Return the output port x_z(z)."""
        return Slope(self, self.size, self._position(z))

    def integral(self, weight: Any = 1.0) -> Integral:
        """Return the output port int weight(z) x(z) dz.

        A scalar acts on each component alike. A flat list is one row, for a scalar output.
        """
        shaped = self._shaped(weight, "The weight", transpose=True)
        return Integral(self, shaped.shape[0], shaped)

    def average(self, weight: Any = 1.0) -> Integral:
        """Return the output port int weight x dz / int weight dz, for a scalar weight."""
        profile = as_profile(weight, self.length, self._part("The weight"))[0]
        total = profile.integral()
        if profile.shape != (1, 1) or abs(total) <= 1e-12 * profile.magnitude * self.length:
            raise ModelError(f"{self._part('The weight')} must be scalar, with a nonzero integral.")
        return self.integral(profile * (np.eye(self.size) / total))

    def _shaped(self, value: Any, what: str, *, transpose: bool) -> Profile:
        profile, axes = as_profile(value, self.length, self._part(what))
        if axes == 0:
            return profile * np.eye(self.size)
        if axes == 1 and transpose != (self.size == 1):
            profile = profile.T
        if profile.shape[transpose] != self.size:
            raise ModelError(
                f"{self._part(what)} must have {self.size} {'column' if transpose else 'row'}(s), "
                f"one for each component, but is {profile.shape[0]} x {profile.shape[1]}."
            )
        return profile

    def _position(self, z: float) -> float:
        position = as_real(z, self._part("A position"))
        if position.ndim or abs(position / self.length - 0.5) > 0.5 + 1e-12:
            raise ModelError(
                f"Block '{self.name}' spans 0 <= z <= {self.length:g}, so not z = {z}."
            )
        near = [end for end in self._ends if abs(position - end) <= 1e-12 * self.length]
        return near[0] if near else float(position)

    def _describe(self) -> str:
        kind = "PDE" if self._is_linear else "nonlinear PDE"
        return f"{kind} with {self.size} component(s) on [0, {self.length:g}]"
