"""Connect two ports or signals, and settle the sizes of the signals.

A signal takes its size from the first connection that says anything about it. A scalar gain
between two signals says only that their sizes are equal. Until then, a signal is called open.
"""

from collections.abc import Container, Iterable
from dataclasses import replace
from typing import TypeAlias, cast

import networkx as nx
import numpy as np
from numpy.typing import ArrayLike

from ...blocks.block import Signal
from ...blocks.distributed.forms.diffusing import require_open
from ...blocks.ports import Boundary, InputPort, OutputPort, Port, Selection
from ...errors import ModelError
from ...numerics.arrays import Array, as_count, as_matrix, as_real
from ..coupling import Coupling
from .wiring import Wiring, wiring_of, with_coupling

Endpoint: TypeAlias = Port | Selection | str
"""A port, some of its components, or the name of a signal."""

# Each order multiplies by the model's matrix once more, and so magnifies the rounding errors.
_HIGHEST_DERIVATIVE = 8


def connected(
    wiring: Wiring,
    source: Endpoint,
    target: Endpoint,
    gain: ArrayLike = 1.0,
    *,
    add: bool = False,
    derivative: int = 0,
) -> Wiring:
    """Return the wiring in which gain @ source adds to the target."""
    open_groups = _open_signals(wiring)
    read = _components(wiring, source, OutputPort, open_groups)
    written = _components(wiring, target, InputPort, open_groups)
    is_between_signals = isinstance(source, str) and isinstance(target, str)
    fits_any_size = is_between_signals and as_real(gain, "The gain").ndim == 0
    matrix = _gain_matrix(gain, source, _size(read), target, _size(written))
    rows, columns = matrix.shape

    if read is None:
        wiring = _with_signals(wiring, open_groups.get(str(source), {str(source)}), columns)
    if written is None:
        wiring = _with_signals(wiring, open_groups.get(str(target), {str(target)}), rows)
        written = _signal(wiring, str(target)).input[:]
    if read is None:  # only now, since the target's size may have become the source's too
        read = _signal(wiring, str(source)).output[:]
    if _size(read) != columns:
        raise ModelError(f"'{source}' and '{target}' have one size, so the gain must be square.")

    matrix = written.matrix.T @ matrix @ read.matrix  # now between the whole ports
    driven = np.flatnonzero(matrix.any(axis=1))
    require_open(written.port, driven)
    if isinstance(written.port, Boundary) and not add:
        require_undriven(wiring, written.port, driven)
    order = as_count(derivative, "derivative", 0, _HIGHEST_DERIVATIVE)
    ports = cast(OutputPort, read.port), cast(InputPort, written.port)
    coupling = Coupling(*ports, matrix, order, fits_any_size, read.to_flux, written.to_flux)
    return with_coupling(wiring, coupling)


def require_undriven(wiring: Wiring, boundary: Boundary, components: Array) -> None:
    """Refuse a boundary if a coupling already drives a component with one of these indices."""
    for coupling in wiring.couplings:
        if coupling.target.key == boundary.key and coupling.gain[components].any():
            raise ModelError(
                f"The boundary {boundary} is given twice: {coupling.source} already drives it. "
                "If you mean their sum, connect with add=True."
            )


def _open_signals(wiring: Wiring) -> dict[str, set[str]]:
    """Return the name of each open signal, with the names of all that fraction its size."""
    same_size = nx.Graph()
    same_size.add_nodes_from(name for name, block in wiring.blocks.items() if block.is_signal)
    settled: set[str] = set()
    for coupling in wiring.couplings:
        ends = coupling.source.block.name, coupling.target.block.name
        if coupling.fits_any_size:
            same_size.add_edge(*ends)
        else:
            settled.update(ends)
    groups = [group for group in nx.connected_components(same_size) if not group & settled]
    return {name: group for group in groups for name in group}


def _signal(wiring: Wiring, name: str) -> Signal:
    block = wiring.blocks[name]
    if not isinstance(block, Signal):
        raise ModelError(f"'{name}' is a block, not a signal. Connect one of its ports.")
    return block


def _components(
    wiring: Wiring, end: Endpoint, kind: type[Port], open_names: Container[str]
) -> Selection | None:
    """Return the components that an end of a connection means; None for a new or open signal."""
    if isinstance(end, str):
        if end not in wiring.blocks or end in open_names:
            return None
        signal = _signal(wiring, end)
        end = signal.output if kind is OutputPort else signal.input
    port = _whole(end)
    if not isinstance(port, kind):
        role = "starts at an output" if kind is OutputPort else "ends at an input"
        raise ModelError(f"A connection {role} port or a signal's name, and {port} is neither.")
    return end if isinstance(end, Selection) else end[:]


def _whole(end: Endpoint) -> Port | str:
    return end.port if isinstance(end, Selection) else end


def _size(components: Selection | None) -> int | None:
    return None if components is None else len(components.matrix)


def _gain_matrix(
    gain: ArrayLike, source: Endpoint, columns: int | None, target: Endpoint, rows: int | None
) -> Array:
    """Return the gain as a matrix that fits both ends, whose sizes may be open."""
    try:
        return as_matrix(gain, "The gain", rows, columns)
    except ModelError as error:
        raise ModelError(
            f"Cannot connect {_whole(source)} (size {columns or 'open'}) to {_whole(target)} "
            f"(size {rows or 'open'}). {error}"
        ) from None


def _with_signals(wiring: Wiring, names: Iterable[str], size: int) -> Wiring:
    """Add a signal, or give a group of open signals and the gains between them a new size."""
    signals = {
        name: Signal(name, size)
        for name in names
        if name not in wiring.blocks or _signal(wiring, name).size != size
    }

    def resized(coupling: Coupling) -> Coupling:
        if coupling.source.block.name not in signals:
            return coupling
        return replace(
            coupling,
            source=signals[coupling.source.block.name].output,
            target=signals[coupling.target.block.name].input,
            gain=coupling.gain[0, 0] * np.eye(size),
        )

    return wiring_of([*wiring.blocks.values(), *signals.values()], map(resized, wiring.couplings))
