"""Notice when a discretisation is too coarse."""

import numpy as np

from ..blocks.distributed.galerkin import FieldPart
from ..errors import ResolutionWarning, warn
from ..numerics.arrays import Array
from ..numerics.functions.profile import Profile
from .model import Model

_SOLUTION_LIMIT = 2e-3
_INITIAL_LIMIT = 1e-2


def _warn(part: FieldPart, what: str, error: float) -> None:
    warn(
        f"A resolution of {part.basis.size} is too low for {what} of block '{part.block.name}': "
        f"about {error:.1%} of it is missed. Raise `resolution`.",
        ResolutionWarning,
    )


def check_states(model: Model, states: Array, what: str, *, each: bool = True) -> None:
    """Warn if columns of states are rough on the scale of the basis.

    They are judged `each` by its own size, or else all by the largest, where a few may be rough
    as they are just after a step at a boundary.
    """
    for name, part in model.fields.items():
        if states.size:
            own = states[model.states[name]]
            peaks = abs(own).max(axis=0)
            excited = peaks > 1e-10 * abs(states).max(axis=0)
            if not excited.any():
                continue
            own = own[:, excited] / (peaks[excited] if each else peaks.max())
            errors = sum(part.basis.unresolved(c) ** 2 for c in part.coefficients(own))
            # The norm of the states is weighted, by 1 / diffusion.
            sizes = (abs(own) ** 2).sum(axis=0) / part.node_weights.sum(axis=0).mean()
            typical = np.sort(errors)[(len(sizes) * 19) // 20]
            error = np.sqrt((errors / sizes).max() if each else typical / sizes.max())
            if error > _SOLUTION_LIMIT:
                _warn(part, what, error)


def check_initial(part: FieldPart, wanted: Profile, state: Array) -> None:
    """Warn if the projection of an initial state is far from it."""
    exact, found = wanted(part.nodes)[..., 0], part.node_values @ part.coefficients(state)[..., 0].T
    missed, size = (np.vdot(part.node_weights, x**2) for x in (exact - found, exact))
    if missed > _INITIAL_LIMIT**2 * size:
        _warn(part, "the initial state", np.sqrt(missed / max(size, missed)))
