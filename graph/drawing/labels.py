"""The words on an arrow."""

import numpy as np

from ...blocks.lumped.gain import Sum
from ...blocks.ports import Field, Flux, Integral, NamedInput, NamedOutput, Port, Slope, Source
from ...numerics.arrays import Array
from ..coupling import Coupling

_POINTS = 400  # intervals at which a profile is sampled
_ACTS = 0.05  # a profile acts where it is above this share of its peak
_WHOLE = 0.95  # a stretch longer than this share of the domain counts as all of it
_MOST_ENTRIES = 36  # of a gain that is written out


def _place(port: Port) -> str:
    """Say where on a PDE a port is; nothing for a port of a lumped block."""
    if isinstance(port, Integral):
        return "∫ dz"
    if isinstance(port, Source):
        return "profile"
    if isinstance(port, NamedInput | NamedOutput):
        return port.name
    if isinstance(port, Flux):
        return f"flux at z = {port.z:.4g}"
    if isinstance(port, Slope):
        return f"slope at z = {port.z:.4g}"
    return f"z = {port.z:.4g}" if hasattr(port, "z") else ""


def arrow_label(coupling: Coupling | None) -> str:
    """Say where on a PDE a coupling reads and writes."""
    if coupling is None or isinstance(coupling.source, Field):
        return "along z"
    places = [_place(coupling.source), _place(coupling.target)]
    derivatives = "d/dt " * coupling.derivative
    return (derivatives + " → ".join(place for place in places if place)).strip()


def profile_shape(port: Port) -> tuple[Array, Array]:
    """Return points along a PDE, and the size of a port's profile there, with a peak of one."""
    start = getattr(port.block, "start", 0.0)
    z = np.linspace(start, port.profile.length, _POINTS + 1)
    sizes = abs(port.profile(z)).max(axis=(1, 2))
    return z, sizes / (sizes.max() or 1)


def position_of(port: Port) -> float | None:
    """Return the z of a port, or of the centre of its profile; None if it has neither."""
    if isinstance(port, Source | Integral):
        z, sizes = profile_shape(port)
        return float(z @ sizes / sizes.sum()) if sizes.any() else None
    return getattr(port, "z", None)


def _stretch(port: Port) -> str:
    """Say where a port is, and for a profile where it acts."""
    if not isinstance(port, Source | Integral):
        return _place(port)
    z, sizes = profile_shape(port)
    acting = z[sizes > _ACTS]
    if not len(acting) or np.ptp(acting) > _WHOLE * np.ptp(z):
        is_uniform = np.ptp(sizes) < _ACTS
        return "all z" if isinstance(port, Source) and is_uniform else _place(port)
    # The last digit is about 1/300 to 1/30 of the domain, and so is coarser than the samples.
    digits = 2 - int(np.floor(np.log10(3 * np.ptp(z))))
    where = f"z = {round(acting[0], digits):g} to {round(acting[-1], digits):g}"
    return where if isinstance(port, Source) else f"∫ over {where}"


def _scalar(coupling: Coupling) -> float | None:
    """Return the one number that a gain holds, with the sign that a Sum gives it."""
    gain, block = coupling.gain, coupling.target.block
    entries = (block.matrix @ gain if isinstance(block, Sum) else gain).ravel()
    distinct = np.unique(entries[entries != 0])
    return float(distinct[0]) if len(distinct) == 1 else None


def factor_label(coupling: Coupling, *, is_summed: bool) -> str:
    """Return the sign or the scalar gain. A plus is written only where several arrows add up."""
    value = _scalar(coupling)
    if value == 1:
        return "+" if is_summed else ""
    if value == -1:
        return "−"
    return "" if value is None else f"× {value:.3g}".replace("-", "−")


def detailed_label(coupling: Coupling | None, *, is_summed: bool) -> str:
    """Say where a coupling reads and writes, and with what sign or scalar gain."""
    if coupling is None or isinstance(coupling.source, Field):
        return "along z"
    places = " → ".join(filter(None, [_stretch(coupling.source), _stretch(coupling.target)]))
    parts = ["d/dt " * coupling.derivative + places, factor_label(coupling, is_summed=is_summed)]
    return ", ".join(filter(None, map(str.strip, parts)))


def gain_in_words(coupling: Coupling) -> str:
    """Return a coupling with its whole gain."""
    rows, columns = coupling.gain.shape
    if rows * columns > _MOST_ENTRIES:
        return f"{coupling}: a {rows} x {columns} gain, up to {abs(coupling.gain).max():.4g}"
    gain = coupling.gain + 0.0  # which turns -0 into 0
    text = "; ".join(" ".join(f"{entry:.4g}" for entry in row) for row in gain)
    if gain.size > 1:
        text = f"[{text}]"
    return f"{coupling}: gain {text}"
