"""Find a slow mode that no input reaches or no sensor sees, and say where it lives."""

from typing import NamedTuple

import numpy as np

from ...errors import DesignError, FixedModeError
from ...numerics.arrays import Array, format_number, format_numbers
from ...numerics.linalg.assembly import dense
from ...numerics.linalg.eigenpairs import eigenpairs
from ...numerics.linalg.slow_part import least_noise_gain, slow_part
from ...sim.modelling.model import Model

# A mode counts as out of reach if the signals act on it with less than this fraction of what they
# could. A loop that moved it would have a peak sensitivity of about the inverse.
_OUT_OF_REACH = 1e-6
# Eigenvalues this near, as a fraction, have one space of eigenvectors.
_SAME = 1e-6
# Slow modes are split from fast ones only where their real parts differ by this fraction.
_GAP = 0.02
# A mode and an input's effect lie far apart if they overlap by less than this fraction.
_FAR = 1e-3
_POINTS = 401  # at which a mode's shape is sampled

# These shape only the messages.
_MOST_ZEROS = 4  # of a shape, that are listed
_FLAT = 0.01  # a shape that varies by less than this fraction of its peak is called constant
_AT_PEAK = 0.99999  # of peaks that are equal to this fraction, the first is named
_AT_ORIGIN = 1e-6  # an eigenvalue below this fraction of the rate is written as 0
_ROUNDED_DOWN = 0.995  # keeps an advised rate below the mode's when it is rounded to three digits


class Mode(NamedTuple):
    """An eigenvalue, with its left and its right eigenvector."""

    value: complex
    left: Array
    right: Array


def refuse_fixed_modes(model: Model, A: Array, B: Array, C: Array, rate: float) -> None:
    """Raise for the first mode slower than the rate that B does not reach or C does not see."""
    for matrix, columns, is_input in [(A, B, True), (A.T, C.T, False)]:
        if columns.shape[1] == 0:
            continue
        mode = _fixed_mode(model, matrix, columns, rate)
        if mode is None:
            continue
        if mode.value.real > 0 and _is_too_far(model, matrix, columns, mode.value, mode.left):
            raise DesignError(too_fast(model, rate, least_noise_gain(A, B, C, rate)))
        raise fixed_mode_error(model, *mode, rate, is_input=is_input)


def _is_too_far(model: Model, A: Array, B: Array, value: complex, left: Array) -> bool:
    """Say whether inputs as fast as an unstable mode fade before they get to where it lies.

    Otherwise they do get there, and their effects on it cancel.
    """
    response = np.linalg.solve(2 * abs(value) * np.eye(len(A)) - A, B)
    overlap = most = 0.0
    for name, part in model.fields.items():
        own = model.states[name]
        z = np.linspace(part.block.start, part.block.length, _POINTS)
        mode = abs(part.evaluate(left[own], z))[..., 0]
        effect = abs(part.evaluate(response[own], z)).max(axis=-1)
        overlap += (mode * effect).sum()
        most += np.linalg.norm(mode, axis=1) @ np.linalg.norm(effect, axis=1)
    return overlap < _FAR * most


def too_fast(model: Model, rate: float, bound: float) -> str:
    """Return the message for a plant whose most unstable mode is too fast to hold."""
    value, left, right = leading_mode(dense(model.A), rate)
    where, shape = place_of_mode(model, right, left)
    if shape:
        where += f", and {shape}"
    noise = f"No controller has a noise gain below {bound:.1g}. " if np.isfinite(bound) else ""
    return (
        f"The mode at {format_number(value)} is too fast to hold: it grows long before the input's "
        f"effect on it shows at the sensor. It lies in {where}. "
        f"{noise}Put an actuator and a sensor with short lags near that place, or remove what "
        "makes the mode."
    )


def _reached_states(A: Array, B: Array) -> Array:
    """Say for each state whether a path of entries that are not zero leads to it from an input."""
    reached = np.asarray(B.any(axis=1))
    while True:
        more = reached | A[:, reached].any(axis=1)
        if np.array_equal(more, reached):
            return reached
        reached = more


def _fixed_mode(model: Model, A: Array, B: Array, rate: float) -> Mode | None:
    """Return a slow mode that B does not reach: no path leads to it, or the paths cancel."""
    reached = _reached_states(A, B)
    if not reached.all():
        mode = leading_mode(A[np.ix_(~reached, ~reached)], rate)
        if mode.value.real > -rate:
            return _on_all_states(mode, ~reached)
    if not reached.any():
        return None
    found = _cancelled_mode(A[np.ix_(reached, reached)], B[reached], _groups(model)[reached], rate)
    return None if found is None else _on_all_states(found, reached)


def _on_all_states(mode: Mode, states: Array) -> Mode:
    """Return a mode of the marked states, with zeros for the others."""
    left, right = np.zeros((2, len(states)), complex)
    left[states] = mode.left
    right[states] = mode.right
    return Mode(mode.value, left, right)


def _groups(model: Model) -> Array:
    """Return a number for each state, which those with the same units fraction."""
    groups = np.arange(model.size)
    for name, part in model.fields.items():
        own = model.states[name]
        groups[own] = own.start + np.arange(part.size) // part.basis.size
    return groups


def leading_mode(A: Array, rate: float) -> Mode:
    """Return the mode with the largest real part."""
    values, rights = eigenpairs(A, rate)
    left_values, lefts = eigenpairs(A.T, rate)
    partner = abs(left_values - values[0]).argmin()
    return Mode(values[0], lefts[:, partner], rights[:, 0])


def _cancelled_mode(A: Array, B: Array, groups: Array, rate: float) -> Mode | None:
    """Apply Hautus's test, with each state in units of how far the inputs move it."""
    values = eigenpairs(A, rate)[0]
    if values[0].real <= -rate:
        return None
    F, left, right = slow_part(A, values, cut_below(values, rate))

    # The response to each input at a real s to the right of all eigenvalues, scaled to length one.
    s = 2 * max(values[0].real, 0) + rate
    moved = np.linalg.solve(s * np.eye(len(A)) - A, B)
    moved = moved / np.maximum(np.linalg.norm(moved, axis=0), np.finfo(float).tiny)
    units = np.sqrt(np.bincount(groups, (moved**2).sum(axis=1)))[groups]

    # New slow coordinates, whose rows are orthonormal in these units.
    triangle = np.linalg.qr((left * units).T).R.T
    left = np.linalg.solve(triangle, left)
    right = right @ triangle
    F = np.linalg.solve(triangle, F @ triangle)

    for value in values[(values.real > -rate) & (values.imag >= 0)]:
        shifted = (F - value * np.eye(len(F))) / max(abs(value), rate)
        U, strengths, _ = np.linalg.svd(np.hstack([shifted, left @ moved]))
        if strengths[-1] < _OUT_OF_REACH:
            row = U[:, -1].conj()
            return Mode(value, row @ left, right @ _nearest_null_vector(shifted, row))
    return None


def _nearest_null_vector(singular: Array, row: Array) -> Array:
    """Return the right null vector that belongs to a left one, or any if none does."""
    _, strengths, Vt = np.linalg.svd(singular)
    null_space = Vt[strengths <= max(_SAME, strengths[-1])].conj().T
    nearest = null_space @ (row @ null_space).conj()
    return nearest if nearest.any() else null_space[:, 0]


def cut_below(values: Array, rate: float) -> float:
    """Return a real part in a gap, right of which lie all slow modes, and at least one mode."""
    # One more value, far to the left of all, makes sure that there is a gap.
    parts = np.append(values.real, 3 * min(values.real.min(), -rate))
    is_gap = parts[1:] < parts[:-1] - _GAP * np.maximum(abs(parts[:-1]), rate)
    last = np.flatnonzero(is_gap & (parts[1:] <= -rate))[0]
    middle_of_gap = parts[last : last + 2].mean()
    furthest = 2 * min(parts[last], -rate)  # in a wide gap, the cut stays near to the slow modes
    return float(max(middle_of_gap, furthest))


def place_of_mode(model: Model, left: Array, right: Array) -> tuple[str, str]:
    """Return in words the block in which a mode lives, and any shape that `left` has there."""
    participation = abs(left * right)  # these do not depend on units
    if not participation.any():
        participation = abs(left)
    name = max(model.states, key=lambda name: participation[model.states[name]].sum())
    own = model.states[name]
    where = f"block '{name}'"
    part = model.fields.get(name)
    if part is None:
        if own.stop - own.start > 1:
            where = f"state {participation[own].argmax() + 1} of {where}"
        return where, ""
    block = part.block
    component = int(participation[own].reshape(block.size, -1).sum(axis=1).argmax())
    if block.size > 1:
        where = f"component {component + 1} of {where}"
    z = np.linspace(block.start, block.length, _POINTS)
    return where, _shape_in_words(z, part.evaluate(left[own], z)[component, :, 0])


def _shape_in_words(z: Array, values: Array) -> str:
    """Say where a mode's shape is zero, and where it is largest."""
    shape = (values / values[abs(values).argmax()]).real
    if np.ptp(shape) < _FLAT:
        return "is the same all along z"
    crossings = np.flatnonzero((shape[:-1] > 0) != (shape[1:] > 0))
    zeros = [z[k] + (z[k + 1] - z[k]) * shape[k] / (shape[k] - shape[k + 1]) for k in crossings]
    inner_zeros = [zero for zero in zeros if z[1] < zero < z[-2]]
    peak = z[np.argmax(abs(shape) > _AT_PEAK)]
    words = f"is largest at z = {peak:.3g}"
    if 0 < len(inner_zeros) <= _MOST_ZEROS:
        return f"is zero at z = {format_numbers(inner_zeros, 3)}, and {words}"
    return words


def fixed_mode_error(
    model: Model, value: complex, left: Array, right: Array, rate: float, *, is_input: bool
) -> DesignError:
    """Return the error for a mode. For a sensor, `left` and `right` are those of the transpose."""
    where, shape = place_of_mode(model, left, right)
    if shape:
        where += f", {shape}"
    if is_input:
        fault, advice = "No input reaches", "An actuator there would reach it"
    else:
        fault, advice = "No sensor sees", "A sensor there would see it"
    if abs(value) <= _AT_ORIGIN * rate:
        value = 0j
    if value.real < 0:
        advice += f", or ask for a decay_rate of at most {-_ROUNDED_DOWN * value.real:.3g}"
    return FixedModeError(
        f"{fault} the mode at {format_number(value)}, so no controller gives the decay rate "
        f"{rate:g}. The mode lies in {where}. {advice}.",
        complex(value),
    )
