"""Smooth coefficients from measured values."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ...errors import ModelError, ResolutionWarning, warn
from ..arrays import Array, as_count, as_real
from . import legendre
from .profile import END_SLACK

# A measured table seldom supports more, and a higher degree oscillates between its points.
_HIGHEST_DEGREE = 16
# The fraction of its span by which a table is extrapolated, since sensors seldom sit at the ends.
_MARGIN = 0.1
# A fit follows a table if its largest error is at most this fraction of the largest value.
_CLOSE = 0.05
# With so few points, none can be left out to test a fit, and the polynomial passes through all.
_MOST_INTERPOLATED = 3
# Up to this many points, a peak may rest on a single one, which the others cannot predict.
_SHORT_TABLE = 12
# A lower degree is smoother, so it is preferred if it predicts within this factor of the best.
_NEARLY_BEST = 1.2
# Where 1 - leverage is below this, the fit passes through the point whatever its value.
_LEAST_FREEDOM = 1e-6
# Errors below this fraction of the data are rounding, and do not tell two degrees apart.
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False, repr=False)
class TableFit:
    """A polynomial in z that was fitted to a table. It serves as a coefficient of a PDE.

    Attributes
    ----------
    coefficients : ndarray
        Those of the Legendre polynomials that are orthonormal on the span.
    span : tuple of float
        The least and the greatest z of the table.
    max_error, rms_error : float
        The largest error at the table's points, and the root mean square of the errors.
    """

    coefficients: Array
    span: tuple[float, float]
    max_error: float
    rms_error: float

    @property
    def degree(self) -> int:
        """The polynomial's degree."""
        return len(self.coefficients) - 1

    def __call__(self, z: ArrayLike) -> Array:
        """Return the fitted value at each z.

        Parameters
        ----------
        z : array_like
            The points.

        Returns
        -------
        ndarray
            Of the shape of `z`.

        Raises
        ------
        ModelError
            If a point lies outside the table by more than 10% of its span.
        """
        start, end = self.span
        t = (np.asarray(z, dtype=float) - start) / (end - start)
        if np.any(abs(t - 0.5) > 0.5 + _MARGIN + END_SLACK):
            raise ModelError(
                f"the table spans z = {start:g} to {end:g}, and is not extrapolated by more than "
                f"{_MARGIN:.0%} of that."
            )
        return legendre.values(t, len(self.coefficients)) @ self.coefficients

    def __repr__(self) -> str:
        errors = f"a largest error of {self.max_error:.3g} (rms {self.rms_error:.3g})"
        return f"fit of degree {self.degree}, with {errors}"


def fit_table(z: ArrayLike, values: ArrayLike, degree: int | None = None) -> TableFit:
    """Return a least-squares polynomial through measured values.

    Backstepping needs smooth coefficients, which interpolation between the points does not give.

    Parameters
    ----------
    z : array_like
        The positions; at least two different ones.
    values : array_like
        One value for each position.
    degree : int, optional
        At most 16. By default it is the lowest that predicts each point from the others about as
        well as any, and comes within 5% of the data.

    Returns
    -------
    TableFit
        A function of z, with its `degree`, `max_error` and `rms_error`.

    Raises
    ------
    ModelError
        If the lists do not match, or have too few points for the degree.

    Warns
    -----
    ResolutionWarning
        If the fit misses a point by more than 5% of the largest value.

    Examples
    --------
    >>> diffusion = pb.fit_table([0, 0.25, 0.5, 0.75, 1], [1.0, 1.5, 2.0, 2.5, 3.0])
    >>> print(diffusion.degree, diffusion(0.1).round(3))
    1 1.2
    >>> rod = pb.ParabolicPDE("rod", diffusion)
    """
    points = as_real(z, "The z of a table")
    data = as_real(values, "The values of a table")
    distinct = len(np.unique(points))
    if points.ndim != 1 or points.shape != data.shape or distinct < 2:
        raise ModelError(
            "A table needs two or more different z and as many values, "
            f"but has {points.size} and {data.size}."
        )
    start, end = float(points.min()), float(points.max())
    highest = min(distinct - 1, _HIGHEST_DEGREE)
    basis = legendre.values((points - start) / (end - start), highest + 1)
    if degree is None:
        degree = _choose_degree(np.linalg.qr(basis)[0], data)
    degree = as_count(degree, "The degree of this table's fit", 0, highest)
    basis = basis[:, : degree + 1]
    coefficients = np.linalg.lstsq(basis, data)[0]
    errors = basis @ coefficients - data
    rms_error = float(np.sqrt(np.mean(errors**2)))
    fit = TableFit(coefficients, (start, end), float(abs(errors).max()), rms_error)
    if fit.max_error > _CLOSE * abs(data).max():
        warn(
            f"A table's {fit} misses it by {fit.max_error / abs(data).max():.0%}. If that is not "
            "noise, give a higher `degree`, or a formula.",
            ResolutionWarning,
        )
    return fit


def _choose_degree(orthonormal: Array, data: Array) -> int:
    """Choose a degree, given the polynomials as orthonormal columns on the table's points."""
    highest = orthonormal.shape[1] - 1
    if len(data) <= _MOST_INTERPOLATED:
        return highest
    # Column k holds the errors of the fit of degree k.
    residuals = data[:, None] - np.cumsum(orthonormal * (data @ orthonormal), axis=1)
    predictive = _predictive_degree(orthonormal, residuals, data)
    # On n even points, a fit of a degree above 2 sqrt(n) oscillates.
    highest = min(int(2 * np.sqrt(len(data))), highest)
    for degree in range(predictive, highest + 1):
        if abs(residuals[:, degree]).max() <= _CLOSE * abs(data).max():
            return degree
    if len(data) <= _SHORT_TABLE:
        return max(highest, predictive)
    return predictive


def _predictive_degree(orthonormal: Array, residuals: Array, data: Array) -> int:
    """Return the lowest degree that predicts each point from the others about as well as any.

    A fit that leaves a point out misses it by residual / (1 - leverage).
    """
    freedom = 1 - np.cumsum(orthonormal**2, axis=1)
    usable = freedom.min(axis=0) > _LEAST_FREEDOM
    errors = np.linalg.norm(residuals[:, usable] / freedom[:, usable], axis=0)
    good = errors <= _NEARLY_BEST * errors.min() + _ROUNDING * np.linalg.norm(data)
    return int(np.argmax(good))
