"""Changes that restate a PDE as x_t = Lambda x_zz + ... on an interval."""

from dataclasses import replace

import numpy as np

from ...blocks.block import with_fields
from ...blocks.distributed.forms.ends import End
from ...blocks.distributed.parabolic import ParabolicPDE, drift_of
from ...blocks.ports import Boundary, Integral, OutputPort, Slope
from ...errors import DesignError
from ...graph.readout import Readout
from ...graph.rewriting.equations import Equations
from ...numerics.arrays import Array
from ...numerics.functions.fitting import diagonal_power
from ...numerics.functions.profile import Profile, constant, interpolate, is_constant, trimmed
from .change import Change
from .field_terms import with_sources

# A profile vanishes at the centre if its value there is below this fraction of its size.
_ZERO_AT_CENTRE = 1e-8
# On a piece away from the centre, a polynomial divided by z is no polynomial, and needs more terms.
_TERMS_FOR_QUOTIENT = 40
# A term of that quotient below this fraction is rounding, and is dropped.
_ROUNDING = 1e-14


class Restatement(Change):
    """A change that is made to the plant itself, for the observer too."""


class PdeRestatement(Restatement):
    """A restatement that turns one PDE into another."""

    def __init__(self, pde: ParabolicPDE) -> None:
        self.pde = pde


class Division(PdeRestatement):
    """Divide the equation by the capacity. The state stays as it is."""

    def port_to_old(self, port: OutputPort, pointwise: bool) -> None:
        """Leave every port as it is."""

    def port_to_new(self, port: OutputPort) -> None:
        """Leave every port as it is."""

    def carry_equations(self, equations: Equations) -> Equations:
        """Divide the coefficients and the sources."""
        pde = equations.block(self.pde.name)
        inverse = diagonal_power(pde.capacity, -1)
        # A divergence survives only a constant factor.
        keeps_divergence = pde.divergence and is_constant(inverse)
        new = with_fields(
            pde,
            diffusion=inverse @ pde.diffusion,
            advection=inverse @ (pde.advection if keeps_divergence else drift_of(pde)),
            reaction=inverse @ pde.reaction,
            capacity=constant(np.eye(pde.size), pde.length),
            divergence=keeps_divergence,
        )
        return with_sources(equations, new, lambda profile: inverse @ profile)


class Unrolling(PdeRestatement):
    """v = z x, which turns a solid sphere into a slab with v(0) = 0."""

    def __init__(self, pde: ParabolicPDE) -> None:
        super().__init__(pde)
        identity = np.eye(pde.size)
        domain = np.array([0, pde.length])
        self._radius = interpolate(lambda z: z[:, None, None] * identity, domain, 2)

    def _over_radius(self, profile: Profile, what: str) -> Profile:
        if (abs(profile(0.0)) > _ZERO_AT_CENTRE * profile.magnitude).any():
            raise DesignError(
                f"{what} does not vanish at the centre of the sphere '{self.pde.name}', so v = z x "
                "would make it singular."
            )
        terms = profile.terms
        if len(profile.breaks) > 2:
            terms += _TERMS_FOR_QUOTIENT
        centre = profile(0.0)

        def quotient(z: Array) -> Array:
            return (profile(z) - centre) / z[:, None, None]

        return trimmed(interpolate(quotient, profile.breaks, terms), _ROUNDING)

    def port_to_old(self, port: OutputPort, pointwise: bool) -> Readout | None:
        """Return what a port reads of z x."""
        if port.block.name != self.pde.name:
            return None
        if isinstance(port, Integral):
            return Readout.of(replace(port, profile=port.profile @ self._radius))
        scaled = port.z * Readout.of(port)
        return scaled + Readout.of(self.pde.at(port.z)) if isinstance(port, Slope) else scaled

    def port_to_new(self, port: OutputPort) -> Readout | None:
        """Return what a port reads of v / z."""
        if port.block.name != self.pde.name:
            return None
        if isinstance(port, Integral):
            return Readout.of(replace(port, profile=self._over_radius(port.profile, "A weight")))
        value, slope = Readout.of(self.pde.at(port.z)), Readout.of(self.pde.slope(port.z))
        if port.z == 0:  # x(0) = v_z(0), and x_z(0) = 0 by symmetry
            return Readout(port.size) if isinstance(port, Slope) else slope
        over_z = 1 / port.z
        if isinstance(port, Slope):
            return (slope - value * over_z) * over_z
        return value * over_z

    def carry_equations(self, equations: Equations) -> Equations:
        """Give the slab its reaction, its sources and its ends."""
        pde = equations.block(self.pde.name)
        equations.sources(pde)  # refuses a point source
        reaction = pde.reaction - self._over_radius(drift_of(pde), "The coefficient of x_z")
        held = End(np.zeros(pde.size), np.ones(pde.size, dtype=bool))
        new = with_fields(pde, geometry="slab", reaction=reaction, left_bc=held, symbol="v")
        surface = equations.resolve(self.to_old(equations.constrained(pde, pde.length)))
        return with_sources(equations, new, lambda profile: self._radius @ profile).edited(
            remove=lambda port: isinstance(port, Boundary) and port.block.name == pde.name,
            add=[(new.right, surface)],
        )
