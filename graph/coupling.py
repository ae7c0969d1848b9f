"""The edges of a graph."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..blocks.ports import InputPort, OutputPort
from ..numerics.arrays import Array, frozen
from .readout import Readout


@dataclass(frozen=True, eq=False, repr=False)
class Coupling:
    """An edge: `gain` times `source`, differentiated `derivative` times in t, adds to `target`.

    Attributes
    ----------
    source, target : port
        What is read, and what is written.
    gain : ndarray
        A matrix with a row for each component of the target.
    derivative : int
        How often the source is differentiated in time.
    fits_any_size : bool
        Whether this is a scalar gain between two signals, which says nothing of their size.
    read_flux, written_flux : ndarray or None
        If a flux was connected, the factors from the port to it. `gain` includes them.
    """

    source: OutputPort
    target: InputPort
    gain: Array
    derivative: int = 0
    fits_any_size: bool = False
    read_flux: Array | None = None
    written_flux: Array | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "gain", frozen(self.gain))

    def __repr__(self) -> str:
        return f"{'d/dt ' * self.derivative}{self.source} -> {self.target}"


def typed_gain(coupling: Coupling) -> Array:
    """Return a gain as the user gave it: without the factors of the ports for fluxes."""
    gain = coupling.gain
    if coupling.read_flux is not None:
        gain = gain @ np.linalg.pinv(coupling.read_flux, rcond=0)
    if coupling.written_flux is not None:
        gain = np.linalg.pinv(coupling.written_flux.T, rcond=0) @ gain
    return gain


def are_alike(first: Coupling, second: Coupling) -> bool:
    """Say whether two edges are one, but for their blocks, which a joint may have changed."""
    ports = [(first.source, second.source), (first.target, second.target)]
    return (
        all(a.key == b.key for a, b in ports)
        and all(getattr(a, "profile", None) is getattr(b, "profile", None) for a, b in ports)
        and first.derivative == second.derivative
        and np.array_equal(first.gain, second.gain)
    )


def readout_of(coupling: Coupling) -> Readout:
    """Return what an edge adds to its target."""
    return coupling.gain @ Readout.of(coupling.source, coupling.derivative)


def couplings_into(readout: Readout, target: InputPort) -> list[Coupling]:
    """Return the edges that add a readout to a port."""
    return [Coupling(t.port, target, t.gain, t.derivative) for t in readout if t.gain.any()]
