"""A distributed block's weak form on a basis: matrices, and rows and columns for its ports."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any, cast

import numpy as np
from scipy import sparse

from ....errors import ModelError
from ....numerics.arrays import Array, Matrix
from ....numerics.functions.bases import Basis
from ....numerics.functions.legendre_basis import LegendreBasis
from ....numerics.functions.profile import (
    Profile,
    exact_product,
    merge_breaks,
    trimmed,
)
from ....numerics.linalg.assembly import Assembly, dense
from ...parts import Part, Reading
from ...ports import (
    Boundary,
    InputPort,
    Integral,
    OutputPort,
    PointSource,
    Port,
    Slope,
    Source,
    Value,
)
from .coefficients import as_state_profile
from .diffusing import outward
from .diffusion_ends import DiffusionEnd
from .distributed_block import DistributedBlock, terms_of_block
from .terms import Factor, PointTerm, Terms

# The nodes resolve an initial state if its values there need less than this relative stretch to
# have the right integral.
_MOST_STRETCH = 1e-3
# A weight below this fraction of its mean is the zero at the centre of a cylinder or a sphere.
_NO_AREA = 1e-14


def _root(mass: Matrix) -> Matrix:
    """Return R with R' R = mass. A sparse mass is diagonal."""
    return mass.sqrt() if sparse.issparse(mass) else np.linalg.cholesky(mass).T


class FieldPart(Part):
    """A distributed block, discretised by Galerkin's method.

    The basis is made orthonormal in int p' weight mass x dz, so the model has no mass matrix.
    `transform` takes the states X to the coefficients in the plain basis, component by component.
    """

    def __init__(self, block: DistributedBlock, basis: Basis, terms: Terms | None = None) -> None:
        self.block, self.basis = block, basis
        if terms is None:
            terms = terms_of_block(block)
        self.terms = terms
        self._inner_product = terms.weight @ terms.mass  # in which the states are orthonormal
        rule = basis.quadrature(terms.breaks(), self._inner_product.terms)
        self.nodes, self._quadrature, values, slopes = rule
        self.node_values, self.node_slopes = values, slopes
        self._tables = {"value": values, "slope": slopes}
        self.node_weights = self._quadrature[:, None] * terms.weight.diagonal(self.nodes)
        self._ends = {z: self._diffusion_end(z) for z in terms.ends}
        self.transform = self._orthonormaliser()
        self.A = self.transform.T @ self._weak_matrix() @ self.transform

    def _diffusion_end(self, z: float) -> DiffusionEnd:
        terms = self.terms
        profile = cast(Profile, terms.conductivity)
        conductivity = profile.diagonal(z)
        advection = terms.weight.diagonal(z) * terms.total("value", "slope").diagonal(z)
        penalty = self.basis.penalty(z, profile)
        diffuses = conductivity > _NO_AREA * profile.magnitude.diagonal()
        is_centre = (terms.weight.diagonal(z) <= _NO_AREA * terms.weight.magnitude.diagonal()).all()
        peclet = np.divide(advection, conductivity, out=np.zeros(len(penalty)), where=diffuses)
        return DiffusionEnd(
            terms.ends[z],
            outward(self.block, z),
            conductivity * diffuses,
            peclet,
            penalty,
            gives_slope=diffuses | is_centre,
        )

    def _form(self, test: Factor, weights: Array, trial: Factor) -> Matrix:
        return self._tables[test].T @ (self._tables[trial] * weights[:, None])

    def _orthonormaliser(self) -> Matrix:
        masses = self.node_weights * self.terms.mass.diagonal(self.nodes)
        if not (masses > 0).all():
            raise ModelError(
                f"The mass and the weight of block '{self.block.name}' must be positive."
            )
        components, size = self.block.size, self.basis.size
        transform = Assembly(components * size, components * size)
        for i in range(components):
            mass = self._form("value", masses[:, i], "value")
            transform.add(i * size, i * size, self.basis.orthonormaliser(mass))
        return transform.build(self.basis.is_sparse)

    def _weak_matrix(self) -> Matrix:
        """Return the right side of the weak form in the plain basis."""
        terms, components, size = self.terms, self.block.size, self.basis.size
        weak = Assembly(components * size, components * size)
        if terms.conductivity is not None:
            weights = self._quadrature[:, None] * terms.conductivity.diagonal(self.nodes)
            for i in range(components):
                weak.add(i * size, i * size, -self._form("slope", weights[:, i], "slope"))
        for point in [*self._end_terms(), *terms.points]:
            if point.matrix.any():
                outer = self._at(point.z, point.test).T @ self._at(point.z, point.trial)
                for i, j in np.argwhere(point.matrix):
                    weak.add(i * size, j * size, point.matrix[i, j] * outer)
        for term in terms.integrals:
            samples = term.coefficient(self.nodes) * self.node_weights[..., None]
            for i, j in np.argwhere(term.coefficient.magnitude):
                weak.add(i * size, j * size, self._form(term.test, samples[:, i, j], term.trial))
        for i in terms.carried_components:
            weak.add(i * size, i * size, self.basis.damping(partial(self._speed, i)))
        return weak.build(self.basis.is_sparse)

    def unit_damping(self, component: int) -> Matrix:
        """Return the damping in X' of one component that flows at a speed of one."""
        damping = Assembly(self.size, self.size)
        first, weight = component * self.basis.size, self.terms.weight
        damping.add(first, first, self.basis.damping(lambda z: weight.diagonal(z)[:, component]))
        return self.transform.T @ damping.build(self.basis.is_sparse) @ self.transform

    def _speed(self, component: int, z: Array) -> Array:
        flow = self.terms.total("value", "slope") - self.terms.total("slope", "value")
        return abs(flow.diagonal(z) * self.terms.weight.diagonal(z))[:, component]

    def _end_terms(self) -> Iterator[PointTerm]:
        for z, end in self._ends.items():
            on_values, mixed = end.own_terms()
            yield PointTerm(z, np.diag(on_values), "value", "value")
            yield PointTerm(z, np.diag(mixed), "value", "slope")
            yield PointTerm(z, np.diag(mixed), "slope", "value")

    def _at(self, z: float, factor: Factor) -> Matrix:
        table = self.basis.values if factor == "value" else self.basis.slopes
        return table(np.array([z]))

    def _trace(self, z: float, value: Array | float = 0.0, slope: Array | float = 0.0) -> Array:
        """Return the rows that give value x(z) + slope x_z(z), with factors for each component."""
        n = self.block.size
        rows = np.zeros((n, n, self.basis.size))
        if np.count_nonzero(value):
            rows += (np.eye(n) * value)[..., None] * dense(self._at(z, "value"))
        if np.count_nonzero(slope):
            rows += (np.eye(n) * slope)[..., None] * dense(self._at(z, "slope"))
        return np.asarray(rows.reshape(n, -1) @ self.transform)

    def _integral(self, weight: Profile) -> Array:
        rows = self.basis.moments(weight).transpose(1, 2, 0)
        return np.asarray(rows.reshape(len(rows), -1) @ self.transform)

    def read(self, port: OutputPort) -> Reading:
        """Return a port's rows. A slope at an end comes from the boundary condition."""
        if isinstance(port, Integral):
            return self._integral(port.profile), []
        if isinstance(port, Value):
            return self._trace(port.z, value=1), []
        if not isinstance(port, Slope):
            terms = self._terms_of(port, self.terms.outputs)
            rows = np.sum([t.matrix @ self._trace(t.z, **{t.trial: 1}) for t in terms], axis=0)
            return rows, self.terms.through.get(port.label, [])
        if port.z not in self._ends:
            return self._trace(port.z, slope=1), []
        on_value, on_slope, on_input = self._ends[port.z].slope()
        rows = self._trace(port.z, on_value, on_slope)
        return rows, [(self.block.boundary(port.z), np.diag(on_input))]

    def write(self, port: InputPort) -> Array:
        """Return a port's columns."""
        if isinstance(port, Source):
            return self._integral(exact_product(port.profile.T, self.terms.weight)).T
        if isinstance(port, PointSource):
            return self._point_source(port)
        columns = np.zeros((self.size, port.size))
        if isinstance(port, Boundary) and port.z in self._ends:
            columns += self._trace(port.z, *self._ends[port.z].input_terms()).T
            if port.label not in self.terms.inputs:
                return columns
        for term in self._terms_of(port, self.terms.inputs):
            columns += self._trace(term.z, **{term.test: 1}).T @ term.matrix
        return columns

    def _terms_of(self, port: Port, known: Mapping[str, list[PointTerm]]) -> list[PointTerm]:
        if port.label not in known:
            raise ModelError(f"The weak form of block '{self.block.name}' has no term for {port}.")
        return known[port.label]

    def _point_source(self, port: PointSource) -> Array:
        strength, conductivity = self.terms.weight, self.terms.conductivity
        if conductivity is not None:  # the weight stays for components that do not diffuse
            strength = conductivity + strength * (conductivity.magnitude == 0)
        if port.order == 0:
            return self._trace(port.z, strength.diagonal(port.z)).T
        value, slope = strength.derivative().diagonal(port.z), strength.diagonal(port.z)
        return -self._trace(port.z, value, slope).T

    def exchange(self, other: "FieldPart", rate: Profile) -> Matrix:
        """Return the matrix through which rate(z) times another block's state enters X'."""
        breaks = merge_breaks(rate.breaks, self.terms.weight.breaks, other.basis.corners())
        z, weights, tests, _ = self.basis.quadrature(breaks, rate.terms + other.basis.degree)
        trials = tests
        if other.basis != self.basis:
            tests, trials = self.basis.values(z), other.basis.values(z)
        samples = rate(z) * (weights[:, None] * self.terms.weight.diagonal(z))[..., None]
        weak = Assembly(self.size, other.size)
        for i, j in np.argwhere(rate.magnitude):
            block = tests.T @ (trials * samples[:, i, j, None])
            weak.add(i * self.basis.size, j * other.basis.size, block)
        return self.transform.T @ weak.build(self.basis.is_sparse) @ other.transform

    def coordinates(self, columns: Profile) -> Array:
        """Return X for the orthogonal projection of each column."""
        return self._integral(exact_product(columns.T, self._inner_product)).T

    def project(self, value: Any) -> Array:
        """Return X for the projection of an initial state."""
        profile = as_state_profile(self.block, value)
        projection = self.coordinates(profile)[:, 0]
        return self._interpolated(profile, projection) if self.basis.is_sparse else projection

    def _interpolated(self, profile: Profile, projection: Array) -> Array:
        """Return the values at the nodes, stretched to have the integral of the projection.

        Lumped masses smear a projection, and shift it by a third of an element at each end. It is
        still the better choice for a shape that the nodes do not resolve.
        """
        shape = self.block.size, -1
        # The slightest stretch could take x through a narrow band of latent heat.
        has_enthalpy = self.terms.laws is not None and self.terms.laws.enthalpy is not None
        roots = 1 / self.transform.diagonal().reshape(shape)  # of the nodes' masses
        values = profile(self.basis.probe_points())[..., 0].T
        states = projection.reshape(shape).copy()
        for root, value, state in zip(roots, values, states, strict=True):  # each component
            above = value - value.min()
            integral_above = root**2 @ above
            missing = root @ state - root**2 @ value
            if has_enthalpy:
                state[:] = root * value
            elif abs(missing) < _MOST_STRETCH * integral_above:
                state[:] = root * (value + above * missing / integral_above)
        return states.ravel()

    def norm(self, states: Array) -> Array:
        """Return the block's part of the norm, for each column of states."""
        if self.terms.norm is not None:
            weights = self._quadrature[:, None] * self.terms.norm.diagonal(self.nodes)
            masses = (self._form("value", own, "value") for own in weights.T)
            pairs = zip(masses, self.coefficients(states), strict=True)
            scaled = np.vstack([_root(mass) @ coefficients for mass, coefficients in pairs])
            states = scaled.reshape(states.shape)
        return np.hypot.reduce(states, axis=0, initial=0)  # squares could overflow

    def end_defects(self) -> Iterator[tuple[Slope, Array, Array]]:
        """Yield each end's slope, the rows of the states' own slope, and a length.

        The boundary condition gives the first. The two differ where a layer is not resolved, and
        their difference times the length bounds the error of x there.
        """
        for z, end in self._ends.items():
            has_condition = end.end.dirichlet | (end.conductivity > 0)
            yield self.block.slope(z), self._trace(z, slope=1), has_condition / end.penalty

    def coefficients(self, states: Array) -> Array:
        """Return the coefficients in the plain basis: component, function, column."""
        return np.asarray(self.transform @ states).reshape(self.block.size, self.basis.size, -1)

    def weight(self, rows: Array) -> Profile:
        """Return the W for which int W x is rows @ X."""
        series = self.basis.profile(self.coefficients(rows.T).transpose(1, 2, 0))
        return trimmed(series) @ self._inner_product

    def profile(self, state: Array) -> Profile:
        """Return the x of one state, as a column."""
        return self.basis.profile(self.coefficients(state).swapaxes(0, 1))

    def smooth_profile(self, state: Array) -> Profile:
        """Return the same without the corners of finite elements, so that it has a slope."""
        profile = self.profile(state)
        if not self.basis.is_sparse:
            return profile
        smooth = LegendreBasis.on_pieces(np.array(self.basis.breaks), LegendreBasis.default_size)
        z = self.basis.probe_points()
        series = np.linalg.lstsq(smooth.values(z), profile(z)[..., 0])[0]
        return smooth.profile(series[..., None])

    def evaluate(self, states: Array, z: Array) -> Array:
        """Return x for each column of states: component, point, column."""
        table, size = self.basis.values(z), self.basis.size
        columns = states.reshape(self.size, -1)
        values = np.empty((self.block.size, len(z), columns.shape[1]), states.dtype)
        # A response can fill most of memory. So this takes one component at a time, and multiplies
        # the two small matrices first.
        for i in range(self.block.size):
            own = slice(i * size, (i + 1) * size)
            values[i] = (table @ self.transform[own, own]) @ columns[own]
        return values
