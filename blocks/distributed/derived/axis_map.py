"""Rename a PDE's axis and components: reflect, stretch, reorder."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from ....numerics.arrays import Array
from ....numerics.functions.profile import Profile
from ...block import with_fields
from ...ports import Boundary, Integral, NamedInput, PointSource, Port, Slope, Source
from ..forms.diffusing import ends_of
from ..forms.ends import End
from ..parabolic import ParabolicPDE
from ..transport import TransportPDE, pipe_with, velocity_of


@dataclass(frozen=True, eq=False)
class AxisMap:
    """x_new(zeta) = x[order](z), where zeta runs over [0, length], against z if `reflect`."""

    old: ParabolicPDE | TransportPDE
    length: float
    reflect: bool
    order: Array

    @property
    def _rate(self) -> float:
        """dz / dzeta."""
        return (-1 if self.reflect else 1) * self.old.length / self.length

    def _moved(self, profile: Profile) -> Profile:
        return (profile.reflected() if self.reflect else profile).stretched(self.length)

    @cached_property
    def new(self) -> ParabolicPDE | TransportPDE:
        """The block in the new coordinates."""
        old, order, rate = self.old, self.order, self._rate
        reaction = self._moved(cast(Profile, old.reaction)[order, order])
        if isinstance(old, TransportPDE):
            return pipe_with(
                old, self._moved(velocity_of(old)[order, order]) * (1 / rate), reaction
            )
        ends = [End(end.robin[order] * rate, end.dirichlet[order]) for end in ends_of(old).values()]
        left, right = reversed(ends) if self.reflect else ends
        return with_fields(
            old,
            length=self.length,
            diffusion=self._moved(old.diffusion[order, order]) * rate**-2,
            advection=self._moved(old.advection[order, order]) * (1 / rate),
            reaction=reaction,
            capacity=self._moved(old.capacity[order, order]),
            left_bc=left,
            right_bc=right,
        )

    def inverse(self) -> "AxisMap":
        """Return the map back."""
        return AxisMap(self.new, self.old.length, self.reflect, np.argsort(self.order))

    def port(self, port: Port) -> tuple[Any, Array]:
        """Return the new port, and F with old = F new (outputs) or new = F old (inputs)."""
        if port.block.name != self.old.name:
            return port, np.eye(port.size)
        if isinstance(port, Source):
            profile = self._moved(port.profile[self.order, :])
            return Source(self.new, port.size, profile), np.eye(port.size)
        if isinstance(port, Integral):
            weight = self._moved(port.profile[:, self.order]) * abs(self._rate)
            return Integral(self.new, port.size, weight), np.eye(port.size)
        shuffle = np.eye(port.size)[self.order]
        if isinstance(port, NamedInput):
            return replace(port, block=self.new), shuffle
        old_z: float = port.z
        fraction = old_z / self.old.length
        z = (1 - fraction if self.reflect else fraction) * self.length
        moved = replace(port, block=self.new, z=z)  # type: ignore[call-arg]
        if isinstance(port, Boundary):
            return moved, shuffle * np.where(ends_of(self.old)[old_z].dirichlet, 1, self._rate)
        if isinstance(port, PointSource):
            # Where there is a diffusion, that multiplies the source, and is stretched too.
            stretch = abs(self._rate) ** (-1 if isinstance(self.old, TransportPDE) else 1)
            return moved, shuffle * stretch / self._rate**port.order
        return moved, shuffle.T / (self._rate if isinstance(port, Slope) else 1)
