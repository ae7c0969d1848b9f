"""Say which coefficient of a PDE is too rough for backstepping, and where."""

from typing import cast

import numpy as np

from ...blocks.distributed.parabolic import ParabolicPDE, drift_of
from ...blocks.distributed.transport import TransportPDE, reaction_of, velocity_of
from ...errors import DesignError
from ...numerics.functions.profile import Profile, first_jump

# A reaction that was derived from a steep diffusion or advection has small jumps from rounding.
# Up to this fraction they pass, and the kernel's residual decides.
JUMP_OF_DERIVED = 1e-4

# In a coefficient that the user gave, a larger relative jump is no error of the fitted profile.
_JUMP_OF_GIVEN = 1e-8

# What a jump of the value, of the first derivative and of the second is called.
_FAULTS = ("jumps", "has a kink", "changes its curvature abruptly")

# A coefficient is steep if it could cross its whole range within this fraction of the domain.
_STEEP = 0.25
_POINTS = 2001  # at which slopes are sampled, far closer together than that fraction

# An entry whose range is below this fraction of the largest entry counts as constant.
_CONSTANT = 1e-6


def not_smooth(
    pde: ParabolicPDE | TransportPDE, coefficient: str, fault: str, z: float
) -> DesignError:
    """Return the error for a coefficient that backstepping cannot take."""
    return DesignError(
        f"The {coefficient} of block '{pde.name}' {fault} at z = {z:.4g}, and backstepping needs "
        "smooth coefficients. Smooth it over a wider stretch; the plant can be simulated as it is."
    )


def _derivatives_of_diffusion(pde: ParabolicPDE) -> int:
    """Return how many derivatives of the diffusion enter the reaction once x_z is removed."""
    if not drift_of(pde).magnitude.any():
        return 0
    # Removing x_z differentiates its coefficient over the diffusion. With `divergence`, that
    # coefficient already holds the diffusion's slope.
    return 2 if pde.divergence else 1


def require_moving(pipe: TransportPDE) -> None:
    """Refuse a component at rest. The block itself refuses a velocity that changes its sign."""
    for k in np.flatnonzero(velocity_of(pipe).diagonal(0.0) == 0):
        raise DesignError(
            f"The velocity of component {k + 1} of block '{pipe.name}' is zero, so no boundary "
            "condition reaches it. Backstepping needs every component to move."
        )


def require_smooth(pde: ParabolicPDE | TransportPDE) -> None:
    """Refuse coefficients that jump, or that give the reaction a jump once x_z is removed."""
    if isinstance(pde, TransportPDE):
        coefficients = [
            ("velocity", velocity_of(pde), 1, _JUMP_OF_GIVEN),
            ("reaction", reaction_of(pde), 0, JUMP_OF_DERIVED),
        ]
    else:
        coefficients = [
            ("diffusion", pde.diffusion, _derivatives_of_diffusion(pde), _JUMP_OF_GIVEN),
            ("advection", pde.advection, 1, _JUMP_OF_GIVEN),
            ("reaction", pde.reaction, 0, JUMP_OF_DERIVED),
        ]
    for name, profile, highest_derivative, tolerance in coefficients:
        for derivative in range(highest_derivative + 1):
            z = first_jump(profile, tolerance, derivative)
            if z is not None:
                raise not_smooth(pde, name, _FAULTS[derivative], z)


def remark_on_steepness(pde: ParabolicPDE | TransportPDE) -> str:
    """Return a sentence on a steep coefficient, or nothing if there is none."""
    z = np.linspace(0, pde.length, _POINTS)
    leading = velocity_of(pde) if isinstance(pde, TransportPDE) else pde.diffusion
    for profile in (leading, cast(Profile, pde.reaction)):
        values = profile(z).reshape(_POINTS, -1)
        ranges = np.ptp(values, axis=0)
        varies = ranges > _CONSTANT * abs(values).max()
        # In units of the entry's range for each length of the domain.
        slopes = abs(np.diff(values[:, varies], axis=0)) * (_POINTS - 1) / ranges[varies]
        if slopes.size > 0 and slopes.max() * _STEEP > 1:
            return f"Here a coefficient of '{pde.name}' changes too steeply."
    return ""
