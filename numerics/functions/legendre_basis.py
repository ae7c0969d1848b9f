"""Continuous piecewise polynomials. On one piece, these are the Legendre polynomials."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np
from scipy.linalg.lapack import dtrtri

from ...support.caches import remembered
from ..arrays import Array, frozen
from . import legendre
from .bases import GRADING, Basis, Quadrature, from_pieces
from .profile import Profile, is_constant

_FEWEST_TERMS = 5  # on one piece, so that the decay of its terms can be seen
# Beyond this many terms, two pieces are cheaper than one, and their quadrature rounds less.
_MOST_TERMS = 40
# Gauss nodes beyond the number of terms, as room for the coefficients' own variation.
_SPARE_NODES = 24
_SPARE_NODES_ON_PIECES = 10
# With this factor, the highest term fades about as fast as it does between upwind elements.
_DAMPING = 2.0
_SAFETY_OF_PENALTY = 1.5  # Nitsche's method is only just stable at the trace constant itself
# The new pieces get this many terms, if they are cut off at an end or are halves.
_TERMS_IN_LAYER = 10
_TERMS_IN_HALF = 16
# A piece has a layer at an end if this fraction of what it misses lies in the last sixth.
_FRACTION_IN_LAYER = 0.35


@dataclass(frozen=True)
class LegendreBasis(Basis):
    """Polynomials on each piece. The error falls faster than any power of their number.

    The functions are hierarchical: 1, z, hats that halve the domain further and further, and on
    each piece polynomials that vanish at its ends. They are ordered from smooth to steep. So a slow
    motion has almost no part in a steep function, and loses no digits to a very thin piece.
    """

    default_size = 24
    largest_size = 400
    largest_chosen_size = 400
    count_in_layer = _TERMS_IN_LAYER
    is_sparse = False
    error_per_distance = 1.0

    @classmethod
    def on_pieces(cls, breaks: Array, size: int) -> Self:
        """Return a basis with the same number of terms on each piece."""
        pieces = len(breaks) - 1
        count = size if pieces == 1 else max(_FEWEST_TERMS, round(size / np.sqrt(pieces)))
        return cls(tuple(breaks.tolist()), (count,) * pieces)

    @property
    def degree(self) -> int:
        """One less than the most terms on a piece."""
        return max(self.counts) - 1

    def corners(self) -> Array:
        """Return the breaks."""
        return np.array(self.breaks)

    def _table(self, z: Array, derivative: bool) -> Array:
        if len(self.counts) == 1:
            return self._local_table(0, z, derivative)
        series, table = _local_series(self), np.zeros((len(z), self.size))
        pieces = self.piece_of(z)
        for piece in np.unique(pieces):
            here = pieces == piece
            table[here] = self._local_table(piece, z[here], derivative) @ series[piece]
        return table

    def _local_table(self, piece: int, z: Array, derivative: bool) -> Array:
        """Return the Legendre polynomials of one piece, or their slopes."""
        (start, end), count = self.breaks[piece : piece + 2], self.counts[piece]
        local = legendre.values((z - start) / (end - start), count)
        return local @ legendre.differentiation(count) / (end - start) if derivative else local

    def values(self, z: Array) -> Array:
        """Return the functions at z."""
        return self._table(z, derivative=False)

    def slopes(self, z: Array) -> Array:
        """Return their derivatives at z."""
        return self._table(z, derivative=True)

    def _rule(self, breaks: Array, spare: int) -> tuple[Array, Array]:
        """Return a Gauss rule between all breaks, with `spare` more nodes than there are terms."""
        ends = self.within(breaks)
        counts = np.array(self.counts)[self.piece_of((ends[:-1] + ends[1:]) / 2)]
        rules = [legendre.composite_gauss(ends[k : k + 2], n + spare) for k, n in enumerate(counts)]
        nodes, weights = zip(*rules, strict=True)
        return np.concatenate(nodes), np.concatenate(weights)

    def quadrature(self, breaks: Array, terms: int = 1) -> Quadrature:
        """Return a Gauss rule."""
        spare = _SPARE_NODES if len(self.counts) == 1 else _SPARE_NODES_ON_PIECES
        z, weights = self._rule(breaks, max(spare, terms // 2))
        return Quadrature(z, weights, self.values(z), self.slopes(z))

    def moments(self, profile: Profile) -> Array:
        """Return the integrals, exactly."""
        if self.breaks == (0, self.length):
            return profile.series(self.size) * self.length
        z, weights = self._rule(profile.breaks, profile.terms // 2)
        return np.tensordot(self.values(z) * weights[:, None], profile(z), (0, 0))

    def orthonormaliser(self, mass: Array) -> Array:
        """Return the inverse Cholesky factor, which keeps the functions in their order."""
        return np.asarray(dtrtri(np.linalg.cholesky(mass).T)[0])

    def penalty(self, end: float, conductivity: Profile) -> Array:
        """Return a little more than the constant of the trace inequality on the end's piece."""
        piece = -1 if end == self.length else 0
        count, width = self.counts[piece], np.diff(self.breaks)[piece]
        factors = np.ones(conductivity.shape[0])
        if not is_constant(conductivity):
            # The largest k(end) v(end)^2 / int k v^2 among the slopes v, over that for k = 1.
            t, weights = legendre.gauss(count + _SPARE_NODES)
            k = conductivity.diagonal(self.inward(end, t))
            table, at_end = legendre.values(t, count - 1), legendre.values(0.0, count - 1)
            for i in np.flatnonzero(k.all(axis=0)):
                gram = table.T @ (table * (weights * k[:, i])[:, None])
                largest = conductivity.diagonal(end)[i] * at_end @ np.linalg.solve(gram, at_end)
                factors[i] = max(largest / (at_end @ at_end), 1)
        return _SAFETY_OF_PENALTY * count**2 / width * factors

    def damping(self, speed: Callable[[Array], Array]) -> Array:
        """Return a viscosity that acts on the highest term of each piece alone."""
        highest = np.array([series[-1] for series in _local_series(self)])
        middles = (self.corners()[:-1] + self.corners()[1:]) / 2
        weights = _DAMPING * speed(middles) * np.array(self.counts)
        return -highest.T @ (highest * weights[:, None])

    def profile(self, coefficients: Array) -> Profile:
        """Return the piecewise series."""
        series = np.zeros((len(self.counts), max(self.counts), *coefficients.shape[1:]))
        for row, local in zip(series, _local_series(self), strict=True):
            row[: len(local)] = np.tensordot(local, coefficients, 1)
        return self.padded(self.corners(), series)

    def probe_points(self) -> Array:
        """Return Chebyshev points on each piece, with its ends."""
        points = [
            start + (end - start) * np.sin(np.linspace(0, np.pi / 2, count + 1)) ** 2
            for (start, end), count in zip(pairwise(self.breaks), self.counts, strict=True)
        ]
        return np.concatenate(points)

    def finer(self) -> Self:
        """Return the basis with half as many terms again."""
        return replace(self, counts=tuple(count + max(count // 2, 3) for count in self.counts))

    def _term_sizes(self, coefficients: Array) -> Iterator[Array]:
        """Yield for each piece the largest value of each term: degree, column."""
        for series in _local_series(self):
            yield series @ coefficients * np.sqrt(2 * np.arange(len(series)) + 1)[:, None]

    def roughness(self, coefficients: Array) -> Array:
        """Return the size of the last two terms, of which one is even and one odd."""
        return np.max([abs(terms[-2:]).max(axis=0) for terms in self._term_sizes(coefficients)], 0)

    def refined(self, coefficients: Array, target: float) -> Self:
        """Add terms where they decay fast enough, and cut the other pieces."""
        pieces: list[tuple[float, int]] = []
        given = self if len(coefficients) == self.size else self.finer()
        all_terms = given._term_sizes(coefficients)
        for (start, end), count, terms in zip(
            pairwise(self.breaks), self.counts, all_terms, strict=True
        ):
            needed = _terms_needed(abs(terms).max(axis=1), target)
            if needed <= max(count, _MOST_TERMS):
                pieces.append((end, max(count, int(needed))))
            else:
                cuts = _cuts(terms, count)
                pieces += [(start + fraction * (end - start), n) for fraction, n in cuts[:-1]]
                pieces.append((end, cuts[-1][1]))
        return from_pieces(self, pieces)


def _terms_needed(sizes: Array, target: float) -> float:
    """Return after how many terms a series is below the target, if it goes on as it began."""
    largest_later = np.maximum.accumulate(sizes[::-1])[::-1]
    last = len(sizes) - 2  # the very last term may be zero by symmetry
    if largest_later[last] <= target:
        return float(np.argmax(largest_later <= target))
    middle = last // 2
    decay = np.log(largest_later[middle] / largest_later[last]) / (last - middle)
    return last + 1 + np.log(largest_later[last] / target) / decay if decay > 0 else np.inf


def _cuts(terms: Array, count: int) -> list[tuple[float, int]]:
    """Return how to cut a piece: each part's right end as a fraction, and its count of terms."""
    # The upper half of a series, faded in and out, is large only where the function is rough.
    degrees = np.arange(len(terms))
    window = np.sin(np.pi * np.maximum(2 * (degrees + 1) / (len(terms) + 1) - 1, 0))
    t, weights = legendre.gauss(2 * len(terms))
    rough = (legendre.values(t, len(terms)) * window / np.sqrt(2 * degrees + 1)) @ terms
    density = weights * abs(rough).max(axis=1) ** 2
    at_left, at_right = (
        density[distance < GRADING[-1]].sum() > _FRACTION_IN_LAYER * density.sum()
        for distance in (t, 1 - t)
    )
    if not at_left and not at_right:
        return [
            (fraction, max(min(count, LegendreBasis.default_size), _TERMS_IN_HALF))
            for fraction in (0.5, 1.0)
        ]
    cuts = [(fraction, _TERMS_IN_LAYER) for fraction in GRADING] if at_left else []
    if not at_right:
        return [*cuts, (1.0, count)]
    inner, outer = (1 - fraction for fraction in GRADING[::-1])
    return [*cuts, (inner, count), (outer, _TERMS_IN_LAYER), (1.0, _TERMS_IN_LAYER)]


def _hats(breaks: Array, first: int, last: int) -> Iterator[Array]:
    """Yield the slopes on each piece of the hats that halve the range between two breaks."""
    if last - first < 2:
        return
    inner = breaks[first + 1 : last]
    peak = first + 1 + int(abs(inner - (breaks[first] + breaks[last]) / 2).argmin())
    slopes = np.zeros(len(breaks) - 1)
    slopes[first:peak] = 1 / (breaks[peak] - breaks[first])
    slopes[peak:last] = -1 / (breaks[last] - breaks[peak])
    yield slopes
    yield from _hats(breaks, first, peak)
    yield from _hats(breaks, peak, last)


@remembered(16)
def _local_series(basis: LegendreBasis) -> list[Array]:
    """Return for each piece the Legendre series of all functions: degree, function."""
    if len(basis.counts) == 1:
        return [np.eye(basis.size)]
    breaks, widths = np.array(basis.breaks), np.diff(basis.breaks)
    hats = np.array([*_hats(breaks, 0, len(widths))])
    slopes = np.vstack([np.zeros(len(widths)), np.full(len(widths), 1 / widths.sum()), hats])
    rises = slopes * widths
    means = np.cumsum(rises, axis=1) - rises / 2
    means[2:] *= hats != 0  # a hat ends at zero, not at its rounding
    means[0] = 1
    means[1] -= 1 / 2

    series, column = [], len(slopes)
    for piece, count in enumerate(basis.counts):
        local = np.zeros((count, basis.size))
        local[0, : len(slopes)] = means[:, piece]
        local[1, : len(slopes)] = rises[:, piece] / np.sqrt(12)
        # The integral of a Legendre polynomial of degree one or more vanishes at both ends.
        local[:, column : column + count - 2] = legendre.integration(count - 1)[:, 1:]
        series.append(local)
        column += count - 2

    pieces = list(zip(series, widths, strict=True))
    masses = sum((local**2).sum(axis=0) * width for local, width in pieces)
    stiffness = sum(
        ((legendre.differentiation(len(local)) @ local) ** 2).sum(axis=0) / width
        for local, width in pieces
    )
    order = np.argsort(np.divide(stiffness, masses), kind="stable")
    return [frozen(local[:, order]) for local in series]
