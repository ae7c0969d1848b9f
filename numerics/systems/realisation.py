"""State-space forms of transfer functions, whatever the units of time and of the signals."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, schur
from scipy.sparse.csgraph import connected_components

from ..arrays import Array
from ..linalg.eigen import balanced, leading_coordinates
from ..linalg.krylov import krylov_space

Fraction = tuple[Array, Array]  # numerator and denominator, with the highest power of s first

# Rounding scatters a k-fold root by 1e-16^(1/k), which stays below this for k up to 12.
_NEAR = 0.05
# A direction that adds less than this to a transfer matrix of size one comes from rounding.
_NEGLIGIBLE = 1e-9
# Merging the entries' states must not change any entry by more than this fraction.
_ALLOWED_CHANGE = 1e-6
# Transfer matrices are sampled on this ray of the complex plane, where poles seldom lie.
_RAY = np.exp(1j)


class StateSpace(NamedTuple):
    """w' = A w + B u,  y = C w + D u."""

    A: Array
    B: Array
    C: Array
    D: Array

    def at(self, s: complex) -> Array:
        """Return the transfer matrix at one s."""
        return np.asarray(
            self.C @ np.linalg.solve(s * np.eye(len(self.A)) - self.A, self.B) + self.D
        )


def companion(numerator: Array, denominator: Array) -> StateSpace:
    """Return the controller form of a proper fraction. No coefficient is too small to count."""
    order = len(denominator) - 1
    bottom = denominator[1:] / denominator[0]
    top = np.concatenate([np.zeros(order + 1 - len(numerator)), numerator]) / denominator[0]
    A = np.eye(order, k=-1)
    A[:1] = -bottom
    return StateSpace(A, np.eye(order, 1), (top[1:] - top[0] * bottom)[None], top[None, :1])


def realise(fractions: Sequence[Sequence[Fraction]]) -> StateSpace:
    """Return a form of a matrix of proper fractions in which entries share their common poles.

    Otherwise an unstable pole that stands in several entries would be several modes, of which
    some could be neither moved nor seen.
    """
    shape = len(fractions), len(fractions[0])
    if shape == (1, 1):
        return companion(*fractions[0][0])
    entries = {(i, j): _balanced(companion(*fractions[i][j])) for i, j in np.ndindex(shape)}
    D = np.reshape([entry.D for entry in entries.values()], shape)
    entries = {place: entry for place, entry in entries.items() if entry.C.any()}
    separate = _side_by_side(entries, D)
    if not entries:
        return separate

    # Each group of poles is treated at its own speed, so that the groups may be decades apart.
    poles, groups, rates = _groups_of_poles(entries.values())
    parts = []
    for group, rate in enumerate(rates):
        own = {place: _part(entry, poles, groups == group) for place, entry in entries.items()}
        parts.append(_merged(own, abs(separate.at(rate * _RAY) - D), rate))
    merged = StateSpace(
        block_diag(*(part.A for part in parts)),
        np.vstack([part.B for part in parts]),
        np.hstack([part.C for part in parts]),
        D,
    )
    if len(merged.A) < len(separate.A) and all(_agree(parts, separate, rate) for rate in rates):
        return merged
    return separate


def _groups_of_poles(entries: Iterable[StateSpace]) -> tuple[Array, Array, list[float]]:
    """Return all poles folded into the upper half plane, the group of each, and the groups' rates.

    Poles that lie near each other form a group. One at zero takes the slowest other rate.
    """
    poles = np.concatenate([np.linalg.eigvals(entry.A) for entry in entries])
    poles = poles.real + 1j * abs(poles.imag)
    count, groups = connected_components(abs(poles[:, None] - poles) <= _NEAR * abs(poles))
    slowest = abs(poles[poles != 0]).min() if poles.any() else 1.0
    rates = [abs(poles[groups == group]).max() or slowest for group in range(count)]
    return poles, groups, rates


def _balanced(system: StateSpace) -> StateSpace:
    A, scaling = balanced(system.A)
    return StateSpace(A, system.B / scaling[:, None], system.C * scaling, system.D)


def _side_by_side(entries: dict[tuple[int, int], StateSpace], D: Array) -> StateSpace:
    """Return the system in which each entry (output, input) has states of its own."""
    outputs, inputs = np.eye(D.shape[0]), np.eye(D.shape[1])
    # Each list starts with an empty block, for a matrix whose entries are all constant.
    A = [np.zeros((0, 0))]
    B = [inputs[:0]]
    C = [outputs[:, :0]]
    for (i, j), entry in entries.items():
        A.append(entry.A)
        B.append(entry.B * inputs[j])
        C.append(outputs[:, [i]] * entry.C)
    return StateSpace(block_diag(*A), np.vstack(B), np.hstack(C), D)


def _part(entry: StateSpace, poles: Array, chosen: Array) -> StateSpace:
    """Return the term of an entry's partial fractions that has the chosen poles."""

    def is_chosen(real: float, imaginary: float) -> bool:
        return chosen[abs(poles - real - 1j * abs(imaginary)).argmin()]

    T, Z, k = schur(entry.A, sort=is_chosen)
    B, C = leading_coordinates(T, Z, k) @ entry.B, entry.C @ Z[:, :k]
    length = np.linalg.norm(B) or 1.0
    return StateSpace(T[:k, :k], B / length, C * length, np.zeros_like(entry.D))


def _unit_factors(sizes: Array) -> tuple[Array, Array]:
    """Return a factor for each row and column that brings all nonzero sizes nearest to one."""
    rows, columns = np.nonzero(sizes)
    incidence = np.hstack([np.eye(sizes.shape[0])[rows], np.eye(sizes.shape[1])[columns]])
    factors = np.exp(np.linalg.lstsq(incidence, -np.log(sizes[rows, columns]))[0])
    return factors[: sizes.shape[0], None], factors[sizes.shape[0] :]


def _merged(entries: dict[tuple[int, int], StateSpace], sizes: Array, rate: float) -> StateSpace:
    """Return the entries with only those states that the inputs reach and the outputs see."""
    by_output, by_input = _unit_factors(sizes)
    scaled = {
        (i, j): entry._replace(C=entry.C * by_output[i] * by_input[j] / rate)
        for (i, j), entry in entries.items()
    }
    A, B, C, D = _side_by_side(scaled, np.zeros_like(sizes))
    reached = krylov_space(A / rate, B, _NEGLIGIBLE)
    A, B, C = reached.T @ A @ reached, reached.T @ B, C @ reached
    seen = krylov_space(A.T / rate, C.T, _NEGLIGIBLE)
    return StateSpace(seen.T @ A @ seen, seen.T @ B / by_input, C @ seen * rate / by_output, D)


def _agree(parts: list[StateSpace], whole: StateSpace, rate: float) -> bool:
    """Say whether the parts add up to the whole at a rate, as far as their rounding allows."""
    terms = np.array([part.at(rate * _RAY) for part in parts])
    right = whole.at(rate * _RAY) - whole.D
    by_output, by_input = _unit_factors(abs(right))
    # An entry that is zero is judged against the others in its row and column.
    sizes = np.where(right == 0, 1 / (by_output * by_input), abs(right))
    allowed = _ALLOWED_CHANGE * sizes + _NEGLIGIBLE * abs(terms).sum(axis=0)
    return bool((abs(terms.sum(axis=0) - right) <= allowed).all())
