"""Tell whether a nonlinear PDE forms a front, for which polynomials are the wrong functions."""

from collections.abc import Iterator
from typing import Literal, TypeAlias

import numpy as np

from ...blocks.distributed.forms.nonlinear_terms import LawTerms, evaluate_law
from ...numerics.arrays import Array
from ...numerics.differences import quick_slopes
from ..modelling.dynamics import Dynamics

_STEEP = 10  # a diffusivity that changes by more than this factor with the state steepens a profile
_STATES = 33  # at which that is tried
_JUMP = 3  # the capacity jumps if it changes by this factor from one of these to the next
# Polynomials are given up once they are this many. With a law for the capacity, many of them cost
# far more, so it is enough that they miss this fraction of the state.
_MANY_POLYNOMIALS = 200
_VERY_ROUGH = 0.01

Stage: TypeAlias = Literal["early", "late", "failed"]
"""How far a run has come. Early on, any start that does not suit its ends is rough."""


def blocks_with_fronts(
    dynamics: Dynamics, t: float, X: Array, w: Array, tolerance: float, stage: Stage
) -> Iterator[str]:
    """Yield the PDEs with such a diffusivity, whose state is too rough for their basis."""
    for name, terms in dynamics.reacting.items():
        if not isinstance(terms, LawTerms) or terms.enthalpy:
            continue
        part, state = dynamics.model.fields[name], X[dynamics.model.states[name]]
        both, v = terms.both(state), dynamics.field_input(name, X, w)
        ranges = np.ptp(both[: part.block.size], axis=1)
        roughness = part.basis.roughness(part.coefficients(state)[..., 0].T) / ranges
        for i in np.flatnonzero((roughness > tolerance) | (stage == "failed")).tolist():
            conductivity, capacity = _along_range(dynamics, name, terms, i, t, both, v)
            spread = conductivity / capacity
            if not np.nanmax(spread, initial=0) > _STEEP * np.nanmin(spread, initial=np.inf):
                continue
            has_jump = np.nanmax(abs(np.diff(np.log(capacity))), initial=0) > np.log(_JUMP)
            is_costly = terms.laws.capacity is not None and roughness[i] > _VERY_ROUGH
            is_costly |= part.basis.size >= _MANY_POLYNOMIALS
            is_on_elements = terms.laws.capacity is not None and part.basis.is_sparse
            if stage == "failed" or has_jump or is_on_elements or (stage == "late" and is_costly):
                yield name


def _along_range(
    dynamics: Dynamics, name: str, terms: LawTerms, i: int, t: float, both: Array, v: Array
) -> tuple[Array, Array]:
    """Return a component's conductivity and capacity at its steepest node, over its whole range."""
    block, size = dynamics.model.fields[name].block, len(both) // 2
    node = abs(both[size + i]).argmax()
    z, points = np.full(_STATES, terms.z[node]), np.repeat(both[:, [node]], _STATES, axis=1)
    points[i] = np.linspace(both[i].min(), both[i].max(), _STATES)

    def law(key: str, points: Array) -> Array:
        return evaluate_law(block, terms.laws, key, z, t, points[:size], points[size:], v)

    conductivity = abs(quick_slopes(lambda points: law("flux", points), points)[i, size + i])
    return conductivity, abs(law("capacity", points)[i]) if terms.laws.capacity else np.ones(
        _STATES
    )
