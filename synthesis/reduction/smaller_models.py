"""Smaller models for the observer, which keep what its gains act on."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ...controllers.compensator import rate_operator
from ...numerics.arrays import Array
from ...numerics.linalg.slow_modes import SlowModes, shift_for
from ...numerics.systems.truncation import balancing
from ..tuning.youla import Family

# A gain is taken not to act on some modes if its fraction on them is below this: rounding, made
# larger by the change to the modes' coordinates.
_NEGLIGIBLE = 1e-7
_FREQUENCIES = 60  # at which a truncation weighs the states


class _Modes(NamedTuple):
    """Some modes of a model: its state is `right` times theirs, and theirs is `left` times it."""

    right: Array
    left: Array


def reduced_families(family: Family, assigned: Array) -> Iterator[Family]:
    """Yield families of growing order, for gains that act on the slow modes alone.

    The fast modes only have to predict y, and what counts is their transfer matrix near the
    slowest assigned eigenvalue. So they are replaced by a model with the same first derivatives
    there; truncating by Hankel singular values would spend its accuracy elsewhere.
    """
    slowest = assigned.real.max()
    split = _slow_and_fast(family, -slowest)
    if split is None:
        return
    slow, fast = split
    A, B, C, K, L = family.A, family.B, family.C, family.K, family.L
    A_slow = slow.left @ A @ slow.right
    A_fast = fast.left @ A @ fast.right
    B_fast = fast.left @ B
    C_fast = C @ fast.right
    resolvent = np.linalg.inv(slowest * np.eye(len(A_fast)) - A_fast)

    n_inputs, n_outputs = B.shape[1], len(C)
    stride = min(n_inputs, n_outputs)
    for order in range(0, len(A_fast) - stride + 1, stride):
        right = _krylov(resolvent, B_fast, order)
        left = _krylov(resolvent.T, C_fast.T, order).T
        if order:
            left = np.linalg.lstsq(left @ right, left)[0]  # so that left @ right = I
        yield Family(
            block_diag(A_slow, left @ A_fast @ right),
            np.vstack([slow.left @ B, left @ B_fast]),
            np.hstack([C @ slow.right, C_fast @ right]),
            np.hstack([K @ slow.right, np.zeros((n_inputs, order))]),
            np.vstack([slow.left @ L, np.zeros((order, n_outputs))]),
            family.sample_time,
            family.delay,
            family.low_pass,
        )


def truncated_families(family: Family, assigned: Array) -> Iterator[Family]:
    """Yield families of growing order, for gains that act on all modes, as they do on waves.

    The observer is a stable system from u and y to the law and the expected y. It is truncated in
    balanced states.
    """
    A, B, C, K, L = family.A, family.B, family.C, family.K, family.L
    highest = np.pi / family.sample_time if family.sample_time else abs(np.linalg.eigvals(A)).max()
    omega = np.append(0, np.geomspace(-assigned.real.max(), highest, _FREQUENCIES))
    s = rate_operator(1j * omega, family.sample_time)
    # The loop gain falls with the frequency, so each decade counts alike.
    widths = np.ones(len(s))
    left, right = balancing(A - L @ C, np.hstack([B, L]), np.vstack([K, C]), s, widths)
    for order in range(1, len(left) + 1):
        W, V = left[:order], right[:, :order]
        yield replace(family, A=W @ A @ V, B=W @ B, C=C @ V, K=K @ V, L=W @ L)


def _slow_and_fast(family: Family, rate: float) -> tuple[_Modes, _Modes] | None:
    """Return the fewest slow modes that K and L act on, and the others. None if they act on all."""
    A, K, L = family.A, family.K, family.L
    modes = SlowModes(A, shift_for(A, rate))
    for count in range(1, len(A)):
        if not modes.is_gap(count):
            continue
        right = np.hstack([modes.subspace(count), modes.subspace(count, fast=True)])
        left = np.linalg.inv(right)
        slow = _Modes(right[:, :count], left[:count])
        fast = _Modes(right[:, count:], left[count:])
        if _is_negligible(K @ fast.right, K) and _is_negligible(fast.left @ L, L):
            return slow, fast
    return None


def _is_negligible(part: Array, whole: Array) -> bool:
    return bool(np.linalg.norm(part) <= _NEGLIGIBLE * np.linalg.norm(whole))


def _krylov(step: Array, start: Array, count: int) -> Array:
    """Return `count` orthonormal columns that span step @ start, step @ step @ start, and so on."""
    basis = np.zeros((len(step), 0))
    while basis.shape[1] < count:
        basis = np.linalg.qr(np.hstack([basis, step @ start]))[0]
        start = basis[:, -start.shape[1] :]
    return basis[:, :count]
