"""Approximate a user's function of z by a profile, to rounding error."""

from collections.abc import Callable
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np

from ...errors import ModelError
from ..arrays import Array, as_real
from . import legendre
from .profile import Profile, Sampler, constant, interpolate, merge_breaks, trimmed

_ACCURACY = 1e-12
_NARROWEST = 1e-12
_GRID = np.linspace(0, 1, 1001)


def fit(
    function: Sampler, breaks: Array, what: str = "A function", most_pieces: int = 400
) -> Profile:
    """Return a profile equal to a vectorised function, and find any further jumps and kinks."""

    def sample(z: Array) -> Array:
        with np.errstate(all="ignore"):
            samples = function(z)
        bad = ~np.isfinite(samples).all(axis=(1, 2))
        if bad.any():
            raise ModelError(f"{what} is not finite at z = {z[bad][0]:.6g}.")
        return samples

    # Any piece must also match this grid, so that a narrow pulse cannot hide between its nodes.
    length = breaks[-1]
    grid = _GRID * length
    on_grid = sample(grid)
    ranked = np.sort(abs(on_grid), axis=0)
    # A pole that happens to lie next to a grid point must not set the scale.
    size = np.where(
        ranked[-40] > 1e-3 * ranked[-4], np.minimum(ranked[-1], 1e3 * ranked[-4]), ranked[-1]
    )
    allowed = _ACCURACY * np.maximum(size, 1e-3 * size.max())

    def series_on(a: float, b: float, sizes: tuple[int, ...]) -> Array | None:
        inside = (grid > a) & (grid < b)
        edges = np.array([a, b]) + np.array([1, -1]) * _NARROWEST * length / 4
        for terms in sizes:
            samples = sample(np.concatenate([edges, a + (b - a) * legendre.gauss(terms)[0]]))
            series = legendre.projection(terms) @ samples[2:].reshape(terms, -1)
            if (abs(series[-3:]) <= allowed.ravel() / 10).all():
                found = _checks(a / length, b / length, inside.tobytes(), terms) @ series
                expected = np.concatenate([samples[:2], on_grid[inside]])
                if (abs(found.reshape(expected.shape) - expected) <= 10 * allowed).all():
                    return series.reshape(terms, *allowed.shape)
        return None

    ends, pieces = [0.0], list[Array]()
    for _, b in pairwise(breaks):
        while (a := ends[-1]) < b:
            end, series = b, series_on(a, b, (32, 64, 128))
            if series is None:
                end, series = _longest_piece(series_on, a, b, _NARROWEST * length)
            if series is None:
                series = sample(np.array([(a + end) / 2]))
            if abs(series[0]).max() > 1e4 * size.max() > 0 or len(pieces) == most_pieces:
                raise ModelError(f"{what} is singular or too rough near z = {a:.6g}.")
            ends.append(end)
            pieces.append(series)
    terms = max(map(len, pieces))
    padded = np.zeros((len(pieces), terms, *allowed.shape))
    for row, series in zip(padded, pieces, strict=True):
        row[: len(series)] = series
    return trimmed(Profile(np.array(ends), padded), 2e-15)


@lru_cache(maxsize=8)
def _checks(a: float, b: float, inside: bytes, terms: int) -> Array:
    """Return the polynomials of a piece at its edges, and at the points of the grid inside it."""
    t = np.concatenate(
        [[a + _NARROWEST / 4, b - _NARROWEST / 4], _GRID[np.frombuffer(inside, bool)]]
    )
    return np.ascontiguousarray(legendre.values((t - a) / (b - a), terms))


def _longest_piece(
    series_on: Callable[..., Array | None], a: float, b: float, narrowest: float
) -> tuple[float, Array | None]:
    """Bisect for the point up to which the function is smooth."""
    good, bad, best = a, b, None
    while bad - good > narrowest:
        middle = (good + bad) / 2
        series = series_on(a, middle, (32,))
        if series is None:
            bad = middle
        else:
            good, best = middle, series
    return bad, best


def as_profile(value: Any, length: float, what: str) -> tuple[Profile, int]:
    """Return `value` as a profile, and how many axes it was given with.

    `value` is a profile, a function of z, or an array of numbers and scalar functions. A flat
    array becomes a column; the caller knows what it stands for.
    """
    if isinstance(value, Profile):
        if not np.isclose(value.length, length, rtol=1e-12, atol=0):
            raise ModelError(f"{what} is given on [0, {value.length:g}], not on [0, {length:g}].")
        return value, 2
    if callable(value):
        shape = _evaluate(value, np.array([length / 2]), what).shape[1:]
        matrix = _matrix_shape(shape, what)
        whole = np.array([0, length])
        return fit(lambda z: _evaluate(value, z, what).reshape(-1, *matrix), whole, what), len(
            shape
        )
    entries = np.array(value, dtype=object)
    matrix = _matrix_shape(entries.shape, what)
    if not any(map(callable, entries.flat)):
        return constant(as_real(value, what).reshape(matrix), length), entries.ndim
    parts = [as_profile(entry, length, what)[0] for entry in entries.flat]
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
    return (*shape, 1, 1)[:2]


def _evaluate(function: Callable[..., Any], z: Array, what: str) -> Array:
    """Call a function that may not be vectorised; the points run along axis 0."""
    try:
        with np.errstate(all="ignore"):
            samples = np.asarray(function(z)) if len(z) > 1 else None
    except (TypeError, ValueError):
        samples = None
    if samples is None or samples.shape != z.shape or np.ndim(function(z[0])):
        try:
            with np.errstate(all="ignore"):
                samples = np.array([function(point) for point in z])
        except (TypeError, ValueError, ArithmeticError) as error:
            raise ModelError(f"{what} cannot be evaluated as a function of z: {error}") from error
    if samples.dtype.kind not in "biuf":
        raise ModelError(f"{what} must return real numbers.")
    return samples.astype(float)


@lru_cache(maxsize=64)
def diagonal_power(profile: Profile, exponent: float) -> Profile:
    """Return a diagonal profile with each diagonal entry raised to a power."""
    identity = np.eye(profile.shape[0])
    if profile.terms == 1 and len(profile.breaks) == 2:
        return constant(profile.diagonal(0.0) ** exponent * identity, profile.length)
    return fit(lambda z: profile.diagonal(z)[:, None, :] ** exponent * identity, profile.breaks)
