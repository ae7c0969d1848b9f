"""Measure a change of the states against how much each block has varied so far."""

import numpy as np

from ....numerics.arrays import Array, Matrix
from ....numerics.functions.bases import Basis
from ....numerics.linalg.assembly import Assembly
from ...modelling.model import Model

# A range that is still nearly zero counts as this fraction of the values themselves.
_LEAST_RANGE = 1e-3
# At a front, finite elements are off by a few times what a line between two nodes misses.
_ERROR_PER_ROUGHNESS = 2


class Ranges:
    """The least and the greatest value of each lumped state, and of each component of a PDE.

    `allowed` is the error that each state may have, if it is a lumped one or a node's. If that
    `follows_grid`, a step may be as far off as the present state's finite elements are.
    """

    def __init__(self, model: Model, rtol: float, atol: float, follows_grid: bool) -> None:
        self._rtol, self._atol = rtol, atol
        tables: list[Matrix] = []
        self._grids: list[tuple[int, Basis]] = []  # each with the number of its table
        for name, part in model.parts.items():
            if name in model.fields:
                field = model.fields[name]
                values, size = field.basis.values(field.basis.probe_points()), field.basis.size
                for own in (slice(i * size, (i + 1) * size) for i in range(field.block.size)):
                    if follows_grid and field.basis.is_sparse:
                        self._grids.append((len(tables), field.basis))
                    tables.append(values @ field.transform[own, own])
            else:
                tables += [np.ones((1, 1))] * part.size
        counts = [table.shape[0] for table in tables]
        readings, row, column = Assembly(sum(counts), model.size), 0, 0
        for table in tables:
            readings.add(row, column, table)
            row, column = row + table.shape[0], column + table.shape[1]
        self._readings = readings.build(model.is_sparse)
        self._counts = np.array(counts)
        self._firsts = np.cumsum(counts) - counts
        self._lowest, self._highest = np.full(len(counts), np.inf), np.full(len(counts), -np.inf)
        self._per_allowed, self.allowed = np.zeros((2, 0))
        self._states = np.array([table.shape[1] for table in tables])
        self._per_reading = 1 / np.concatenate([abs(table).sum(axis=0) for table in tables])

    def include(self, X: Array) -> None:
        """Widen the ranges by a state."""
        values = self._readings @ X
        self._lowest = np.minimum(self._lowest, np.minimum.reduceat(values, self._firsts))
        self._highest = np.maximum(self._highest, np.maximum.reduceat(values, self._firsts))
        sizes = np.maximum(self._highest, -self._lowest)
        ranges = np.maximum(self._highest - self._lowest, _LEAST_RANGE * sizes)
        allowed = self._rtol * ranges + self._atol
        for k, basis in self._grids:
            own = values[self._firsts[k] : self._firsts[k] + basis.size]
            allowed[k] = max(allowed[k], _ERROR_PER_ROUGHNESS * basis.roughness(own))
        self._per_allowed = (1 / allowed).repeat(self._counts)
        self.allowed = allowed.repeat(self._states) * self._per_reading

    def size_of(self, changes: Array) -> Array:
        """Return the largest error in a change of X, or in each column, against the tolerance."""
        return np.asarray((abs((self._readings @ changes).T) * self._per_allowed).max(axis=-1))
