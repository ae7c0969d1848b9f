"""Say which coefficient of a PDE is too rough for backstepping, and where."""

import numpy as np

from ...blocks.distributed.parabolic import ParabolicPDE, drift_of
from ...errors import DesignError
from ...numerics.functions.profile import first_jump

# A reaction that was derived from a steep diffusion or advection has small jumps from rounding.
# Up to this share they pass, and the kernel's residual decides.
JUMP_OF_DERIVED = 1e-4
_JUMP = 1e-8

# A coefficient is steep if it could cross its whole range within this share of the domain.
_STEEP = 0.25
_POINTS = 2001


def not_smooth(pde: ParabolicPDE, coefficient: str, fault: str, z: float) -> DesignError:
    """Return the error for a coefficient that backstepping cannot take."""
    return DesignError(
        f"The {coefficient} of block '{pde.name}' {fault} at z = {z:.4g}, and backstepping needs "
        "smooth coefficients. Smooth it over a wider stretch; the plant can be simulated as it is."
    )


def require_smooth(pde: ParabolicPDE) -> None:
    """Refuse coefficients that jump, or that give the reaction a jump once x_z is removed."""
    faults = ["jumps", "has a kink", "changes its curvature abruptly"]
    has_drift = bool(drift_of(pde).magnitude.any())
    # Removing x_z differentiates its coefficient over the diffusion, and `divergence` adds one.
    for name, profile, derivatives, tolerance in [
        ("diffusion", pde.diffusion, has_drift + (has_drift and pde.divergence), _JUMP),
        ("advection", pde.advection, 1, _JUMP),
        ("reaction", pde.reaction, 0, JUMP_OF_DERIVED),
    ]:
        for derivative in range(derivatives + 1):
            if (z := first_jump(profile, tolerance, derivative)) is not None:
                raise not_smooth(pde, name, faults[derivative], z)


def remark_on_steepness(pde: ParabolicPDE) -> str:
    """Return a sentence on a steep coefficient, or nothing if there is none."""
    z = np.linspace(0, pde.length, _POINTS)
    for profile in (pde.diffusion, pde.reaction):
        values = profile(z).reshape(_POINTS, -1)
        ranges = np.ptp(values, axis=0)
        varies = ranges > 1e-6 * abs(values).max()
        slopes = abs(np.diff(values[:, varies], axis=0)) * (_POINTS - 1) / ranges[varies]
        if slopes.size and slopes.max() * _STEEP > 1:
            return f"Here a coefficient of '{pde.name}' changes too steeply."
    return ""
