"""The spaces in which one component of a PDE is approximated."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, Matrix
from .profile import Profile, merge_breaks

# A layer at an end is cut off at these fractions of its piece.
GRADING = (1 / 36, 1 / 6)

B = TypeVar("B", bound="Basis")


class Quadrature(NamedTuple):
    """Nodes and weights, with a row of the basis functions' values and slopes for each node."""

    nodes: Array
    weights: Array
    values: Matrix
    slopes: Matrix


@dataclass(frozen=True)
class Basis(ABC):
    """Continuous functions on the pieces between `breaks`, with `counts` functions on each.

    Two neighbouring pieces share one function. Tables have a row for each point.
    """

    breaks: tuple[float, ...]
    counts: tuple[int, ...]

    default_size: ClassVar[int]
    largest_size: ClassVar[int]
    largest_chosen_size: ClassVar[int]
    count_in_layer: ClassVar[int]
    is_sparse: ClassVar[bool]
    # A result's error is this many times its distance from the result on `finer`.
    error_per_distance: ClassVar[float]

    @classmethod
    def even(cls, size: int, length: float, start: float = 0.0) -> Self:
        """Return the basis of one piece."""
        return cls((float(start), float(length)), (size,))

    @classmethod
    @abstractmethod
    def on_pieces(cls, breaks: Array, size: int) -> Self:
        """Return a basis on these pieces that is about as fine as one piece of `size`."""

    @property
    def size(self) -> int:
        """The number of functions."""
        return sum(self.counts) - len(self.counts) + 1

    @property
    def length(self) -> float:
        """The right end of the domain."""
        return self.breaks[-1]

    @property
    def start(self) -> float:
        """The left end of the domain."""
        return self.breaks[0]

    def within(self, breaks: Array) -> Array:
        """Return the `corners`, together with those of some breaks that lie in the domain."""
        return merge_breaks(self.corners(), np.maximum(breaks, self.start))

    def inward(self, end: float, fractions: ArrayLike) -> Array:
        """Return the points at some fractions of the outermost piece, counted from an end."""
        inner = self.breaks[-2 if end == self.length else 1]
        return end + (inner - end) * np.asarray(fractions)

    def padded(self, breaks: Array, series: Array) -> Profile:
        """Return the profile of some pieces, which is zero before the domain starts."""
        if self.start == 0:
            return Profile(breaks, series)
        return Profile(np.append(0, breaks), np.concatenate([np.zeros_like(series[:1]), series]))

    def piece_of(self, z: Array) -> Array:
        """Return the piece of each point; at a break, the one to its right."""
        return np.searchsorted(self.breaks[1:-1], z, side="right")

    @property
    @abstractmethod
    def degree(self) -> int:
        """The highest degree of the polynomials between two `corners`."""

    @abstractmethod
    def corners(self) -> Array:
        """Return the points at which the functions are not smooth, with both ends."""

    @abstractmethod
    def values(self, z: Array) -> Matrix:
        """Return the functions at z."""

    @abstractmethod
    def slopes(self, z: Array) -> Matrix:
        """Return their derivatives at z."""

    @abstractmethod
    def quadrature(self, breaks: Array, terms: int = 1) -> Quadrature:
        """Return a rule for coefficients with these breaks, and about this many terms."""

    @abstractmethod
    def moments(self, profile: Profile) -> Array:
        """Return the integral of each function, along axis 0, times a profile."""

    @abstractmethod
    def orthonormaliser(self, mass: Matrix) -> Matrix:
        """Return T with T' mass T = I."""

    @abstractmethod
    def penalty(self, end: float, conductivity: Profile) -> Array:
        """Return for each component a weight on x - g that is large enough for Nitsche's method."""

    @abstractmethod
    def damping(self, speed: Callable[[Array], Array]) -> Matrix:
        """Return a weak term that damps the wiggles of transport, and keeps its order."""

    @abstractmethod
    def profile(self, coefficients: Array) -> Profile:
        """Return the matrix of functions that has the coefficients, which run along axis 0."""

    @abstractmethod
    def probe_points(self) -> Array:
        """Return points that lie close enough together to show any of the functions."""

    @abstractmethod
    def finer(self) -> Self:
        """Return a basis on the same pieces whose error is a good deal smaller."""

    def graded(self, end: float) -> Self:
        """Return the basis with two narrow pieces cut off at one end."""
        breaks = sorted([*self.breaks, *self.inward(end, GRADING).tolist()])
        added = (self.count_in_layer,) * len(GRADING)
        counts = self.counts + added if end == self.length else added + self.counts
        return replace(self, breaks=tuple(breaks), counts=counts)

    @abstractmethod
    def roughness(self, coefficients: Array) -> Array:
        """Estimate, for each column, the largest part of a function that this basis misses."""

    @abstractmethod
    def refined(self, coefficients: Array, target: float) -> Self:
        """Return a basis that misses no more than `target` of some functions, or comes nearer.

        They are the columns of `coefficients`, in this basis or in `finer`.
        """


def from_pieces(old: B, pieces: Sequence[tuple[float, int]]) -> B:
    """Return a basis like another, whose pieces have these right ends and counts."""
    return type(old)(
        (old.start, *(float(end) for end, _ in pieces)), tuple(int(n) for _, n in pieces)
    )
