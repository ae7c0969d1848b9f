"""Make the largest singular value of many matrices small, where all are affine in real unknowns."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from ...support.progress import pulse
from ..arrays import Array
from .semidefinite import Inequalities, minimise_last

# Singular values below this fraction of the largest belong to unknowns that have no effect.
_NO_EFFECT = 1e-11
# Equations count as met if their residual is below this fraction of their terms.
_SOLVED = 1e-8
# No matrix loses its weight in the reweighting altogether, since its peak may come back.
_LEAST_EMPHASIS = 1e-10
# The search for a point within the limits stops once it is this far inside.
_WELL_INSIDE = 0.9


class AffineSet(NamedTuple):
    """The points `origin + directions @ free`."""

    origin: Array
    directions: Array

    def point(self, free: Array) -> Array:
        """Return one of the points."""
        return self.origin + self.directions @ free


class AffineMatrices(NamedTuple):
    """The complex matrices `fixed + terms @ x`, which are counted along the first axis."""

    fixed: Array
    terms: Array

    def gains(self, x: Array) -> Array:
        """Return the largest singular value of each."""
        return np.linalg.svd(self.fixed + self.terms @ x, compute_uv=False)[..., 0]

    def restricted(self, unknowns: AffineSet) -> AffineMatrices:
        """Return the matrices in the free unknowns of a set."""
        return AffineMatrices(
            self.fixed + self.terms @ unknowns.origin, self.terms @ unknowns.directions
        )


class Optimum(NamedTuple):
    """The unknowns, the peak of the goal, and the highest peak among those limited to one."""

    x: Array
    peak: float
    excess: float

    @property
    def rank(self) -> tuple[float, float]:
        """Less is better: first that the limits are met, and then the goal."""
        return max(self.excess, 1), self.peak


def _real_system(stacks: Sequence[AffineMatrices]) -> tuple[Array, Array]:
    """Return M and b such that M x + b lists the real and imaginary parts of all entries."""
    terms = np.vstack([stack.terms.reshape(stack.fixed.size, -1) for stack in stacks])
    fixed = np.concatenate([stack.fixed.ravel() for stack in stacks])
    return np.vstack([terms.real, terms.imag]), np.concatenate([fixed.real, fixed.imag])


def _column_sizes(matrix: Array) -> Array:
    return np.maximum(np.linalg.norm(matrix, axis=0), np.finfo(float).tiny)


def _least_squares(stacks: Sequence[AffineMatrices]) -> Array:
    pulse()
    matrix, offset = _real_system(stacks)
    sizes = _column_sizes(matrix)
    return np.linalg.lstsq(matrix / sizes, -offset)[0] / sizes


def nearest_to(stack: AffineMatrices, target: Array) -> Array:
    """Return the x that brings all matrices nearest to one target, in the sum of squares."""
    return _least_squares([AffineMatrices(stack.fixed - target, stack.terms)])


def solutions_of(conditions: Sequence[AffineMatrices]) -> AffineSet | None:
    """Return the x for which all the matrices are zero, or None if there is none."""
    matrix, offset = _real_system(conditions)
    rows = _column_sizes(matrix.T)
    used = rows > _NO_EFFECT * rows.max()  # an imaginary part at the frequency zero says nothing
    scaled, wanted = matrix[used] / rows[used, None], -offset[used] / rows[used]
    origin = np.linalg.lstsq(scaled, wanted, _NO_EFFECT)[0]
    if abs(matrix @ origin + offset).max() > _SOLVED * max(abs(offset).max(), 1):
        return None
    return AffineSet(origin, null_space(scaled, _NO_EFFECT))


def _peak(stacks: Sequence[AffineMatrices], x: Array) -> float:
    return float(max(stack.gains(x).max() for stack in stacks))


def lowest_peak(goals: Sequence[AffineMatrices], passes: int) -> Optimum:
    """Return the lowest peak that Lawson's reweighted least squares finds in this many passes."""
    emphases, attempts = [np.ones(len(goal.fixed)) for goal in goals], []
    for _ in range(passes):
        roots = (np.sqrt(emphasis)[:, None, None] for emphasis in emphases)
        x = _least_squares(
            [
                AffineMatrices(goal.fixed * root, goal.terms * root[..., None])
                for goal, root in zip(goals, roots, strict=True)
            ]
        )
        gains = [goal.gains(x) for goal in goals]
        attempts.append(Optimum(x, float(max(map(np.max, gains))), 0.0))
        emphases = [emphasis * gain for emphasis, gain in zip(emphases, gains, strict=True)]
        largest = max(map(np.max, emphases)) or 1.0
        emphases = [emphasis / largest + _LEAST_EMPHASIS for emphasis in emphases]
    return min(attempts, key=lambda attempt: attempt.peak)


def lowest_peak_within(
    goals: Sequence[AffineMatrices], limits: Sequence[AffineMatrices], gap: float = 1e-4
) -> Optimum:
    """Return the lowest peak of the goals for which no peak of the `limits` is above one.

    If there is no such x, return that which passes the limits by the least common factor. `gap` is
    the relative accuracy of the peak.
    """
    x = _least_squares(limits)
    if x.size and _peak(limits, x) > _WELL_INSIDE:
        x = _minimise(limits, [], x, gap, good_enough=_WELL_INSIDE)
    if x.size and _peak(limits, x) < 1:
        x = _minimise(goals, limits, x, gap)
    return Optimum(x, _peak(goals, x), _peak(limits, x))


def _minimise(
    goals: Sequence[AffineMatrices],
    limits: Sequence[AffineMatrices],
    start: Array,
    gap: float,
    good_enough: float = 0.0,
) -> Array:
    """Solve the semidefinite programme from a start within the limits.

    A matrix M has no singular value above t just if [[t I, M], [M*, t I]] is semidefinite.
    """
    scale = _peak(goals, start)
    if scale == 0:
        return start
    stacks = [*(AffineMatrices(g.fixed / scale, g.terms / scale) for g in goals), *limits]
    # Unknowns whose effects are orthonormal keep the Newton systems well conditioned.
    matrix = _real_system(stacks)[0]
    sizes = _column_sizes(matrix)
    _, values, vectors = np.linalg.svd(np.linalg.qr(matrix / sizes, "r"), full_matrices=False)
    kept = values > _NO_EFFECT * values[0]
    unknowns = AffineSet(start, (vectors[kept] / values[kept, None]).T / sizes[:, None])

    blocks = [
        _norm_inequality(stack.restricted(unknowns), is_goal=k < len(goals))
        for k, stack in enumerate(stacks)
    ]
    first = np.append(np.zeros(kept.sum()), 2.0)  # the goal's peak is one here
    return unknowns.point(minimise_last(blocks, first, good_enough / scale, gap)[:-1])


def _norm_inequality(stack: AffineMatrices, *, is_goal: bool) -> Inequalities:
    """Return the bound on the singular values: the last unknown for a goal, or else one."""
    count, rows, columns, unknowns = stack.terms.shape
    size = rows + columns
    matrices = np.zeros((count, unknowns + 2, size, size), dtype=complex)
    matrices[:, 0, :rows, rows:] = stack.fixed
    matrices[:, 1:-1, :rows, rows:] = np.moveaxis(stack.terms, -1, 1)
    matrices += matrices.conj().swapaxes(2, 3)
    matrices[:, -1 if is_goal else 0] += np.eye(size)
    return Inequalities(matrices[:, 0], np.ascontiguousarray(matrices[:, 1:]))
