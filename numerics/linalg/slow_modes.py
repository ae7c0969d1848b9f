"""Let a state feedback act on the slow modes alone."""

from contextlib import suppress

import numpy as np
from scipy.linalg import schur
from scipy.linalg.lapack import dtrsen

from ..arrays import TINY, Array
from .eigen import eigenvalues_of_schur, resolvent

# Modes are split only where their distances from the shift differ by more than this ratio. So a
# conjugate pair or a multiple eigenvalue stays together.
_GAP = 0.98
# The shift lies beyond the most unstable eigenvalue by this factor, so that shift - A is regular.
_SHIFT_MARGIN = 1.5
# The computed eigenvalues differ a little from those to keep, so the reach is widened by this.
_REACH_MARGIN = 1.001
# A mode that is left alone must decay this many times faster than the slowest one that is kept.
_FASTER = 3
# The numbers of modes to try, beyond one for each input.
_EXTRA_TRIALS = 2
# Fewer modes are preferred as long as their gain is within this factor of the smallest. A larger
# gain shows that the wrong modes of A and A + B K were paired.
_GAIN_MARGIN = 1.5


class SlowModes:
    """A matrix's eigenvalues, by distance from a shift, and its invariant subspaces."""

    def __init__(self, A: Array, shift: float) -> None:
        inverse, scaling = resolvent(A, shift)
        self._triangle, vectors = schur(inverse)
        self._vectors = scaling[:, None] * vectors
        inverted = eigenvalues_of_schur(self._triangle)  # 1 / (shift - eigenvalue)
        self._sizes_in_triangle = abs(inverted)
        inverted = inverted[np.argsort(-abs(inverted))]
        self._sizes = np.append(abs(inverted), 0)
        self.values = shift - 1 / np.where(inverted == 0, TINY, inverted)

    def is_gap(self, count: int) -> bool:
        """Say whether the first `count` stand apart from the others."""
        return bool(self._sizes[count] < _GAP * self._sizes[count - 1])

    def subspace(self, count: int, *, fast: bool = False) -> Array:
        """Return orthonormal columns that span the first `count` modes, or else all the others."""
        is_slow = self._sizes_in_triangle > self._sizes[count - 1 : count + 1].mean()
        vectors, found = _wanted_first(self._triangle, ~is_slow if fast else is_slow)
        return np.asarray(np.linalg.qr(self._vectors @ vectors[:, :found])[0])


def _wanted_first(triangle: Array, is_wanted: Array) -> tuple[Array, int]:
    """Return the rotation that moves some modes of a Schur form to its front, and their number."""
    _, vectors, _, _, found, _, _, failed = dtrsen(is_wanted, triangle, np.eye(len(triangle)), "N")
    if failed:
        raise np.linalg.LinAlgError("eigenvalues lie too close together to be separated")
    return vectors, found


def shift_for(A: Array, rate: float) -> float:
    """Return a real shift right of A's spectrum, to which the slow modes are nearest."""
    return float(max(np.linalg.eigvals(A).real.max(), 0) * _SHIFT_MARGIN + rate)


def restrict_gain(A: Array, B: Array, K: Array, keep: Array) -> tuple[Array, Array]:
    """Return K_s and W such that A + B K_s W has the slow eigenvalues of A + B K.

    W picks the slow modes of A, at least as far as `keep` reaches; the others keep their own, fast
    eigenvalues. K is unbounded, and this form of it is not: it has no large terms that must cancel.
    """
    shift = shift_for(A, -keep.real.max())
    plant = SlowModes(A.T, shift)
    loop = SlowModes(A + B @ K, shift)
    reach = abs(keep - shift).max() * _REACH_MARGIN
    least = max(len(keep), int(np.sum(abs(loop.values - shift) <= reach)))
    counts = [
        count
        for count in range(least, len(A))
        if plant.is_gap(count)
        and loop.is_gap(count)
        and plant.values[count:].real.max() < _FASTER * keep.real.max()
    ]
    options = []
    for count in counts[: B.shape[1] + _EXTRA_TRIALS]:
        W = plant.subspace(count).T
        V = loop.subspace(count)
        if W.shape == V.T.shape:
            with suppress(np.linalg.LinAlgError):  # a slow mode of the loop is a fast one of A
                options.append((np.linalg.solve((W @ V).T, (K @ V).T).T, W))
    unrestricted = K, np.eye(len(A))
    smallest = min(np.linalg.norm(gain) for gain, _ in [unrestricted, *options])
    for gain, W in options:
        if np.linalg.norm(gain) <= _GAIN_MARGIN * smallest:
            return gain, W
    return unrestricted
