"""Any linear block's equation with its weak form integrated by parts, for a change of coordinates.

With the weak form's weight W, it is::

    mass x_t = W^-1 (spread x_z + carried x)_z + drift x_z + reaction x + sources + loads

A load is a term p(z)' v or p_z(z)' v of the weak form. The loads at an end add up to zero, which
is the boundary condition there.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, cast

import numpy as np

from ....numerics.arrays import Array
from ....numerics.functions.fitting import diagonal_power, fit
from ....numerics.functions.profile import Profile, interpolate, merge_breaks, trimmed
from ...ports import InputPort, NamedInput, PointSource
from ..forms.diffusing import outward
from ..forms.distributed_block import DistributedBlock, terms_of_block
from ..forms.terms import Factor, PointTerm
from ..parabolic import ParabolicPDE, with_drift

_ROUNDING = 1e-12  # a value below this fraction of its profile, or of its matrix, is zero
# A quotient is smooth if this many further terms give it to this accuracy.
_SPARE_TERMS, _SMOOTH = 16, 1e-10
# Otherwise it has a pole at a centre. Its interpolant at this many Gauss points has the same
# weighted integral with every polynomial of a lower degree, and so acts alike in a model.
_TERMS_AT_POLE = 96


class StrongForm:
    """The coefficients of that equation."""

    def __init__(self, block: DistributedBlock) -> None:
        self.block = block
        self._smooth = with_drift(block)
        self.terms = terms = terms_of_block(self._smooth)
        self.mass, self.weight = terms.mass, terms.weight
        self.drift, self.reaction = terms.total("value", "slope"), terms.total("value", "value")
        self._by_slope = terms.weight @ terms.total("slope", "slope")
        self.carried = -(terms.weight @ terms.total("slope", "value"))
        self.conductivity = 0 * terms.mass if terms.conductivity is None else terms.conductivity
        self.spread = self.conductivity - self._by_slope
        self.ends = block.start, float(block.length)

    def is_centre(self, z: float) -> bool:
        """Say whether an end has no area, as at the centre of a cylinder or a sphere."""
        return bool((self.weight.diagonal(z) <= _ROUNDING * self.weight.magnitude.diagonal()).any())

    @cached_property
    def _inverse_weight(self) -> Profile | None:
        block: Any = self._smooth
        is_slab = isinstance(block, ParabolicPDE) and block.geometry == "slab"
        if is_slab and block.diffuses.all() and not block.divergence:
            return cast(Profile, block.diffusion)  # which spares the rounding of two inversions
        if any(map(self.is_centre, self.ends)):
            return None
        if block.start == 0:
            return diagonal_power(self.weight, -1)
        breaks = merge_breaks(self.weight.breaks, np.array(self.ends))
        return fit(lambda z: np.linalg.inv(self.weight(np.maximum(z, block.start))), breaks)

    def per_weight(self, profile: Profile) -> Profile:
        """Return W^-1 times a profile."""
        if self._inverse_weight is not None:
            return self._inverse_weight @ profile
        breaks = merge_breaks(profile.breaks, self.weight.breaks)

        def quotient(z: Array) -> Array:
            return profile(z) / self.weight.diagonal(z)[..., None]

        smooth = interpolate(quotient, breaks, profile.terms + _SPARE_TERMS)
        if ((self.weight @ smooth - profile).magnitude <= _SMOOTH * profile.magnitude.max()).all():
            return trimmed(smooth, _ROUNDING)
        return interpolate(quotient, breaks, max(smooth.terms, _TERMS_AT_POLE))

    def per_mass(self, profile: Profile) -> Profile:
        """Return mass^-1 times a profile."""
        return diagonal_power(self.mass, -1) @ profile

    @property
    def rate(self) -> float:
        """The size of the terms with a derivative in z, for a state of size one that is smooth."""
        width = self.block.length - self.block.start
        spreads = self.spread.magnitude.max(axis=1) / self.weight.magnitude.diagonal()
        return float(spreads.max() / width**2 + self.drift.magnitude.max() / width)

    def own_loads(self) -> Iterator[PointTerm]:
        """Yield the loads that the state itself makes, but for those of `add_diffusion`."""
        yield from self.terms.points
        for z in self.ends:
            sign = outward(self.block, z)
            if self.carried.magnitude.any():
                yield PointTerm(z, -sign * self.carried(z), "value", "value")
            if self._by_slope.magnitude.any():
                yield PointTerm(z, sign * self._by_slope(z), "value", "slope")

    def loads_of(self, port: InputPort) -> list[PointTerm]:
        """Return the loads that a point source or a named input makes; none for another port."""
        if isinstance(port, NamedInput):
            return self.terms.inputs[port.label]
        if not isinstance(port, PointSource):
            return []
        z, strength = port.z, self._strength
        if port.order == 0:
            return [PointTerm(z, strength(z), "value", "value")]
        return [
            PointTerm(z, -strength.derivative()(z), "value", "value"),
            PointTerm(z, -strength(z), "slope", "value"),
        ]

    @property
    def _strength(self) -> Profile:
        """The load of a point source of one."""
        return self.conductivity + self.weight * (self.conductivity.magnitude == 0)

    def ports_for(self, z: float, test: Factor) -> list[tuple[InputPort, Array]]:
        """Return the ports, each with a gain, that together make a load.

        The block's own inputs take what they can, since a term may cancel there.
        """
        block, left = self.block, np.eye(self.block.size)
        found: list[tuple[InputPort, Array]] = []
        for label, terms in self.terms.inputs.items():
            here: Array = np.zeros_like(terms[0].matrix)
            acts_elsewhere: Array = np.full(here.shape[-1], False)
            for term in terms:
                if (term.z, term.test) == (z, test):
                    here += term.matrix
                else:
                    acts_elsewhere |= term.matrix.any(axis=0)
            here[:, acts_elsewhere] = 0
            gain = np.linalg.pinv(here) @ left * here.any(axis=0, keepdims=True).T
            found.append((NamedInput(block, len(gain), label), gain))
            left = left - here @ gain
            left[abs(left) < _ROUNDING] = 0
        if not (z in self.ends and self.is_centre(z)):
            amount = np.linalg.solve(self._strength(z), left)
            if test == "slope":
                found.append((PointSource(block, block.size, z, 1), -amount))
                amount = -np.linalg.solve(
                    self._strength(z), self._strength.derivative()(z) @ amount
                )
            found.append((PointSource(block, block.size, z, 0), amount))
        return [(port, gain) for port, gain in found if gain.any()]
