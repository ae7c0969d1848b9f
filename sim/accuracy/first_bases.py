"""The bases that a user asks for, or from which the search for a good one starts."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any, TypeAlias

import numpy as np

from ...blocks.distributed.forms.distributed_block import DistributedBlock, terms_of_block
from ...blocks.ports import Exchange, PointSource, Source
from ...errors import ModelError, expect
from ...graph.graph import CouplingGraph, blocks_of
from ...numerics.arrays import as_count
from ...numerics.functions.bases import Basis
from ...numerics.functions.hat_basis import HatBasis
from ...numerics.functions.legendre_basis import LegendreBasis
from ...numerics.functions.profile import Profile
from ...numerics.functions.profile_jumps import HALF_WIDTH, jumps_of
from ...support.caches import remembered
from ...support.names import unknown_name
from ..modelling.model import Bases

BASES: dict[str, type[Basis]] = {"legendre": LegendreBasis, "fem": HatBasis}

# Two functions are needed to meet the boundary conditions, and one more for the inside.
_LOWEST_RESOLUTION = 3
_MOST_PIECES = 64
# Breaks that lie closer together than this fraction of the length are one. A fit finds a weak kink
# no more accurately.
_SAME_BREAK = 2e-8
# A block that evens out this many times faster than another is nearly at rest, and starts with few
# functions. More would only add rounding.
_FAR_FASTER = 1e8
_FRACTION_IF_FAR_FASTER = 0.25


class ChosenResolution(dict[str, int]):
    """The number of functions for each component, by the PDE's name.

    Given as a `resolution`, it brings back the very same bases, with their pieces.
    """

    def __init__(self, bases: Bases) -> None:
        super().__init__({name: basis.size for name, basis in bases.items()})
        self.bases = dict(bases)

    def __reduce__(self) -> tuple[Any, ...]:
        return ChosenResolution, (self.bases,), None, None, iter(self.items())

    @property
    def breaks(self) -> dict[str, tuple[float, ...]]:
        """The ends of the pieces, by the PDE's name."""
        return {name: basis.breaks for name, basis in self.bases.items()}


Resolution: TypeAlias = int | Mapping[str, int] | None
"""The number of basis functions for each component: for all PDEs, by name, or None to choose."""


def basis_kind(method: str) -> type[Basis]:
    """Return the class of a method's bases."""
    if not isinstance(method, str) or method not in BASES:
        raise ModelError(unknown_name("method", method, BASES))
    return BASES[method]


def first_bases(
    graph: CouplingGraph,
    resolution: Resolution,
    method: str | None,
    initial: Mapping[str, Profile] | None = None,
    fronts: Collection[str] = (),
) -> dict[str, Basis]:
    """Return a basis for each PDE: as the user gave it, or else cut where the data is rough.

    With no `method`, the `fronts` get finite elements, and the others polynomials.
    """
    expect(graph, CouplingGraph, "a CouplingGraph")
    usual = basis_kind("legendre" if method is None else method)
    names = [block.name for block in blocks_of(graph, DistributedBlock)]
    sizes = resolution if isinstance(resolution, Mapping) else dict.fromkeys(names, resolution)
    unknown = [name for name in sizes if name not in names]
    if unknown:
        raise ModelError(unknown_name("PDE block", unknown[0], names))
    earlier = resolution.bases if isinstance(resolution, ChosenResolution) else {}

    bases = {}
    for name in names:
        size, known = sizes.get(name), earlier.get(name)
        start, length = graph[name].start, graph[name].length
        wanted = (size, start, length)
        kind = HatBasis if method is None and name in fronts else usual
        if method is None and known is not None and known.size == size:
            kind = type(known)
        if size is None:
            fraction = _FRACTION_IF_FAR_FASTER if name in _far_faster(graph) else 1
            own = (initial or {}).get(name)
            bases[name] = fitted_basis(graph, name, kind, int(fraction * kind.default_size), own)
        elif isinstance(known, kind) and (known.size, known.start, known.length) == wanted:
            bases[name] = known
        else:
            what = f"The resolution of the method '{'fem' if kind.is_sparse else 'legendre'}'"
            size = as_count(size, what, _LOWEST_RESOLUTION, kind.largest_size)
            bases[name] = kind.even(size, length, start)
    return bases


def fitted_basis(
    graph: CouplingGraph, name: str, kind: type[Basis], size: int, initial: Profile | None = None
) -> Basis:
    """Return a basis about as fine as one piece of `size`, with a break at each of the data's."""
    block = graph[name]
    points = list(_breaks_of_data(graph)[name])
    if initial is not None:
        # A result of finite elements has too many pieces. Of these, only the ramps at jumps count.
        is_few = len(initial.breaks) <= _MOST_PIECES // 2
        widest_ramp = 3 * HALF_WIDTH * block.length  # a ramp has two half widths, and one is spare
        points += [z for width, z in _by_width(initial) if is_few or width < widest_ramp]
    start, length = block.start, block.length
    breaks = [start, length]
    for z in points:
        is_new = abs(np.array(breaks) - z).min() > _SAME_BREAK * length
        if is_new and start < z < length and len(breaks) <= _MOST_PIECES:
            breaks.append(float(z))
    return kind.on_pieces(np.sort(breaks), size)


def _by_width(profile: Profile) -> list[tuple[float, float]]:
    """Return (width, z) for each inner break z, with the narrower of the pieces beside it."""
    widths = np.diff(profile.breaks)
    return list(zip(np.minimum(widths[:-1], widths[1:]), profile.breaks[1:-1], strict=True))


@remembered(8)
def _breaks_of_data(graph: CouplingGraph) -> dict[str, list[float]]:
    """Return for each PDE where its equation is not smooth, the most important places first."""
    found = {}
    for block in blocks_of(graph, DistributedBlock):
        targets = [c.target for c in graph.couplings if c.target.block.name == block.name]
        profiles = list(terms_of_block(block).profiles)
        profiles += [port.profile for port in targets if isinstance(port, Source | Exchange)]
        profiles = [profile for profile in profiles if len(profile.breaks) > 2]
        points = [port.z for port in targets if isinstance(port, PointSource)]
        points += [z for profile in profiles for z in jumps_of(profile)]
        # Of the other breaks, those beside the narrowest pieces mark the steepest layers.
        by_width = [pair for profile in profiles for pair in _by_width(profile)]
        found[block.name] = points + [z for _, z in sorted(by_width)]
    return found


@remembered(8)
def typical_rates(graph: CouplingGraph) -> dict[str, float]:
    """Return for each PDE the rate at which it evens out."""
    blocks = blocks_of(graph, DistributedBlock)
    return {block.name: terms_of_block(block).typical_rate() for block in blocks}


def _far_faster(graph: CouplingGraph) -> set[str]:
    rates = typical_rates(graph)
    return {name for name, rate in rates.items() if rate > _FAR_FASTER * min(rates.values())}
