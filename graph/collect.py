"""Add up like terms, and decide which of the sums are zero."""

from collections import defaultdict
from collections.abc import Iterable
from functools import reduce
from operator import add
from typing import Any

import numpy as np

from ..blocks.block import Signal
from ..blocks.ports import InputPort, Integral, Source, State
from ..numerics.arrays import Array
from ..numerics.functions.profile import Profile
from .coupling import Coupling, readout_of
from .readout import Readout, Term, sum_of


def collect(writes: Iterable[tuple[InputPort, Readout]]) -> list[Coupling]:
    """Return one coupling for each pair of ports, without entries within their noise."""
    groups: dict[Any, list[tuple[InputPort, Term]]] = defaultdict(list)
    for target, readout in writes:
        for term in readout:
            # A weight that feeds a profile is an operator of its own, with nothing to add it to.
            alone = isinstance(target, Source) and isinstance(term.port, Integral)
            key = target.key, term.port.key, term.derivative, len(groups) if alone else None
            groups[key].append((target, term))
    return [coupling for group in groups.values() if (coupling := _sum(group))]


def _sum(group: list[tuple[InputPort, Term]]) -> Coupling | None:
    target, first = group[0]
    source, gain = first.port, first.gain
    parts: list[tuple[Any, Array]]
    if isinstance(target, Source) and isinstance(source, Integral):
        parts = [(gain, first.noise)]
    elif isinstance(target, Source):
        parts = [(p.profile @ t.gain, p.profile.magnitude @ t.noise) for p, t in group]
    elif isinstance(source, Integral):
        parts = [(t.gain @ t.port.profile, t.noise @ t.port.profile.magnitude) for _, t in group]
    else:
        parts = [(t.gain, t.noise) for _, t in group]
    total, noise = (reduce(add, column) for column in zip(*parts, strict=True))
    size = total.magnitude if isinstance(total, Profile) else abs(total)
    largest = size.max()
    if isinstance(source, State) and min(size.shape) > 1:
        # An ODE's matrix may span many decades, as that of a transfer function does.
        largest = np.minimum.outer(size.max(axis=1), size.max(axis=0))
    kept = size > noise + 1e-14 * largest
    if not kept.any():
        return None
    if not isinstance(total, Profile):
        gain = total * kept
    elif isinstance(target, Source):
        target, gain = Source(target.block, source.size, total * kept), np.eye(source.size)
    else:
        source, gain = Integral(source.block, target.size, total * kept), np.eye(target.size)
    return Coupling(source, target, gain, first.derivative)


def simplified(readout: Readout) -> Readout:
    """Return a readout with like terms added up."""
    couplings = collect([(Signal("sum", readout.size).input, readout)])
    return sum_of(readout.size, map(readout_of, couplings))
