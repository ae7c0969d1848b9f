"""The spaces in which one component of a PDE is approximated."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np
from scipy.linalg import solve_triangular

from ..arrays import Array, Matrix
from . import legendre
from .profile import Profile


class Basis(ABC):
    """`size` functions on [0, length]. Tables have a row for each point."""

    default_size: ClassVar[int]
    largest_size: ClassVar[int]
    is_sparse: ClassVar[bool]

    def __init__(self, size: int, length: float) -> None:
        self.size, self.length = size, length

    @abstractmethod
    def values(self, z: Array) -> Matrix:
        """Return the functions at z."""

    @abstractmethod
    def slopes(self, z: Array) -> Matrix:
        """Return their derivatives at z."""

    @abstractmethod
    def quadrature(self, breaks: Array) -> tuple[Array, Array, Matrix, Matrix]:
        """Return nodes, weights, values and slopes, for coefficients with these breaks."""

    @abstractmethod
    def pieces(self) -> tuple[Array, int]:
        """Return the breaks between which the functions are polynomials, and their most terms."""

    @abstractmethod
    def moments(self, profile: Profile) -> Array:
        """Return the integral of each function, along axis 0, times a profile."""

    @abstractmethod
    def orthonormaliser(self, mass: Matrix) -> Matrix:
        """Return T with T' mass T = I."""

    @abstractmethod
    def unresolved(self, coefficients: Array) -> Array:
        """Estimate the root mean square of the error in each column's function."""

    @property
    @abstractmethod
    def penalty(self) -> float:
        """A weight on x - g at a Dirichlet end that is large enough for Nitsche's method."""


class LegendreBasis(Basis):
    """Polynomials below a degree. The error falls faster than any power of `size`."""

    default_size, largest_size, is_sparse = 24, 400, False

    def values(self, z: Array) -> Array:
        """Return the polynomials at z."""
        return legendre.values(z / self.length, self.size)

    def slopes(self, z: Array) -> Array:
        """Return their derivatives at z."""
        return self.values(z) @ legendre.differentiation(self.size) / self.length

    def quadrature(self, breaks: Array) -> tuple[Array, Array, Array, Array]:
        """Return a Gauss rule with room for the coefficients' own variation."""
        z, weights = legendre.composite_gauss(breaks, self.size + 24)
        values = self.values(z)
        return z, weights, values, values @ legendre.differentiation(self.size) / self.length

    def pieces(self) -> tuple[Array, int]:
        """Return the whole domain."""
        return np.array([0, self.length]), self.size

    def moments(self, profile: Profile) -> Array:
        """Return the Legendre moments."""
        return profile.series(self.size) * self.length

    def orthonormaliser(self, mass: Array) -> Array:
        """Return the inverse Cholesky factor, which keeps the functions in order of degree."""
        return solve_triangular(np.linalg.cholesky(mass).T, np.eye(self.size), check_finite=False)

    def unresolved(self, coefficients: Array) -> Array:
        """Return the size of the last two terms, of which one is even and one odd."""
        return np.linalg.norm(coefficients[-2:], axis=0)

    @property
    def penalty(self) -> float:
        """One and a half times the constant of the trace inequality for these polynomials."""
        return 1.5 * self.size**2 / self.length
