"""Sylvester equations with one small matrix, and the initial value problem that leads to one."""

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
    diffusion: Profile, reaction: Profile, F: Array, forcing: Profile, value: Array, slope: Array
) -> Profile:
    """Solve Lambda N'' + A N - N F + forcing = 0 for N, given N(0) and N'(0).

    The unknown is N'', so that the initial values hold exactly and nothing is differentiated.
    """
    length = diffusion.length
    size = len(value)
    # N is this line plus the double integral of N''. The equation is imposed at Gauss points.
    line = constant(value, length) + constant(slope, length).antiderivative()
    rest = line @ F - reaction @ line - forcing
    for terms in _TERMS:
        t = legendre.gauss(terms)[0]
        twice = legendre.integration(terms + 1) @ legendre.integration(terms) * length**2
        integrated = legendre.values(t, terms + 2) @ twice
        P = np.einsum("zij,zk->izjk", diffusion(t * length), legendre.values(t, terms))
        P += np.einsum("zij,zk->izjk", reaction(t * length), integrated)
        R = rest(t * length).swapaxes(0, 1).reshape(size * terms, -1)
        X = solve_sylvester(P.reshape(len(R), -1), np.kron(np.eye(size), integrated), F, R)
        series = X.reshape(size, terms, -1).swapaxes(0, 1)
        if abs(series[-_TAIL:]).max() <= _ACCURACY * abs(series).max():
            break
    return trimmed(line + from_series(series, length).antiderivative().antiderivative())
