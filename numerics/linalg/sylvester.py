"""Sylvester equations with one small matrix, and the initial value problem that leads to one."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import schur

from ..arrays import Array
from ..functions import legendre
from ..functions.profile import Profile, constant, from_series, trimmed
from .eigen import balanced

# The series is doubled until its tail is this small beside its largest coefficient, which is near
# rounding. The tail has three coefficients, since every second one may be zero by symmetry.
_TERMS = (40, 80, 160)
_ACCURACY = 1e-12
_TAIL = 3


def solve_sylvester(P: Array, Q: Array, F: Array, R: Array) -> Array:
    """Solve P X - Q X F = R for a small F.

    Only F is made triangular. A Schur form of a stiff P would spread its rounding errors over
    the smooth part of X.
    """
    F, scaling = balanced(F)
    triangle, rotation = schur(F, output="complex")
    X = (R * scaling) @ rotation
    for k in range(len(F)):
        known = X[:, k] + Q @ (X[:, :k] @ triangle[:k, k])
        X[:, k] = np.linalg.solve(P - triangle[k, k] * Q, known)
    return np.asarray((X @ rotation.conj().T).real / scaling)


def solve_initial_value_problem(
    leading: Profile, reaction: Profile, F: Array, forcing: Profile, initial: Sequence[Array]
) -> Profile:
    """Solve leading N^(k) + A N - N F + forcing = 0 for N, given the k values N(0), N'(0), ...

    The unknown is N^(k), so that the initial values hold exactly and nothing is differentiated.
    """
    length, size = leading.length, len(initial[0])

    def integrated(highest: Profile) -> Profile:
        for value in reversed(initial):
            highest = highest.antiderivative() + constant(value, length)
        return highest

    # N is this polynomial plus the k-fold integral of N^(k). The equation holds at Gauss points.
    first = trimmed(integrated(constant(0 * initial[0], length)))
    rest = first @ F - reaction @ first - forcing
    for terms in _TERMS:
        t, integration = legendre.gauss(terms)[0], np.eye(terms)
        for _ in initial:
            integration = legendre.integration(len(integration)) @ integration * length
        values = legendre.values(t, len(integration)) @ integration
        P = np.einsum("zij,zk->izjk", leading(t * length), legendre.values(t, terms))
        P += np.einsum("zij,zk->izjk", reaction(t * length), values)
        R = rest(t * length).swapaxes(0, 1).reshape(size * terms, -1)
        X = solve_sylvester(P.reshape(len(R), -1), np.kron(np.eye(size), values), F, R)
        series = X.reshape(size, terms, -1).swapaxes(0, 1)
        if abs(series[-_TAIL:]).max() <= _ACCURACY * abs(series).max():
            break
    return trimmed(integrated(from_series(series, length)))
