"""A compensator's matrices as its C code has them, and the form in which they bear floats."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.linalg import schur
from scipy.linalg.lapack import dtrsen

from ...numerics.arrays import Array
from ...numerics.systems.transfer_matrix import transfer_to_states
from ...numerics.systems.truncation import balanced_maps
from .precision import SINGLE

if TYPE_CHECKING:
    from ..compensator import Compensator

_FREQUENCIES_PER_DECADE = 12
_ON_ONE = 1e-11  # the rounding of doubles moves the pole of an integrator by less than this
_SPEEDS = 40  # into so many classes, about a factor of two apart, the modes are sorted


class Terms(NamedTuple):
    """xi += A_change xi + B v and u = C xi + D v, where v holds y - r and then r.

    So an integrator reads nothing but y - r, and rounding keeps it exact. The last `copies` states
    are the last v, and for those A_change and C read the step from there to the present v. The two
    maps lead from the compensator's own states to these, and back.
    """

    A_change: Array
    B: Array
    C: Array
    D: Array
    to_states: Array
    from_states: Array
    copies: int = 0

    def without_steps(self) -> tuple[Array, Array, Array, Array]:
        """Return A_change, B, C and D that read all states as they are."""
        first = len(self.A_change) - self.copies
        signs = np.where(np.arange(len(self.A_change)) < first, 1, -1)
        from_v = np.eye(self.copies, self.B.shape[1])
        B, D = self.B + self.A_change[:, first:] @ from_v, self.D + self.C[:, first:] @ from_v
        return self.A_change * signs, B, self.C * signs, D


def set_point_places(control: Compensator) -> list[int]:
    """Return the entries of y that have a set-point. There are none if it can take none."""
    return [] if control.B_reference is None else list(control.held or range(control.sizes[1]))


def set_point_in_y(control: Compensator) -> Array:
    """Return the matrix that puts each set-point in the place of its entry of y."""
    return np.eye(control.sizes[1])[:, set_point_places(control)]


def terms_of(control: Compensator) -> Terms:
    """Return the terms of a sampled compensator, in its own states."""
    held, same = set_point_in_y(control), np.eye(control.order)
    B, D = (
        of_y if of_r is None else np.hstack([of_y, of_y @ held + of_r])
        for of_y, of_r in [(control.B, control.B_reference), (control.D, control.D_reference)]
    )
    return Terms(control.A - same, B, control.C, D, same, same)


def compensator_of(terms: Terms, like: Compensator) -> Compensator:
    """Return the compensator that some terms stand for."""
    A_change, B_of_v, C, D_of_v = terms.without_steps()
    held = set_point_in_y(like)
    B, B_of_r = np.split(B_of_v, [len(held)], axis=1)
    D, D_of_r = np.split(D_of_v, [len(held)], axis=1)
    return replace(
        like,
        A=np.eye(len(A_change)) + A_change,
        B=B,
        C=C,
        D=D,
        B_applied=terms.to_states @ like.B_applied,
        B_reference=B_of_r - B @ held if held.size else None,
        D_reference=D_of_r - D @ held if held.size else None,
        C_expected=None,
    )


def points_on_circle(A_change: Array) -> Array:
    """Return values of z - 1, from below the slowest mode to the highest frequency."""
    slowest = max(abs(np.linalg.eigvals(A_change)).min(initial=1), _ON_ONE) / 10
    count = int(_FREQUENCIES_PER_DECADE * np.log10(np.pi / slowest))
    return np.expm1(1j * np.geomspace(slowest, np.pi, count))


def _balancing(control: Compensator) -> tuple[Array, Array]:
    """Return the maps to and from states whose terms cancel little in any sum.

    They are balanced for the controller while u is set for it, when it is always stable. Each
    decade counts alike, and so does each signal.
    """
    terms, applied = terms_of(control), control.B_applied
    watching = terms.A_change - applied @ terms.C
    read = np.vstack([terms.C, *([] if control.C_expected is None else [control.C_expected])])
    points = points_on_circle(watching)
    reached = transfer_to_states(
        watching, np.hstack([terms.B - applied @ terms.D, applied]), points
    )
    seen = transfer_to_states(watching.T, read.T, points)
    gains = abs(read @ reached).max(axis=0)
    of_inputs = gains[: len(terms.C)].max(axis=0)
    of_inputs[of_inputs == 0] = 1
    of_outputs = (gains / of_inputs).max(axis=1)
    of_outputs[of_outputs == 0] = 1
    left, right = balanced_maps(list(reached / of_inputs), list(seen / of_outputs))
    return (left, right) if len(left) else (terms.to_states, terms.from_states)


def _fastest_first(A_change: Array) -> tuple[Array, Array]:
    """Return a triangular form whose modes grow slower from row to row, and the rotation to it.

    A slow state then reads no fast one, whose large terms would drown its small change.
    """
    T, rotation = schur(A_change)
    for speed in np.geomspace(1, _ON_ONE, _SPEEDS):
        beside = np.diag(T, 1) * np.diag(T, -1)  # not zero within a complex pair
        squares = np.diag(T) ** 2 - np.append(beside, 0) - np.append(0, beside)
        T, rotation = dtrsen(squares > speed**2, T, rotation, job="N")[:2]
    return T, rotation


def well_conditioned(control: Compensator) -> Terms:
    """Return the terms in states that bear rounding, of which the last are exact integrators."""
    old, (left, right) = terms_of(control), _balancing(control)
    A_change, rotation = _fastest_first(left @ old.A_change @ right)
    left, right = rotation.T @ left, right @ rotation
    first = len(left) - np.count_nonzero(abs(np.linalg.eigvals(old.A_change)) < _ON_ONE)
    A_change[first:], B = 0, left @ old.B
    integrated = B[first:]
    integrated[abs(integrated) < SINGLE.rounding * abs(integrated).max(axis=1, keepdims=True)] = 0
    return Terms(A_change, B, old.C @ right, old.D, left, right)


def reading_steps(terms: Terms, rate: float) -> Terms:
    """Return terms whose modes read the steps of v, as far as they are faster than a rate.

    The rate is for one sample. Each state loses M times the last v, where M v is its response to a
    v that grows at that rate. So a fast mode is nearly zero while v stands still.
    """
    A_change, B, C, D, to_states, from_states, _ = terms
    n, copies = B.shape
    M = np.zeros(B.shape)
    moving = np.flatnonzero(A_change.any(axis=1))  # integrators stay as they are
    own = A_change[np.ix_(moving, moving)]
    M[moving] = np.linalg.solve(rate * np.eye(len(own)) - own, B[moving])
    return Terms(
        np.block([[A_change, -M - A_change @ M], [np.zeros((copies, n)), np.eye(copies)]]),
        np.pad(B + A_change @ M, [(0, copies), (0, 0)]),
        np.hstack([C, -C @ M]),
        D + C @ M,
        np.pad(to_states, [(0, copies), (0, 0)]),
        np.hstack([from_states, from_states @ M]),
        copies,
    )
