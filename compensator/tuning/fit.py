"""Fit the filter Q, which decides how fragile the loop is."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...errors import ModelError
from ...numerics.arrays import Array, as_count, as_positive, as_real
from ...numerics.linalg.eigen import transfer
from ..compensator import rate_operator
from .youla import Family, Filter


@dataclass(frozen=True)
class Tuning:
    """How to make a compensator from a feedback and an observer. `design` explains each field."""

    filter_order: int = 0
    noise_weight: float = 0.0
    roll_off: float | None = None
    use_derivative: bool = False
    resolution: int | None = None
    sample_time: float | None = None
    rate_loss: float | None = None

    def __post_init__(self) -> None:
        as_count(self.filter_order, "filter_order", 0, 12)
        if np.ndim(self.noise_weight) or as_real(self.noise_weight, "noise_weight") < 0:
            raise ModelError(
                f"noise_weight must be a number, zero or more, but is {self.noise_weight}."
            )
        for name in ("roll_off", "sample_time", "rate_loss"):
            if getattr(self, name) is not None:
                as_positive(getattr(self, name), name)
        if self.resolution is not None:
            as_count(self.resolution, "resolution", 3, 64)
        if (self.rate_loss or 0) >= 1:
            raise ModelError(f"rate_loss is a fraction below 1, but is {self.rate_loss}.")
        others = (
            self.filter_order,
            self.noise_weight,
            self.roll_off,
            self.sample_time,
            self.rate_loss,
        )
        if self.use_derivative and any(others):
            raise ModelError(
                "The law that uses y' has no free filter, and is not reduced or sampled."
            )


def frequency_grid(assigned: Array, sample_time: float | None, per_decade: int) -> Array:
    """Return frequencies that reach well beyond the assigned eigenvalues on both sides."""
    low, high = abs(assigned).min() / 30, abs(assigned).max() * 100
    if sample_time:
        low, high = min(low, 0.01 / sample_time), min(high, np.pi / sample_time)
    return np.geomspace(low, high, int(per_decade * np.log10(high / low)))


def _sections(poles: Array, roll_off: float | None, sample_time: float | None) -> Filter:
    """Return Q's scalar basis: any low pass, times one more all-pass for each output."""
    rates = -rate_operator(-np.array([*[roll_off] * bool(roll_off), *poles], float), sample_time)
    size = len(rates)
    rows, outputs = (
        np.zeros((size, size + 1)),
        [np.eye(size + 1)[-1]],
    )  # columns: states, then input
    for k, rate in enumerate(rates):
        state = np.eye(size + 1)[k]
        rows[k] = rate * (outputs[-1] - state)
        outputs = [state] if roll_off and k == 0 else [*outputs, 2 * state - outputs[-1]]
    read = np.array(outputs)
    return Filter(rows[:, :-1], rows[:, -1:], read[:, :-1], read[:, -1:])


def _gains(matrices: Array) -> Array:
    return np.asarray(np.linalg.svd(matrices, compute_uv=False)[..., 0])


def _least_squares(terms: Array, target: Array, weights: Array) -> Array:
    """Return the real x that brings terms @ x nearest to the target; frequency is along axis 0."""
    root = np.sqrt(weights)[:, None]
    matrix = (terms * root[..., None]).reshape(-1, terms.shape[-1])
    matrix, wanted = np.vstack([matrix.real, matrix.imag]), (target * root).ravel()
    sizes = np.maximum(np.linalg.norm(matrix, axis=0), 1e-300)
    return np.asarray(np.linalg.lstsq(matrix / sizes, np.r_[wanted.real, wanted.imag])[0] / sizes)


class _Fit:
    """The loop's sensitivity and noise gain at many frequencies, both affine in Q."""

    def __init__(self, family: Family, omega: Array) -> None:
        self.s, self.size = rate_operator(1j * omega, family.sample_time), len(family.C)
        self.fixed, self.left, self.right = family.channels(omega)

    def _terms(self, sections: Filter) -> Array:
        basis = transfer(sections.A, sections.B, sections.C, self.s)[..., 0] + sections.D[:, 0]
        terms = np.einsum("wk,wia,wbj->wijakb", basis, self.left, self.right)
        return terms.reshape(*self.fixed.shape, -1)

    def nearest_identity(self, sections: Filter) -> tuple[Array, Array]:
        """Return the coefficients that bring S nearest to I, and the peaks of S and of C S."""
        terms, n, count = self._terms(sections), self.size, len(self.s)
        target = (np.eye(n) - self.fixed[:, :n]).reshape(count, -1)
        x = _least_squares(terms[:, :n].reshape(count, n * n, -1), target, np.ones(count))
        return x, _gains((self.fixed + terms @ x).reshape(count, 2, n, n)).max(axis=0)

    def lowest_peak(self, sections: Filter, weights: Array, passes: int) -> tuple[float, Array]:
        """Return the lowest peak found by Lawson's reweighting, and its coefficients."""
        rows, count = np.repeat(weights, self.size)[:, None], len(self.s)
        terms, fixed = self._terms(sections) * rows[..., None], self.fixed * rows
        emphasis, attempts = np.ones(count), []
        for _ in range(passes):
            x = _least_squares(
                terms.reshape(count, -1, terms.shape[-1]), -fixed.reshape(count, -1), emphasis
            )
            gains = _gains(fixed + terms @ x)
            attempts.append((float(gains.max()), x))
            emphasis *= gains / gains.max()
            emphasis = emphasis / emphasis.max() + 1e-10
        return min(attempts, key=lambda attempt: attempt[0])


def fit_filter(family: Family, assigned: Array, tuning: Tuning) -> Filter:
    """Return Q: the constant that brings S nearest to I, or the filter with the lowest peak."""
    rate, period = -assigned.real.max(), family.sample_time
    if tuning.roll_off and tuning.roll_off <= rate:
        raise ModelError(
            f"roll_off must be above the decay rate {rate:.4g}, but is {tuning.roll_off:g}."
        )
    fit = _Fit(family, frequency_grid(assigned, period, 20))
    sections = _sections(np.zeros(0), tuning.roll_off, period)
    x, peaks = fit.nearest_identity(sections)
    is_idle = peaks[1] == 0  # the plant is fast enough as it is, and no Q improves on u = 0
    if (tuning.filter_order or tuning.noise_weight) and not is_idle:
        # Without a trace of the noise gain, nothing would bound Q where the plant is deaf.
        weights = np.array([1, max(tuning.noise_weight, 1e-3)]) / peaks
        options = [
            _sections(p, tuning.roll_off, period) for p in _pole_sets(tuning.filter_order, assigned)
        ]
        sections = min(options, key=lambda option: fit.lowest_peak(option, weights, 8)[0])
        x = fit.lowest_peak(sections, weights, 60)[1]
    identity = np.eye(fit.size)
    A, B, C, D = (np.kron(matrix, identity) for matrix in vars(sections).values())
    return Filter(A, B, x.reshape(fit.size, -1) @ C, x.reshape(fit.size, -1) @ D)


def _pole_sets(order: int, assigned: Array) -> list[Array]:
    """Return candidates for Q's rates: faster than the promised one, and clear of the assigned."""
    rate, sets = -assigned.real.max(), []
    for first, ratio in [(1.2, 1.15), (1.2, 1.5), (1.2, 2.2), (2.5, 1.3), (2.5, 2.2), (6.0, 1.5)]:
        poles = [rate * first / ratio]
        for _ in range(order):
            poles.append(poles[-1] * ratio)
            while abs(poles[-1] / assigned + 1).min() < 0.08:
                poles[-1] *= 1.02
        sets.append(np.array(poles[1:]))
    return sets if order else sets[:1]
