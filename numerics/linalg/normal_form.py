"""The Byrnes-Isidori normal form of a square system w' = F w + B u, g = C w."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import qr

from ..arrays import Array
from .eigen import state_units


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
    """Count the independent rows, after scaling out the units of rows and columns."""
    rows = np.maximum(bound.max(axis=1, keepdims=True), 1e-300)
    columns = np.maximum((bound / rows).max(axis=0), 1e-300)
    return int(np.linalg.matrix_rank(matrix / rows / columns, tol=1e-9))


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


def _in_these_units(F: Array, B: Array, C: Array) -> NormalForm | None:
    outputs: list[tuple[Array, int]] = []
    left, rows, bounds = np.eye(len(C)), [C], [abs(C)]
    while len(left) and len(rows) <= len(F):
        reached = left @ rows[-1] @ B
        rank = _rank(reached, abs(left) @ bounds[-1] @ abs(B))
        first = np.sort(qr(reached.T, pivoting=True)[2][:rank])
        later = np.setdiff1d(np.arange(len(left)), first)
        outputs += [(row, len(rows)) for row in left[first]]
        left = left[later] - reached[later] @ np.linalg.pinv(reached[first]) @ left[first]
        rows.append(rows[-1] @ F)
        bounds.append(bounds[-1] @ abs(F))
    if len(left):
        return None
    last = np.array([mix @ rows[degree - 1] for mix, degree in outputs])
    if _rank(last @ B, abs(last) @ abs(B)) < len(C):
        return None

    places = [
        (i, k) for k in range(len(rows)) for i, (_, degree) in enumerate(outputs) if k < degree
    ]
    chains = tuple(tuple(p for p, (j, _) in enumerate(places) if j == i) for i in range(len(C)))
    T = np.array([outputs[i][0] @ rows[k] for i, k in places])
    taken = np.vstack([B.T, *(T[list(chain[:-1])] for chain in chains)])
    taken = taken / np.linalg.norm(taken, axis=1, keepdims=True)
    T = np.vstack([T, np.linalg.svd(taken)[2][len(taken) :]])
    for chain in chains if len(T) > len(places) else ():
        # A derivative of an output leaves the internal dynamics if the one below it is subtracted.
        for upper, lower in zip(chain[:0:-1], chain[-2::-1], strict=True):
            T[len(places) :] -= np.outer((T @ F @ np.linalg.inv(T))[len(places) :, upper], T[lower])
    return NormalForm(T, np.array([mix for mix, _ in outputs]), chains)
