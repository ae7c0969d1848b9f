"""Place poles so that the eigenvectors are as nearly orthogonal as the inputs allow.

This is the search of Tits and Yang, "Globally Convergent Algorithms for Robust Pole Assignment by
State Feedback". It has the start and the order of `scipy.signal.place_poles`, and gives the same
gain unless rounding decides between choices that are equally good. Importing that function takes
longer than a whole design, and it warns of a search that has not settled though the gain is good.
"""

import numpy as np

from ..arrays import Array

# The search has settled once a sweep changes the volume of the eigenvectors by less than this
# fraction. Vectors below the least volume count as dependent, and as not settled.
_SETTLED = 1e-3
_LEAST_VOLUME = np.sqrt(np.finfo(float).eps)
_MOST_SWEEPS = 30
# Two choices are equally good if their volumes agree to this fraction. A volume, or a part of a
# unit vector, below the second number is zero.
_TIE = 1e-5
_ZERO = 1e-8


def place_robustly(A: Array, B: Array, poles: Array) -> Array:
    """Return K that gives A - B K the poles. B has orthonormal columns.

    No pole may repeat more often than B has columns. Otherwise the eigenvectors are dependent, and
    the gain is wrong or numpy raises a LinAlgError.
    """
    real = np.sort(poles[poles.imag == 0].real)
    lower = np.sort(poles[poles.imag < 0])
    # The loop in the coordinates of its eigenvectors. A complex one takes two real columns.
    modal = np.diag(np.concatenate([real, np.repeat(lower.real, 2)]))
    for k, pole in zip(range(len(real), len(A), 2), lower, strict=True):
        modal[k, k + 1], modal[k + 1, k] = -pole.imag, pole.imag
    if B.shape[1] == len(A):
        return np.asarray(B.T @ (A - modal))

    # An eigenvector x can be had if (A - pole) x has no part that the input does not reach.
    unreached = _complement(B)
    spaces = [
        _complement((A - pole * np.eye(len(A))).T @ unreached)
        for pole in [*real, *np.repeat(lower, 2)]
    ]
    starts = np.transpose([space.sum(axis=1) for space in spaces]) / np.sqrt(B.shape[1])
    vectors = starts.real.copy()
    vectors[:, len(real) + 1 :: 2] = starts[:, len(real) :: 2].imag
    if B.shape[1] > 1:  # with one input there is nothing to choose
        _spread(vectors, spaces, len(real))
    return np.asarray(B.T @ (A - np.linalg.solve(vectors.T, (vectors @ modal).T).T))


def _complement(columns: Array) -> Array:
    """Return orthonormal columns that are orthogonal to the given ones."""
    return np.linalg.qr(columns, mode="complete")[0][:, columns.shape[1] :]


def _spread(vectors: Array, spaces: list[Array], real_count: int) -> None:
    """Raise the volume of the eigenvectors in place, two at a time, each within its space."""
    volume = abs(np.linalg.det(vectors))
    for _ in range(_MOST_SWEEPS):
        for i, j in _pairs(real_count, len(vectors)):
            free = _complement(vectors[:, [k for k in range(len(vectors)) if k not in (i, j)]])
            if i == j:
                nearest = spaces[i] @ (spaces[i].T @ free[:, 0])
                if abs(nearest).max() > _ZERO:
                    vectors[:, i] = nearest / np.linalg.norm(nearest)
                continue
            # x' area y is the area that two vectors span in the plane that the others leave free.
            area = free @ np.array([[0, 1], [-1, 0]]) @ free.T
            if i < real_count:
                new = _best_real_pair(spaces[i], spaces[j], area, vectors[:, i], vectors[:, j])
                vectors[:, i], vectors[:, j] = new.reshape(2, -1)
            else:
                new = _best_complex(spaces[i], area, vectors[:, i] + 1j * vectors[:, j])
                vectors[:, i], vectors[:, j] = new.real, new.imag
        before, volume = volume, abs(np.linalg.det(vectors))
        if volume > _LEAST_VOLUME and abs(volume - before) < _SETTLED * volume:
            return


def _pairs(real_count: int, size: int) -> list[tuple[int, int]]:
    """Return the columns that one sweep changes together.

    The real ones meet each other in five rounds, as in a tournament. After each round, every
    complex eigenvector has a turn. A single real one is changed by itself.
    """
    count, half = real_count, real_count // 2
    distances = range(2, count - half)
    rounds = [
        [(count - 1, 0), *((i, i + 1) for i in range(1, count - 1, 2))],
        [(i, i + 1) for i in range(0, count - 1, 2)],
        [(i, i + distance) for distance in distances for i in range(half)],
        [(i, (i + distance) % count) for distance in distances for i in range(half, count)],
        [(i, i + half) for i in range(half)],
    ]
    complex_pairs = [(i, i + 1) for i in range(count, size, 2)]
    if count == 0:
        return complex_pairs * len(rounds)
    if count == 1:
        return [(0, 0), *complex_pairs] * len(rounds)
    return [pair for real_pairs in rounds for pair in real_pairs + complex_pairs]


def _best_real_pair(first: Array, second: Array, area: Array, x: Array, y: Array) -> Array:
    """Return the unit vectors of two spaces that span the most area, one after the other."""
    left, areas, right = np.linalg.svd(first.T @ area @ second)
    best = np.vstack([first @ left[:, :2], second @ right[:2].T])
    return _nearest_of_best(best, areas, np.concatenate([x, y]))


def _best_complex(space: Array, area: Array, x: Array) -> Array:
    """Return the unit vector of a space whose real and imaginary parts span the most area."""
    areas, directions = np.linalg.eigh(4j * space.conj().T @ area @ space)
    largest = np.argsort(-abs(areas))[:2]
    return _nearest_of_best(space @ directions[:, largest], abs(areas[largest]), x)


def _nearest_of_best(options: Array, areas: Array, old: Array) -> Array:
    """Return the first of two options. If they tie, return the mix that is nearest to `old`."""
    is_tie = areas[0] - areas[1] <= _ZERO + _TIE * areas[1]
    best = options if is_tie else options[:, :1]
    nearest = best @ (best.conj().T @ old)
    if abs(nearest).max() <= _ZERO:
        return options[:, 0]
    return np.asarray(nearest * (np.linalg.norm(options[:, 0]) / np.linalg.norm(nearest)))
