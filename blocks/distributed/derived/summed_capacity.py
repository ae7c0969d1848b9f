"""A capacity that depends on x alone, summed up to an enthalpy, so that no peak of it is missed."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import cast

import numpy as np

from ....numerics.arrays import Array
from ....support.pickling import HoldsFunctions
from ...block import with_fields
from ..forms.distributed_block import terms_of_block
from ..forms.nonlinear_terms import evaluate_law
from ..forms.terms import Laws
from ..nonlinear_pde import NonlinearPDE

_CELLS = 2**16  # of the first table, and of each extension that doubles it
# A cell is cut into this many, at most this often, if the capacity in the next differs by more than
# this fraction.
_PARTS, _MOST_CUTS, _STEEP = 32, 4, 0.01
_MOST_STEEP_CELLS = 2000
_MOST_DOUBLINGS = 12  # further out, where only a solver's trials go, the table goes on straight
_PLACES_IN_Z = 1025  # at which the layers are told apart
_MOST_LAYERS = 12
_HALVINGS = 40  # to find where two layers meet


class _Table:
    """The integral of a function. It grows as it is asked for more.

    At first it spans the `known` values. They are among its points, so it has any peak between two.
    """

    def __init__(self, function: Callable[[Array], Array], known: Array) -> None:
        self._function, self._doublings = function, 0
        low, high = known.min(), known.max()
        spare = (high - low or max(abs(low), 1)) / 8
        even = np.linspace(low - spare, high + spare, _CELLS + 1)
        self._x, self._sums = self._summed(np.union1d(even, known))

    def _summed(self, x: Array) -> tuple[Array, Array]:
        """Return more points where the function is steep, and the integral up to each."""
        values = self._function((x[:-1] + x[1:]) / 2)
        for _ in range(_MOST_CUTS):
            is_steep = abs(np.diff(values)) > _STEEP * np.maximum(values[:-1], values[1:])
            cells = np.flatnonzero(np.append(is_steep, False) | np.append(False, is_steep))
            if not 0 < len(cells) <= _MOST_STEEP_CELLS:
                break
            fractions = np.arange(1, _PARTS) / _PARTS
            x = np.union1d(x, x[cells, None] + np.diff(x)[cells, None] * fractions)
            values = self._function((x[:-1] + x[1:]) / 2)
        # Outside its domain a law may give anything. If a run does go there, its own check says so.
        rises = np.where(np.isfinite(values), values, 0) * np.diff(x)
        return x, np.append(0, np.cumsum(rises))

    def __call__(self, x: Array) -> Array:
        """Return the integral."""
        low, high = x.min(initial=np.inf), x.max(initial=-np.inf)
        while (low < self._x[0] or high > self._x[-1]) and self._doublings < _MOST_DOUBLINGS:
            self._double(is_upward=high > self._x[-1])
        found = np.interp(x, self._x, self._sums)
        if low < self._x[0] or high > self._x[-1]:
            nearest = x.clip(self._x[0], self._x[-1])
            found += (x - nearest) * self._function(nearest)
        return np.asarray(found)

    def _double(self, is_upward: bool) -> None:
        first, last = self._x[[0, -1]]
        ends = (last, 2 * last - first) if is_upward else (2 * first - last, first)
        x, sums = self._summed(np.linspace(*ends, _CELLS + 1))
        if is_upward:
            both = [self._x, x[1:]], [self._sums, self._sums[-1] + sums[1:]]
        else:
            both = [x[:-1], self._x], [self._sums[0] - sums[-1] + sums[:-1], self._sums]
        self._x, self._sums = map(np.concatenate, both)
        self._doublings += 1


@dataclass(frozen=True, eq=False)
class SummedCapacity(HoldsFunctions):
    """An enthalpy with a table for each component in each layer. The layers meet at `joints`."""

    joints: Array
    tables: list[list[_Table]]

    def __call__(self, z: Array, x: Array) -> Array:
        """Return the enthalpy."""
        if not len(self.joints):
            return np.array([table(own) for table, own in zip(self.tables[0], x, strict=True)])
        layers, found = self.joints.searchsorted(z), np.empty(x.shape)
        for layer, tables in enumerate(self.tables):
            for i, table in enumerate(tables):
                found[i, layers == layer] = table(x[i, layers == layer])
        return found


def _capacity(block: NonlinearPDE, z: Array, x: Array, other: float = 0.0) -> Array:
    """Return the capacity, with t, x_z and v at some `other` value."""
    laws = cast(Laws, terms_of_block(block).laws)
    rest = np.full(x.shape, other), np.full(block.n_inputs, other)
    return evaluate_law(block, laws, "capacity", z, other, x, *rest)


def _of_component(block: NonlinearPDE, z: float, base: Array, i: int, values: Array) -> Array:
    x = np.repeat(base[:, None], len(values), axis=1)
    x[i] = values
    return np.asarray(_capacity(block, np.full(len(values), z), x)[i])


def with_summed_capacity(block: NonlinearPDE, states: Array, end: float) -> NonlinearPDE | None:
    """Return the block with an enthalpy in the place of its capacity, or None if that is not one.

    It is one if each component's capacity depends on that component alone, in each of a few layers.
    That is tried at some `states`, which are columns and span the first range, and until the `end`.
    """
    count = states.shape[1]

    def signature(z: Array, x: Array = states, other: float = 0.0) -> Array:
        found = _capacity(block, np.repeat(z, count), np.tile(x, len(z)), other)
        return np.nan_to_num(found).reshape(block.size, len(z), count)

    z = np.linspace(block.start, block.length, 2 * _PLACES_IN_Z + 1)[1::2]
    plain = signature(z)
    if any((signature(z, other=other) != plain).any() for other in (end, end / np.pi, -1.0)):
        return None
    for i, own in enumerate(np.eye(block.size, dtype=bool)):
        if (signature(z, np.where(own[:, None], states, states[:, ::-1]))[i] != plain[i]).any():
            return None
    changes = np.flatnonzero(np.diff(plain, axis=1).any(axis=(0, 2)))
    if len(changes) >= _MOST_LAYERS:
        return None
    before, after = z[changes], z[changes + 1]
    for _ in range(_HALVINGS if len(changes) else 0):
        middle = (before + after) / 2
        is_before = (signature(middle) == plain[:, changes]).all(axis=(0, 2))
        before, after = np.where(is_before, middle, before), np.where(is_before, after, middle)
    edges = np.concatenate([[block.start], before, [block.length]])
    base = states.min(axis=1)
    tables = [
        [_Table(partial(_of_component, block, z, base, i), own) for i, own in enumerate(states)]
        for z in (edges[:-1] + edges[1:]) / 2
    ]
    return with_fields(block, capacity=None, enthalpy=SummedCapacity(before, tables))
