"""Approximate a user's function of z by a profile, to rounding error."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...errors import ModelError
from ...support.caches import remembered
from ..arrays import REAL_KINDS, Array, as_real
from . import legendre
from .profile import Profile, Sampler, constant, interpolate, is_constant, merge_breaks, trimmed

# The error of a fit, as a fraction of the function's size: a safe margin above rounding. A series
# must end a factor of _SAFETY below it, and may miss a test point by that factor above it.
_ACCURACY = 1e-12
_SAFETY = 10
# A function that is a small difference of large terms has more rounding than that. It shows in this
# many pieces within this fraction of the length, and is then fitted less accurately.
_ACCURACY_IF_NOISY = 1e-8
_MOST_SLIVERS = 30
_SLIVER = 1e-9
# Three coefficients make the tail, since every second one of a symmetric function is zero.
_TAIL = 3
# The lengths of series to try on a piece. The search for a jump uses only the first.
_TERMS = (32, 64, 128)
# A jump or a kink is located to this fraction of the length.
_NARROWEST = 1e-12
# Every piece must also match this grid, so that a narrow pulse cannot hide between its nodes.
_GRID = np.linspace(0, 1, 1001)
# The widest ratio of sizes that counts as ordinary: within one entry, and between entries.
_SIZE_RATIO = 1e3
# A pole makes only a few values on the grid huge. So the 4th largest is an ordinary value, and if
# the 40th largest is far below it, the function is a narrow pulse.
_BESIDE_POLE = 4
_BESIDE_PULSE = 40
# A piece whose mean is this many times the function's size is closing in on a pole.
_SINGULAR = 1e4
# Coefficients below this fraction of their entry come from rounding in the projection.
_ROUNDING = 2e-15
# Lengths that differ by less than this fraction are the same but for rounding.
_SAME_LENGTH = 1e-12


def fit(
    function: Sampler, breaks: Array, what: str = "A function", most_pieces: int = 400
) -> Profile:
    """Return a profile equal to a vectorised function, and find any further jumps and kinks."""
    try:
        return _fit(_PieceFitter(function, breaks[-1], what, _ACCURACY), breaks, what, most_pieces)
    except _TooRough:
        fitter = _PieceFitter(function, breaks[-1], what, _ACCURACY_IF_NOISY)
    try:
        return _fit(fitter, breaks, what, most_pieces)
    except _TooRough as error:
        raise ModelError(*error.args) from None


class _TooRough(Exception):
    """A function needs too many pieces for the accuracy."""


def _fit(fitter: "_PieceFitter", breaks: Array, what: str, most_pieces: int) -> Profile:
    ends = [0.0]
    pieces: list[Array] = []
    for limit in breaks[1:]:
        while ends[-1] < limit:
            end, series = fitter.next_piece(ends[-1], limit)
            is_stuck = (
                len(ends) > _MOST_SLIVERS and end - ends[-_MOST_SLIVERS] < _SLIVER * breaks[-1]
            )
            if is_stuck or fitter.is_singular(series) or len(pieces) == most_pieces:
                raise _TooRough(f"{what} is singular or too rough near z = {ends[-1]:.6g}.")
            ends.append(end)
            pieces.append(series)
    terms = max(map(len, pieces))
    padded = np.zeros((len(pieces), terms, *pieces[0].shape[1:]))
    for row, series in zip(padded, pieces, strict=True):
        row[: len(series)] = series
    return trimmed(Profile(np.array(ends), padded), _ROUNDING)


class _PieceFitter:
    """Finds the intervals on which a function is smooth, and its series on each."""

    def __init__(self, function: Sampler, length: float, what: str, accuracy: float) -> None:
        self._function = function
        self._length = length
        self._what = what
        self._grid = _GRID * length
        self._on_grid = self._sample(self._grid)
        sizes = _sizes_of_entries(self._on_grid)
        self._largest = sizes.max()
        self._allowed = accuracy * np.maximum(sizes, self._largest / _SIZE_RATIO)

    def next_piece(self, a: float, b: float) -> tuple[float, Array]:
        """Return the end and the series of the longest piece from a that does not pass b."""
        for terms in _TERMS:
            series = self._series_on(a, b, terms)
            if series is not None:
                return b, series
        # Bisect for the point up to which the function is smooth.
        good, bad = a, b
        best = None
        while bad - good > _NARROWEST * self._length:
            middle = (good + bad) / 2
            series = self._series_on(a, middle, _TERMS[0])
            if series is None:
                bad = middle
            else:
                good, best = middle, series
        if best is None:  # the piece is so narrow that a constant will do
            best = self._sample(np.array([(a + bad) / 2]))
        return bad, best

    def is_singular(self, series: Array) -> bool:
        """Say whether the mean of a piece is far larger than the function on the grid."""
        return bool(self._largest > 0 and abs(series[0]).max() > _SINGULAR * self._largest)

    def _sample(self, z: Array) -> Array:
        with np.errstate(all="ignore"):
            samples = self._function(z)
        bad = ~np.isfinite(samples).all(axis=(1, 2))
        if bad.any():
            raise ModelError(f"{self._what} is not finite at z = {z[bad][0]:.6g}.")
        return samples

    def _series_on(self, a: float, b: float, terms: int) -> Array | None:
        """Return the series on [a, b], or None if this many terms do not match the function."""
        length, allowed = self._length, self._allowed
        inset = _NARROWEST * length / 4  # the function may jump at a and at b
        nodes = a + (b - a) * legendre.gauss(terms)[0]
        samples = self._sample(np.concatenate([[a + inset, b - inset], nodes]))
        at_edges, at_nodes = samples[:2], samples[2:]
        series = legendre.projection(terms) @ at_nodes.reshape(terms, -1)
        if not (abs(series[-_TAIL:]) <= allowed.ravel() / _SAFETY).all():
            return None
        inside = (self._grid > a) & (self._grid < b)
        found = _basis_at_test_points(a / length, b / length, inside.tobytes(), terms) @ series
        expected = np.concatenate([at_edges, self._on_grid[inside]])
        if not (abs(found.reshape(expected.shape) - expected) <= _SAFETY * allowed).all():
            return None
        return series.reshape(terms, *allowed.shape)


def _sizes_of_entries(on_grid: Array) -> Array:
    """Return each entry's peak. A pole that lies next to a grid point must not set it."""
    ranked = np.sort(abs(on_grid), axis=0)
    peak, ordinary = ranked[-1], ranked[-_BESIDE_POLE]
    is_pulse = ranked[-_BESIDE_PULSE] <= ordinary / _SIZE_RATIO
    return np.where(is_pulse, peak, np.minimum(peak, _SIZE_RATIO * ordinary))


@remembered(8)
def _basis_at_test_points(a: float, b: float, inside: bytes, terms: int) -> Array:
    """Return the polynomials of a piece at its edges, and at the points of the grid inside it."""
    t = np.concatenate(
        [[a + _NARROWEST / 4, b - _NARROWEST / 4], _GRID[np.frombuffer(inside, bool)]]
    )
    return np.ascontiguousarray(legendre.values((t - a) / (b - a), terms))


def as_profile(value: Any, length: float, what: str, start: float = 0.0) -> tuple[Profile, int]:
    """Return `value` as a profile, and how many axes it was given with.

    `value` is a profile, a function of z, or an array of numbers and scalar functions. A flat
    array becomes a column; the caller knows what it stands for. A function is not called
    below `start`, and keeps its value from there.
    """
    if isinstance(value, Profile):
        if not abs(value.length - length) <= _SAME_LENGTH * length:
            raise ModelError(f"{what} is given on [0, {value.length:g}], not on [0, {length:g}].")
        return value, 2
    if callable(value):
        shape = _evaluate(value, np.array([(start + length) / 2]), what).shape[1:]
        matrix = _matrix_shape(shape, what)

        def sample(z: Array) -> Array:
            return _evaluate(value, np.maximum(z, start), what).reshape(-1, *matrix)

        profile = fit(sample, np.unique([0, start, length]), what)
        return profile, len(shape)
    entries = np.array(value, dtype=object)
    matrix = _matrix_shape(entries.shape, what)
    if not any(map(callable, entries.flat)):
        return constant(as_real(value, what).reshape(matrix), length), entries.ndim
    parts = [as_profile(entry, length, what, start)[0] for entry in entries.flat]
    if any(part.shape != (1, 1) for part in parts):
        raise ModelError(f"Each entry of {what} must be a number or a scalar function of z.")
    profile = interpolate(
        lambda z: np.stack([part(z) for part in parts], axis=1).reshape(-1, *matrix),
        merge_breaks(*(part.breaks for part in parts)),
        max(part.terms for part in parts),
    )
    return profile, entries.ndim


def _matrix_shape(shape: tuple[int, ...], what: str) -> tuple[int, ...]:
    if len(shape) > 2 or 0 in shape:
        raise ModelError(f"{what} must be a scalar, a list or a matrix, but has shape {shape}.")
    if len(shape) == 0:
        return (1, 1)
    if len(shape) == 1:
        return (shape[0], 1)
    return shape


def _evaluate(function: Callable[..., Any], z: Array, what: str) -> Array:
    """Call a function that may not be vectorised; the points run along axis 0."""
    samples = _evaluate_at_once(function, z)
    if samples is None:
        try:
            with np.errstate(all="ignore"):
                samples = np.array([function(point) for point in z])
        except (TypeError, ValueError, ArithmeticError) as error:
            raise ModelError(f"{what} cannot be evaluated as a function of z: {error}") from error
    if samples.dtype.kind not in REAL_KINDS:
        raise ModelError(f"{what} must return real numbers.")
    return samples.astype(float)


def _evaluate_at_once(function: Callable[..., Any], z: Array) -> Array | None:
    """Return the values of a vectorised scalar function, or None for any other function."""
    if len(z) <= 1:
        return None
    try:
        with np.errstate(all="ignore"):
            samples = np.asarray(function(z))
    except (TypeError, ValueError):
        return None
    # A function that returns a list may have the shape of z by chance.
    if samples.shape != z.shape or np.ndim(function(z[0])) > 0:
        return None
    return samples


@remembered(64)
def diagonal_power(profile: Profile, exponent: float) -> Profile:
    """Return a diagonal profile with each diagonal entry raised to a power."""
    identity = np.eye(profile.shape[0])
    if is_constant(profile):
        return constant(profile.diagonal(0.0) ** exponent * identity, profile.length)
    return fit(lambda z: profile.diagonal(z)[:, None, :] ** exponent * identity, profile.breaks)
