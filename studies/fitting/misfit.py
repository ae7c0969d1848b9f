"""Tell residuals that show a wrong model from those that are noise, however coloured."""

import numpy as np
from scipy.linalg import solve_banded

from ...numerics.arrays import Array
from ...sim.records import Record
from .noise import explained_by

_LAGS = 6  # of each input, from two rows to the whole log
_MOST_INPUTS = 4  # of those that vary; more would explain anything
_RARE = 1e-3  # noise that does something with less than this chance is taken not to have done it
_MUCH = 0.2  # of the residuals' squares; a misfit below this fraction does not matter
# Residuals below this fraction of a column's range are the simulation's own.
_NEGLIGIBLE = 1e-4
# Those above this fraction of its deviation are a misfit if they are this correlated in time.
_LARGE, _SMOOTH = 0.3, 0.95


def misfit_of(record: Record, row: int, simulated: Array, slopes: Array) -> str:
    """Say how one column's residuals show that the model is wrong, or else nothing."""
    is_known = ~np.isnan(record.measured[row])
    measured = record.measured[row, is_known]
    residuals = measured - simulated[is_known]
    size = np.sqrt(np.mean(residuals**2))
    # A logger's rounding follows the signal too.
    resolution = np.diff(np.unique(measured)).min(initial=np.ptp(measured))
    if size <= max(_NEGLIGIBLE * np.ptp(measured), resolution / 2, np.spacing(abs(measured).max())):
        return ""
    if (
        size > _LARGE * measured.std()
        and residuals[1:] @ residuals[:-1] > _SMOOTH * residuals @ residuals
    ):
        return f"they are smooth, and {size / (measured.std() or size):.0%} of its own variation"
    fraction, chance = explained_by(residuals, slopes, _regressors(record, simulated)[is_known])
    if chance < _RARE and fraction > _MUCH:
        return f"{fraction:.0%} of their squares follows from the inputs, which noise would not do"
    return ""


def _regressors(record: Record, simulated: Array) -> Array:
    """Return what a better model might add: an offset, a curvature, and lags of each input."""
    varying = [row for own in record.inputs.values() for row in own if row.any()][:_MOST_INPUTS]
    centred = simulated - simulated.mean()
    sources = np.column_stack([np.ones(len(simulated)), centred**2, *varying])
    widths = np.diff(record.time, prepend=record.time[0])
    columns = [sources, centred[:, None]]
    for lag in np.geomspace(2 * widths.mean(), np.ptp(record.time), _LAGS):
        kept = np.exp(-widths / lag)
        steps = np.array([np.ones(len(kept)), -np.roll(kept, -1)])
        columns.append(
            solve_banded((1, 0), steps, (1 - kept)[:, None] * np.roll(sources, 1, axis=0))
        )
    return np.hstack(columns)
