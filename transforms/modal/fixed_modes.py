"""Find a slow mode that no input reaches or no sensor sees, and say where it lives."""

import numpy as np

from ...errors import DesignError
from ...numerics.arrays import Array, format_number, format_numbers
from ...numerics.linalg.assembly import dense
from ...numerics.linalg.eigenpairs import eigenpairs
from ...numerics.linalg.slow_part import least_noise_gain, slow_part
from ...sim.modelling.model import Model

# A mode counts as out of reach if the signals have less than this share of the hold on it that they
# could have. A loop that moved it would have a peak sensitivity of about the inverse.
_NO_HOLD = 1e-6
# Eigenvalues this near, as a share, have one space of eigenvectors.
_SAME = 1e-6
# Modes are parted only where their real parts differ by this share.
_GAP = 0.02
# A mode and an input's effect lie far apart if they overlap by less than this share.
_FAR = 1e-3
_POINTS = 401
_MOST_ZEROS = 4


def refuse_fixed_modes(model: Model, A: Array, B: Array, C: Array, rate: float) -> None:
    """Raise for the first mode slower than the rate that B does not reach or C does not see."""
    for matrix, columns, is_input in [(A, B, True), (A.T, C.T, False)]:
        found = _fixed_mode(model, matrix, columns, rate) if columns.shape[1] else None
        if not found:
            continue
        if found[0].real > 0 and _is_out_of_time(model, matrix, columns, *found[:2]):
            raise DesignError(too_fast(model, rate, least_noise_gain(A, B, C, rate)))
        raise fixed_mode_error(model, *found, rate, is_input=is_input)


def _is_out_of_time(model: Model, A: Array, B: Array, value: complex, left: Array) -> bool:
    """Say whether the inputs, at an unstable mode's own pace, fade before they get to its place.

    Otherwise they do get there, and their effects on it cancel.
    """
    response = np.linalg.solve(2 * abs(value) * np.eye(len(A)) - A, B)
    overlap = most = 0.0
    for name, part in model.fields.items():
        own, z = model.states[name], np.linspace(part.block.start, part.block.length, _POINTS)
        mode = abs(part.evaluate(left[own], z))[..., 0]
        effect = abs(part.evaluate(response[own], z)).max(axis=-1)
        overlap += (mode * effect).sum()
        most += np.linalg.norm(mode, axis=1) @ np.linalg.norm(effect, axis=1)
    return overlap < _FAR * most


def too_fast(model: Model, rate: float, bound: float) -> str:
    """Word the cause for a plant whose most unstable mode is too fast to hold."""
    value, left, right = leading_mode(dense(model.A), rate)
    where, shape = place_of_mode(model, right, left)
    noise = f"No controller has a noise gain below {bound:.1g}. " if np.isfinite(bound) else ""
    return (
        f"The mode at {format_number(value)} is too fast to hold: it grows long before the input's "
        f"effect on it shows at the sensor. It lies in {where}{f', and {shape}' if shape else ''}. "
        f"{noise}Put an actuator and a sensor with short lags near that place, or remove what "
        "makes the mode."
    )


def _fixed_mode(
    model: Model, A: Array, B: Array, rate: float
) -> tuple[complex, Array, Array] | None:
    """Return an eigenvalue that B does not reach, with its left and its right vector."""
    reached = B.any(axis=1)
    while (more := reached | A[:, reached].any(axis=1)).sum() > reached.sum():
        reached = more
    for states, test in [(~reached, _slowest_mode), (reached, _cancelled_mode)]:
        if states.any():
            found = test(A[np.ix_(states, states)], B[states], _groups(model)[states], rate)
            if found:
                left, right = np.zeros((2, len(A)), complex)
                value, left[states], right[states] = found
                return value, left, right
    return None


def _groups(model: Model) -> Array:
    """Return a number for each state, which those with the same units share."""
    groups = np.arange(model.size)
    for name, part in model.fields.items():
        own = model.states[name]
        groups[own] = own.start + np.arange(part.size) // part.basis.size
    return groups


def _slowest_mode(
    A: Array, B: Array, groups: Array, rate: float
) -> tuple[complex, Array, Array] | None:
    value, left, right = leading_mode(A, rate)
    return (value, left, right) if value.real > -rate else None


def leading_mode(A: Array, rate: float) -> tuple[complex, Array, Array]:
    """Return the rightmost eigenvalue, with its left and its right vector."""
    (values, rights), (same, lefts) = eigenpairs(A, rate), eigenpairs(A.T, rate)
    return values[0], lefts[:, abs(same - values[0]).argmin()], rights[:, 0]


def _cancelled_mode(
    A: Array, B: Array, groups: Array, rate: float
) -> tuple[complex, Array, Array] | None:
    """Apply Hautus's test, with each state in units of how far the inputs move it."""
    values = eigenpairs(A, rate)[0]
    if values[0].real <= -rate:
        return None
    F, left, right = slow_part(A, values, cut_below(values, rate))
    moved = np.linalg.solve((2 * max(values[0].real, 0) + rate) * np.eye(len(A)) - A, B)
    moved = moved / np.maximum(np.linalg.norm(moved, axis=0), np.finfo(float).tiny)
    sizes = np.sqrt(np.bincount(groups, (moved**2).sum(axis=1)))[groups]
    triangle = np.linalg.qr((left * sizes).T).R.T
    left, right = np.linalg.solve(triangle, left), right @ triangle
    F = np.linalg.solve(triangle, F @ triangle)
    for value in values[(values.real > -rate) & (values.imag >= 0)]:
        shifted = (F - value * np.eye(len(F))) / max(abs(value), rate)
        U, strengths, _ = np.linalg.svd(np.hstack([shifted, left @ moved]))
        if strengths[-1] < _NO_HOLD:
            _, gaps, Vt = np.linalg.svd(shifted)
            space, row = Vt[gaps <= max(_SAME, gaps[-1])].conj().T, U[:, -1].conj()
            partner = space @ (row @ space).conj()
            return value, row @ left, right @ (partner if partner.any() else space[:, 0])
    return None


def cut_below(values: Array, rate: float) -> float:
    """Return a real part in a gap, right of which lie all slow modes, and at least one mode."""
    parts = np.append(values.real, 3 * min(values.real.min(), -rate))
    is_gap = parts[1:] < parts[:-1] - _GAP * np.maximum(abs(parts[:-1]), rate)
    last = np.flatnonzero(is_gap & (parts[1:] <= -rate))[0]
    return float(max(parts[last : last + 2].mean(), 2 * min(parts[last], -rate)))


def place_of_mode(model: Model, left: Array, right: Array) -> tuple[str, str]:
    """Return in words the block in which a mode lives, and any shape that `left` has there."""
    shares = abs(left * right)  # these do not depend on units
    if not shares.any():
        shares = abs(left)
    name = max(model.states, key=lambda name: shares[model.states[name]].sum())
    own, part = model.states[name], model.fields.get(name)
    if part is None:
        state = f"state {shares[own].argmax() + 1} of " if own.stop - own.start > 1 else ""
        return f"{state}block '{name}'", ""
    block = part.block
    component = int(shares[own].reshape(block.size, -1).sum(axis=1).argmax())
    z = np.linspace(block.start, block.length, _POINTS)
    shape = part.evaluate(left[own], z)[component, :, 0]
    shape = (shape / shape[abs(shape).argmax()]).real
    where = f"component {component + 1} of block '{name}'" if block.size > 1 else f"block '{name}'"
    if np.ptp(shape) < 0.01:
        return where, "is the same all along z"
    crossings = np.flatnonzero((shape[:-1] > 0) != (shape[1:] > 0))
    zeros = [z[k] + (z[k + 1] - z[k]) * shape[k] / (shape[k] - shape[k + 1]) for k in crossings]
    zeros = [zero for zero in zeros if z[1] < zero < z[-2]]
    passes = (
        f"is zero at z = {format_numbers(zeros, 3)}, and " if 0 < len(zeros) <= _MOST_ZEROS else ""
    )
    return where, f"{passes}is largest at z = {z[np.argmax(abs(shape) > 0.99999)]:.3g}"


def fixed_mode_error(
    model: Model, value: complex, left: Array, right: Array, rate: float, *, is_input: bool
) -> DesignError:
    """Return the error for a mode. For a sensor, `left` and `right` are those of the transpose."""
    where, shape = place_of_mode(model, left, right)
    fault, cure = (
        ("No input reaches", "An actuator there would reach it")
        if is_input
        else ("No sensor sees", "A sensor there would see it")
    )
    rounded = value if abs(value) > _NO_HOLD * rate else 0j
    slower = (
        f", or ask for a decay_rate of at most {-0.995 * value.real:.3g}"
        if rounded.real < 0
        else ""
    )
    return DesignError(
        f"{fault} the mode at {format_number(rounded)}, so no controller gives the decay rate "
        f"{rate:g}. The mode lies in {where}{f', {shape}' if shape else ''}. {cure}{slower}."
    )
