"""The matrices that take a linear model across a step, for steps of any number of widths.

They depend smoothly on the width. So where many widths lie close together, as a logger's do, a few
exponentials are enough, and the others are interpolated between these. Steps that are short beside
every time constant need none, since the power series converges at once.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from ....numerics.arrays import TINY, Array
from ....numerics.functions import legendre
from ....numerics.linalg.eigen import balanced
from ....numerics.linalg.exponential import exponential

_MOST_POINTS = 33  # of one span. A wider one is cut in two.
# A series has converged if its last term is below this fraction of its first. That term belongs
# to fast modes, whose errors do not add up from step to step.
_CONVERGED = 1e-9
# The intervals of an even grid differ by rounding. Widths that agree in this many bits are one.
_BITS_OF_WIDTH = 32
_POWERS = 19  # of a power series; 1 / 19! is below the rounding
_MOST_NUMBERS_KEPT = 30_000_000  # in all matrices together: 240 MB

RAMP = legendre.projection(2) @ legendre.gauss(2)[0]
"""The Legendre series of an input that rises from zero to one."""


class _Balance(NamedTuple):
    """The units of the states in which A is balanced, and a bound on its rates."""

    units: Array
    rate: float


class Span(NamedTuple):
    """[Phi, Gamma] for the widths from `low` to `high`, as a Chebyshev series in log(width)."""

    low: float
    high: float
    series: Array

    def weights(self, widths: Array) -> Array:
        """Return the factor of each term, with a row for each width."""
        places = 2 * np.log(widths / self.low) / (np.log(self.high / self.low) or 1.0) - 1
        angles = np.arccos(places.clip(-1, 1))
        return np.cos(angles[:, None] * np.arange(len(self.series)))


class _PowerSpan(Span):
    """The same as a power series in width / high."""

    def weights(self, widths: Array) -> Array:
        """Return the factor of each term, with a row for each width."""
        return np.vander(widths / self.high, len(self.series), increasing=True)


class Transitions:
    """Phi and Gamma in X(width) = Phi X(0) + Gamma c, where c is the inputs' Legendre series."""

    def __init__(self, A: Array, B: Array, terms: int) -> None:
        self._A, self._B, self._terms = A, B, terms
        self._exact: dict[float, Array] = {}
        self._spans: list[Span] = []
        self._missed: list[float] = []  # the widths that `at` was asked for, and no span holds
        self._room = _MOST_NUMBERS_KEPT

    def at(self, width: float) -> Array:
        """Return [Phi, Gamma] for one width."""
        if _rounded(width) not in self._exact:
            for span in self._spans:
                if span.low <= width <= span.high:
                    return np.tensordot(span.weights(np.array([width]))[0], span.series, 1)
            self._missed.append(width)
            if len(self._missed) > _MOST_POINTS:
                missed, self._missed = np.array(self._missed), []
                list(self.grouped(missed))  # which keeps the spans that it finds
        return self._computed(width)

    def grouped(self, widths: Array) -> Iterator[tuple[Span, Array]]:
        """Yield spans that together hold all the widths, each with the indices of its own."""
        left = np.arange(len(widths))
        for span in list(self._spans):
            is_inside = (span.low <= widths[left]) & (widths[left] <= span.high)
            if is_inside.any():
                yield span, left[is_inside]
                left = left[~is_inside]
        if len(left):
            yield from self._new_spans(widths, left)

    def _new_spans(self, widths: Array, members: Array) -> Iterator[tuple[Span, Array]]:
        """Yield one span for some of the widths, or else those of their lower and upper half."""
        own = widths[members]
        low, high = float(own.min()), float(own.max())
        if high * self._balance.rate <= 1:
            series = self._power_series(high)
            self._spans.append(series)
            yield series, members
            return
        kinds, firsts, kind_of = np.unique(_rounded(own), return_index=True, return_inverse=True)
        count = _points_for(high / low)
        if len(kinds) <= min(count, _MOST_POINTS):  # a series would cost as many exponentials
            for kind, width in enumerate(own[firsts].tolist()):
                yield Span(width, width, self._computed(width)[None]), members[kind_of == kind]
            return
        span = self._fitted(low, high, count)
        if span is None:
            is_short = own <= low * np.sqrt(high / low)
            yield from self._new_spans(widths, members[is_short])
            yield from self._new_spans(widths, members[~is_short])
        else:
            yield span, members

    @cached_property
    def _balance(self) -> _Balance:
        A, units = balanced(self._A)
        return _Balance(units, float(abs(A).sum(axis=1).max()))

    def _power_series(self, high: float) -> Span:
        """Return the span of all widths up to one that is below every time constant."""
        n, m = self._B.shape
        powers = np.empty((_POWERS, n, n))  # (A high)^k / k!
        powers[0] = np.eye(n)
        for k in range(1, _POWERS):
            powers[k] = powers[k - 1] @ self._A * (high / k)
        # What an input adds at the fraction s of a step is carried on for the rest, 1 - s.
        nodes, weights = legendre.gauss(_POWERS + self._terms)
        inputs = weights[:, None] * legendre.values(nodes, self._terms)
        moments = np.vander(1 - nodes, _POWERS - 1, increasing=True).T @ inputs
        Gammas = np.zeros((_POWERS, n, self._terms, m))
        Gammas[1:] = np.einsum("kj,kim->kijm", moments, powers[:-1] @ self._B * high)
        series = np.concatenate([powers, Gammas.reshape(_POWERS, n, self._terms * m)], axis=2)
        self._make_room(series.size)
        return _PowerSpan(0.0, high, series)

    def _fitted(self, low: float, high: float, count: int) -> Span | None:
        """Return the series for a span of widths, or None if it needs too many points."""
        while count <= _MOST_POINTS:
            places = chebyshev.chebpts2(count)
            widths = low * (high / low) ** ((places + 1) / 2)
            values = np.array([self._computed(width) for width in widths.tolist()])
            series = np.tensordot(np.linalg.inv(chebyshev.chebvander(places, count - 1)), values, 1)
            if self._size(series[-1], series[0]) <= _CONVERGED:
                self._make_room(series.size)
                self._spans.append(Span(low, high, series))
                return self._spans[-1]
            count = 2 * count - 1  # these points hold the earlier ones
        return None

    def _size(self, term: Array, first: Array) -> float:
        """Return the size of a term beside the first one, whatever the units are."""
        n, units = len(self._A), self._balance.units
        term, first = (abs(matrix) / units[:, None] for matrix in (term, first))
        of_states = (term[:, :n] * units).max() / max((first[:, :n] * units).max(), 1)
        of_inputs = term[:, n:].max(axis=0).reshape(self._terms, -1)
        constant = np.maximum(first[:, n:].max(axis=0).reshape(self._terms, -1)[0], TINY)
        return float(max(of_states, (of_inputs / constant).max(initial=0)))

    def _computed(self, width: float) -> Array:
        key = _rounded(width)
        if key not in self._exact:
            matrix = np.hstack(transition(self._A, self._B, width, self._terms))
            self._make_room(matrix.size)
            self._exact[key] = matrix
        return self._exact[key]

    def _make_room(self, count: int) -> None:
        if count > self._room:
            self._exact, self._spans, self._room = {}, [], _MOST_NUMBERS_KEPT
        self._room -= count


def _points_for(ratio: float) -> int:
    """Return the number of points for widths within a ratio, if no mode oscillates.

    exp(-rate width) is bounded while the imaginary part of log(width) is below pi / 2. That gives
    the factor by which the terms of its series fall.
    """
    fall = np.arcsinh(np.pi / max(np.log(ratio), np.finfo(float).eps))
    return int(np.ceil(-np.log(_CONVERGED) / fall)) + 2


def _rounded(widths: Any) -> Any:
    """Return one width, or each of several, without the bits that are rounding."""
    fractions, exponents = np.frexp(widths)
    return np.ldexp(np.rint(fractions * 2.0**_BITS_OF_WIDTH), exponents - _BITS_OF_WIDTH)


def transition(A: Array, B: Array, width: float, terms: int = 1) -> tuple[Array, Array]:
    """Return Phi, Gamma: X(width) = Phi X(0) + Gamma c, for an input's Legendre series c."""
    n, m = B.shape
    # The input polynomials are further states, whose equation is differentiation.
    generator = np.zeros((n + terms * m, n + terms * m))
    # A large B would only make the exponential take needless squarings.
    sizes = np.maximum(abs(B * width).max(axis=0, initial=0), TINY)
    generator[:n, :n] = A * width
    if m:
        at_start = legendre.values(0.0, terms)[:, None]
        generator[:n, n:] = (at_start * (B * width / sizes)[:, None]).reshape(n, terms * m)
        for k in range(n, n + m):
            generator[k::m, k::m] = legendre.differentiation(terms)
    generator, scaling = balanced(generator)
    flow = exponential(generator) * scaling[:, None] / scaling
    return flow[:n, :n], flow[:n, n:] * np.tile(sizes, terms)
