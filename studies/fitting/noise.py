"""What a fit's residuals say of its errors, although they are correlated from row to row.

A cosine transform makes stationary noise nearly independent. Its spectrum is taken to be a white
part plus a low pass. Many such spectra are weighed by how likely they make the residuals. That
likelihood leaves out what the fit has absorbed, which is most of the slow noise (Patterson and
Thompson's restricted likelihood).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.fft import dct
from scipy.special import fdtrc

from ...numerics.arrays import TINY, Array

_TIMES_PER_DECADE = 6  # of the low pass
# For each order of the low pass, its longest time constant as a fraction of the log. A log says
# nothing of slower noise, which it cannot tell from an offset or a gain.
_LONGEST_BY_ORDER = {1: 1 / 3, 2: 1 / 20}
_WHITE_PARTS = (
    1e-4,
    1e-3,
    0.01,
    0.03,
    0.1,
    0.3,
    1.0,
    3.0,
    10.0,
    100.0,
)  # over the low pass's variance
_BANDS = 150  # the frequencies are lumped into about this many, which widen geometrically
_NO_EFFECT = 1e-7  # regressors with a smaller singular value, as a fraction, repeat the others


class _Spectra(NamedTuple):
    """A row for each spectrum, with a column for each band of `widths` frequencies."""

    shapes: Array
    widths: Array
    priors: Array

    @classmethod
    def for_rows(cls, count: int) -> "_Spectra":
        edges = np.unique(np.geomspace(1, count + 1, _BANDS).astype(int)) - 1
        edges[-1] = count
        widths = np.diff(edges)
        sines = 2 * np.sin(np.pi * (edges[:-1] + (widths - 1) / 2) / (2 * count))
        rows = []
        for order, fraction in _LONGEST_BY_ORDER.items():
            logs = np.arange(np.log10(fraction * count), np.log10(0.3), -1 / _TIMES_PER_DECADE)
            rows += [(1 + (time * sines) ** 2) ** -order for time in 10**logs]
        low = np.array(rows)
        low /= (low @ widths / count)[:, None]
        shapes = np.vstack([np.ones(len(widths)), *(low + white for white in _WHITE_PARTS)])
        # Before the residuals are seen, white noise is as likely as all others together.
        return cls(shapes, widths, np.append(len(shapes) - 1, np.ones(len(shapes) - 1)))

    def products(self, columns: Array) -> Array:
        """Return for each spectrum the products of transformed columns, weighted by its inverse."""
        bands = np.split(columns, np.cumsum(self.widths)[:-1])
        return np.tensordot(1 / self.shapes, np.array([band.T @ band for band in bands]), 1)

    def weighed(self, products: Array) -> tuple[Array, Array]:
        """Return how likely each spectrum is, and the sum of squares that it leaves.

        The last column is the residuals, and the others are what the fit could absorb.
        """
        free = self.widths.sum() - (products.shape[1] - 1)
        pivots = np.linalg.cholesky(products + TINY * np.eye(products.shape[1])).diagonal(
            axis1=1, axis2=2
        )
        logs = -np.log(self.shapes) @ self.widths / 2 - np.log(pivots[:, :-1]).sum(axis=1)
        logs -= free * np.log(pivots[:, -1])
        weights = self.priors * np.exp(logs - logs.max())
        return weights / weights.sum(), pivots[:, -1] ** 2


def _orthonormal(columns: Array) -> Array:
    sizes = np.linalg.norm(columns, axis=0)
    vectors, values, _ = np.linalg.svd(
        columns[:, sizes > 0] / sizes[sizes > 0], full_matrices=False
    )
    return np.asarray(vectors[:, values > _NO_EFFECT])


def _beside(basis: Array, columns: Array) -> Array:
    return np.asarray(columns - basis @ (basis.T @ columns))


def spectrum_of(residuals: Array, slopes: Array) -> Array:
    """Return the variance of the noise in each term of the cosine transform of one column."""
    basis = _orthonormal(slopes)
    left, free = _beside(basis, residuals), len(residuals) - basis.shape[1]
    if free <= 2 or not left.any():  # too few rows to tell a spectrum
        return np.full(len(residuals), np.mean(residuals**2))
    spectra = _Spectra.for_rows(len(residuals))
    columns = dct(np.column_stack([basis, left]), axis=0, norm="ortho")
    weights, squares = spectra.weighed(spectra.products(columns))
    return np.repeat((weights * squares / (free - 2)) @ spectra.shapes, spectra.widths)


def variance_of_gradient(columns: Sequence[tuple[Array, Array]]) -> Array:
    """Return the covariance of slopes' residuals, for the (residuals, slopes) of a log's columns.

    The noise of two columns may be correlated, as by a draught that both sensors feel.
    """
    rows = max(len(residuals) for residuals, _ in columns)
    noises, effects = np.zeros((len(columns), rows)), []
    for noise, (residuals, slopes) in zip(noises, columns, strict=True):
        noise[: len(residuals)] = dct(residuals, norm="ortho") / max(
            np.linalg.norm(residuals), TINY
        )
        effect = np.sqrt(spectrum_of(residuals, slopes))[:, None] * dct(
            slopes, axis=0, norm="ortho"
        )
        effects.append(np.pad(effect, [(0, rows - len(effect)), (0, 0)]))
    stacked = np.array(effects)
    mixed = np.tensordot(noises @ noises.T, stacked, 1)
    return np.asarray(np.tensordot(stacked, mixed, ([0, 1], [0, 1])))


def explained_by(residuals: Array, slopes: Array, regressors: Array) -> tuple[float, float]:
    """Return the fraction of the residuals' squares that further regressors explain.

    Return also the chance that noise alone does that, by Fisher's test under each spectrum.
    """
    basis = _orthonormal(slopes)
    further = _orthonormal(regressors)
    vectors, values, _ = np.linalg.svd(_beside(basis, further), full_matrices=False)
    further = vectors[:, values > np.sqrt(_NO_EFFECT)]
    left = _beside(basis, residuals)
    count, free = further.shape[1], len(residuals) - basis.shape[1] - further.shape[1]
    if not count or free < count or not left.any():
        return 0.0, 1.0
    fraction = float(np.sum((further.T @ left) ** 2) / (residuals @ residuals))
    spectra = _Spectra.for_rows(len(residuals))
    with_them = np.column_stack([basis, further, _beside(further, left)])
    weights, after = spectra.weighed(spectra.products(dct(with_them, axis=0, norm="ortho")))
    without = np.column_stack([basis, left])
    before = spectra.weighed(spectra.products(dct(without, axis=0, norm="ortho")))[1]
    ratios = np.maximum(before - after, 0) / count / (after / free)
    return fraction, float(weights @ fdtrc(count, free, ratios))
