"""The result of a fit, and what it has to admit."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass
from textwrap import fill
from typing import TYPE_CHECKING, Any

import numpy as np

from ...errors import FitWarning, ModelError, warn
from ...graph.graph import CouplingGraph
from ...numerics.arrays import Array, as_count
from ...sim.records import Column, Columns, Table, record_of
from ...support.breakdown import simulating
from ...support.figures import Panels
from ...support.names import component_labels
from .misfit import misfit_of
from .prediction import Initial, Test, check_signals
from .search import Optimum, Search
from .uncertainty import Uncertainty, columns_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LINE = 100  # characters
_MOST_PLANTS = 10_000
# A drawn plant is plausible if it moves the outputs at most this many times as far as the slopes
# say. Otherwise it has left a curved valley, and is taken halfway back, at most this often.
_CURVED, _MOST_HALVINGS = 2.0, 8
# On another log, residuals of up to this multiple of the fit's are as expected, and so is this
# fraction of the outputs' range.
_WORSE, _NEGLIGIBLE = 2.0, 1e-3
_STARTS = {
    "first row": "at rest on the first row's inputs",
    "no input": "at rest with no input, which is then switched on",
    "given": "from the given initial state",
}


@dataclass(frozen=True)
class Reading:
    """How the columns of a log are read."""

    inputs: Columns
    outputs: Columns
    hold: bool
    time: Column | None

    def choices(self, log: Any, initial: Any) -> list[list[Test]]:
        """Return for each log a test for each way in which its plant may have started."""
        logs = list(log) if isinstance(log, list | tuple) else [log]
        starts = list(initial) if isinstance(initial, list | tuple) else [initial] * len(logs)
        if not logs or len(starts) != len(logs):
            raise ModelError("Give at least one log, and one `initial` for all or one for each.")
        found = []
        for own, start in zip(logs, starts, strict=True):
            record = record_of(own, self.inputs, self.outputs, self.time)
            if not record.outputs:
                raise ModelError('`outputs` must name a signal and its column, as in {"y": "T1"}.')
            is_on = any(values[:, 0].any() for values in record.inputs.values())
            ways: list[Any] = ["first row", "no input"] if is_on else ["first row"]
            found.append(
                [Test(record, self.hold, way) for way in (ways if start is None else [start])]
            )
        return found

    @property
    def labels(self) -> list[str]:
        """The name of each component of the outputs."""
        sizes = {
            n: len(own) if isinstance(own, list | tuple) else 1 for n, own in self.outputs.items()
        }
        return [label for name, size in sizes.items() for label in component_labels(name, size)]


def best_test(search: Search, tests: Sequence[Test], coordinates: Array) -> Test:
    """Return the way to start with which a plant matches one log best."""
    if len(tests) == 1:
        return tests[0]
    return min(
        tests, key=lambda test: float(np.sum(search.with_tests([test]).residuals(coordinates) ** 2))
    )


class Fit:
    """Parameters that were fitted to a log. It is made by `fit`; print it to see all that it says.

    Attributes
    ----------
    values, standard_errors : dict
        For each parameter. The errors allow for correlated residuals, and twice one spans about a
        95% interval. It is infinite for a parameter that the log does not fix.
    plant : CouplingGraph
        The plant with these values.
    residuals : ndarray
        The log less the model: a row for each component of the outputs, with NaN in the gaps.
        Several logs follow each other along the last axis.
    rms : float
        Their root mean square.
    starts : tuple of str
        How the plant starts in each log: "first row", "no input" or "given".
    converged : bool
        Whether the search has reached an optimum.
    doubts : tuple of str
        What the fit has warned of.
    """

    def __init__(
        self, reading: Reading, search: Search, optimum: Optimum, doubts: list[str]
    ) -> None:
        self._reading, self._search, self._optimum = reading, search, optimum
        self._uncertainty = Uncertainty.of(search, optimum)
        parameters, coordinates = search.parameters, optimum.coordinates
        errors = self._uncertainty.deviations * parameters.slopes(coordinates)
        self.values = parameters.values(coordinates)
        self.standard_errors = dict(zip(parameters.names, errors.tolist(), strict=True))
        self.plant = search.plant(coordinates)
        self.converged = optimum.converged
        self._compare(search.tests, search.predictions(coordinates))
        slopes = [[own for _, own in test] for test in columns_of(search, optimum)]
        self.doubts = (*self._doubts_of_search(), *self._misfits(slopes), *doubts)

    def _compare(self, tests: Sequence[Test], predictions: Sequence[Array]) -> None:
        self._tests, self._predictions = tests, predictions
        self.residuals = np.hstack([test.record.measured for test in tests]) - np.hstack(
            predictions
        )
        self.rms = float(np.sqrt(np.nanmean(self.residuals**2)))
        self.starts = tuple(
            test.start if isinstance(test.start, str) else "given" for test in tests
        )

    def _doubts_of_search(self) -> Iterator[str]:
        search, names = self._search, self._search.parameters.names
        if not self.converged:
            yield (
                "The search did not converge: the residuals would still fall. It may have met "
                "values for which the plant cannot be run. Give `bounds`, or a better `guess`."
            )
        for k in np.flatnonzero(search.on_bounds(self._optimum)):
            yield (
                f"'{names[k]}' sits on its bound, at {self.values[names[k]]:.4g}. The log "
                "calls for a value beyond it, so the standard errors are only a guide."
            )
        yield from self._uncertainty.remarks(names, np.array(list(self.values.values())))

    def _misfits(self, slopes: Sequence[Sequence[Array]]) -> Iterator[str]:
        """Yield a sentence for the first log in which each output is missed."""
        for row, label in enumerate(self._reading.labels):
            for k, (test, predicted) in enumerate(zip(self._tests, self._predictions, strict=True)):
                sign = misfit_of(test.record, row, predicted[row], slopes[k][row])
                if sign:
                    where = f" in log {k + 1}" if len(self._tests) > 1 else ""
                    yield (
                        f"The residuals of '{label}'{where} show that the model is wrong: {sign}. "
                        "Look at the plot for what it lacks, or try another guess."
                    )
                    break

    @simulating()
    def check(self, log: Table | Sequence[Table], *, initial: Initial | None = None) -> Fit:
        """Return how the fitted plant does on another log, which has the same columns.

        Parameters
        ----------
        log, initial
            As for `fit`. The fit's own `initial` belongs to its own log, and is not used.

        Returns
        -------
        Fit
            With the same values. Its residuals, starts, doubts and plot are those of this log.

        Warns
        -----
        FitWarning
            If the residuals are more than twice as large as in the fit.
        """
        tests, search = [], self._search
        with np.errstate(all="ignore"):
            for choices in self._reading.choices(log, initial):
                check_signals(self.plant, choices[0].record)
                tests.append(best_test(search, choices, self._optimum.coordinates))
            predictions = [test.checked(self.plant, self.values)[0] for test in tests]
        other = copy(self)
        other._compare(tests, predictions)
        other.doubts = ()
        floor = _NEGLIGIBLE * max(np.ptp(own) for own in predictions)
        if other.rms > max(_WORSE * self.rms, floor):
            lacks_start = initial is None and "given" in self.starts
            advice = " Or the plant is not at rest there, and needs `initial`." * lacks_start
            other.doubts = (
                f"On this log the residuals are {other.rms:.3g}, and in the fit they were "
                f"{self.rms:.3g}. So the model does not carry over to it.{advice}",
            )
            warn(other.doubts[0], FitWarning)
        return other

    @simulating()
    def plants(self, n: int, *, seed: int = 0) -> list[CouplingGraph]:
        """Return plants that are plausible for the log, as for a design over a range.

        Parameters
        ----------
        n : int
            Their number. The first is `plant`. The others are drawn in opposite pairs from the
            parameters' joint errors, within the bounds. What the log does not fix stays as it is.
        seed : int
            The same seed gives the same plants.

        Returns
        -------
        list of CouplingGraph
        """
        count = as_count(n, "n", 1, _MOST_PLANTS)
        variances, vectors = np.linalg.eigh(self._uncertainty.covariance)
        draws = np.random.default_rng(seed).standard_normal((count // 2, len(variances)))
        steps = (draws * np.sqrt(np.maximum(variances, 0))) @ vectors.T
        signed = [sign * step for step in steps for sign in (1, -1)][: count - 1]
        with np.errstate(all="ignore"):
            return [self.plant, *(self._search.plant(self._plausible(step)) for step in signed)]

    def _plausible(self, step: Array) -> Array:
        search, (best, residuals, slopes, _) = self._search, self._optimum
        allowed = _CURVED * np.linalg.norm(slopes @ step)
        for _ in range(_MOST_HALVINGS):
            moved = (best + step).clip(search.parameters.lower, search.parameters.upper)
            if np.linalg.norm(search.residuals(moved) - residuals) <= allowed:
                return np.asarray(moved)
            step = step / 2
        return best

    def plot(self, *, ax: Panels | None = None) -> Figure:
        """Draw each output beside the model's, the residuals, and the inputs, for each log.

        Parameters
        ----------
        ax : Panels, optional
            A row for each output signal, one for the residuals and one for any inputs; and a column
            for each log.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from .plots import plot_tests  # matplotlib is slow to import

        return plot_tests(self._tests, self._predictions, ax)

    def __repr__(self) -> str:
        width = max(map(len, self.values))
        lines = [f"Fit of {len(self.values)} parameter(s), with residuals of {self.rms:.3g} (rms)"]
        lines += [f"  {name:{width}}  {with_error(self, name)}" for name in self.values]
        return "\n".join(
            [
                *lines,
                *(
                    fill(note, _LINE, initial_indent="  ", subsequent_indent="  ")
                    for note in [*notes_of(self), *self.doubts]
                ),
            ]
        )


def with_error(result: Fit, name: str) -> str:
    """Write a value with the digits that its standard error calls for."""
    value, error = result.values[name], result.standard_errors[name]
    if not np.isfinite(error):
        return f"{value:.4g}, not fixed by the log"
    digits = np.clip(np.ceil(np.log10(abs(value) / error)) + 1 if value and error else 6, 2, 8)
    return f"{value:.{max(int(digits), 4)}g} ± {error:.2g}"


def notes_of(result: Fit) -> list[str]:
    """Return how the plant starts, and how the columns were weighted."""
    starts = [_STARTS[start] for start in result.starts]
    if len(set(starts)) == 1:
        notes = [f"The plant starts {starts[0]}."]
    else:
        notes = [f"In log {k}, the plant starts {own}." for k, own in enumerate(starts, start=1)]
    if np.ptp(result._search.weights):
        notes.append("The outputs differ widely in their noise, so each is weighted by its own.")
    return notes
