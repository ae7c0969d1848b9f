"""The filters of one set of poles, among which Q is chosen."""

import numpy as np

from ...controllers.compensator import rate_operator
from ...numerics.arrays import Array
from ...numerics.linalg.affine import AffineMatrices
from ...numerics.systems.transfer_matrix import transfer
from .filter_problem import Demands
from .loop_map import Factors, LoopMap
from .youla import Filter


class FilterBasis:
    """Q = sum_k X_k f_k(s), with real matrices X_k of one `shape` as the unknowns x.

    f_0 is 1, or a low pass at `roll_off`. Each further f_k is the one before it times an all-pass
    of one of the `rates`. So all have one size, however close the rates lie.
    """

    def __init__(
        self,
        rates: Array,
        roll_off: float | None,
        sample_time: float | None,
        shape: tuple[int, int],
    ) -> None:
        self.rates, self._sample_time = rates, sample_time
        self._layout = shape[0], len(rates) + 1, shape[1]
        self.size = int(np.prod(self._layout))
        all_rates = np.array([roll_off, *rates] if roll_off else rates, dtype=float)
        order = len(all_rates)
        # Each row gives a signal from the states and, in the last column, the input.
        *states, given = np.eye(order + 1)
        dynamics = np.zeros((order, order + 1))
        outputs = [given]
        for k, rate in enumerate(-rate_operator(-all_rates, sample_time)):
            dynamics[k] = rate * (outputs[-1] - states[k])
            if roll_off and k == 0:
                outputs = [states[k]]
            else:
                outputs.append(2 * states[k] - outputs[-1])
        read = np.array(outputs)
        self._scalar = Filter(dynamics[:, :-1], dynamics[:, -1:], read[:, :-1], read[:, -1:])

    def _functions(self, omega: Array) -> Array:
        """Return the f_k, frequency first."""
        A, B, C, D = self._scalar
        return transfer(A, B, C, rate_operator(1j * omega, self._sample_time))[..., 0] + D[:, 0]

    def affine(self, loop_map: LoopMap, omega: Array) -> AffineMatrices:
        """Return a map at the frequencies, as it depends on the unknowns."""
        return self.of_factors(loop_map.factors(omega), omega)

    def of_factors(self, factors: Factors, omega: Array) -> AffineMatrices:
        """Return the same for a map that was evaluated."""
        return AffineMatrices(*factors, self._functions(omega))

    def goals(self, demands: Demands, omega: Array) -> list[AffineMatrices]:
        """Return the maps whose peak is to be least."""
        return [self.affine(goal, omega) for goal in demands.goals]

    def limits(self, demands: Demands, omega: Array) -> list[AffineMatrices]:
        """Return the limited maps, each scaled to a bound of one."""
        return [self.affine(m.loop_map, omega).scaled(1 / m.bound) for m in demands.limits]

    def zeros(self, demands: Demands) -> list[AffineMatrices]:
        """Return the maps that are to vanish, each at its frequency."""
        return [self.affine(loop_map, np.array([at])) for loop_map, at in demands.zeros]

    def values(self, x: Array, omega: Array) -> Array:
        """Return the transfer matrices of the Q of given unknowns, frequency first."""
        return np.tensordot(self._functions(omega), x.reshape(self._layout), (1, 1))

    def filter(self, x: Array) -> Filter:
        """Return the Q of given unknowns."""
        n_inputs, _, n_outputs = self._layout
        A, B, C, D = (np.kron(matrix, np.eye(n_outputs)) for matrix in self._scalar)
        weights = x.reshape(n_inputs, -1)
        return Filter(A, B, weights @ C, weights @ D)
