"""Linear finite elements, on a grid that is even on each piece."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..arrays import Array, Matrix
from . import legendre
from .bases import Basis, Quadrature, from_pieces
from .profile import Profile

_FEWEST_ELEMENTS = 8  # on one piece, so that its second differences mean something
_DAMPING = 1 / 12  # as in the upwind differences of third order
_PENALTY = 4.0  # over the width of an element
_MOST_GROWTH = 12  # of the number of elements in one round
# From one place to the next, the width that is wanted grows by at most this fraction of the way.
_GRADING = 0.1
_WIDTHS_IN_PIECE = (
    1.6  # a new piece has one width, where those that are wanted lie within this ratio
)
_SAFETY = 1.2  # on the number of elements that the error calls for, to spare another round


def _pairs(first: Array, left: ArrayLike, right: ArrayLike, columns: int) -> Matrix:
    """Return rows with `left` and `right` in the columns `first` and `first + 1`."""
    data = np.stack(np.broadcast_arrays(left, right, first)[:2], axis=1).ravel()
    indices, starts = (first[:, None] + [0, 1]).ravel(), 2 * np.arange(len(first) + 1)
    return sparse.csr_array((data, indices, starts), shape=(len(first), columns))


@dataclass(frozen=True)
class HatBasis(Basis):
    """Hat functions, with lumped masses. The error falls like the square of the elements' width."""

    default_size = 151
    largest_size = 200_000
    largest_chosen_size = 20_000
    count_in_layer = 51
    is_sparse = True
    error_per_distance = 4 / 3

    @classmethod
    def on_pieces(cls, breaks: Array, size: int) -> Self:
        """Return a basis whose elements have about one width, but in narrow pieces."""
        elements = np.round((size - 1) * np.diff(breaks) / np.ptp(breaks)).astype(int)
        if len(elements) > 1:
            elements = np.maximum(elements, _FEWEST_ELEMENTS)
        return cls(tuple(breaks.tolist()), tuple((elements + 1).tolist()))

    @cached_property
    def _nodes(self) -> Array:
        pieces = zip(pairwise(self.breaks), self.counts, strict=True)
        return np.concatenate([[self.start], *(np.linspace(a, b, n)[1:] for (a, b), n in pieces)])

    @cached_property
    def _firsts(self) -> Array:
        """The first node of each piece, and then the last node."""
        return np.cumsum([0, *(count - 1 for count in self.counts)])

    @property
    def degree(self) -> int:
        """One."""
        return 1

    def corners(self) -> Array:
        """Return the nodes."""
        return self._nodes

    def _locate(self, z: Array) -> tuple[Array, Array]:
        """Return the element of each point, and its place there from 0 to 1."""
        nodes = self._nodes
        elements = np.searchsorted(nodes[1:-1], z, side="right")
        return elements, (z - nodes[elements]) / (nodes[elements + 1] - nodes[elements])

    def _element_slopes(self, elements: Array) -> Matrix:
        widths = self._nodes[elements + 1] - self._nodes[elements]
        return _pairs(elements, -1 / widths, 1 / widths, self.size)

    def values(self, z: Array) -> Matrix:
        """Return the hat functions at z."""
        elements, places = self._locate(z)
        return _pairs(elements, 1 - places, places, self.size)

    def slopes(self, z: Array) -> Matrix:
        """Return slopes, interpolated within a piece between the midpoints of its elements."""
        elements, places = self._locate(z)
        pieces = self.piece_of(z)
        first, last = self._firsts[pieces], self._firsts[pieces + 1] - 1
        position = np.clip(elements + places - 0.5, first, last)
        before = np.minimum(position.astype(int), last - 1)
        fraction = (position - before)[:, None]
        return sparse.csr_array(
            self._element_slopes(before) * (1 - fraction)
            + self._element_slopes(before + 1) * fraction
        )

    def _rule(self, breaks: Array, terms: int) -> tuple[Array, Array]:
        # Two nodes are exact for a hat times z^2, and a long series varies even within an element.
        size = 2 if terms <= 3 else 3 + 4 * terms // self.size
        return legendre.composite_gauss(self.within(breaks), size)

    def quadrature(self, breaks: Array, terms: int = 1) -> Quadrature:
        """Return a rule that lumps: each Gauss node counts once for each hat, at its peak."""
        z, weights = self._rule(breaks, terms)
        elements, places = self._locate(z)
        fractions = np.c_[1 - places, places].ravel()
        z, weights, elements = (np.repeat(values, 2) for values in (z, weights, elements))
        is_right = np.tile([0.0, 1.0], len(places))
        values = _pairs(elements, 1 - is_right, is_right, self.size)
        values.eliminate_zeros()
        return Quadrature(z, weights * fractions, values, self._element_slopes(elements))

    def moments(self, profile: Profile) -> Array:
        """Return the integrals against the hat functions."""
        z, weights = self._rule(profile.breaks, profile.terms)
        samples = profile(z).reshape(len(z), -1) * weights[:, None]
        return np.asarray(self.values(z).T @ samples).reshape(self.size, *profile.shape)

    def orthonormaliser(self, mass: Matrix) -> Matrix:
        """Return the inverse square root of the diagonal."""
        return sparse.diags_array(mass.diagonal() ** -0.5)

    def penalty(self, end: float, conductivity: Profile) -> Array:
        """Return a few times the inverse width, and more where the conductivity falls inward."""
        element = self._nodes[-2:] if end == self.length else self._nodes[:2]
        inside, at_end = conductivity.diagonal(element.mean()), conductivity.diagonal(end)
        factors = np.divide(at_end, inside, out=np.ones(len(inside)), where=at_end > inside)
        return _PENALTY / np.diff(element) * factors

    def damping(self, speed: Callable[[Array], Array]) -> Matrix:
        """Return a penalty on the second differences within each piece."""
        inner = np.setdiff1d(np.arange(self.size), self._firsts)
        bends = _pairs(inner, -1.0, 1.0, self.size) - _pairs(inner - 1, -1.0, 1.0, self.size)
        return -bends.T @ (bends * _DAMPING * speed(self._nodes[inner])[:, None])

    def profile(self, coefficients: Array) -> Profile:
        """Return the straight lines between the nodes."""
        left, right = coefficients[:-1], coefficients[1:]
        return self.padded(self._nodes, np.stack([(left + right) / 2, (right - left) / 12**0.5], 1))

    def probe_points(self) -> Array:
        """Return the nodes."""
        return self._nodes

    def finer(self) -> Self:
        """Return the basis with every element halved."""
        return replace(self, counts=tuple(2 * count - 1 for count in self.counts))

    def coarser(self) -> Self:
        """Return the basis whose `finer` this is, or one near that."""
        return replace(self, counts=tuple(max(count // 2 + 1, 3) for count in self.counts))

    def _sags(self, coefficients: Array) -> Iterator[Array]:
        """Yield for each piece how far a line between two nodes is off: inner node, column."""
        for first, last in pairwise(self._firsts):
            yield abs(np.diff(coefficients[first : last + 1], 2, axis=0)) / 8

    def roughness(self, coefficients: Array) -> Array:
        """Return the error of linear interpolation, from second differences."""
        bends = abs(coefficients[2:] - 2 * coefficients[1:-1] + coefficients[:-2])
        bends[self._firsts[1:-1] - 1] = 0  # two pieces may meet at a corner
        return np.asarray(bends.max(axis=0) / 8)

    def refined(self, coefficients: Array, target: float) -> Self:
        """Make the elements narrower where they are rough, in as many new pieces as that takes."""
        given, factor = (self, 1) if len(coefficients) == self.size else (self.finer(), 4)
        pieces: list[tuple[float, int]] = []
        for (start, end), count, sags in zip(
            pairwise(self.breaks), self.counts, given._sags(coefficients), strict=True
        ):
            own = factor * np.pad(sags.max(axis=1), 1, "edge")
            growth = np.where(own > target, _SAFETY * np.sqrt(own / target), 1)
            z = np.linspace(start, end, len(own))
            widths = (end - start) / (count - 1) / np.minimum(growth, _MOST_GROWTH)
            pieces += _even_pieces(z, _graded(z, widths))
        return from_pieces(self, pieces)


def _graded(z: Array, widths: Array) -> Array:
    """Return the largest widths that are at most these, and grow slowly along z."""
    from_left = np.minimum.accumulate(widths - _GRADING * z) + _GRADING * z
    from_right = np.minimum.accumulate((widths + _GRADING * z)[::-1])[::-1] - _GRADING * z
    return np.asarray(np.minimum(from_left, from_right))


def _even_pieces(z: Array, widths: Array) -> list[tuple[float, int]]:
    """Return the right end and the nodes of each piece, for elements of at most these widths."""
    pieces, first = [], 0
    while first < len(z) - 1:
        least, most = np.minimum.accumulate(widths[first:]), np.maximum.accumulate(widths[first:])
        elements = (z[first:] - z[first]) / least
        leaves_room = (z[-1] - z[first:]) / widths[first:] >= _FEWEST_ELEMENTS
        may_end = (most > _WIDTHS_IN_PIECE * least) & (elements >= _FEWEST_ELEMENTS) & leaves_room
        # The point at which the widths have become too different belongs to the next piece.
        last = max(int(may_end.argmax()) - 1, 1) if may_end.any() else len(elements) - 1
        pieces.append((float(z[first + last]), max(round(elements[last]), _FEWEST_ELEMENTS) + 1))
        first += last
    return pieces
