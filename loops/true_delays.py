"""A plant's frequency response with its dead times as they are."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..blocks.distributed.forms.distributed_block import DistributedBlock
from ..blocks.lumped.timing import Delay
from ..graph.graph import CouplingGraph, blocks_of
from ..graph.signals import control_input, measured_output
from ..numerics.arrays import Array
from ..numerics.linalg.assembly import dense
from ..numerics.systems.transfer_matrix import transfer
from ..sim.modelling.model import Bases, Model


@dataclass(frozen=True, eq=False)
class TrueDelays:
    """A system from (u, what leaves the dead times) to (y, what enters them), and their `times`."""

    A: Array
    B: Array
    C: Array
    D: Array
    times: Array

    def response(self, omega: Array) -> Array:
        """Return the transfer matrix from u to y, frequency first."""
        return self._closed(self._open(omega), np.outer(omega, self.times))

    def change_if_longer(self, omega: Array, fraction: float) -> Array:
        """Return the most that the response changes by, if the dead times grow by up to a fraction.

        Half a turn of their phase changes it most, so no frequency gets more than that.
        """
        whole, phases = self._open(omega), np.outer(omega, self.times)
        later = phases + np.minimum(fraction * phases, np.pi)
        return np.asarray(self._closed(whole, later) - self._closed(whole, phases))

    def _open(self, omega: Array) -> Array:
        return np.asarray(transfer(self.A, self.B, self.C, 1j * omega) + self.D)

    def _closed(self, whole: Array, phases: Array) -> Array:
        count = len(self.times)  # the last rows and columns are those of the dead times
        entering = np.exp(-1j * phases)[..., None] * whole[:, -count:]
        leaving = np.linalg.solve(np.eye(count) - entering[..., -count:], entering[..., :-count])
        return whole[:, :-count, :-count] + whole[:, :-count, -count:] @ leaving


def true_delays(plant: CouplingGraph, bases: Bases) -> TrueDelays | None:
    """Return the response of a plant on some bases, or None if it has no dead time."""
    delays = blocks_of(plant, Delay)
    if not delays:
        return None
    model = Model(plant, {b.name: bases[b.name] for b in blocks_of(plant, DistributedBlock)})
    columns = np.append(model.columns([control_input(plant)]), model.places(d.name for d in delays))
    C_output, D_output = model.read_signals([measured_output(plant)])
    C_entering, D_entering = model.fed(delays)
    C = np.vstack([C_output, C_entering])
    D = np.vstack([D_output, D_entering])
    times = np.repeat([delay.time for delay in delays], [delay.size for delay in delays])
    return TrueDelays(dense(model.A), model.B[:, columns], C, D[:, columns], times)
