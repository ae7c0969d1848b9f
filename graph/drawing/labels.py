"""The words on an arrow."""

from collections.abc import Callable

import numpy as np

from ...blocks.distributed.derived.dead_time import DeadTimePipe
from ...blocks.distributed.forms.diffusing import ends_of
from ...blocks.lumped.gain import Sum
from ...blocks.ports import (
    Boundary,
    Field,
    Flux,
    Integral,
    NamedInput,
    NamedOutput,
    Port,
    Slope,
    Source,
)
from ...numerics.arrays import Array
from ..coupling import Coupling, typed_gain

_POINTS = 400  # intervals at which a profile is sampled
_ACTS = 0.05  # a profile acts where it is above this fraction of its peak
_WHOLE = 0.95  # a stretch longer than this fraction of the domain counts as all of it
_DIGITS = 12  # of a gain that count. Taking a flux's factor out of it changes the last ones.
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


def _joined(coupling: Coupling, places: list[str]) -> str:
    return ("d/dt " * coupling.derivative + " → ".join(filter(None, places))).strip()


def port_label(coupling: Coupling) -> str:
    """Say which ports of PDEs a coupling reads and writes, in the terms of the equations."""
    if isinstance(coupling.source, Field):
        return "along z"
    return _joined(coupling, [_place(coupling.source), _place(coupling.target)])


def _typed_places(coupling: Coupling, place_of: Callable[[Port], str]) -> str:
    """Say where a coupling reads and writes, in the terms in which the user connected it."""
    places = []
    ends = [(coupling.source, coupling.read_flux), (coupling.target, coupling.written_flux)]
    for port, to_flux in ends:
        if to_flux is not None:
            places.append(f"flux at z = {port.z:.4g}")
        elif not isinstance(port.block, DeadTimePipe):
            places.append(place_of(port))
    return _joined(coupling, places)


def is_joint(coupling: Coupling | None, joints: dict[str, str]) -> bool:
    """Say whether a coupling is one of the two of a joint. `joints` gives each next layer."""
    if coupling is None or not isinstance(coupling.target, Boundary):
        return False
    source, target = coupling.source.block.name, coupling.target.block.name
    neighbour = ends_of(coupling.target.block)[coupling.target.z].joined_to
    return source == neighbour or (neighbour is None and joints.get(target) == source)


def arrow_label(coupling: Coupling | None, joints: dict[str, str]) -> str:
    """Say where on a PDE a coupling reads and writes. A joint has a label on its way forward."""
    if coupling is None or isinstance(coupling.source, Field):
        return "along z"
    if is_joint(coupling, joints):
        is_forward = joints.get(coupling.source.block.name) == coupling.target.block.name
        return "joint" if is_forward else ""
    return _typed_places(coupling, _place)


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
    gain, block = typed_gain(coupling), coupling.target.block
    entries = (block.matrix @ gain if isinstance(block, Sum) else gain).ravel()
    distinct = {f"{entry:.{_DIGITS}g}" for entry in entries[entries != 0]}
    return float(distinct.pop()) if len(distinct) == 1 else None


def factor_label(coupling: Coupling, *, is_summed: bool) -> str:
    """Return the sign or the scalar gain. A plus is written only where several arrows add up."""
    value = _scalar(coupling)
    if value == 1:
        return "+" if is_summed else ""
    if value == -1:
        return "−"
    return "" if value is None else f"× {value:.3g}".replace("-", "−")


def detailed_label(coupling: Coupling | None, joints: dict[str, str], *, is_summed: bool) -> str:
    """Say where a coupling reads and writes, and with what sign or scalar gain."""
    if coupling is None or isinstance(coupling.source, Field) or is_joint(coupling, joints):
        return arrow_label(coupling, joints)
    parts = [_typed_places(coupling, _stretch), factor_label(coupling, is_summed=is_summed)]
    return ", ".join(filter(None, parts))


def gain_in_words(coupling: Coupling, joints: dict[str, str]) -> str:
    """Return a coupling with its whole gain."""
    source, target = coupling.source, coupling.target
    if is_joint(coupling, joints):
        return f"the joint of {source.block.name} and {target.block.name}"
    read = _typed_port(source, "flux_out", coupling.read_flux)
    written = _typed_port(target, "flux_in", coupling.written_flux)
    edge = f"{'d/dt ' * coupling.derivative}{read} -> {written}"
    gain = typed_gain(coupling) + 0.0  # which turns -0 into 0
    if gain.size > _MOST_ENTRIES:
        return f"{edge}: a {len(gain)} x {gain.shape[1]} gain, up to {abs(gain).max():.4g}"
    text = "; ".join(" ".join(f"{entry:.4g}" for entry in row) for row in gain)
    return f"{edge}: gain [{text}]" if gain.size > 1 else f"{edge}: gain {text}"


def _typed_port(port: Port, flux: str, to_flux: Array | None) -> str:
    if to_flux is not None:
        return f"{port.block.name}.{flux}({port.z:g})"
    return port.block.name if isinstance(port.block, DeadTimePipe) else str(port)
