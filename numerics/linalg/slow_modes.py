"""Let a state feedback act on the slow modes alone."""

from contextlib import suppress

import numpy as np
from scipy.linalg import schur

from ..arrays import Array
from .eigen import resolvent


class SlowModes:
    """A matrix's eigenvalues, by distance from a shift, and its invariant subspaces."""

    def __init__(self, A: Array, shift: float) -> None:
        inverse, scaling = resolvent(A, shift)
        self._triangle, vectors = schur(inverse)
        self._vectors, inverse = scaling[:, None] * vectors, np.linalg.eigvals(self._triangle)
        inverse = inverse[np.argsort(-abs(inverse))]
        self._sizes = np.append(abs(inverse), 0)
        self.values = shift - 1 / np.where(inverse == 0, 1e-300, inverse)

    def is_gap(self, count: int) -> bool:
        """Say whether the first `count` stand apart from the others."""
        return bool(self._sizes[count] < 0.98 * self._sizes[count - 1])

    def subspace(self, count: int, *, fast: bool = False) -> Array:
        """Return orthonormal columns that span the first `count` modes, or else all the others."""
        cut = self._sizes[count - 1 : count + 1].mean()
        _, vectors, found = schur(
            self._triangle, sort=lambda re, im: (np.hypot(re, im) > cut) != fast
        )
        return np.asarray(np.linalg.qr(self._vectors @ vectors[:, :found])[0])


def shift_for(A: Array, rate: float) -> float:
    """Return a real shift right of A's spectrum, to which the slow modes are nearest."""
    return float(max(np.linalg.eigvals(A).real.max(), 0) * 1.5 + rate)


def restrict_gain(A: Array, B: Array, K: Array, keep: Array) -> tuple[Array, Array]:
    """Return K_s and W such that A + B K_s W has the slow eigenvalues of A + B K.

    W picks the slow modes of A, at least as far as `keep` reaches; the others keep their own, fast
    eigenvalues. K is unbounded, and this form of it is not: it has no large terms that must cancel.
    """
    shift = shift_for(A, -keep.real.max())
    plant, loop = SlowModes(A.T, shift), SlowModes(A + B @ K, shift)
    reach = abs(keep - shift).max() * 1.001
    least = max(len(keep), int(np.sum(abs(loop.values - shift) <= reach)))
    counts = [
        count
        for count in range(least, len(A))
        if plant.is_gap(count)
        and loop.is_gap(count)
        and plant.values[count:].real.max() < 3 * keep.real.max()
    ]
    options = [(K, np.eye(len(A)))]
    for count in counts[: B.shape[1] + 2]:
        W, V = plant.subspace(count).T, loop.subspace(count)
        if W.shape == V.T.shape:
            with suppress(np.linalg.LinAlgError):  # a slow mode of the loop is a fast one of A
                options.append((np.linalg.solve((W @ V).T, (K @ V).T).T, W))
    # A count that pairs the wrong modes of A and A + B K shows in a large gain.
    smallest = min(np.linalg.norm(gain) for gain, _ in options)
    return next(
        pair for pair in [*options[1:], options[0]] if np.linalg.norm(pair[0]) <= 1.5 * smallest
    )
