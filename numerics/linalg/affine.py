"""Many small matrices that are affine in the same real unknowns.

The unknowns x are the entries of real matrices X_k, in the order row, k, column. They enter each
matrix only through one sum Q = sum_k weights[k] X_k. Working with that form, and not with a matrix
for each unknown, is what makes problems with many loops affordable.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve, qr, solve_triangular

from ...support.progress import pulse
from ..arrays import TINY, Array

# Singular values below this fraction of the largest belong to unknowns that have no effect.
_NO_EFFECT = 1e-11
# Equations count as met if their residual is below this fraction of their terms.
_SOLVED = 1e-8
# A quadratic form's diagonal is raised by this fraction, so that an unknown with no effect stays
# zero. It is some thousand times the rounding.
_RIDGE = 1e-12


def adjoint(matrices: Array) -> Array:
    """Return the conjugate transpose of each matrix."""
    return matrices.conj().swapaxes(-1, -2)


def largest_gains(matrices: Array) -> Array:
    """Return the largest singular value of each matrix."""
    if 1 in matrices.shape[-2:]:  # a vector's length is much quicker to find
        return np.asarray(np.linalg.norm(matrices, axis=(-2, -1)))
    return np.linalg.svd(matrices, compute_uv=False)[..., 0]


class AffineMatrices(NamedTuple):
    """The complex matrices `fixed + left Q right`. All fields count them along the first axis."""

    fixed: Array
    left: Array
    right: Array
    weights: Array

    @property
    def layout(self) -> tuple[int, int, int]:
        """The rows of an X_k, their number, and their columns."""
        return self.left.shape[2], self.weights.shape[1], self.right.shape[1]

    def change(self, x: Array) -> Array:
        """Return the part of the matrices that depends on x."""
        Q = np.tensordot(self.weights, x.reshape(self.layout), (1, 1))
        return np.asarray(self.left @ Q @ self.right)

    def gains(self, x: Array) -> Array:
        """Return the largest singular value of each."""
        return largest_gains(self.fixed + self.change(x))

    def picked(self, which: Array) -> AffineMatrices:
        """Return some of the matrices."""
        return AffineMatrices(*(field[which] for field in self))

    def scaled(self, factors: Array | float) -> AffineMatrices:
        """Return the matrices times one factor, or each times its own."""
        factors = np.reshape(factors, (-1, 1, 1))
        return self._replace(fixed=self.fixed * factors, left=self.left * factors)

    def gradient(self, others: Array) -> Array:
        """Return the g for which g x is the real part of the sum of trace(others* change(x))."""
        by_Q = adjoint(self.left) @ others @ adjoint(self.right)
        return np.tensordot(self.weights, by_Q.conj(), (0, 0)).real.swapaxes(0, 1).ravel()

    def hermitian_form(self, *pairs: tuple[Array, Array]) -> Array:
        """Return the H for which x H z sums Re trace(change(x) B change(z)* A), for each (A, B)."""
        rows = [(adjoint(self.left) @ A @ self.left).swapaxes(1, 2) for A, _ in pairs]
        columns = [self.right @ B @ adjoint(self.right) for _, B in pairs]
        return self._summed(self.weights.conj(), rows, columns, "kaclbd")

    def twisted_form(self, A: Array, B: Array) -> Array:
        """Return the H for which x H z sums Re trace(change(x) B change(z) A)."""
        first, second = (self.right @ middle @ self.left for middle in (A, B))
        return self._summed(self.weights, [first], [second], "kdalbc")

    def _summed(
        self, weights: Array, firsts: list[Array], seconds: list[Array], axes: str
    ) -> Array:
        """Sum all products of two weights and of an entry each of a first and a second matrix.

        `axes` names their indices: (a, k, b) is the place of one unknown, and (c, l, d) of another.
        """
        count, size = len(weights), int(np.prod(self.layout))

        def products(factors: Array, matrices: list[Array]) -> Array:
            entries = np.reshape(matrices, (len(matrices), count, 1, -1))
            return np.asarray(factors[:, :, None] * entries).reshape(len(matrices) * count, -1)

        first, second = products(self.weights, firsts), products(weights, seconds)
        sums = np.vstack([first.real, first.imag]).T @ np.vstack([second.real, -second.imag])
        sums = sums.reshape(-1, *firsts[0].shape[1:], weights.shape[1], *seconds[0].shape[1:])
        return np.asarray(np.einsum(f"{axes}->akbcld", sums).reshape(size, size))


def joined(stacks: Sequence[AffineMatrices]) -> list[AffineMatrices]:
    """Return the same matrices, with all those of one shape in one stack."""
    by_shape: dict[tuple[int, ...], list[AffineMatrices]] = {}
    for stack in stacks:
        by_shape.setdefault(stack.fixed.shape[1:], []).append(stack)
    return [
        AffineMatrices(*map(np.concatenate, zip(*alike, strict=True)))
        for alike in by_shape.values()
    ]


def _real_system(stacks: Sequence[AffineMatrices]) -> tuple[Array, Array]:
    """Return M and b such that M x + b lists the real and imaginary parts of all entries."""
    terms = np.vstack(
        [
            np.einsum("wk,wia,wbj->wijakb", weights, left, right).reshape(fixed.size, -1)
            for fixed, left, right, weights in stacks
        ]
    )
    fixed = np.concatenate([stack.fixed.ravel() for stack in stacks])
    return np.vstack([terms.real, terms.imag]), np.concatenate([fixed.real, fixed.imag])


def nearest_to(stack: AffineMatrices, target: Array) -> Array:
    """Return the x that brings all matrices nearest to one target, in the sum of squares."""
    matrix, offset = _real_system([stack._replace(fixed=stack.fixed - target)])
    sizes = np.maximum(np.linalg.norm(matrix, axis=0), TINY)
    return np.linalg.lstsq(matrix / sizes, -offset)[0] / sizes


def _used_rows(matrix: Array) -> tuple[Array, Array]:
    """Return which equations say something, and their sizes."""
    sizes = np.linalg.norm(matrix, axis=1)
    used = sizes > _NO_EFFECT * sizes.max()  # an imaginary part at the frequency zero does not
    return used, sizes[used]


def nearest_zero(zeros: Sequence[AffineMatrices], x: Array) -> Array | None:
    """Return the point nearest to x at which all the matrices vanish, or None if there is none."""
    if not zeros:
        return x
    matrix, offset = _real_system(zeros)
    used, sizes = _used_rows(matrix)
    missing = -(matrix @ x + offset)[used] / sizes
    x = x + np.linalg.lstsq(matrix[used] / sizes[:, None], missing, _NO_EFFECT)[0]
    return x if abs(matrix @ x + offset).max() <= _SOLVED * max(abs(offset).max(), 1) else None


class Steps:
    """The steps from a `start` that leave the `zeros` as they are, in coordinates of their own.

    In these, the weights are orthonormal in their effect on the `stacks`. That keeps the quadratic
    forms of those well conditioned.
    """

    def __init__(
        self, start: Array, stacks: Sequence[AffineMatrices], zeros: Sequence[AffineMatrices]
    ) -> None:
        self._start = start
        self._mix = _orthonormalising(stacks)
        rows, _, columns = stacks[0].layout
        self._layout = rows, self._mix.shape[1], columns
        self.size = int(np.prod(self._layout))
        # The zeros tie some coordinates to the others: z[tied] = ties z[free].
        order, rank, R = np.arange(self.size), 0, np.zeros((0, self.size))
        if zeros and self.size:
            matrix = _real_system([self.restated(zero) for zero in zeros])[0]
            used, sizes = _used_rows(matrix)
            R, order = qr(matrix[used] / sizes[:, None], mode="r", pivoting=True)
            rank = int(np.sum(abs(R.diagonal()) > _NO_EFFECT))
        self._tied, self._free = order[:rank], order[rank:]
        self._ties = -solve_triangular(R[:rank, :rank], R[:rank, rank:]) if rank else R[:0]

    @property
    def are_possible(self) -> bool:
        """Whether there is any such step."""
        return len(self._free) > 0

    def restated(self, stack: AffineMatrices) -> AffineMatrices:
        """Return matrices as they depend on the step."""
        at_start = stack.fixed + stack.change(self._start)
        return stack._replace(fixed=at_start, weights=stack.weights @ self._mix)

    def point(self, step: Array) -> Array:
        """Return the x to which a step leads."""
        return np.asarray(self._start + (self._mix @ step.reshape(self._layout)).ravel())

    def minimiser(self, form: Array) -> Callable[[Array], Array]:
        """Return the function that gives from g the step with the least z form z / 2 - g z.

        The form may have further unknowns behind those of the step, and these are free.
        """
        pulse()
        free = np.append(self._free, np.arange(self.size, len(form)))
        ties = np.pad(self._ties, [(0, 0), (0, len(form) - self.size)])

        def on_free(rows: Array) -> Array:
            return np.asarray(rows[free] + ties.T @ rows[self._tied])

        reduced = on_free(on_free(form).T)
        raised = reduced + np.diag(_RIDGE * reduced.diagonal() + TINY)
        factor = cho_factor(raised, overwrite_a=True, check_finite=False)

        def minimum(gradient: Array) -> Array:
            wanted, step = on_free(gradient), np.zeros(len(form))
            for _ in range(2):  # the second pass takes out the ridge's error
                missing = wanted - reduced @ step[free]
                step[free] += cho_solve(factor, missing, check_finite=False)
            step[self._tied] = ties @ step[free]
            return step

        return minimum


def _orthonormalising(stacks: Sequence[AffineMatrices]) -> Array:
    """Return the real combinations of the weights, as columns, whose effects are orthonormal."""
    parts = []
    for _, left, right, weights in stacks:
        sizes = np.linalg.norm(left, axis=(1, 2)) * np.linalg.norm(right, axis=(1, 2))
        parts += [sizes[:, None] * weights.real, sizes[:, None] * weights.imag]
    _, values, vectors = np.linalg.svd(np.vstack(parts), full_matrices=False)
    kept = values > _NO_EFFECT * values[0]
    return np.asarray(vectors[kept].T / values[kept])
