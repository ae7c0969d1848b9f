"""A PDE block in weak form, for any basis."""

from typing import Any

import numpy as np

from ...errors import ModelError
from ...numerics.arrays import Array
from ...numerics.functions.bases import Basis, Matrix
from ...numerics.functions.fitting import as_profile, diagonal_power
from ...numerics.functions.profile import Profile, merge_breaks
from ...numerics.linalg.assembly import Assembly, dense
from ..parts import Part, Reading
from ..ports import Boundary, InputPort, Integral, OutputPort, PointSource, Source, Value
from .parabolic import ParabolicPDE


class GalerkinPart(Part):
    """The equation divided by Lambda, tested with p, and integrated by parts:

        int p Lambda^-1 x_t = [p x_z] - int p_z x_z + int p Lambda^-1 (Phi x_z + A x + sources).

    The basis is made orthonormal in int p Lambda^-1 x. So there is no mass matrix, and |X| is the
    paper's norm. A Robin end supplies x_z. A Dirichlet end is imposed by Nitsche's method, which
    needs no derivative of the boundary value and keeps the model dual to that of the dual graph.
    """

    def __init__(self, block: ParabolicPDE, basis: Basis) -> None:
        self.block, self.basis = block, basis
        n, size, drift = block.size, basis.size, block._drift
        self.nodes, weights, values, slopes = basis.quadrature(block._breaks)
        self.node_values = values
        self.node_weights = weights[:, None] / block.diffusion.diagonal(self.nodes)

        def form(left: Matrix, weight: Array, right: Matrix) -> Matrix:
            return left.T @ (right * weight[:, None])

        weak, transform = Assembly(n * size, n * size), Assembly(n * size, n * size)
        stiffness = form(slopes, weights, slopes)
        for i in range(n):
            mass = form(values, self.node_weights[:, i], values)
            transform.add(i * size, i * size, basis.orthonormaliser(mass))
            weak.add(i * size, i * size, sum(self._end_terms(i), -stiffness))
        for coefficient, table in [(block.reaction, values), (drift, slopes)]:
            if coefficient.magnitude.any():
                samples = coefficient(self.nodes) * self.node_weights[..., None]
                for i, j in np.argwhere(coefficient.magnitude):
                    weak.add(i * size, j * size, form(values, samples[:, i, j], table))
        self.transform = transform.build(basis.is_sparse)
        self.A = self.transform.T @ weak.build(basis.is_sparse) @ self.transform

    def _end_terms(self, i: int) -> list[Matrix]:
        terms = []
        for z, end in self.block._ends.items():
            outward, point = 1 if z else -1, np.array([z])
            if end.dirichlet[i]:
                value, slope = self.basis.values(point), self.basis.slopes(point)
                consistency = outward * (value.T @ slope + slope.T @ value)
                terms.append(consistency - self._penalty(z, +1)[i] * (value.T @ value))
            elif end.robin[i]:
                value = self.basis.values(point)
                terms.append(outward * end.robin[i] * (value.T @ value))
        return terms

    def _penalty(self, z: float, side: int) -> Array:
        """Return Nitsche's weight; writing and reading share the advected flux equally."""
        peclet = self.block._drift.diagonal(z) / self.block.diffusion.diagonal(z)
        return self.basis.penalty + (abs(peclet) + side * (1 if z else -1) * peclet) / 2

    def _trace(self, z: float, value: Any, slope: Any) -> Array:
        """Return the rows that give value x(z) + slope x_z(z), with factors for each component."""
        n, point = self.block.size, np.array([z])
        rows = np.zeros((n, n, self.basis.size))
        for factor, table in [(value, self.basis.values), (slope, self.basis.slopes)]:
            if np.any(factor):
                rows[range(n), range(n)] += np.reshape(factor, (-1, 1)) * dense(table(point))
        return np.asarray(rows.reshape(n, -1) @ self.transform)

    def _integral(self, weight: Profile) -> Array:
        rows = np.moveaxis(self.basis.moments(weight), 0, -1)
        return np.asarray(rows.reshape(len(rows), -1) @ self.transform)

    def read(self, port: OutputPort) -> Reading:
        """Return a port's rows. A slope at an end comes from the boundary condition."""
        if isinstance(port, Integral):
            return self._integral(port.profile), []
        z: float = port.z
        if isinstance(port, Value):
            return self._trace(z, 1, 0), []
        if (end := self.block._ends.get(z)) is None:
            return self._trace(z, 0, 1), []
        pull = (1 if z else -1) * self._penalty(z, -1)
        rows = self._trace(z, np.where(end.dirichlet, -pull, end.robin), end.dirichlet)
        return rows, [
            (Boundary(self.block, port.size, z), np.diag(np.where(end.dirichlet, pull, 1)))
        ]

    def write(self, port: InputPort) -> Array:
        """Return a port's columns."""
        if isinstance(port, Source):
            return self.coordinates(port.profile)
        z: float = port.z
        if isinstance(port, PointSource):
            return self._trace(z, 1 - port.order, -port.order).T
        outward, dirichlet = 1 if z else -1, self.block._ends[z].dirichlet
        value = np.where(dirichlet, self._penalty(z, +1), outward) if dirichlet.any() else outward
        return self._trace(z, value, -outward * dirichlet).T

    def exchange(self, other: "GalerkinPart", rate: Profile) -> Matrix:
        """Return the matrix through which rate(z) times another PDE's state enters X'."""
        finer = max(self.basis, other.basis, key=lambda basis: basis.size)
        z, weights, _, _ = finer.quadrature(merge_breaks(rate.breaks, self.block.diffusion.breaks))
        samples = rate(z) * (weights[:, None] / self.block.diffusion.diagonal(z))[..., None]
        tests, trials = self.basis.values(z), other.basis.values(z)
        weak = Assembly(self.size, other.size)
        for i, j in np.argwhere(rate.magnitude):
            block = tests.T @ (trials * samples[:, i, j, None])
            weak.add(i * self.basis.size, j * other.basis.size, block)
        return self.transform.T @ weak.build(self.basis.is_sparse) @ other.transform

    def coordinates(self, columns: Profile) -> Array:
        """Return X for the orthogonal projection of each column."""
        return self._integral(columns.T._times(diagonal_power(self.block.diffusion, -1))).T

    def initial_profile(self, value: Any) -> Profile:
        """Return an initial state as one column."""
        what = self.block._part("The initial state")
        profile, axes = as_profile(value, self.block.length, what)
        if axes == 0:
            return profile * np.ones((self.block.size, 1))
        if profile.shape != (self.block.size, 1):
            raise ModelError(
                f"{what} must be a function of z, or a list of {self.block.size}, "
                f"but has the shape {profile.shape}."
            )
        return profile

    def project(self, value: Any) -> Array:
        """Return X for the projection of an initial state."""
        return self.coordinates(self.initial_profile(value))[:, 0]

    def coefficients(self, states: Array) -> Array:
        """Return the coefficients in the plain basis: component, function, column."""
        return np.asarray(self.transform @ states).reshape(self.block.size, self.basis.size, -1)

    def weight(self, rows: Array) -> Profile:
        """Return the W for which int W x is rows @ X, in a Legendre basis."""
        series = Profile._from_series(
            self.coefficients(rows.T).transpose(1, 2, 0), self.block.length
        )
        return series._trimmed() @ diagonal_power(self.block.diffusion, -1)

    def evaluate(self, states: Array, z: Array) -> Array:
        """Return x for each column of states: component, point, column."""
        table, size = self.basis.values(z), self.basis.size
        columns = states.reshape(self.size, -1)
        values = np.empty((self.block.size, len(z), columns.shape[1]), states.dtype)
        # One component at a time, and from the table's side: a response can fill most of memory.
        for i in range(self.block.size):
            own = slice(i * size, (i + 1) * size)
            values[i] = (table @ self.transform[own, own]) @ columns[own]
        return values
