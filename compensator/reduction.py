"""Smaller models for the observer: the slow modes exactly, and a few states for all the others."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import block_diag

from ..numerics.arrays import Array
from ..numerics.linalg.slow_modes import SlowModes, shift_for
from .tuning.youla import Family


def _krylov(step: Array, start: Array, count: int) -> Array:
    """Return `count` orthonormal columns that span step @ start, step @ step @ start, and so on."""
    basis = np.zeros((len(step), 0))
    while basis.shape[1] < count:
        basis = np.linalg.qr(np.hstack([basis, step @ start]))[0]
        start = basis[:, -start.shape[1] :]
    return basis[:, :count]


def reduced_families(family: Family, assigned: Array) -> Iterator[Family]:
    """Yield families of growing order, for gains that act on the slow modes alone.

    The fast modes only have to predict y, and what counts is their transfer matrix near the
    slowest assigned eigenvalue. So they are replaced by a model with the same first derivatives
    there; truncating by Hankel singular values would spend its accuracy elsewhere.
    """
    A, B, C, K, L = family.A, family.B, family.C, family.K, family.L
    slowest = assigned.real.max()
    modes = SlowModes(A, shift_for(A, -slowest))
    for count in filter(modes.is_gap, range(1, len(A))):
        V = np.hstack([modes.subspace(count), modes.subspace(count, fast=True)])
        W = np.linalg.inv(V)
        if (
            max(
                np.linalg.norm(K @ V[:, count:]) / (np.linalg.norm(K) or 1),
                np.linalg.norm(W[count:] @ L) / (np.linalg.norm(L) or 1),
            )
            < 1e-7
        ):
            break
    else:
        return
    slow, fast = (V[:, :count], W[:count]), (V[:, count:], W[count:])
    A_slow, A_fast = (left @ A @ right for right, left in (slow, fast))
    B_fast, C_fast = fast[1] @ B, C @ fast[0]
    step = np.linalg.inv(slowest * np.eye(len(A_fast)) - A_fast)
    n_inputs, n_outputs = B.shape[1], len(C)
    stride = min(n_inputs, n_outputs)
    for order in range(0, len(A_fast) - stride + 1, stride):
        right, left = _krylov(step, B_fast, order), _krylov(step.T, C_fast.T, order).T
        left = np.linalg.lstsq(left @ right, left)[0] if order else left
        yield Family(
            block_diag(A_slow, left @ A_fast @ right),
            np.vstack([slow[1] @ B, left @ B_fast]),
            np.hstack([C @ slow[0], C_fast @ right]),
            np.hstack([K @ slow[0], np.zeros((n_inputs, order))]),
            np.vstack([slow[1] @ L, np.zeros((order, n_outputs))]),
            family.sample_time,
        )
