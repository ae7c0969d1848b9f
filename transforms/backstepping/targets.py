"""The target PDE, x_t = Lambda x_zz - mu x or x_t = -V x_z: its eigenvalues, and its mu."""

from typing import NamedTuple

import numpy as np

from ...blocks.distributed.forms.diffusing import ends_of
from ...blocks.distributed.forms.galerkin import FieldPart
from ...blocks.distributed.parabolic import ParabolicPDE, drift_of
from ...blocks.distributed.transport import TransportPDE, reaction_of
from ...errors import DesignWarning, warn
from ...numerics.arrays import Array, format_number, frozen
from ...numerics.functions.legendre_basis import LegendreBasis
from ...numerics.functions.profile import Profile
from ...support.caches import remembered
from ..poles.pole_choice import relative_gap
from ..step import Condition
from .roles import Roles
from .transport.reflections import round_trip

# Polynomials for each component. Only the slower half of the eigenvalues is used, since the
# faster ones of such a model are inaccurate.
_RESOLUTION = 32

# A reaction that varies by less than this fraction varies only by rounding.
_CONSTANT = 1e-12

# Equal rates make a defective eigenvalue, which small errors move far. So each component is faster
# than the one before by this fraction of the decay rate, and at least by this factor.
_RATE_SPACING = 0.4
_RATE_FACTOR = 1.05

# The decoupling is singular where an eigenvalue meets a zero. So mu keeps them this fraction of the
# rate apart, and grows in steps that are a part of that distance.
_CLEAR_OF_ZEROS = 0.05
_RATE_STEP = 1.02

# A pole this near to an eigenvalue, relatively, is taken to be equal to it.
_SAME_EIGENVALUE = 1e-6

# A design promises one eigenvalue of the target for each component, and this many more. It need not
# reproduce the faster ones.
_FURTHER_PROMISED = 2
# Transport has none. There, an ODE's own modes are promised up to this multiple of the rate.
_HORIZON_OF_TRANSPORT = 3


def _component_matrices(pde: ParabolicPDE) -> Array:
    """Return each component's symmetric matrix, without its coupling to the others."""
    A = FieldPart(pde, LegendreBasis.even(_RESOLUTION, pde.length)).A
    blocks = A.reshape(pde.size, _RESOLUTION, pde.size, _RESOLUTION)
    return np.array([blocks[i, :, i, :] for i in range(pde.size)])


def diffusion_modes(pde: ParabolicPDE) -> Array:
    """Return, a row for each component, the eigenvalues of Lambda x_zz with the target's ends."""
    left, right = (
        tuple("dirichlet" if is_fixed else 0.0 for is_fixed in end.dirichlet)
        for end in ends_of(pde).values()
    )
    return _modes(pde.diffusion, pde.capacity, pde.geometry, pde.start, left, right)


@remembered(8)  # every step of a half design asks for the same
def _modes(
    diffusion: Profile,
    capacity: Profile,
    geometry: str,
    start: float,
    left: tuple[float | str, ...],
    right: tuple[float | str, ...],
) -> Array:
    pure_diffusion = ParabolicPDE(
        "target",
        diffusion,
        left_bc=left,
        right_bc=right,
        length=diffusion.length,
        capacity=capacity,
        geometry=geometry,
        inner_radius=start,
    )
    slowest_first = np.linalg.eigvalsh(_component_matrices(pure_diffusion))[:, ::-1]
    modes = slowest_first[:, : _RESOLUTION // 2]
    is_insulated = ~(pure_diffusion.left_bc.dirichlet | pure_diffusion.right_bc.dirichlet)
    modes[is_insulated, 0] = 0  # the constant mode, free of rounding
    return frozen(modes)


def target_spectrum(pde: ParabolicPDE, mu: Array) -> Array:
    """Return the eigenvalues of the target PDE, the slowest first."""
    return np.sort((diffusion_modes(pde) - mu[:, None]).ravel())[::-1]


def promised_part(target: Array, pde: ParabolicPDE) -> Array:
    """Return those eigenvalues of the target PDE that a design is checked against."""
    return target[: pde.size + _FURTHER_PROMISED]


def current_mu(roles: Roles) -> Array:
    """Return mu of a PDE whose reaction is already -diag(mu), as it is after backstepping."""
    pde = roles.pde
    if isinstance(pde, TransportPDE):
        mu, wanted = np.zeros(pde.size), "zero"
        is_target = not reaction_of(pde).magnitude.any() or roles.is_passive
    else:
        mu, wanted = -pde.reaction.diagonal(0.0), "a constant -mu"
        is_target = _is_stable_target(pde, mu)
    if not is_target:
        raise roles.missing(
            f"the reaction of '{pde.name}' to be {wanted}",
            "found the plant's own",
            f"Put {roles.terms.kernel_step} before it.",
        )
    return mu


def _is_stable_target(pde: ParabolicPDE, mu: Array) -> bool:
    """Say whether a PDE is x_t = Lambda x_zz - diag(mu) x, with a mu that makes it stable."""
    variation = abs(pde.reaction.derivative().magnitude).max() * pde.length
    if variation > _CONSTANT * abs(mu).max():
        return False
    has_advection = drift_of(pde).magnitude.any()
    if has_advection or not pde.reaction.is_diagonal:
        return False
    return bool((mu > 0).all() or target_spectrum(pde, mu)[0] < 0)


def choose_mu(pde: ParabolicPDE, decay_rate: float, zeros: Array) -> Array:
    """Return for each component the least mu that gives `decay_rate` and is clear of the zeros.

    A component that is faster by itself keeps its rate: slowing it down would cost robustness.
    """
    modes = diffusion_modes(pde)
    own_rates = -np.linalg.eigvalsh(_component_matrices(pde))[:, -1]
    wanted = np.maximum(own_rates, decay_rate)
    mu = np.zeros(pde.size)
    rate = -np.inf
    for i in np.argsort(wanted, kind="stable"):
        rate = max(wanted[i], rate + _RATE_SPACING * decay_rate, _RATE_FACTOR * rate)
        from_slowest = modes[i] - modes[i, 0]
        while _distance(from_slowest - rate, zeros) < _CLEAR_OF_ZEROS * rate:
            rate *= _RATE_STEP
        mu[i] = rate + modes[i, 0]
    return mu


def _distance(eigenvalues: Array, zeros: Array) -> float:
    """Return the least distance between an eigenvalue and a zero."""
    return float(abs(eigenvalues[:, None] - zeros).min(initial=np.inf))


class Target(NamedTuple):
    """The PDE's eigenvalues, the `rate` for chosen poles to beat, and a promise's `horizon`."""

    spectrum: Array
    rate: float
    horizon: float


def target_of(roles: Roles, mu: Array, decay_rate: float | None) -> Target:
    """Return the target. With no `decay_rate`, the rate is mu, or one over a round trip."""
    pde = roles.pde
    if isinstance(pde, TransportPDE):
        rate = decay_rate or 1 / round_trip(roles)
        return Target(np.zeros(0), rate, -_HORIZON_OF_TRANSPORT * rate)
    spectrum = target_spectrum(pde, mu)
    # With a Dirichlet end, mu need not be positive.
    rate = decay_rate or float(mu.min() if mu.min() > 0 else -spectrum[0])
    return Target(spectrum, rate, promised_part(spectrum, pde)[-1])


def check_theorem(roles: Roles, name: str, poles: Array, target: Array) -> Condition:
    """Warn if an ODE's eigenvalue is also one of the target PDE's."""
    theorem = roles.terms.theorem
    shared = poles[relative_gap(poles, target) < _SAME_EIGENVALUE]
    if len(shared) == 0:
        return Condition(theorem, f"No pole of '{name}' is an eigenvalue of the target PDE.")
    statement = (
        f"The pole {format_number(shared[0])} of block '{name}' is also an eigenvalue of the "
        "target PDE. The loop is still stable, but this multiple eigenvalue is sensitive and adds "
        "a factor t to the decay. Move the pole or mu."
    )
    warn(f"{theorem} does not apply. {statement}", DesignWarning)
    return Condition(theorem, statement, holds=False)
