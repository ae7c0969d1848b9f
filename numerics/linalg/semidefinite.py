"""A semidefinite programme with few unknowns and very many small inequalities.

It is solved by a primal-dual interior-point method with Mehrotra's corrector. All inequalities of
one size are treated at once, and each step solves only for the unknowns. A general sparse solver
cannot use that structure.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...support.progress import pulse
from ..arrays import Array
from .affine import AffineMatrices, Steps, adjoint

_MOST_STEPS = 60
_FRACTION_OF_STEP = 0.95  # of the way to the boundary


class GainBounds(NamedTuple):
    """Z = [[t I, M], [M*, t I]] >= 0, which holds just if M has no singular value above t.

    The unknowns y are those of the matrices M, and one more. That is t for a goal; else t is one.
    """

    matrices: AffineMatrices
    is_goal: bool

    def at(self, y: Array) -> Array:
        """Return Z."""
        return self._assembled(self.matrices.fixed, 0 if self.is_goal else 1) + self.change(y)

    def change(self, y: Array) -> Array:
        """Return the part of Z that depends on y."""
        return self._assembled(self.matrices.change(y[:-1]), y[-1] if self.is_goal else 0)

    def traces(self, X: Array) -> Array:
        """Return the g for which g y is the real part of the sum of trace(change(y) X)."""
        _, upper, lower, _ = self._quarters(X)
        last = np.trace(X, axis1=1, axis2=2).real.sum() if self.is_goal else 0
        return np.append(self.matrices.gradient(upper + adjoint(lower)), last)

    def form(self, W: Array, X: Array) -> Array:
        """Return the H for which y H z sums Re trace(change(y) W change(z) X)."""
        W11, _, W21, W22 = self._quarters(W)
        X11, _, X21, X22 = self._quarters(X)
        twisted = self.matrices.twisted_form(X21, W21)
        form = np.zeros((len(twisted) + 1, len(twisted) + 1))
        form[:-1, :-1] = self.matrices.hermitian_form((X11, W22), (W11, X22)) + twisted + twisted.T
        if self.is_goal:
            form[-1] = form[:, -1] = self.traces(W @ X)
        return form

    def _quarters(self, Z: Array) -> tuple[Array, Array, Array, Array]:
        rows = self.matrices.fixed.shape[1]
        return Z[:, :rows, :rows], Z[:, :rows, rows:], Z[:, rows:, :rows], Z[:, rows:, rows:]

    def _assembled(self, M: Array, t: float) -> Array:
        count, rows, columns = M.shape
        Z = np.tile(t * np.eye(rows + columns, dtype=complex), (count, 1, 1))
        Z[:, :rows, rows:], Z[:, rows:, :rows] = M, adjoint(M)
        return Z


def _inner(first: Sequence[Array], second: Sequence[Array]) -> float:
    return float(sum(np.vdot(a, b).real for a, b in zip(first, second, strict=True)))


def _least_eigenvalue(matrices: Array) -> float:
    """Return the least among Hermitian matrices."""
    if matrices.shape[1] > 2:
        return float(np.linalg.eigvalsh(matrices).min())
    first, second = matrices[:, 0, 0].real, matrices[:, 1, 1].real  # one loop: ten times as fast
    return float((first + second - np.hypot(first - second, 2 * abs(matrices[:, 1, 0]))).min() / 2)


def _longest_step(inverse_roots: Sequence[Array], changes: Sequence[Array]) -> float:
    """Return how far, up to a whole step, positive matrices stay so as they change."""
    pairs = zip(inverse_roots, changes, strict=True)
    lowest = min(_least_eigenvalue(root @ change @ adjoint(root)) for root, change in pairs)
    return 1.0 if lowest > -_FRACTION_OF_STEP else float(-_FRACTION_OF_STEP / lowest)


class _Newton:
    """The linearised conditions of optimality at the unknowns' Z and the multipliers X."""

    def __init__(
        self, blocks: Sequence[GainBounds], steps: Steps, Z: list[Array], X: list[Array]
    ) -> None:
        self._blocks, self._X = blocks, X
        self._for_Z = [np.linalg.inv(np.linalg.cholesky(z)) for z in Z]
        self._for_X = [np.linalg.inv(np.linalg.cholesky(x)) for x in X]
        self.inverses = [adjoint(root) @ root for root in self._for_Z]
        parts = zip(blocks, self.inverses, X, strict=True)
        self._solve = steps.minimiser(np.asarray(sum(block.form(W, x) for block, W, x in parts)))

    def step(self, targets: Sequence[Array]) -> tuple[Array, list[Array], list[Array]]:
        """Return the changes of y, Z and X after which X is near its `targets`."""
        wanted = np.sum([b.traces(t) for b, t in zip(self._blocks, targets, strict=True)], axis=0)
        wanted[-1] -= 1  # the cost
        dy = self._solve(wanted)
        dZ, dX = [block.change(dy) for block in self._blocks], []
        for target, inverse, dz, x in zip(targets, self.inverses, dZ, self._X, strict=True):
            change = target - x - inverse @ dz @ x
            dX.append((change + adjoint(change)) / 2)
        return dy, dZ, dX

    def lengths(self, dZ: Sequence[Array], dX: Sequence[Array]) -> tuple[float, float]:
        """Return the fractions of a step that Z and X can take."""
        return _longest_step(self._for_Z, dZ), _longest_step(self._for_X, dX)


def _moved(matrices: Sequence[Array], changes: Sequence[Array], fraction: float) -> list[Array]:
    return [matrix + fraction * change for matrix, change in zip(matrices, changes, strict=True)]


def minimise_last(
    blocks: Sequence[GainBounds], steps: Steps, y: Array, good_enough: float, accuracy: float
) -> Array:
    """Return the y with the least last entry, from a start that meets the inequalities strictly.

    The search ends at a relative `accuracy`, or once that entry is `good_enough`. Every y on the
    way meets the inequalities, so the last is returned if rounding stops the search.
    """
    Z = [block.at(y) for block in blocks]
    order = sum(z.shape[0] * z.shape[1] for z in Z)
    X = [np.linalg.inv(z) / order for z in Z]
    infeasible = 1.0  # the fraction of X's first error in its own equations that is left
    for _ in range(_MOST_STEPS):
        pulse()
        gap = _inner(X, Z)
        if y[-1] <= good_enough or (gap <= accuracy * y[-1] and infeasible <= accuracy):
            break
        try:
            newton = _Newton(blocks, steps, Z, X)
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
