"""The target PDE's eigenvalues, and the choice of eigenvalues that keep clear of others."""

from itertools import count

import numpy as np

from ...blocks.block import with_fields
from ...blocks.distributed.diffusing import ends_of
from ...blocks.distributed.ends import End
from ...blocks.distributed.galerkin import FieldPart
from ...blocks.distributed.parabolic import ParabolicPDE, drift_of
from ...errors import DesignWarning, warn
from ...numerics.arrays import Array, format_number
from ...numerics.functions.bases import LegendreBasis
from ..step import Condition, terms_of
from .roles import Roles

_SIZE = 32


def _own_matrices(pde: ParabolicPDE) -> Array:
    """Return each component's symmetric matrix, without its coupling to the others."""
    A = FieldPart(pde, LegendreBasis(_SIZE, pde.length)).A
    return np.einsum("iaib->iab", A.reshape(pde.size, _SIZE, pde.size, _SIZE))


def diffusion_modes(pde: ParabolicPDE) -> Array:
    """Return, a row for each component, the eigenvalues of Lambda x_zz with the target's ends."""
    left, right = (End(np.zeros(pde.size), end.dirichlet) for end in ends_of(pde).values())
    nothing = 0 * pde.reaction
    bare = with_fields(
        pde, reaction=nothing, advection=nothing, divergence=False, left_bc=left, right_bc=right
    )
    modes = np.linalg.eigvalsh(_own_matrices(bare))[:, ::-1][:, : _SIZE // 2]
    modes[~(left.dirichlet | right.dirichlet), 0] = 0  # the constant, free of rounding
    return modes


def target_spectrum(pde: ParabolicPDE, mu: Array) -> Array:
    """Return the eigenvalues of the target PDE, the slowest first."""
    return np.sort((diffusion_modes(pde) - mu[:, None]).ravel())[::-1]


def current_mu(roles: Roles) -> Array:
    """Return mu of a PDE whose reaction is already -diag(mu), as it is after backstepping."""
    pde = roles.pde
    mu = -pde.reaction.diagonal(0.0)
    varying = abs(pde.reaction.derivative().magnitude).max() * pde.length > 1e-12 * abs(mu).max()
    plain = not varying and pde.reaction.is_diagonal and not drift_of(pde).magnitude.any()
    if not plain or ((mu <= 0).any() and target_spectrum(pde, mu)[0] >= 0):
        raise roles.missing(
            f"the reaction of '{pde.name}' to be a constant -mu",
            "found the plant's own",
            f"Put {terms_of(roles.step).kernel_step} before it.",
        )
    return mu


def gap(values: Array, others: Array) -> Array:
    """Return each value's distance from the nearest of the others, relative to its own size."""
    distances = abs(np.asarray(values)[:, None] - others).min(axis=1, initial=np.inf)
    return np.asarray(distances / np.maximum(abs(values), 1e-300))


def choose_mu(pde: ParabolicPDE, decay_rate: float, zeros: Array) -> Array:
    """Return for each component the least mu that gives `decay_rate` and is clear of the zeros.

    A component that is faster by itself keeps its rate: slowing it down would cost robustness.
    The rates differ, because equal ones make a defective eigenvalue, which small errors move far.
    """
    modes, own = diffusion_modes(pde), -np.linalg.eigvalsh(_own_matrices(pde))[:, -1]
    wanted, mu, rate = np.maximum(own, decay_rate), np.zeros(pde.size), -np.inf
    for i in np.argsort(wanted, kind="stable"):
        rate = max(wanted[i], rate + 0.4 * decay_rate, 1.05 * rate)
        while abs(modes[i, :, None] - modes[i, 0] - rate - zeros).min(initial=np.inf) < 0.05 * rate:
            rate *= 1.02
        mu[i] = rate + modes[i, 0]
    return mu


def pole_rate(decay_rate: float | None, mu: Array, target: Array) -> float:
    """Return the rate that chosen poles are to beat: the one asked for, or else mu."""
    return decay_rate or float(mu.min() if mu.min() > 0 else -target[0])


def choose_poles(modes: Array, rate: float, avoid: Array) -> Array:
    """Return poles a little faster than `rate` and clear of `avoid`, in place of the slow modes.

    A mode that is fast enough stays: slowing it down would cost gain and robustness.
    """
    fast = modes[(modes.real < -1.1 * rate) & (gap(modes, avoid) > 0.01)]
    poles = [mode for mode in fast if np.sum(abs(fast - mode) < 1e-3 * abs(mode)) == 1]
    while len(poles) < len(modes):
        # Well-damped pairs lie further apart than real poles of the same speed, and so are
        # thousands of times less sensitive.
        pattern = np.array([1 + 0.5j, 1 - 0.5j] if len(modes) - len(poles) > 1 else [1])
        options = (-rate * 1.2 * 1.04**k * pattern for k in count())
        poles += list(
            next(p for p in options if gap(p, np.concatenate([avoid, poles])).min() > 0.1)
        )
    return np.array(poles, dtype=complex)


def check_theorem(roles: Roles, name: str, poles: Array, target: Array) -> Condition:
    """Warn if an ODE's eigenvalue is also one of the target PDE's."""
    theorem = terms_of(roles.step).theorem
    for pole in poles[gap(poles, target) < 1e-6]:
        statement = (
            f"The pole {format_number(pole)} of block '{name}' is also an eigenvalue of the target "
            "PDE. The loop is still stable, but this multiple eigenvalue is sensitive and adds a "
            "factor t to the decay. Move the pole or mu."
        )
        warn(f"{theorem} does not apply. {statement}", DesignWarning)
        return Condition(theorem, statement, holds=False)
    return Condition(theorem, f"No pole of '{name}' is an eigenvalue of the target PDE.")
