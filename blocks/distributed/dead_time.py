"""A dead time as transport, which has a matrix."""

import numpy as np

from ..lumped.timing import Delay
from .transport import TransportPDE


def transport_for(delay: Delay) -> TransportPDE:
    """Return the pipe of unit speed and of the dead time's length. It holds the input's past."""
    return TransportPDE(delay.name, np.ones(delay.size), length=delay.time, symbol=delay.symbol)
