"""The Byrnes-Isidori normal form of a square system w' = F w + B u, g = C w."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

from ..arrays import TINY, Array
from ..linalg.eigen import state_units

# A singular value below this fraction of the terms that formed it is taken for their cancellation.
_RANK_TOLERANCE = 1e-9


class _Output(NamedTuple):
    """A mix of the outputs, and how often it is differentiated until the input appears."""

    mix: Array
    degree: int


@dataclass(frozen=True, eq=False)
class NormalForm:
    """Coordinates T w: first the outputs `mixing @ g`, then their derivatives, then the rest.

    `chains[i]` lists the coordinates of output i and its derivatives. The input enters only the
    last of each chain. The internal coordinates see only each other and the outputs, and the
    eigenvalues of their matrix are the system's zeros.
    """

    T: Array
    mixing: Array
    chains: tuple[tuple[int, ...], ...]

    @property
    def internal(self) -> list[int]:
        """The coordinates that are in no chain."""
        return list(range(sum(map(len, self.chains)), len(self.T)))


def _rank(matrix: Array, bound: Array) -> int:
    """Count the independent rows, after scaling out the units of rows and columns.

    `bound` is the size that each entry would have if none of its terms cancelled.
    """
    rows = np.maximum(bound.max(axis=1, keepdims=True), TINY)
    columns = np.maximum((bound / rows).max(axis=0), TINY)
    return int(np.linalg.matrix_rank(matrix / rows / columns, tol=_RANK_TOLERANCE))


def normal_form(F: Array, B: Array, C: Array) -> NormalForm | None:
    """Return the normal form, or None if no constant mix of the outputs has a relative degree."""
    scaling = state_units(F)
    if (scaling == 1).all():
        return _in_these_units(F, B, C)
    form = _in_these_units(F * scaling / scaling[:, None], B / scaling[:, None], C * scaling)
    if form is None:
        return None
    T = form.T.copy()
    T[form.internal] *= np.linalg.norm(T[0])  # as large as the first output
    return replace(form, T=T / scaling)


def input_allocation(F: Array, B: Array, C: Array) -> Array:
    """Return S for which B S has one input for each output: the least that act on these first."""
    found = _relative_degrees(F, B, C) if B.shape[1] > len(C) else None
    if found is None:
        return np.eye(B.shape[1])
    outputs, powers = found
    return np.linalg.pinv(np.array([mix @ powers[degree - 1] for mix, degree in outputs]) @ B)


def _in_these_units(F: Array, B: Array, C: Array) -> NormalForm | None:
    """Return the normal form without rescaling the states."""
    found = _relative_degrees(F, B, C)
    if found is None:
        return None
    outputs, powers = found
    last = np.array([mix @ powers[degree - 1] for mix, degree in outputs])
    if _rank(last @ B, abs(last) @ abs(B)) < len(C):
        return None

    rows: list[Array] = []
    chains: list[list[int]] = [[] for _ in outputs]
    for derivative, power in enumerate(powers):
        for chain, output in zip(chains, outputs, strict=True):
            if derivative < output.degree:
                chain.append(len(rows))
                rows.append(output.mix @ power)
    T = _with_internal_coordinates(np.array(rows), chains, F, B)
    mixing = np.array([output.mix for output in outputs])
    return NormalForm(T, mixing, tuple(tuple(chain) for chain in chains))


def _relative_degrees(F: Array, B: Array, C: Array) -> tuple[list[_Output], list[Array]] | None:
    """Return the mixed outputs and the matrices C F^k, or None if the input misses an output."""
    outputs: list[_Output] = []
    waiting = np.eye(len(C))  # the mixes in whose derivatives the input has not yet appeared
    powers = [C]
    bound = abs(C)
    while len(waiting) > 0 and len(powers) <= len(F):
        reached = waiting @ powers[-1] @ B
        rank = _rank(reached, abs(waiting) @ bound @ abs(B))
        _, _, pivots = qr(reached.T, pivoting=True)
        now = np.sort(pivots[:rank])
        later = np.setdiff1d(np.arange(len(waiting)), now)
        outputs += [_Output(mix, len(powers)) for mix in waiting[now]]
        # The other mixes are changed so that the input cancels in this derivative.
        waiting = waiting[later] - reached[later] @ np.linalg.pinv(reached[now]) @ waiting[now]
        powers.append(powers[-1] @ F)
        bound = bound @ abs(F)
    if len(waiting) > 0:
        return None
    return outputs, powers


def _with_internal_coordinates(T: Array, chains: list[list[int]], F: Array, B: Array) -> Array:
    """Complete the rows of the chains by rows that see neither the input nor a derivative."""
    first_internal = len(T)
    taken = np.vstack([B.T, *(T[chain[:-1]] for chain in chains)])
    taken = taken / np.linalg.norm(taken, axis=1, keepdims=True)
    orthogonal = np.linalg.svd(taken)[2][len(taken) :]
    T = np.vstack([T, orthogonal])
    if len(orthogonal) == 0:
        return T
    for chain in chains:
        # A derivative of an output leaves the internal dynamics if the one below it is subtracted.
        for upper, lower in pairwise(reversed(chain)):
            dynamics = T @ F @ np.linalg.inv(T)
            T[first_internal:] -= np.outer(dynamics[first_internal:, upper], T[lower])
    return T
