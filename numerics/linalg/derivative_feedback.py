"""Turn feedback of a state's time derivatives into feedback of the state."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array


def rate_feedback(A: Array, B: Array, gains: Sequence[Array]) -> Array:
    """Return Y such that v = Y A X solves X' = A X + B v, v = sum_j gains[j] X^(j + 1)."""
    closed = A
    solved = np.zeros_like(B.T)
    # Each pass settles one more derivative of the loop that the answer itself closes.
    for _ in gains:
        on_rate = np.zeros(B.T.shape)
        for gain in reversed(gains):
            on_rate = on_rate @ closed + gain
        solved = np.linalg.solve(np.eye(len(on_rate)) - on_rate @ B, on_rate)
        closed = A + B @ solved @ A
    return solved
