"""Add up like terms, and decide which of the sums are zero."""

from collections import defaultdict
from collections.abc import Iterable
from functools import reduce
from operator import add
from typing import Any, TypeAlias

import numpy as np

from ...blocks.block import Signal
from ...blocks.ports import InputPort, Integral, OutputPort, Source, State
from ...numerics.arrays import Array
from ...numerics.functions import legendre
from ...numerics.functions.profile import Profile
from ..coupling import Coupling, readout_of
from ..readout import Readout, Term, sum_of

# An entry below this fraction of the largest one is rounding: a few dozen units in the last place.
_NEGLIGIBLE = 1e-14
# A sum of kernels N(z) W(s) is sampled at this many points in z, and as many in s.
_POINTS = 40
# The relative error that the profiles N and W are taken to have.
_PROFILE_ERROR = 1e-10

_LikeTerms: TypeAlias = list[tuple[InputPort, Term]]
"""Terms that read one port and write another, each with its target. Their profiles may differ."""


def collect(writes: Iterable[tuple[InputPort, Readout]]) -> list[Coupling]:
    """Return one coupling for each pair of ports, without the entries that are only rounding."""
    groups: dict[object, _LikeTerms] = defaultdict(list)
    for target, readout in writes:
        for term in readout:
            key: object
            if isinstance(target, Source) and isinstance(term.port, Integral):
                # A sum of products N(z) W(s) is not one product, so each has a group of its own.
                key = len(groups)
            else:
                key = target.key, term.port.key, term.derivative
            groups[key].append((target, term))
    cancelled = _cancelled_integrals(groups)
    sums = [_coupling_for(group) for key, group in groups.items() if key not in cancelled]
    return [coupling for coupling in sums if coupling is not None]


def _cancelled_integrals(groups: dict[object, _LikeTerms]) -> set[object]:
    """Return the groups of terms N(z) int W(s) x(s) ds that add up to nothing between two PDEs."""
    between = defaultdict(list)
    for key, group in groups.items():
        target, term = group[0]  # such a group has only this term
        if isinstance(target, Source) and isinstance(term.port, Integral):
            between[target.block.name, term.port.block.name, term.derivative].append(key)
    cancelled = set()
    for keys in between.values():
        if len(keys) > 1 and _kernels_cancel([groups[key][0] for key in keys]):
            cancelled.update(keys)
    return cancelled


def _kernels_cancel(terms: list[tuple[InputPort, Term]]) -> bool:
    """Say whether the sum of the kernels N(z) gain W(s) lies within its error bound."""
    fractions = legendre.gauss(_POINTS)[0]
    total = noise = np.zeros(())
    for target, term in terms:
        N, W = target.profile, term.port.profile
        total = total + (N(fractions * N.length) @ term.gain)[:, None] @ W(fractions * W.length)
        noise = noise + N.magnitude @ (term.noise + _PROFILE_ERROR * abs(term.gain)) @ W.magnitude
    root_mean_square = np.sqrt(np.mean(np.square(total), axis=(0, 1)))
    return bool((root_mean_square <= noise).all())


def _coupling_for(group: _LikeTerms) -> Coupling | None:
    """Return the sum of like terms, or None if they cancel."""
    target, first = group[0]
    source = first.port
    gains, noises = zip(*(_gain_and_noise(port, term) for port, term in group), strict=True)
    total = reduce(add, gains)
    size = total.magnitude if isinstance(total, Profile) else abs(total)
    kept = size > reduce(add, noises) + _NEGLIGIBLE * _scale(size, source)
    if not kept.any():
        return None
    total = total * kept
    if not isinstance(total, Profile):
        return Coupling(source, target, total, first.derivative)
    if isinstance(target, Source):
        profiled = Source(target.block, source.size, total)
        return Coupling(source, profiled, np.eye(source.size), first.derivative)
    weighted = Integral(source.block, target.size, total)
    return Coupling(weighted, target, np.eye(target.size), first.derivative)


def _gain_and_noise(target: InputPort, term: Term) -> tuple[Any, Array]:
    """Return a term's gain and its error bound, times the profile if only one port has one."""
    source = term.port
    if isinstance(target, Source) and not isinstance(source, Integral):
        return target.profile @ term.gain, target.profile.magnitude @ term.noise
    if isinstance(source, Integral) and not isinstance(target, Source):
        return term.gain @ source.profile, term.noise @ source.profile.magnitude
    if isinstance(source, Integral):  # the entries for the profiles' zeros have no effect
        acts = np.outer(target.profile.magnitude.any(axis=0), source.profile.magnitude.any(axis=1))
        return term.gain * acts, term.noise
    return term.gain, term.noise


def _scale(size: Array, source: OutputPort) -> Array:
    """Return what each entry of a gain is compared with, given the sizes of all entries."""
    if isinstance(source, State) and min(size.shape) > 1:
        # An ODE's matrix may span many decades, as that of a transfer function does. So an entry
        # is compared only with its own row and column.
        return np.minimum.outer(size.max(axis=1), size.max(axis=0))
    return size.max()


def simplified(readout: Readout) -> Readout:
    """Return a readout with like terms added up."""
    couplings = collect([(Signal("sum", readout.size).input, readout)])
    return sum_of(readout.size, map(readout_of, couplings))
