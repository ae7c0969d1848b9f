"""The errors of a fit's parameters, and which of them its logs cannot tell apart."""

from collections.abc import Iterator
from typing import NamedTuple

import networkx as nx
import numpy as np
from scipy.linalg import qr

from ...numerics.arrays import Array
from .noise import variance_of_gradient
from .search import Directions, Optimum, Search

# One is as good as unknown if its effect is below this fraction of its parameters' own, and its
# logarithm is uncertain by more than this.
_CANCELLING, _UNKNOWN = 0.02, 0.5
_TAKES_PART = 0.05  # the least weight with which a parameter counts in such a combination
_NEARLY = 0.04  # an exponent this near to a multiple of a half is that


def columns_of(search: Search, optimum: Optimum) -> list[list[tuple[Array, Array]]]:
    """Return the residuals and their slopes, for each column of each test."""
    counts = [(~np.isnan(test.record.measured)).sum(axis=1) for test in search.tests]
    ends = np.cumsum(counts)[:-1]
    parts = zip(np.split(optimum.residuals, ends), np.split(optimum.slopes, ends), strict=True)
    return [[next(parts) for _ in own] for own in counts]


class Uncertainty(NamedTuple):
    """The coordinates' covariance, and two sets of directions as columns.

    The `idle` ones have no effect, and the covariance leaves them out. In the `loose` ones, which
    hold those, the parameters' effects all but cancel.
    """

    covariance: Array
    idle: Array
    loose: Array

    @classmethod
    def of(cls, search: Search, optimum: Optimum) -> "Uncertainty":
        """Return that of an optimum."""
        found = Directions.of(optimum.slopes, search.noise_of_slopes)
        directions, values, acts = found
        inverse = (directions[:, acts] / values[acts] ** 2) @ directions[:, acts].T
        variance = sum(map(variance_of_gradient, columns_of(search, optimum)))
        idle = found.idle
        beside = np.eye(len(values)) - idle @ idle.T
        covariance = beside @ inverse @ variance @ inverse @ beside
        units = directions / np.linalg.norm(directions, axis=0)
        is_unknown = (units * (covariance @ units)).sum(axis=0) > _UNKNOWN**2
        loose = np.linalg.qr(directions[:, ~acts | ((values < _CANCELLING) & is_unknown)])[0]
        return cls(covariance, idle, loose)

    @property
    def deviations(self) -> Array:
        """The standard deviation of each coordinate, which is infinite if it can idle."""
        is_idle = np.linalg.norm(self.idle, axis=1) > _TAKES_PART
        return np.where(is_idle, np.inf, np.sqrt(np.maximum(self.covariance.diagonal(), 0)))

    def remarks(self, names: list[str], values: Array) -> Iterator[str]:
        """Yield a sentence for each group of parameters that the logs do not fix."""
        shared = self.loose @ self.loose.T
        involved = np.flatnonzero(shared.diagonal() > _TAKES_PART**2)
        network = nx.from_numpy_array(abs(shared) > _TAKES_PART**2).subgraph(involved)
        for group in map(sorted, nx.connected_components(network)):
            weights, directions = np.linalg.eigh(shared[np.ix_(group, group)])
            listed = _listed([f"'{names[k]}'" for k in group])
            fixed = [
                self._combination(group, row, names, values)
                for row in _simplest(directions[:, weights < 0.5].T)
            ]
            if fixed:
                yield f"The log cannot tell {listed} apart. It fixes only {_listed(fixed)}."
            elif np.isinf(self.deviations[group]).any():
                yield f"The log says nothing of {listed}: the outputs do not depend on that."

    def _combination(self, group: list[int], row: Array, names: list[str], values: Array) -> str:
        """Write a product of powers, or a sum if that has the simpler numbers, with its value."""
        own = values[group]
        spread = np.sqrt(abs(row @ self.covariance[np.ix_(group, group)] @ row))
        used = [(names[k], i) for i, k in enumerate(group) if abs(row[i]) > _TAKES_PART]
        first = used[0][1]
        factors = row / own * own[first] / row[first]
        if (
            not _is_simple(row)
            and _is_simple(factors)
            and all(abs(factors[i]) > 0.25 for _, i in used)
        ):
            factors = np.round(2 * factors) / 2
            terms = [
                f"{'+' if factors[i] > 0 else '-'} {abs(factors[i]):g} {name}" for name, i in used
            ]
            text = " ".join(terms).replace(" 1 ", " ").removeprefix("+ ")
            return f"{text} = {factors @ own:.4g} ± {spread * abs(own[first] / row[first]):.2g}"
        powers = np.round(2 * row) / 2 if _is_simple(row) else row.round(2)
        text = "1"
        for name, i in sorted(used, key=lambda pair: powers[pair[1]] < 0):
            text += f" {'*' if powers[i] > 0 else '/'} {name}"
            text += "" if abs(powers[i]) == 1 else f"^{abs(powers[i]):g}"
        value = np.prod([np.sign(own[i]) * abs(own[i]) ** powers[i] for _, i in used])
        return f"{text.removeprefix('1 * ')} = {value:.4g} ± {spread * abs(value):.2g}"


def _is_simple(numbers: Array) -> bool:
    return bool((abs(numbers - np.round(2 * numbers) / 2) < _NEARLY).all())


def _simplest(rows: Array) -> Array:
    """Return rows that span the same, each with a one of its own and a positive first entry."""
    if not len(rows):
        return rows
    pivots = qr(rows, mode="r", pivoting=True)[1][: len(rows)]
    rows = np.linalg.solve(rows[:, np.sort(pivots)], rows)
    firsts = (abs(rows) > _TAKES_PART).argmax(axis=1)
    return np.asarray(rows * np.sign(rows[np.arange(len(rows)), firsts])[:, None])


def _listed(words: list[str]) -> str:
    return " and ".join([", ".join(words[:-1]), words[-1]] if len(words) > 1 else words)
