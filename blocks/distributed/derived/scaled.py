"""A linear block's equation for the state exp(exponent(z)) x, where the exponent is diagonal."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from ....numerics.arrays import Array
from ....numerics.functions.fitting import fit
from ....numerics.functions.profile import Profile, constant, merge_breaks
from ...block import with_fields
from ..forms.diffusing import DiffusingBlock, outward
from ..forms.distributed_block import DistributedBlock
from ..forms.ends import End
from ..forms.terms import Factor, IntegralTerm, PointTerm, Terms
from ..parabolic import ParabolicPDE, drift_of, has_interfaces
from ..transport import TransportPDE, pipe_with
from .recorded import RecordedBlock
from .strong_form import StrongForm

# A coefficient below this fraction of the old one is what rounding leaves of a cancellation.
_CANCELLED = 1e-9


def factor_at(exponent: Profile, z: float | Array, sign: int = 1) -> Array:
    """Return the diagonal matrix exp(sign exponent(z))."""
    return np.exp(sign * exponent.diagonal(z))[..., None] * np.eye(exponent.shape[0])


def left_over(new: Profile, old: Profile) -> Profile:
    """Return a coefficient without the entries that have cancelled."""
    return new * np.where(new.magnitude > _CANCELLED * old.magnitude, 1.0, 0.0)


def scaled_block(block: DistributedBlock, exponent: Profile) -> DistributedBlock:
    """Return a block of the same class where that can hold the equation, or else its terms.

    The Robin coefficients of a `DiffusingBlock` are left to the caller.
    """
    slope = exponent.derivative()
    if isinstance(block, TransportPDE):
        form = StrongForm(block)
        reaction = _conjugated(form.reaction, exponent)
        return pipe_with(block, -form.drift, left_over(reaction - form.drift @ slope, reaction))
    if not isinstance(block, ParabolicPDE) or block.geometry != "slab" or has_interfaces(block):
        return RecordedBlock(block.name, _scaled_terms(block, exponent), block.describe())
    drift = _conjugated(drift_of(block), exponent)
    added = block.diffusion @ (slope @ slope - slope.derivative()) - drift @ slope
    return with_fields(
        block,
        advection=left_over(drift - 2 * block.diffusion @ slope, drift),
        reaction=_conjugated(block.reaction, exponent) + added,
        divergence=False,
    )


def _conjugated(matrix: Profile, exponent: Profile) -> Profile:
    """Return exp(exponent) matrix exp(-exponent)."""
    if matrix.is_diagonal:
        return matrix

    def values(z: Array) -> Array:
        return factor_at(exponent, z) @ matrix(z) @ factor_at(exponent, z, -1)

    return fit(values, merge_breaks(matrix.breaks, exponent.breaks))


def _by_product_rule(factor: Factor, one: Any, slope: Any) -> list[tuple[Factor, Any]]:
    return [(factor, one), ("value", slope)] if factor == "slope" else [(factor, one)]


def _scaled_terms(block: DistributedBlock, exponent: Profile) -> Terms:
    """Put x = exp(-exponent) x_new into the weak form, and test with exp(exponent) p."""
    form, slope, identity = StrongForm(block), exponent.derivative(), np.eye(block.size)
    terms, one = form.terms, constant(identity, block.length)

    def as_inputs(loads: Iterable[PointTerm]) -> list[PointTerm]:
        return [
            PointTerm(load.z, left @ factor_at(exponent, load.z) @ load.matrix, test, load.trial)
            for load in loads
            for test, left in _by_product_rule(load.test, identity, slope(load.z))
        ]

    points = [
        PointTerm(load.z, load.matrix @ factor_at(exponent, load.z, -1) @ right, load.test, trial)
        for load in as_inputs(terms.points)
        for trial, right in _by_product_rule(load.trial, identity, -slope(load.z))
    ]
    integrals = [
        IntegralTerm(left @ _conjugated(term.coefficient, exponent) @ right, test, trial)
        for term in terms.integrals
        for (test, left), (trial, right) in product(
            _by_product_rule(term.test, one, slope), _by_product_rule(term.trial, one, -slope)
        )
    ]
    if terms.ends:  # the diffusion's terms, of which the one in p_z is integrated by parts
        flux = form.conductivity @ slope
        flow = form.per_weight(flux)
        integrals += [
            IntegralTerm(flow, "slope", "value"),
            IntegralTerm(-flow, "value", "slope"),
            IntegralTerm(flow @ slope, "value", "value"),
        ]
        points += [PointTerm(z, -outward(block, z) * flux(z), "value", "value") for z in terms.ends]
    keeps_robin = not isinstance(block, DiffusingBlock)
    ends = {
        z: End(keeps_robin * (end.robin + slope.diagonal(z)), end.dirichlet)
        for z, end in terms.ends.items()
    }
    inputs = {label: as_inputs(loads) for label, loads in terms.inputs.items()}
    return replace(terms, integrals=integrals, points=points, inputs=inputs, ends=ends)
