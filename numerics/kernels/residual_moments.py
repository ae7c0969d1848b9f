"""Weigh the errors of the kernel equations, inside a sector and along an edge."""

from functools import reduce
from operator import add

import numpy as np

from ...support.caches import remembered
from ..arrays import Array
from ..functions import legendre
from .triangle_basis import Factors, TriangleBasis, triangle_basis

# A smooth state feels only the residual's low moments, and its values at the ends of each edge.
# With this extra weight on them, the assigned eigenvalues move about 1e4 times less at one degree.
_STRESS = 300.0
# Moments up to the degree of the basis are enough for an entry that is unique: higher ones change
# it by about 1e-12. An entry that the equations leave open gets as many more degrees as the Gauss
# grid can tell apart.
_FURTHER_IF_OPEN = 2


class ResidualMoments:
    """The weighted moments of a residual, for the polynomials of one degree.

    Inside a sector, least squares works on the moments and not on the values at the Gauss points.
    That needs about half as many equations, and leaves out only the residual's highest degrees.

    Attributes
    ----------
    inside : ndarray
        Multiplies a row of values on the Gauss grid from the right, and gives their moments.
    edge : ndarray
        Does the same for the values at the Gauss points of an edge.
    """

    def __init__(self, degree: int, is_open: bool) -> None:
        self.basis = basis = triangle_basis(degree)
        tests = TriangleBasis(degree + (_FURTHER_IF_OPEN if is_open else 0))
        t, weights = basis.nodes, basis.weights
        by_m = np.argsort(tests.m, kind="stable")  # the order of the moments
        self._counts = np.bincount(tests.m)
        self._stress = np.where(tests.total[by_m] <= degree // 2, 1 + _STRESS, 1.0)
        self._radial = tests.radial(t).take(by_m, axis=1) * (weights * t)[:, None] * self._stress
        self._angular = tests.angular(t) * weights[:, None]
        inside = self._radial[:, None] * self._angular.repeat(self._counts, axis=1)
        self.inside = inside.reshape(len(t) ** 2, -1)

        root = np.sqrt(weights)[:, None]
        low_moments = root * legendre.values(t, degree // 2 + 1)
        ends = legendre.values(np.array([0.0, 1.0]), len(t)) @ legendre.projection(len(t))
        stressed = np.linalg.qr(np.hstack([low_moments, ends.T / root]))[0]
        self.edge = root * (np.eye(len(t)) + _STRESS * stressed @ stressed.T)

    def of_operator(self, factors: Factors) -> Array:
        """Return the matrix from a function's coefficients to the moments of an operator on it."""
        orders = {d_t for d_t, _ in factors}
        return reduce(add, (self._of_terms(factors, d_t) for d_t in orders))

    def _of_terms(self, factors: Factors, d_t: int) -> Array:
        """Return `of_operator` for the terms that differentiate d_t times by t.

        Each function is a product of one in t and one in theta. So the sum over theta is taken
        first, for the few functions of theta, and then the sum over t.
        """
        basis = self.basis
        terms = [
            basis.angular_at_nodes[d_theta][:, None, :] * factor
            for (order, d_theta), factor in factors.items()
            if order == d_t
        ]
        # These are indexed by the function's m, by t, and by the moment.
        products = (reduce(add, terms) @ self._angular).repeat(self._counts, axis=2)
        products *= self._radial
        return (basis.radial_by_m(d_t) @ products)[basis.m, basis.total - basis.m].T

    def squared_norm(self, values: Array) -> float:
        """Return the weighted sum of squares of rows of values, their highest degrees included."""
        basis = self.basis
        areas = np.outer(basis.weights * basis.nodes, basis.weights).ravel()
        extra = (values @ self.inside) ** 2 * (1 - self._stress**-2)
        return float(np.sum(values**2 * areas) + np.sum(extra))


residual_moments = remembered(8)(ResidualMoments)
