"""A distributed block in coordinates in which strong advection does not spoil its eigenvalues.

With advection, eigenvalues have a condition of about exp(Peclet / 2). Put x = exp(g) y and test
with exp(-g) q, where g' is minus half the advection over the conductivity. Then the operator is
symmetric but for its couplings, and those carry the large factors exactly.
"""

from __future__ import annotations

from dataclasses import replace
from typing import cast

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.csgraph import connected_components

from ....errors import ModelError
from ....numerics.arrays import Array, Matrix
from ....numerics.functions.bases import Basis
from ....numerics.functions.fitting import fit
from ....numerics.functions.profile import Profile, constant, interpolate, merge_breaks, trimmed
from ...parts import Reading
from ...ports import InputPort, Integral, OutputPort, PointSource, Slope, Source
from ..forms.diffusing import outward
from ..forms.distributed_block import DistributedBlock, terms_of_block
from ..forms.galerkin import FieldPart
from ..forms.terms import IntegralTerm, PointTerm, Terms

# exp(g) times a profile is interpolated with this many terms more than the profile has, and one
# more for each unit of g's range.
_SPARE_TERMS = 24
# The series of g' is cut at this fraction. Any g gives the same eigenvalues, so it need not be
# exact.
_NEGLIGIBLE = 1e-12


def _exponent_slope(terms: Terms, *, shared: bool = True) -> Profile:
    """Return g'. Components that are coupled share the mean of theirs, and so keep their terms."""
    conductivity, advection = terms.conductivity, terms.total("value", "slope")
    if conductivity is None or not advection.magnitude.any():
        return 0 * terms.mass
    count, groups = connected_components(terms.coupling_pattern(), directed=False)
    # A row of values times this matrix gives each component the mean of its group.
    sharing = (groups[:, None] == groups) / np.bincount(groups, minlength=count)[groups]

    def slope(z: Array) -> Array:
        flow = terms.weight.diagonal(z) * advection.diagonal(z)
        k = conductivity.diagonal(z)
        own = np.divide(-flow, 2 * k, out=np.zeros(k.shape), where=k > 0)
        return (own @ sharing if shared else own)[..., None] * np.eye(len(groups))

    breaks = merge_breaks(conductivity.breaks, advection.breaks, terms.weight.breaks)
    return trimmed(interpolate(slope, breaks, _SPARE_TERMS), _NEGLIGIBLE)


def peclet_number(block: DistributedBlock) -> float:
    """Return the largest integral of advection over diffusion, without regard to sign."""
    slope = _exponent_slope(terms_of_block(block), shared=False)
    return float(2 * block.length * slope.magnitude.max())


class TiltedPart(FieldPart):
    """A linear block whose states are those of y. Its ports are still those of x."""

    def __init__(self, block: DistributedBlock, basis: Basis) -> None:
        terms = terms_of_block(block)
        self._block = block
        self._slope = _exponent_slope(terms)
        exponent = self._slope.antiderivative()
        middle = (block.start + block.length) / 2
        self._exponent = exponent - constant(exponent(middle), block.length)
        super().__init__(block, basis, self._tilted(terms))

    def _factor(self, z: ArrayLike, sign: int) -> Array:
        """Return exp(sign g) for each component."""
        return np.exp(sign * self._exponent.diagonal(z))

    def _tilted(self, terms: Terms) -> Terms:
        """Return the terms for y and q, from x_z = exp(g) (y_z + g' y) and its like for p."""
        slope = self._slope
        if terms.conductivity is None or not slope.magnitude.any():
            return terms
        is_plain = all(term.test == "value" for term in terms.integrals)
        if not is_plain or terms.points or terms.inputs:
            raise ModelError("Only diffusion, advection and reaction can be tilted.")
        conductivity, weight = terms.conductivity, terms.weight
        flow = interpolate(  # at Gauss nodes, since the weight may be zero at a centre
            lambda z: conductivity(z) @ slope(z) / weight.diagonal(z)[:, None],
            merge_breaks(conductivity.breaks, weight.breaks, slope.breaks),
            slope.terms + conductivity.terms + weight.terms,
        )
        added = [
            IntegralTerm(flow, "value", "slope"),
            IntegralTerm(-flow, "slope", "value"),
            IntegralTerm((flow + terms.total("value", "slope")) @ slope, "value", "value"),
        ]
        # At a Dirichlet end, the flux k x_z that integration by parts leaves holds k g' y too.
        points = []
        for z, end in terms.ends.items():
            flux = terms.conductivity(z) @ slope(z) * end.dirichlet
            points.append(PointTerm(z, outward(self._block, z) * flux, "value", "value"))
        return replace(terms, integrals=[*terms.integrals, *added], points=points)

    def _times_factor(self, profile: Profile, sign: int) -> Profile:
        """Return a profile with a column for each component, times exp(sign g)."""
        reach = 2 * self.block.length * self._slope.magnitude.max()
        breaks = merge_breaks(profile.breaks, self._exponent.breaks)
        terms = profile.terms + _SPARE_TERMS + int(reach)
        return interpolate(lambda z: profile(z) * self._factor(z, sign)[:, None], breaks, terms)

    def read(self, port: OutputPort) -> Reading:
        """Return the rows of a port of x."""
        if not self._slope.magnitude.any():
            return super().read(port)
        if isinstance(port, Integral):
            return super().read(replace(port, profile=self._times_factor(port.profile, +1)))
        rows, direct = super().read(port)
        if isinstance(port, Slope):
            # A Robin condition gives x_z itself. Any other slope is that of y.
            end = self.terms.ends.get(port.z)
            rates = self._slope.diagonal(port.z) * (end.dirichlet if end else 1)
            rows = rows + rates[:, None] * super().read(self.block.at(port.z))[0]
        return self._factor(port.z, +1)[:, None] * rows, direct

    def write(self, port: InputPort) -> Array:
        """Return the columns of a port of x."""
        if not self._slope.magnitude.any():
            return super().write(port)
        if isinstance(port, Source):
            return super().write(replace(port, profile=self._times_factor(port.profile.T, -1).T))
        columns = super().write(port)
        if isinstance(port, PointSource) and port.order:
            value = super().write(replace(port, order=0))
            columns = columns + value * self._slope.diagonal(port.z)
        return columns * self._factor(port.z, -1)

    def exchange(self, other: FieldPart, rate: Profile) -> Matrix:
        """Return the matrix through which another tilted block's state enters."""
        source = cast(TiltedPart, other)
        breaks = merge_breaks(rate.breaks, self._exponent.breaks, source._exponent.breaks)

        def tilted(z: Array) -> Array:
            return rate(z) * self._factor(z, -1)[..., None] * source._factor(z, +1)[:, None]

        return super().exchange(other, fit(tilted, breaks))
