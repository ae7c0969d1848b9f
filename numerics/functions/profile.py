"""Matrix-valued functions on an interval, held as piecewise Legendre series."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ...errors import ModelError
from ..arrays import Array, frozen
from . import legendre
from .profile_plot import plot_profile, points_on_pieces

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Sampler = Callable[[Array], Array]

# A point may lie outside an interval by this fraction of it, so that rounding at an end is no
# error.
END_SLACK = 1e-9
# Breaks that are closer than this fraction of the length differ only by rounding.
_SAME_BREAK = 1e-13
# The fraction of its size by which a fitted profile may miss the user's function.
_FIT_ERROR = 1e-11


@dataclass(frozen=True, eq=False, repr=False)
class Profile:
    """A matrix that depends on z in [0, length].

    Blocks hold their coefficients as profiles, and a design returns its functions of z as
    profiles. They add and subtract, scale by a number, multiply with ``@`` by each other or by a
    matrix, and take a row and a column as index. On piece i, with the Legendre polynomials p_k
    that are orthonormal on [0, 1]::

        f(z) = sum_k coefficients[i, k] p_k(t),   t = (z - breaks[i]) / (breaks[i + 1] - breaks[i])

    Parameters
    ----------
    breaks : ndarray
        The ends of the pieces, rising from 0 to the length.
    coefficients : ndarray
        Indexed by piece, degree, row and column.

    Examples
    --------
    >>> diffusion = pb.ParabolicPDE("rod", lambda z: 1 + z**2).diffusion
    >>> print(diffusion(0.5).round(3), diffusion.derivative()(0.5).round(3))
    [[1.25]] [[1.]]
    >>> print(diffusion.integral().round(3))
    [[1.333]]
    """

    breaks: Array
    coefficients: Array

    axis_note: ClassVar[str] = ""  # its plot says this of z

    __array_ufunc__ = None  # so that numpy leaves `matrix @ profile` to us
    __iter__ = None  # it is indexed by a row and a column, so iteration is a TypeError

    def __post_init__(self) -> None:
        object.__setattr__(self, "breaks", frozen(self.breaks))
        object.__setattr__(self, "coefficients", frozen(self.coefficients))

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and columns."""
        return self.coefficients.shape[2], self.coefficients.shape[3]

    @property
    def length(self) -> float:
        """The right end of the interval."""
        return float(self.breaks[-1])

    @property
    def terms(self) -> int:
        """The number of polynomials on each piece."""
        return int(self.coefficients.shape[1])

    @property
    def T(self) -> Profile:
        """The transpose."""
        return Profile(self.breaks, self.coefficients.swapaxes(2, 3))

    @property
    def _widths(self) -> Array:
        return self.breaks[1:] - self.breaks[:-1]

    @cached_property
    def magnitude(self) -> Array:
        """The root mean square of each entry."""
        squares = (abs(self.coefficients) ** 2).sum(axis=1)
        return np.sqrt(np.einsum("p,prc->rc", self._widths / self.length, squares))

    @property
    def is_diagonal(self) -> bool:
        """Whether every entry off the diagonal is zero."""
        return not (self.magnitude * (1 - np.eye(*self.shape))).any()

    def __call__(self, z: ArrayLike) -> Array:
        """Return the matrix at each z.

        Parameters
        ----------
        z : array_like
            Points from 0 to the length.

        Returns
        -------
        ndarray
            Of shape ``z.shape + (rows, columns)``.

        Raises
        ------
        ModelError
            If a point lies outside the interval.
        """
        z = np.asarray(z, dtype=float)
        length, shape = self.length, z.shape + self.coefficients.shape[2:]
        fractions = z.ravel() / length
        if np.count_nonzero(abs(fractions - 0.5) <= 0.5 + END_SLACK) < z.size:
            raise ModelError(f"z must lie between 0 and {length:g}.")
        if len(self.breaks) == 2:  # one piece
            series = self.coefficients.reshape(self.terms, -1)
            return legendre.values(fractions, len(series)).dot(series).reshape(shape)
        flat = z.ravel()
        piece = np.searchsorted(self.breaks[1:-1], flat, side="right")
        local = (flat - self.breaks[piece]) / self._widths[piece]
        basis = legendre.values(local, self.terms)
        result = np.empty((flat.size, np.prod(self.shape)), self.coefficients.dtype)
        for index in np.unique(piece):
            here = piece == index
            result[here] = basis[here] @ self.coefficients[index].reshape(self.terms, -1)
        return result.reshape(shape)

    def diagonal(self, z: ArrayLike) -> Array:
        """Return the diagonal entries at each z.

        Parameters
        ----------
        z : array_like
            Points from 0 to the length.

        Returns
        -------
        ndarray
            The entries run along a new last axis.
        """
        return self._diagonal(z)[..., 0]

    @cached_property
    def _diagonal(self) -> Profile:
        """The diagonal as a column."""
        return Profile(self.breaks, self.coefficients.diagonal(axis1=2, axis2=3)[..., None])

    def series(self, terms: int) -> Array:
        """Return the first Legendre moments over the whole interval.

        ::

            series[k] = int_0^1 f(length t) p_k(t) dt

        Parameters
        ----------
        terms : int
            The number of moments.

        Returns
        -------
        ndarray
            Of shape ``(terms, rows, columns)``.
        """
        if len(self.breaks) == 2:  # one piece, whose coefficients are the moments
            series = np.zeros((terms, *self.shape), self.coefficients.dtype)
            series[: self.terms] = self.coefficients[0, :terms]
            return series
        z, weights = legendre.composite_gauss(self.breaks, (terms + self.terms) // 2 + 1)
        basis = legendre.values(z / self.length, terms) * weights[:, None] / self.length
        return (basis.T @ self(z).reshape(len(z), -1)).reshape(terms, *self.shape)

    def derivative(self) -> Profile:
        """Return the derivative on each piece. It leaves out the `jumps` between them.

        Returns
        -------
        Profile
        """
        slopes = np.einsum("jk,pkrc->pjrc", legendre.differentiation(self.terms), self.coefficients)
        return Profile(self.breaks, slopes / self._widths[:, None, None, None])

    def antiderivative(self) -> Profile:
        """Return the integral from 0 to z, as a function of z.

        Returns
        -------
        Profile
        """
        scaled = self.coefficients * self._widths[:, None, None, None]
        result = np.einsum("jk,pkrc->pjrc", legendre.integration(self.terms), scaled)
        result[1:, 0] += np.cumsum(scaled[:-1, 0], axis=0)
        return Profile(self.breaks, result)

    def integral(self) -> Array:
        """Return the integral over the whole interval.

        Returns
        -------
        ndarray
            Of shape ``(rows, columns)``.
        """
        return np.einsum("p,prc->rc", self._widths, self.coefficients[:, 0])

    def jumps(self) -> list[tuple[float, Array]]:
        """Return the jump at each break between two pieces.

        Returns
        -------
        list of (float, ndarray)
            The break, and the value just right of it minus the value just left.
        """
        if len(self.breaks) == 2:
            return []
        basis = legendre.values(np.array([0.0, 1.0]), self.terms)
        starts, ends = np.tensordot(basis, self.coefficients, (1, 1))
        return list(zip(self.breaks[1:-1].tolist(), starts[1:] - ends[:-1], strict=True))

    def reflected(self) -> Profile:
        """Return the mirror image, f(length - z).

        Returns
        -------
        Profile
        """
        signs = (-1.0) ** np.arange(self.terms)[:, None, None]
        return Profile(self.length - self.breaks[::-1], self.coefficients[::-1] * signs)

    def stretched(self, length: float) -> Profile:
        """Return the same values spread over [0, length].

        Parameters
        ----------
        length : float
            The new length.

        Returns
        -------
        Profile
        """
        return Profile(
            np.append(self.breaks[:-1] * length / self.length, length), self.coefficients
        )

    def padded(self, length: float) -> Profile:
        """Return the profile continued by zero up to a greater length.

        Parameters
        ----------
        length : float
            The new length. One that is no greater changes nothing.

        Returns
        -------
        Profile
        """
        if length <= self.length:
            return self
        coefficients = np.concatenate([self.coefficients, np.zeros_like(self.coefficients[:1])])
        return Profile(np.append(self.breaks, length), coefficients)

    def plot(self, *, ax: Axes | None = None, name: str = "f") -> Figure:
        """Draw each entry over z.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default in a new figure.
        name : str
            The symbol in the labels.

        Returns
        -------
        matplotlib.figure.Figure
        """
        z = points_on_pieces(self.breaks)
        return plot_profile(z, self(z), self.length, name, ax, self.axis_note)

    def __getitem__(self, key: tuple[Any, Any]) -> Profile:
        row_key, column_key = key
        rows = np.atleast_1d(np.arange(self.shape[0])[row_key])
        columns = np.atleast_1d(np.arange(self.shape[1])[column_key])
        return Profile(self.breaks, self.coefficients[:, :, rows[:, None], columns])

    def __add__(self, other: Profile) -> Profile:
        terms = max(self.terms, other.terms)
        if len(self.breaks) == len(other.breaks) == 2:
            return from_series(self.series(terms) + other.series(terms), self.length)
        breaks = merge_breaks(self.breaks, other.breaks)
        return interpolate(lambda z: self(z) + other(z), breaks, terms)

    def __sub__(self, other: Profile) -> Profile:
        return self + -other

    def __neg__(self) -> Profile:
        return self * -1

    def __mul__(self, factor: Any) -> Profile:
        return Profile(self.breaks, self.coefficients * factor)

    __rmul__ = __mul__

    def __matmul__(self, other: Profile | Array) -> Profile:
        if not isinstance(other, Profile):
            return Profile(self.breaks, self.coefficients @ other)
        if is_constant(other):
            return Profile(self.breaks, self.coefficients @ other.coefficients[0, 0])
        if is_constant(self):
            return trimmed(self.coefficients[0, 0] @ other)
        return trimmed(exact_product(self, other))

    def __rmatmul__(self, matrix: Array) -> Profile:
        return Profile(self.breaks, matrix @ self.coefficients)

    def __repr__(self) -> str:
        return f"<Profile {self.shape[0]}x{self.shape[1]} on [0, {self.length:g}]>"


def from_series(series: Array, length: float) -> Profile:
    """Return sum_k series[k] p_k(z / length)."""
    return Profile(np.array([0.0, length]), series[None])


def interpolate(function: Sampler, breaks: Array, terms: int) -> Profile:
    """Interpolate a vectorised function at `terms` Gauss nodes between each two breaks."""
    samples = function(legendre.composite_gauss(breaks, terms)[0])
    pieces = samples.reshape(len(breaks) - 1, terms, -1)
    coefficients = legendre.projection(terms) @ pieces
    return Profile(breaks, coefficients.reshape(len(breaks) - 1, terms, *samples.shape[1:]))


def trimmed(profile: Profile, tolerance: float = 1e-15) -> Profile:
    """Drop the trailing terms that are negligible in every entry."""
    matters = (abs(profile.coefficients) > tolerance * profile.magnitude).any(axis=(0, 2, 3))
    terms = 1 + max(np.flatnonzero(matters).tolist(), default=0)
    if terms == profile.terms:
        return profile
    return Profile(profile.breaks, profile.coefficients[:, :terms])


def exact_product(left: Profile, right: Profile) -> Profile:
    """Return left(z) @ right(z) with all its terms, also those that `@` would trim."""
    if is_constant(right):
        return Profile(left.breaks, left.coefficients @ right.coefficients[0, 0])
    breaks = merge_breaks(left.breaks, right.breaks)
    return interpolate(lambda z: left(z) @ right(z), breaks, left.terms + right.terms - 1)


def is_constant(profile: Profile) -> bool:
    """Say whether a profile is one and the same matrix everywhere."""
    return profile.terms == 1 and len(profile.breaks) == 2


def constant(matrix: Array, length: float) -> Profile:
    """Return the profile that equals `matrix` everywhere."""
    return from_series(np.asarray(matrix, dtype=float)[None], length)


def tail_from(profile: Profile, start: float) -> Profile:
    """Return f(start + z), on the interval that is left."""
    if not start:
        return profile
    breaks = merge_breaks(np.zeros(1), np.maximum(profile.breaks - start, 0))
    return interpolate(lambda z: profile(start + z), breaks, profile.terms)


def starting_at(tail: Profile, start: float, length: float) -> Profile:
    """Undo `tail_from`, with zero before the start."""
    if not start:
        return tail
    coefficients = np.concatenate([np.zeros_like(tail.coefficients[:1]), tail.coefficients])
    return Profile(np.concatenate([[0], start + tail.breaks[:-1], [length]]), coefficients)


def merge_breaks(*lists: Array) -> Array:
    """Return the sorted union, with breaks that differ by rounding taken as one."""
    if all(breaks.tolist() == lists[0].tolist() for breaks in lists[1:]):
        return lists[0]
    breaks = np.unique(np.concatenate(lists))
    kept = breaks[np.diff(breaks, prepend=-np.inf) > _SAME_BREAK * breaks[-1]]
    kept[-1] = breaks[-1]
    return kept


def first_jump(profile: Profile, tolerance: float = 1e-8, derivative: int = 0) -> float | None:
    """Return where a profile or its derivative first jumps by more than a fraction of its size."""
    noise = np.zeros(profile.shape)
    if derivative > 0:
        # Each derivative multiplies the error of a fit by terms^2 / width.
        steepness = profile.terms**2 / np.diff(profile.breaks).min()
        noise = _FIT_ERROR * profile.magnitude * steepness**derivative
    for _ in range(derivative):
        profile = profile.derivative()
    for z, jump in profile.jumps():
        if (abs(jump) > tolerance * profile.magnitude + noise).any():
            return z
    return None
