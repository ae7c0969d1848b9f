"""What kind of equation a flux and a reaction make, and whether it has a solution."""

from collections.abc import Callable
from contextlib import suppress
from itertools import product

import numpy as np
from scipy.linalg import eigvals

from ....numerics.arrays import Array
from .terms import Law, law_values

# Sizes of x, of t and of v at which a law is tried. They are unlikely to be special ones.
_SIZES = 0.37 * 10.0 ** np.arange(-3, 7)
_POINTS = 7
# Differences find a flux's slope only roughly. So it counts as negative only if it is below zero by
# more than this fraction of the largest.
_NOISE_OF_SLOPE = 1e-6
# Short waves show an equation's highest order. These have this many radians on the domain.
_SHORT_WAVE = 1e3
# Twice the wave number doubles the frequency on a string, and quadruples it on a beam.
_GROWTH_ON_BEAM = 3


def carried_components(
    flux: Law, reaction: Law | None, size: int, n_inputs: int, domain: tuple[float, float]
) -> Array:
    """Return which components flow without diffusion.

    The flux of such a one depends on no slope. It depends on the component itself, or else the
    reaction depends on that one's slope.
    """
    states = np.concatenate([_SIZES, -_SIZES])
    z = np.repeat(np.linspace(*domain, _POINTS + 2)[1:-1], len(states))
    x = np.tile(states, (size, _POINTS))
    diffuses, flows = np.zeros((2, size), dtype=bool)
    for t, v in product([0.0, *_SIZES[3::3]], [_SIZES[3], _SIZES[6]]):

        def feels(
            law: Law, by_x: Array | float, by_slope: Array | float, t: float = t, v: float = v
        ) -> Array:
            """Say which rows of a law change with some change of its arguments."""
            before, after = (
                law_values(law(z, t, x * a, x * b, np.full(n_inputs, v)), size, len(z), "A law")
                for a, b in [(1.0, 1.0), (by_x, by_slope)]
            )
            return np.asarray((abs(after - before) > 0).any(axis=1))

        # The state may not be valid, and a true fault shows in a run.
        with suppress(Exception), np.errstate(all="ignore"):
            diffuses |= feels(flux, 1.0, 2.0 + np.arange(size)[:, None])
            if diffuses.all():
                break
            for i, doubled in enumerate(1 + np.eye(size)[..., None]):
                flows[i] |= feels(flux, doubled, 1.0)[i]
                flows[i] |= reaction is not None and feels(reaction, 1.0, doubled)[i]
    return np.asarray(flows & ~diffuses)


def why_unsolvable(
    name: str, z: Array, t: float, storage: tuple[str, Array], slopes_of: Callable[[str], Array]
) -> str:
    """Say why a block's equation has no solution, or none within reach, or else nothing.

    `storage` has the capacity's name, and its row for each component. `slopes_of` gives a law's
    derivatives by x and then by x_z: row, column, point.
    """
    what, capacity = storage
    size = len(capacity)
    if not (capacity >= 0).all():
        k = np.flatnonzero(~(capacity >= 0).all(axis=0))[0]  # a NaN fails too
        return (
            f"{what} of block '{name}' must be positive or zero, but is "
            f"{capacity[:, k].min():.3g} at z = {z[k]:.3g} and t = {t:.6g}."
        )
    flux = np.nan_to_num(slopes_of("flux"))
    is_backward = False
    k = len(z) // 2
    # In a system, a component with no capacity may stand for a derivative of another one.
    if size == 1 or capacity.all():
        conductivities = np.linalg.eigvals(np.moveaxis(flux[:, size:], -1, 0))
        is_backward = conductivities.real.min() < -_NOISE_OF_SLOPE * abs(conductivities).max()
        k = int(conductivities.real.min(axis=1).argmin()) if is_backward else k
    if size > 1 and not is_backward:
        reaction = np.nan_to_num(slopes_of("reaction"))
        wave = _SHORT_WAVE / np.ptp(z)
        rates = [
            _undamped_rate(capacity[:, k], flux[..., k], reaction[..., k], n * wave) for n in (1, 2)
        ]
        if abs(rates[1]) > _GROWTH_ON_BEAM * abs(rates[0]) > 0:
            is_backward = rates[1].real > _NOISE_OF_SLOPE * abs(rates[1])
            if not is_backward:
                return (
                    f"Block '{name}' has undamped waves that run the faster the shorter they are, "
                    "as a beam has. That is neither diffusion nor transport, and is out of a "
                    "NonlinearPDE's reach. Give it damping, or write its first modes as an ODE."
                )
    if is_backward:
        return (
            f"The flux of block '{name}' falls as x_z grows, at z = {z[k]:.3g} and "
            f"t = {t:.6g}. That is diffusion backward in time, which is ill-posed. Check its "
            "sign: for heat, the flux here is +k x_z."
        )
    return ""


def _undamped_rate(capacity: Array, flux: Array, reaction: Array, wave: float) -> complex:
    """Return the largest s for which exp(s t + i wave z) solves the equation and does not decay."""
    size, slope = len(capacity), 1j * wave
    terms = slope * flux + reaction
    matrix = terms[:, :size] + slope * terms[:, size:]
    rates = eigvals(matrix, np.diag(capacity))
    rates = rates[np.isfinite(rates)]
    return complex(max(rates[rates.real >= -_NOISE_OF_SLOPE * abs(rates)], key=abs, default=0))
