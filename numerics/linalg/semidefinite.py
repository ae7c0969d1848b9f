"""A semidefinite programme with few unknowns and very many small inequalities.

It is solved by a primal-dual interior-point method with Mehrotra's corrector. All inequalities of
one size are treated at once, and each step solves only for the unknowns. A general sparse solver
cannot use that structure.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from ...support.progress import pulse
from ..arrays import Array

_MOST_STEPS = 60
_FRACTION_OF_STEP = 0.95  # of the way to the boundary


class Inequalities(NamedTuple):
    """Z = constant + sum_k y[k] terms[:, k] >= 0, for many Hermitian matrices along axis 0."""

    constant: Array
    terms: Array

    def change(self, y: Array) -> Array:
        """Return the part of Z that depends on y."""
        count, unknowns, size, _ = self.terms.shape
        return (y @ self.terms.reshape(count, unknowns, -1)).reshape(count, size, size)

    def traces(self, X: Array) -> Array:
        """Return the sum of trace(terms[:, k] X) for each k."""
        count, unknowns = self.terms.shape[:2]
        flat = X.swapaxes(1, 2).reshape(count, -1, 1)
        return (self.terms.reshape(count, unknowns, -1) @ flat).real.sum(axis=0)[:, 0]


def _adjoint(matrices: Array) -> Array:
    return matrices.conj().swapaxes(-1, -2)


def _inner(first: Sequence[Array], second: Sequence[Array]) -> float:
    return float(sum(np.vdot(a, b).real for a, b in zip(first, second, strict=True)))


def _longest_step(inverse_roots: Sequence[Array], changes: Sequence[Array]) -> float:
    """Return how far, up to a whole step, positive matrices stay so as they change."""
    pairs = zip(inverse_roots, changes, strict=True)
    lowest = min(np.linalg.eigvalsh(root @ change @ _adjoint(root)).min() for root, change in pairs)
    return 1.0 if lowest > -_FRACTION_OF_STEP else float(-_FRACTION_OF_STEP / lowest)


class _Newton:
    """The linearised conditions of optimality at the unknowns' Z and the multipliers X."""

    def __init__(self, blocks: Sequence[Inequalities], Z: list[Array], X: list[Array]) -> None:
        self._blocks, self._X = blocks, X
        roots_of_X = [np.linalg.cholesky(x) for x in X]
        self._for_Z = [np.linalg.inv(np.linalg.cholesky(z)) for z in Z]
        self._for_X = [np.linalg.inv(root) for root in roots_of_X]
        self.inverses = [_adjoint(root) @ root for root in self._for_Z]
        system = 0
        for block, left, right in zip(blocks, self._for_Z, roots_of_X, strict=True):
            count, unknowns, size, _ = block.terms.shape
            # Two long products for each inequality, in the place of two short ones for each term.
            half = (block.terms.reshape(count, -1, size) @ right).reshape(block.terms.shape)
            scaled = half.swapaxes(2, 3).reshape(count, -1, size) @ left.swapaxes(1, 2)
            rows = scaled.reshape(count, unknowns, -1).swapaxes(0, 1).reshape(unknowns, -1)
            real_rows = np.ascontiguousarray(rows).view(float)
            system = system + real_rows @ real_rows.T
        self._factor = cho_factor(system, check_finite=False)

    def step(self, targets: Sequence[Array]) -> tuple[Array, list[Array], list[Array]]:
        """Return the changes of y, Z and X after which X is near its `targets`."""
        wanted = sum(b.traces(t) for b, t in zip(self._blocks, targets, strict=True))
        cost = np.eye(np.size(wanted))[-1]
        dy = cho_solve(self._factor, wanted - cost, check_finite=False)
        dZ, dX = [block.change(dy) for block in self._blocks], []
        for target, inverse, dz, x in zip(targets, self.inverses, dZ, self._X, strict=True):
            change = target - x - inverse @ dz @ x
            dX.append((change + _adjoint(change)) / 2)
        return dy, dZ, dX

    def lengths(self, dZ: Sequence[Array], dX: Sequence[Array]) -> tuple[float, float]:
        """Return the fractions of a step that Z and X can take."""
        return _longest_step(self._for_Z, dZ), _longest_step(self._for_X, dX)


def _moved(matrices: Sequence[Array], changes: Sequence[Array], fraction: float) -> list[Array]:
    return [matrix + fraction * change for matrix, change in zip(matrices, changes, strict=True)]


def minimise_last(
    blocks: Sequence[Inequalities], y: Array, good_enough: float, accuracy: float
) -> Array:
    """Return the y with the least last entry, from a start that meets the inequalities strictly.

    The search ends at a relative `accuracy`, or once that entry is `good_enough`. Every y on the
    way meets the inequalities, so the last is returned if rounding stops the search.
    """
    Z = [block.constant + block.change(y) for block in blocks]
    order = sum(z.shape[0] * z.shape[1] for z in Z)
    X = [np.linalg.inv(z) / order for z in Z]
    infeasible = 1.0  # the fraction of X's first error in its own equations that is left
    for _ in range(_MOST_STEPS):
        pulse()
        gap = _inner(X, Z)
        if y[-1] <= good_enough or (gap <= accuracy * y[-1] and infeasible <= accuracy):
            break
        try:
            newton = _Newton(blocks, Z, X)
        except np.linalg.LinAlgError:
            break
        # A trial step toward a gap of zero shows how small a gap to aim for, and its curvature.
        _, dZ, dX = newton.step([np.zeros_like(x) for x in X])
        for_Z, for_X = newton.lengths(dZ, dX)
        reached = _inner(_moved(X, dX, for_X), _moved(Z, dZ, for_Z))
        aim = (reached / gap) ** 2 * gap / order
        parts = zip(newton.inverses, dZ, dX, strict=True)
        dy, dZ, dX = newton.step([aim * inverse - inverse @ dz @ dx for inverse, dz, dx in parts])
        for_Z, for_X = newton.lengths(dZ, dX)
        y, Z, X = y + for_Z * dy, _moved(Z, dZ, for_Z), _moved(X, dX, for_X)
        infeasible *= 1 - for_X
    return y
