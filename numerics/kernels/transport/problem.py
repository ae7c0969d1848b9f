"""The kernel equations of a backstepping transformation for transport, as data for a solver."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....errors import DesignError
from ....support.caches import remembered
from ...arrays import Array, frozen
from ...functions.fitting import diagonal_power
from ...functions.profile import Profile, constant
from ..characteristics import Sector, sectors_between

_COMPARED_POINTS = 1001  # as many as a profile was fitted on
_SAME_SPEED = 1e-11  # speeds that differ by less than this fraction are equal


@remembered(8)
def crossing_time(velocity: Profile) -> Profile:
    """Return the diagonal matrix of int_0^z 1 / |velocity|."""
    return diagonal_power(velocity * np.sign(velocity.diagonal(0.0)), -1).antiderivative()


@remembered(8)
def compare_speeds(velocity: Profile) -> Array:
    """Return sign(|v_i| - |v_j|) for components of one direction, and NaN for any others."""
    z = np.linspace(0, velocity.length, _COMPARED_POINTS)
    values = velocity.diagonal(z)
    ratios = values[:, :, None] / values[:, None, :]
    signs = np.where(abs(ratios - 1) > _SAME_SPEED, np.sign(ratios - 1), 0)
    for i, j in np.argwhere((signs != signs[0]).any(axis=0)):
        raise DesignError(
            f"The velocities of components {i + 1} and {j + 1} meet near "
            f"z = {z[abs(ratios[:, i, j] - 1).argmin()]:.3g}. Backstepping needs them apart on the "
            "whole domain, or equal on the whole domain."
        )
    return frozen(np.where(ratios[0] > 0, signs[0], np.nan))


@dataclass(frozen=True, eq=False)
class TransportProblem:
    """Find K(z, s) on 0 < s < z < length with::

        inside      V(z) K_z + (K V(s))_s + K A(s) = 0
        s = z       V K - K V = A
        s = 0       (K V(0) Z)_ij = (S(z) - int_0^z K S)_ij

    The last holds where both components run toward z = 0, and j is no faster than i. Let b be the
    values of all that run that way, at z = 0. Then e = x - int_0^z K x maps
    x_t = -V x_z + A x + S b, x(0) = Z b, to the same with no A, and with zeros in those entries of
    S. A must be zero between components of equal velocity.

    Of two components with one direction, the other entries lack a condition, and are not unique.
    """

    velocity: Profile
    reaction: Profile
    inflow: Array  # Z
    source: Profile  # S

    @property
    def size(self) -> int:
        """The number of components."""
        return self.velocity.shape[0]

    @cached_property
    def diffusion(self) -> Profile:
        """The factor with which a kernel is held, which is one here."""
        return constant(np.eye(self.size), self.velocity.length)

    @property
    def runs_back(self) -> Array:
        """Which components run toward z = 0."""
        return np.asarray(self.velocity.diagonal(0.0) < 0)

    def data(self) -> list[Array]:
        """Return all that the solution depends on."""
        profiles = self.velocity, self.reaction, self.source
        return [self.inflow, *(p.breaks for p in profiles), *(p.coefficients for p in profiles)]

    def sectors(self, row: int) -> tuple[list[Sector], Array]:
        """Return the parts of the triangle on which a row is smooth, as `sectors_between` does."""
        order = compare_speeds(self.velocity)
        is_cut = (order[row] > 0) & self.runs_back[row]
        return sectors_between(crossing_time(self.velocity), row, (order < 0).sum(axis=1), is_cut)
