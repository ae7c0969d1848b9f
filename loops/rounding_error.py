"""Estimate how far y moves if a sampled compensator computes with floats."""

from typing import NamedTuple

import numpy as np

from ..controllers.compensator import held_places
from ..controllers.export.precision import SINGLE
from ..controllers.export.terms import Terms, points_on_circle, set_point_in_y, terms_of
from ..numerics.arrays import Array
from ..numerics.systems.transfer_matrix import transfer_to_states
from .loop import Loop


class _Paths(NamedTuple):
    """Transfer matrices of a closed loop, frequency first. They are the same for any `Terms`."""

    points: Array  # z - 1 at each frequency
    to_v: Array  # from the set-point, or else from an offset in y, to what the controller reads
    from_u: Array  # from a disturbance of u to the held outputs
    from_y: Array  # from an error in each held output to itself


def rounding_errors(loop: Loop, candidates: list[Terms]) -> Array:
    """Return the error of y for each form of a loop's compensator.

    It is the error after a unit step of the set-point, or else of an offset in y. Each term of each
    sum in the C code has a rounding error of its own, and so has y. These are disturbances, whose
    effects on y add in squares.
    """
    paths = _paths_of(loop)
    return SINGLE.rounding * np.array([_amplification(terms, paths) for terms in candidates])


def _paths_of(loop: Loop) -> _Paths:
    control, terms = loop.compensator, terms_of(loop.compensator)
    in_y, held = set_point_in_y(control), held_places(control)
    points = points_on_circle(terms.A_change - control.B_applied @ terms.C)
    G, C = loop.responses(abs(np.angle(1 + points)) / (control.sample_time or 1))
    S = np.linalg.inv(np.eye(len(in_y)) - G @ C)
    to_v = S[..., held]
    if in_y.size:  # v is y - r, and then r
        B, D = terms.B[:, len(in_y) :], terms.D[:, len(in_y) :]
        r_to_u = terms.C @ transfer_to_states(terms.A_change, B, points) + D
        r = np.broadcast_to(np.eye(len(held)), (len(points), len(held), len(held)))
        to_v = np.concatenate([S @ (G @ r_to_u - in_y), r], axis=1)
    return _Paths(points, to_v, (S @ G)[:, held], (S @ G @ C)[:, held, held])


def _amplification(terms: Terms, paths: _Paths) -> float:
    """Return the error of y, as a multiple of the relative error of one rounding."""
    points, v, from_u, from_y = paths
    A_change, B, C, _ = terms.without_steps()
    states = transfer_to_states(A_change, B, points) @ v
    first_copy = len(A_change) - terms.copies
    states[:, first_copy:] = v[:, : terms.copies] - states[:, first_copy:]  # as the code reads them

    # From here on, all sizes are squares.
    signals = abs(np.concatenate([states, v], axis=1)) ** 2
    # The error of a term that stays large is noise, which comes at every frequency.
    signals = np.maximum(signals, signals[0])
    in_changes = np.hstack([terms.A_change, terms.B]) ** 2 @ signals
    in_u = np.hstack([terms.C, terms.D]) ** 2 @ signals
    from_changes = from_u @ transfer_to_states(A_change.T, C.T, points).swapaxes(1, 2)
    in_y = abs(from_changes) ** 2 @ in_changes + abs(from_u) ** 2 @ in_u
    return float(np.sqrt((in_y.diagonal(axis1=1, axis2=2) + abs(from_y) ** 2).max()))
