"""A soft sensor: a linear filter from what is measured and known to what cannot be measured."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from os import PathLike
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ..blocks.lumped.timing import SampledLaw
from ..errors import ModelError, expect
from ..graph.graph import CouplingGraph
from ..graph.readout import Readout
from ..numerics.arrays import Array, as_vector, format_numbers
from ..sim.instants import nearest
from ..sim.records import Column, Columns, Table, record_of
from ..sim.results.states import States
from ..support.breakdown import analysing
from ..support.names import unknown_name
from .export.c_estimator import export_estimator
from .export.precision import precision_named
from .wiring import places_of

_NAME = "estimator"
_MOST_SAMPLES = 10_000_000  # of a run over a log
_MOST_SHOWN = 4  # of the deviations of one quantity


@dataclass(frozen=True, eq=False, repr=False)
class Estimator:
    """A soft sensor. It is made by `estimator`.

    With v = (y, known), and all values as deviations from the operating point::

        estimates[k] = C xi[k] + D v[k]
        xi[k+1] = A xi[k] + B v[k]

    y is read at the instant, and `known` is held from there until the next one.

    Attributes
    ----------
    sample_time : float
        The period.
    inputs, known, outputs : dict
        The size of each measured signal, known input and estimated quantity, by name and in order.
    deviations : dict or None
        The standard deviation of each estimate's error, once the start has faded. It holds if the
        model is right, and the noise and the drift are as large as was said.
    points : dict
        For a whole PDE, the z at which it is estimated. It has each component at all of these.
    A, B, C, D : ndarray
        The matrices.
    C_expected, D_expected : ndarray
        ``C_expected xi + D_expected known`` stands in for a y that is missing.
    """

    sample_time: float
    inputs: Mapping[str, int]
    known: Mapping[str, int]
    outputs: Mapping[str, int]
    deviations: Mapping[str, Array] | None
    points: Mapping[str, Array]
    A: Array
    B: Array
    C: Array
    D: Array
    C_expected: Array
    D_expected: Array
    _readouts: Mapping[str, Readout]
    _operating: tuple[Array, Array]  # v and the estimates

    @property
    def order(self) -> int:
        """The number of states."""
        return len(self.A)

    @property
    def operating_point(self) -> tuple[Array, Array, Array]:
        """y, the known inputs and the estimates there."""
        y, known = np.split(self._operating[0], [len(self.C_expected)])
        return y, known, self._operating[1]

    @property
    def start_gain(self) -> Array:
        """The matrix that gives the state at rest from a constant v."""
        return np.linalg.solve(np.eye(self.order) - self.A, self.B)

    def about(self, point: States | Mapping[str, ArrayLike]) -> Estimator:
        """Return the estimator that works on the plant's own values, and not on deviations.

        Parameters
        ----------
        point : SteadyState or dict
            The state at which the plant was linearised. A dict has the values there by the names of
            `inputs`, `known` and `outputs`; it needs each of the `outputs`, and any signal that it
            leaves out is zero.

        Returns
        -------
        Estimator
        """
        expect(point, States | Mapping, 'a SteadyState, or a dict such as {"y": 20, "core": 20}')
        sizes = {**self.inputs, **self.known}
        if isinstance(point, States):
            signals = [point[name] for name in sizes]
            estimates = [point[readout] for readout in self._readouts.values()]
        else:
            point = {key if isinstance(key, str) else repr(key): point[key] for key in point}
            for name in point.keys() - {*sizes, *self.outputs}:
                raise ModelError(unknown_name("signal or estimate", name, [*sizes, *self.outputs]))
            for name in self.outputs.keys() - point.keys():
                raise ModelError(f"The operating point needs the value of '{name}' too.")
            signals, estimates = (
                [as_vector(point.get(name, 0.0), f"'{name}'", size) for name, size in own.items()]
                for own in (sizes, self.outputs)
            )
        v = as_vector(np.concatenate(signals), "The operating point", self.B.shape[1])
        return replace(self, _operating=(v, np.concatenate(estimates)))

    def running(self) -> RunningEstimator:
        """Return an object that keeps the state, and is called for each sample.

        Returns
        -------
        RunningEstimator
        """
        return RunningEstimator(self)

    @property
    def block(self) -> SampledLaw:
        """The block "estimator" for a simulation, from (y, known) to the estimates."""
        sizes = {"n_inputs": self.B.shape[1], "n_outputs": len(self.C)}
        return SampledLaw(_NAME, self.sample_time, partial(_advance, self), self.order, **sizes)

    def with_plant(self, plant: CouplingGraph) -> CouplingGraph:
        """Return a plant with the `block` beside it. Each estimate is a signal that ends in "_hat".

        Parameters
        ----------
        plant : CouplingGraph
            Any graph that has the measured and the known signals: nonlinear, or a closed loop. To
            give the plant another input than the estimator is told, feed it in by a further signal.

        Returns
        -------
        CouplingGraph
        """
        expect(plant, CouplingGraph, "a CouplingGraph")
        block, signals = self.block, [*plant.inputs, *plant.outputs]
        for name, rows in places_of({**self.inputs, **self.known}):
            if name not in signals:
                raise ModelError(unknown_name("signal", name, signals))
            plant = plant.connect(name, block.input[rows])
        for name, rows in places_of(self.outputs):
            plant = plant.connect(block.output[rows], f"{name}_hat")
        return plant

    @analysing()
    def run(
        self, log: Table, columns: Columns | None = None, *, time: Column | None = None
    ) -> dict[str, Array]:
        """Return the estimates over a logged test, which begins near rest.

        Each sample takes the nearest row, if that lies within half a period. A known input is held
        between rows, and the sample takes its mean. Gaps in y are bridged by the model.

        Parameters
        ----------
        log : Log, pandas.DataFrame or dict
            Its times are in the unit of `sample_time`.
        columns : dict, optional
            For a measured or a known signal, its column or a list of these; by default its name.
        time : str or int, optional
            As for `fit`.

        Returns
        -------
        dict
            For the name of each of the `outputs`, a row for each component and a column for each
            row of the log.
        """
        expect(columns, Mapping | None, '`columns` as a dict, such as {"y": "T1"}')
        given = dict(columns or {})
        known, measured = ({n: given.pop(n, n) for n in own} for own in (self.known, self.inputs))
        for name in given:
            raise ModelError(unknown_name("measured or known signal", name, [*measured, *known]))
        record = record_of(log, known, measured, time)
        for name, values in (record.inputs | record.outputs).items():
            size = {**self.inputs, **self.known}[name]
            if len(values) != size:
                raise ModelError(f"The signal '{name}' needs {size} column(s).")
        rows = (record.time - record.time[0]) / self.sample_time
        if rows[-1] > _MOST_SAMPLES:
            raise ModelError(f"The log is longer than {_MOST_SAMPLES:,} periods of the estimator.")
        samples = np.arange(np.rint(rows[-1]) + 1)
        y = np.array([_sampled(rows, own, samples) for own in record.measured]).T
        held = [_means(rows, own, samples) for values in record.inputs.values() for own in values]
        told = np.reshape(held, (len(held), len(samples))).T
        running = self.running()
        running.start([own[~np.isnan(own)][0] for own in record.measured], told[0])
        found = np.array([running.step(*pair) for pair in zip(y, told, strict=True)])
        at_rows = found[np.rint(rows).astype(int)].T
        return {name: at_rows[own] for name, own in places_of(self.outputs)}

    def export(
        self, path: str | PathLike[str], *, title: str = "", precision: str = "double"
    ) -> list[Path]:
        """Write the estimator as C99 with its header, or as an FMU for co-simulation.

        Parameters
        ----------
        path : str or path
            The file, which ends in ".c" or ".fmu".
        title : str
            The comment at the top of the code.
        precision : {"double", "single"}
            The numbers that the code computes with. In "single" it has floats alone.

        Returns
        -------
        list of Path
            The files that were written.

        Raises
        ------
        DesignError
            If rounding to single precision would move the estimates by 1e-5 of their size.
        """
        expect(path, str | PathLike, "the path of a file")
        return export_estimator(self, Path(path), title, precision_named(precision))

    def __repr__(self) -> str:
        read = ", ".join([*self.inputs, *self.known])
        lines = [
            f"Estimator of order {self.order}, from {read}, sampled every {self.sample_time:g}"
        ]
        for name in self.outputs:
            own = np.zeros(0) if self.deviations is None else self.deviations[name]
            text = format_numbers(own, 2)
            if len(own) > _MOST_SHOWN:
                text = f"{own.min():.2g} to {own.max():.2g}"
            lines.append(f"  {name} ± {text}" if text else f"  {name}")
        return "\n".join(lines)


def _advance(estimator: Estimator, t: float, state: Array, v: Array) -> tuple[Array, Array]:
    """Return the next state and the estimates. An entry of y may be NaN."""
    v, count = v - estimator._operating[0], len(estimator.C_expected)
    is_missing = ~np.isfinite(v[:count])
    if is_missing.any():
        expected = estimator.C_expected @ state + estimator.D_expected @ v[count:]
        v[:count][is_missing] = expected[is_missing]
    estimates = estimator._operating[1] + estimator.C @ state + estimator.D @ v
    return estimator.A @ state + estimator.B @ v, estimates


def _sampled(rows: Array, values: Array, samples: Array) -> Array:
    """Return the nearest value for each sample, or NaN. Both times are counted in periods."""
    rows, values = rows[~np.isnan(values)], values[~np.isnan(values)]
    near = nearest(rows, samples)
    return np.where(abs(near - samples) <= 0.5, values[rows.searchsorted(near)], np.nan)


def _means(rows: Array, values: Array, samples: Array) -> Array:
    """Return the mean of held values over the period after each sample."""
    times = np.append(rows, samples[-1] + 1)
    integral = np.append(0, np.cumsum(values * np.diff(times)))
    return np.asarray(np.diff(np.interp(np.append(samples, times[-1]), times, integral)))


def _as_samples(values: ArrayLike, what: str, size: int) -> Array:
    """Return a vector, which may hold NaN."""
    try:
        return np.full(size, values, float)
    except (TypeError, ValueError):
        raise ModelError(
            f"{what} must be a number or a list of {size}, but is {values!r}."
        ) from None


class RunningEstimator:
    """An estimator with its state. It is made by `Estimator.running`, and does what its C does.

    Parameters
    ----------
    estimator : Estimator
        The one to run.

    Attributes
    ----------
    state : ndarray
        At first zero, which stands for the operating point.
    """

    def __init__(self, estimator: Estimator) -> None:
        self._estimator = estimator
        self.state = np.zeros(estimator.order)
        self._last_known = estimator.operating_point[1]

    def _known(self, known: ArrayLike | None) -> Array:
        names = self._estimator.known
        if known is None and names:
            raise ModelError(f"This estimator knows {', '.join(names)}. Give `known` after y.")
        size = sum(names.values())
        values = _as_samples(np.zeros(0) if known is None else known, "known", size)
        self._last_known = np.where(np.isfinite(values), values, self._last_known)
        return self._last_known

    def start(self, y: ArrayLike, known: ArrayLike | None = None) -> None:
        """Begin with a plant that is at rest.

        Parameters
        ----------
        y, known : array_like
            The measurement, and the known inputs under which the plant has come to rest.
        """
        estimator = self._estimator
        v = np.append(as_vector(y, "y", len(estimator.C_expected)), self._known(known))
        self.state = estimator.start_gain @ (v - estimator._operating[0])

    def step(self, y: ArrayLike, known: ArrayLike | None = None) -> Array:
        """Return the estimates for one sample.

        Parameters
        ----------
        y : array_like
            The measurement. For an entry that is NaN, the model's own value stands in.
        known : array_like, optional
            The known inputs, from now until the next sample. For a NaN, the last one stands in.

        Returns
        -------
        ndarray
            All `outputs`, one after the other.
        """
        measured = _as_samples(y, "y", len(self._estimator.C_expected))
        v = np.append(measured, self._known(known))
        self.state, estimates = _advance(self._estimator, 0.0, self.state, v)
        return estimates
