"""The kernel equations of a backstepping transformation, as data for a solver."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..functions.fitting import diagonal_power
from ..functions.profile import Profile, constant
from .characteristics import Sector, compare_diffusion, row_sectors, travel_time


@dataclass(frozen=True, eq=False)
class KernelProblem:
    """Find K(z, s) on 0 < s < z < length, where G = K Lambda(s) satisfies, in row i,

        inside      lambda_i(z) G_j,zz - lambda_j(s) G_j,ss = lambda_j(s) (K (A(s) + mu_i))_j
        s = z       G_j = diagonal_values,  and G_j,s = diagonal_slopes where lambda_j != lambda_i
        s = 0       G_j,s - q_j G_j = (int_0^z K H - H(z))_j,  where lambda_j <= lambda_i.

    Then e = x - int_0^z K x maps x_t = Lambda x_zz + A x - H(z) x(0), x_z(0) = diag(q) x(0), to
    e_t = Lambda e_zz - diag(mu) e - A0(z) e(0), e_z(0) = 0, where A0_ij = 0 unless
    lambda_j > lambda_i. Those components have no condition at s = 0 and are not unique.

    For a component with a Dirichlet end, x_z(0) takes the place of x(0) in the terms with H and
    A0, and the left side of the condition at s = 0 is -G_j.
    """

    diffusion: Profile
    reaction: Profile
    mu: Array
    robin: Array  # q
    dirichlet: Array  # for each component, whether it has a Dirichlet end at 0
    trace_term: Profile  # H
    carried: bool = True  # whether the condition at s = 0 has its integral

    @property
    def length(self) -> float:
        """The length of the domain."""
        return self.diffusion.length

    @property
    def size(self) -> int:
        """The number of components."""
        return len(self.mu)

    def data(self) -> list[Array]:
        """Return all that the solution depends on."""
        arrays = [self.mu, self.robin, self.dirichlet, np.array(self.carried)]
        profiles = self.diffusion, self.reaction, self.trace_term
        return [*arrays, *(p.breaks for p in profiles), *(p.coefficients for p in profiles)]

    def sectors(self, row: int) -> tuple[list[Sector], Array]:
        """Return the parts of the triangle on which a row is smooth, as `sectors_between` does."""
        return row_sectors(self.diffusion, row)

    @cached_property
    def order(self) -> Array:
        """The matrix of sign(lambda_i - lambda_j)."""
        return compare_diffusion(self.diffusion)

    @cached_property
    def travel_time(self) -> Profile:
        """The diagonal matrix of phi_i(z) = int_0^z lambda_i^(-1/2)."""
        return travel_time(self.diffusion)

    @cached_property
    def _accumulated(self) -> Profile:
        """int_0^z Lambda^(-1/2) (A + mu)."""
        shifted = self.reaction + constant(np.diag(self.mu), self.length)
        return (diagonal_power(self.diffusion, -0.5) @ shifted).antiderivative()

    @property
    def _corner(self) -> Array:
        """G(0, 0) as a Dirichlet end prescribes it."""
        return np.where(self.dirichlet, self.trace_term(0.0), 0.0)

    def jump(self, row: int, column: int, z: Array, s: Array) -> Array:
        """Return G below minus G above the curve phi_j(s) = phi_i(z), at points of that curve.

        Where the conditions at s = 0 and s = z disagree at the origin, the difference travels
        along the curve in proportion to (lambda_i(z) lambda_j(s))^(1/4).
        """
        at_zero = self.diffusion.diagonal(0.0)
        product = self.diffusion.diagonal(z)[:, row] * self.diffusion.diagonal(s)[:, column]
        return self._corner[row, column] * (product / at_zero[row] / at_zero[column]) ** 0.25

    def diagonal_values(self, z: Array) -> Array:
        """Return G(z, z), which is zero between components of different diffusion."""
        at_zero = self.diffusion.diagonal(0.0)
        start = (np.diag(self.robin * at_zero) + self._corner) / np.sqrt(at_zero)
        root = np.sqrt(self.diffusion.diagonal(z))[..., None]
        return np.where(self.order == 0, root * (start - self._accumulated(z) / 2), 0.0)

    def diagonal_slopes(self, z: Array) -> Array:
        """Return G_s(z, z) = A_ij lambda_j / (lambda_i - lambda_j), where these differ."""
        values = self.diffusion.diagonal(z)
        gaps = np.where(self.order == 0, np.inf, values[..., :, None] - values[..., None, :])
        return self.reaction(z) * values[..., None, :] / gaps
