"""A dead time as transport, which has a matrix."""

import numpy as np

from ...lumped.timing import Delay
from ..transport import TransportPDE


class DeadTimePipe(TransportPDE):
    """A pipe of unit speed whose length is a dead time. It holds the input's past."""

    def describe(self) -> str:
        """Return the dead time, as the block that this one stands for does."""
        return f"dead time of {self.length:g}"


def transport_for(delay: Delay) -> DeadTimePipe:
    """Return the pipe that stands for a dead time."""
    return DeadTimePipe(delay.name, np.ones(delay.size), length=delay.time, symbol=delay.symbol)
