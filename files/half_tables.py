"""The tables [feedback] and [observer] of a plant file, which choose the paper's mu and poles."""

from typing import Any

from ..blocks.distributed.parabolic import ParabolicPDE
from ..errors import PlantFileError
from ..numerics.arrays import Array
from ..transforms.backstepping.targets import diffusion_modes
from .values.sections import Section, without_none

HALF_KEYS = ("decay_rate", "mu", "sensor_poles", "actuator_poles", "tolerance")


def half_options(section: Section, pde: ParabolicPDE) -> dict[str, Any]:
    """Return the keys of [feedback] or of [observer]."""
    return without_none(
        mu=_stable_mu(section, pde),
        sensor_poles=section.poles("sensor_poles"),
        actuator_poles=section.poles("actuator_poles"),
        decay_rate=section.positive("decay_rate"),
        tolerance=section.positive("tolerance"),
    )


def _stable_mu(section: Section, pde: ParabolicPDE) -> Array | None:
    """Return mu, which must shift each component's slowest mode of diffusion to below zero."""
    mu = section.vector("mu", pde.size)
    if mu is None:
        return None
    slowest = diffusion_modes(pde)[:, 0]
    with section.about("mu"):
        for value, least in zip(mu, slowest, strict=True):
            if value <= least:
                bound = f"a number above {least:.4g}" if least else "a positive number"
                raise PlantFileError(f"expected {bound}, for a stable target, but found {value:g}.")
    return mu
