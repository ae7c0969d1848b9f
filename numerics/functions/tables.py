"""Smooth coefficients from measured values."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import ModelError, ResolutionWarning, warn
from ..arrays import Array, as_count, as_real
from . import legendre

_HIGHEST_DEGREE = 16
_MARGIN = 0.1
_CLOSE = 0.05


@dataclass(frozen=True, eq=False, repr=False)
class TableFit:
    """A polynomial in z for a coefficient, with its `max_error` and `rms_error` on the data."""

    coefficients: Array
    span: tuple[float, float]
    max_error: float
    rms_error: float

    @property
    def degree(self) -> int:
        """The polynomial's degree."""
        return len(self.coefficients) - 1

    def __call__(self, z: Any) -> Array:
        """Return the fitted value at each z."""
        start, end = self.span
        t = (np.asarray(z, dtype=float) - start) / (end - start)
        if np.any(abs(t - 0.5) > 0.5 + _MARGIN + 1e-9):
            raise ModelError(
                f"the table spans z = {start:g} to {end:g}, and is not extrapolated by more than "
                f"{_MARGIN:.0%} of that."
            )
        return legendre.values(t, len(self.coefficients)) @ self.coefficients

    def __repr__(self) -> str:
        errors = f"a largest error of {self.max_error:.3g} (rms {self.rms_error:.3g})"
        return f"fit of degree {self.degree}, with {errors}"


def fit_table(z: Any, values: Any, degree: int | None = None) -> TableFit:
    """Return a least-squares polynomial through measured values.

    Backstepping needs the smoothness that interpolation lacks. Without a `degree`, it is the
    lowest that predicts each point from the others about as well as any, and comes within 5% of
    the data. A fit that does not is a ResolutionWarning.
    """
    points, data = as_real(z, "The z of a table"), as_real(values, "The values of a table")
    distinct = len(np.unique(points))
    if points.ndim != 1 or points.shape != data.shape or distinct < 2:
        raise ModelError(
            "A table needs two or more different z and as many values, "
            f"but has {points.size} and {data.size}."
        )
    span = float(points.min()), float(points.max())
    basis = legendre.values(
        (points - span[0]) / (span[1] - span[0]), min(distinct, _HIGHEST_DEGREE + 1)
    )
    if degree is None:
        degree = _choose_degree(np.linalg.qr(basis)[0], data)
    basis = basis[
        :, : as_count(degree, "The degree of this table's fit", 0, basis.shape[1] - 1) + 1
    ]
    coefficients = np.linalg.lstsq(basis, data)[0]
    errors = basis @ coefficients - data
    fit = TableFit(coefficients, span, float(abs(errors).max()), float(np.sqrt(np.mean(errors**2))))
    if fit.max_error > _CLOSE * abs(data).max():
        warn(
            f"A table's {fit} misses it by {fit.max_error / abs(data).max():.0%}. If that is not "
            "noise, give a higher `degree`, or a formula.",
            ResolutionWarning,
        )
    return fit


def _choose_degree(orthonormal: Array, data: Array) -> int:
    if len(data) <= 3:
        return orthonormal.shape[1] - 1
    residuals = data[:, None] - np.cumsum(orthonormal * (data @ orthonormal), axis=1)
    freedom = 1 - np.cumsum(orthonormal**2, axis=1)
    usable = freedom.min(axis=0) > 1e-6
    errors = np.linalg.norm(residuals[:, usable] / freedom[:, usable], axis=0)
    predictive = int(np.argmax(errors <= 1.2 * errors.min() + 1e-12 * np.linalg.norm(data)))
    # A short table cannot predict its own features, so it is followed unless that would oscillate.
    close = abs(residuals).max(axis=0) <= _CLOSE * abs(data).max()
    highest = min(int(2 * np.sqrt(len(data))), len(close) - 1)
    fallback = highest if len(data) <= 12 else predictive
    return next((k for k in range(predictive, highest + 1) if close[k]), max(fallback, predictive))
