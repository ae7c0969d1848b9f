"""How a loop is simulated if the user gives no start and no times."""

from typing import cast

import numpy as np

from ..blocks.distributed.forms.distributed_block import DistributedBlock
from ..blocks.distributed.parabolic import ParabolicPDE
from ..blocks.distributed.transport import TransportPDE
from ..blocks.lumped.ode import ODE
from ..blocks.lumped.timing import Delay
from ..errors import PlantFileError
from ..graph.graph import CouplingGraph, blocks_of
from ..numerics.functions.profile import Profile

# The slowest motion falls to exp(-12), a few millionths, so the response is seen to its end.
_TIME_CONSTANTS = 12


def trial_duration(decay_rate: float) -> float:
    """Return a time within which a loop with this rate comes to rest."""
    return _TIME_CONSTANTS / decay_rate


def trial_shape(z: float, length: float) -> float:
    """Return sin(pi z / length)^2, a start with no value and no slope at either end."""
    return np.sin(np.pi * z / length) ** 2


def own_duration(plant: CouplingGraph) -> float:
    """Return the time to diffuse or flow through all PDEs, or else for the ODEs to settle."""
    times = []
    for block in plant.blocks.values():
        if isinstance(block, ParabolicPDE):
            spread = (block.length - block.start) ** 2 * block.capacity.magnitude.max()
            times.append(spread / (block.diffusion.magnitude.max() or np.inf))
        elif isinstance(block, TransportPDE):
            times.append(block.length / cast(Profile, block.velocity).magnitude.diagonal().min())
        elif isinstance(block, Delay):
            times.append(block.time)
    if sum(times):
        return float(np.sqrt(times).sum() ** 2)  # in layers, the roots of the times add
    rates = [abs(value) for ode in blocks_of(plant, ODE) for value in np.linalg.eigvals(ode.A)]
    if not any(rates) or blocks_of(plant, DistributedBlock):
        raise PlantFileError("[simulation] t_end is needed, since this plant suggests no time.")
    return trial_duration(float(min(filter(None, rates))))
