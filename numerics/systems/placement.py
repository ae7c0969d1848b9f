"""Pole placement that accepts any poles, complex or repeated. The feedback is u = -K w."""

from typing import Any

import numpy as np
from scipy.linalg import null_space, schur

from ...errors import ModelError
from ..arrays import Array, format_number, frozen
from ..linalg.eigen import balanced
from ..linalg.krylov import krylov_space
from .robust_placement import place_robustly

# A mode within this fraction of a pole is at that pole, but for rounding.
_IN_PLACE = 1e-10
# An input direction below this fraction of the strongest is a mix of the others.
_DEPENDENT_INPUT = 1e-10
# Poles closer than this fraction of the fastest count as repeated: their eigenvectors nearly agree.
_REPEATED = 1e-4
# The robust gain is taken if it gives the characteristic polynomial to half the digits of a double.
_PLACED = 1e-8


def as_poles(value: Any, what: str) -> Array:
    """Return stable poles that come in conjugate pairs."""
    try:
        poles = np.atleast_1d(np.array(value, dtype=complex))
    except (TypeError, ValueError):
        raise ModelError(f"{what} must be a list of numbers, but is {value!r}.") from None
    if poles.ndim > 1 or not np.isfinite(poles).all():
        raise ModelError(f"{what} must be a flat list of finite numbers, but is {value!r}.")
    for pole in poles:
        if pole.real >= 0:
            raise ModelError(
                f"{what} must be stable, but the real part of "
                f"{format_number(pole)} is not negative."
            )
        if np.sum(poles == pole) != np.sum(poles == pole.conjugate()):
            raise ModelError(
                f"{what} holds {format_number(pole)} without its conjugate. "
                f"Add {format_number(pole.conjugate())}."
            )
    return frozen(poles)


def split_reachable(A: Array, B: Array, tolerance: float = 1e-8) -> tuple[Array, Array]:
    """Return coordinates w = V v with the reachable states first, and the modes that stay fixed."""
    order = len(A)
    A, scaling = balanced(A)
    B = B / scaling[:, None]
    lengths = np.linalg.norm(B, axis=0)
    inputs = B[:, lengths > 0] / lengths[lengths > 0]
    basis = krylov_space(A / (np.linalg.norm(A, 2) or 1), inputs, tolerance)
    if basis.shape[1] == order:
        return np.eye(order), np.zeros(0)
    rest = null_space(basis.T) if basis.size else np.eye(order)
    return scaling[:, None] * np.hstack([basis, rest]), np.linalg.eigvals(rest.T @ A @ rest)


def place(A: Array, B: Array, poles: Array) -> Array:
    """Return K that gives A - B K the poles, for a controllable pair.

    A mode that is already where it should be costs no gain.
    """
    modes = np.linalg.eigvals(A)
    agree = abs(poles[:, None] - modes) <= _IN_PLACE * abs(modes)
    # Only a simple mode stays, and only for a simple pole.
    agree &= (agree.sum(axis=0) == 1) & (agree.sum(axis=1, keepdims=True) == 1)
    stays = np.asarray(agree.any(axis=0))
    moved = poles[~agree.any(axis=1)]
    if len(moved) == 0:
        return np.zeros(B.T.shape)
    rest = np.eye(len(A))
    if stays.any():
        _, basis, count = schur(A, sort=lambda re, im: stays[abs(modes - re - 1j * im).argmin()])
        rest = basis[:, count:]
    return _place_all(rest.T @ A @ rest, rest.T @ B, moved) @ rest.T


def _place_all(A: Array, B: Array, poles: Array) -> Array:
    """Move every mode: by the robust method where it works, and else by deflation."""
    # Time and inputs are scaled to order one, because that method's thresholds are absolute.
    rate = abs(poles).max()
    directions, sizes, mixing = np.linalg.svd(B / rate, full_matrices=False)
    rank = int(np.sum(sizes > _DEPENDENT_INPUT * sizes[0]))
    to_inputs = mixing[:rank].T / sizes[:rank]
    A = A / rate
    B = directions[:, :rank]
    poles = poles / rate
    repeats = (abs(poles[:, None] - poles) < _REPEATED).sum(axis=1)
    if repeats.max() <= rank:
        try:
            gain = place_robustly(A, B, np.real_if_close(poles))
        except np.linalg.LinAlgError:
            gain = np.zeros(B.T.shape)
        if np.allclose(np.poly(A - B @ gain), np.poly(poles), rtol=_PLACED, atol=0):
            return to_inputs @ gain
    return to_inputs @ _place_by_deflation(A, B, poles)


def _place_by_deflation(A: Array, B: Array, poles: Array) -> Array:
    """Build a Schur form of A - B K one pole or pair at a time, each with a small gain.

    This needs no full set of eigenvectors, so a pole may repeat more often than B has columns.
    """
    gain = np.zeros(B.T.shape)
    rest = np.eye(len(A))  # spans the states whose poles are not yet placed
    for pole in poles[poles.imag >= 0]:
        states, inputs = _eigenvector_and_input(rest.T @ (A - B @ gain) @ rest, rest.T @ B, pole)
        gain = gain + inputs @ np.linalg.pinv(states) @ rest.T
        rest = rest @ np.linalg.svd(states)[0][:, states.shape[1] :]
    return gain


def _eigenvector_and_input(A: Array, B: Array, pole: complex) -> tuple[Array, Array]:
    """Return x and a small u with (A - pole) x = B u, so that K x = u places the pole.

    They are single columns for a real pole, and the real and imaginary parts for a complex one.
    """
    size = len(A)
    is_real = pole.imag == 0
    shifted = A - (pole.real if is_real else pole) * np.eye(size)
    solutions = np.linalg.svd(np.hstack([shifted, -B]))[2][size:].conj().T
    # Each option is a vector [x, u] of length one. The first has the longest x.
    options = (solutions @ np.linalg.svd(solutions[:size])[2].conj().T).T
    if is_real:
        best = options[0][:, None]
    else:
        # The real and imaginary parts must span a plane; a mix of two options may be needed.
        second = options[1] if len(options) > 1 else options[0]
        mixed = [*options, options[0] + 1j * second]
        planes = [np.column_stack([v.real, v.imag]) / np.linalg.norm(v) for v in mixed]
        best = max(planes, key=lambda plane: np.linalg.svd(plane[:size])[1][-1])
    return best[:size], best[size:]
