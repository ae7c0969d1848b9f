"""Pole placement that accepts any poles, complex or repeated. The feedback is u = -K w."""

from typing import Any

import numpy as np
from scipy.linalg import null_space, schur

from ...errors import ModelError
from ..arrays import Array, format_number, frozen
from .eigen import balanced

# scipy's defaults for its search: the change at which it has settled, and at most 30 sweeps.
_SETTLED = 1e-3
_SWEEPS = (2, 4, 8, 16, 30)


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
    candidates, basis = B[:, lengths > 0] / lengths[lengths > 0], np.zeros((order, 0))
    while candidates.size and basis.shape[1] < order:
        for _ in range(2):  # once is not enough when most of a candidate cancels
            candidates = candidates - basis @ (basis.T @ candidates)
        directions, sizes, _ = np.linalg.svd(candidates, full_matrices=False)
        new = directions[:, sizes > tolerance]
        basis = np.hstack([basis, new])
        candidates = A @ new / (np.linalg.norm(A, 2) or 1)
    if basis.shape[1] == order:
        return np.eye(order), np.zeros(0)
    rest = null_space(basis.T) if basis.size else np.eye(order)
    return scaling[:, None] * np.hstack([basis, rest]), np.linalg.eigvals(rest.T @ A @ rest)


def place(A: Array, B: Array, poles: Array) -> Array:
    """Return K that gives A - B K the poles, for a controllable pair.

    A mode that is already where it should be costs no gain.
    """
    modes = np.linalg.eigvals(A)
    agree = abs(poles[:, None] - modes) <= 1e-10 * abs(modes)
    agree &= (agree.sum(axis=0) == 1) & (agree.sum(axis=1, keepdims=True) == 1)
    stays, moved = np.asarray(agree.any(axis=0)), poles[~agree.any(axis=1)]
    if not len(moved):
        return np.zeros(B.T.shape)
    rest = np.eye(len(A))
    if stays.any():
        _, basis, count = schur(A, sort=lambda re, im: stays[abs(modes - re - 1j * im).argmin()])
        rest = basis[:, count:]
    return _place_all(rest.T @ A @ rest, rest.T @ B, moved) @ rest.T


def _place_all(A: Array, B: Array, poles: Array) -> Array:
    # Time and inputs are scaled to order one, because scipy's thresholds are absolute.
    rate = abs(poles).max()
    directions, sizes, mixing = np.linalg.svd(B / rate, full_matrices=False)
    rank = int(np.sum(sizes > 1e-10 * sizes[0]))
    A, B, poles = A / rate, directions[:, :rank], poles / rate
    alike = abs(poles[:, None] - poles) < 1e-4
    if alike.sum(axis=1).max() <= rank:
        try:
            gain = _place_robustly(A, B, np.real_if_close(poles))
        except ValueError:
            gain = np.zeros(B.T.shape)
        if np.allclose(np.poly(A - B @ gain), np.poly(poles), rtol=1e-8, atol=0):
            return mixing[:rank].T / sizes[:rank] @ gain
    return mixing[:rank].T / sizes[:rank] @ _place_by_deflation(A, B, poles)


def _place_robustly(A: Array, B: Array, poles: Array) -> Array:
    """Return scipy's gain, which makes the eigenvectors as nearly orthogonal as it can.

    That search warns if it does not settle, though its gain is good, and Python cannot silence a
    warning for one thread alone. So it gets its tolerance only once it is known to reach it.
    """
    from scipy.signal import place_poles  # slow to import

    with np.errstate(all="ignore"):
        for sweeps in _SWEEPS:
            trial = place_poles(A, B, poles, rtol=0, maxiter=sweeps)
            # scipy's own test for stopping, on real vectors in the place of each conjugate pair.
            volume = abs(np.linalg.det(trial.X)) / 2 ** np.sum(poles.imag > 0)
            if not trial.nb_iter > 0:  # there was nothing to choose
                break
            if trial.rtol < _SETTLED and volume > np.sqrt(np.finfo(float).eps):
                return place_poles(A, B, poles, rtol=_SETTLED, maxiter=sweeps).gain_matrix
    return trial.gain_matrix


def _place_by_deflation(A: Array, B: Array, poles: Array) -> Array:
    """Build a Schur form of A - B K one pole or pair at a time, each with a small gain.

    This needs no full set of eigenvectors, so a pole may repeat more often than B has columns.
    """
    gain, rest = np.zeros(B.T.shape), np.eye(len(A))
    for pole in poles[poles.imag >= 0]:
        size = rest.shape[1]
        shifted = rest.T @ (A - B @ gain) @ rest - (pole if pole.imag else pole.real) * np.eye(size)
        pairs = np.linalg.svd(np.hstack([shifted, -rest.T @ B]))[2][size:].conj().T
        options = (pairs @ np.linalg.svd(pairs[:size])[2].conj().T).T
        if pole.imag:
            # The real and imaginary parts must span a plane; a mix of two options may be needed.
            mixed = [*options, options[0] + 1j * options[1 % len(options)]]
            planes = [np.c_[v.real, v.imag] / np.linalg.norm(v) for v in mixed]
            best = max(planes, key=lambda plane: np.linalg.svd(plane[:size])[1][-1])
        else:
            best = options[0][:, None]
        gain = gain + best[size:] @ np.linalg.pinv(best[:size]) @ rest.T
        rest = rest @ np.linalg.svd(best[:size])[0][:, best.shape[1] :]
    return gain
