"""Estimate how far y moves if a sampled compensator computes with floats."""

import numpy as np

from ..controllers.compensator import held_places
from ..controllers.export.precision import SINGLE
from ..controllers.export.terms import Terms, points_on_circle, responses, set_point_in_y, terms_of
from ..numerics.arrays import Array
from .loop import Loop


def rounding_errors(loop: Loop, candidates: list[Terms]) -> Array:
    """Return the error of y for each form of a loop's compensator.

    It is the error after a unit step of the set-point, or else of an offset in y. Each term of each
    sum in the C code has a rounding error of its own, and so has y. These are disturbances, whose
    effects on y add in squares.
    """
    control, own = loop.compensator, terms_of(loop.compensator)
    held, places = set_point_in_y(control), held_places(control)
    points = points_on_circle(own.A_change - control.B_applied @ own.C)
    G, C = loop.responses(abs(np.angle(1 + points)) / (control.sample_time or 1))
    S = np.linalg.inv(np.eye(len(held)) - G @ C)
    v = S[..., places]
    if held.size:
        of_r = slice(len(held), None)
        from_r = own.C @ responses(own.A_change, own.B[:, of_r], points) + own.D[:, of_r]
        r = np.broadcast_to(np.eye(len(places)), (len(points), len(places), len(places)))
        v = np.concatenate([S @ (G @ from_r - held), r], axis=1)
    from_u, from_y = (S @ G)[:, places], abs((S @ G @ C)[:, places, places]) ** 2

    def error(terms: Terms) -> float:
        A_change, B, to_u, _ = terms.without_steps()
        states = responses(A_change, B, points) @ v
        first = len(A_change) - terms.copies
        states[:, first:] = v[:, : terms.copies] - states[:, first:]
        signals = abs(np.concatenate([states, v], axis=1)) ** 2
        # The error of a term that stays large is noise, which comes at every frequency.
        signals = np.maximum(signals, signals[0])
        in_changes = np.hstack([terms.A_change, terms.B]) ** 2 @ signals
        in_u = np.hstack([terms.C, terms.D]) ** 2 @ signals
        from_changes = from_u @ responses(A_change.T, to_u.T, points).swapaxes(1, 2)
        squares = abs(from_changes) ** 2 @ in_changes + abs(from_u) ** 2 @ in_u
        return float(np.sqrt((squares.diagonal(axis1=1, axis2=2) + from_y).max()))

    return SINGLE.rounding * np.array([error(terms) for terms in candidates])
