"""Step a linear model without error in time."""

from collections.abc import Generator

import numpy as np
from scipy.linalg import expm

from ...numerics.arrays import Array
from ...numerics.functions import legendre
from ...numerics.linalg.assembly import dense
from ...numerics.linalg.eigen import balanced
from ..dynamics import Dynamics
from .forcing import Forcing

_LONGEST_RUN = 4096


def transition(A: Array, B: Array, width: float, terms: int = 1) -> tuple[Array, Array]:
    """Return Phi, Gamma: X(width) = Phi X(0) + Gamma c, for an input's Legendre series c."""
    n, m = B.shape
    generator = np.zeros((n + terms * m,) * 2)
    # A large B would only make the exponential take needless squarings.
    sizes = np.maximum(abs(B * width).max(axis=0, initial=0), 1e-300)
    generator[:n, :n] = A * width
    if m:
        generator[:n, n:] = np.kron(legendre.values(0.0, terms), B * width / sizes)
        generator[n:, n:] = np.kron(legendre.differentiation(terms), np.eye(m))
    generator, scaling = balanced(generator)
    flow = expm(generator) * scaling[:, None] / scaling
    return flow[:n, :n], flow[:n, n:] * np.tile(sizes, terms)


def recurrence(Phi: Array, X: Array, added: Array) -> Array:
    """Return X[1], X[2], ... as rows, for X[k + 1] = Phi X[k] + added[k].

    A long run is cut into blocks that advance side by side, one matrix product for each step.
    """
    count, n = added.shape
    length = int(np.sqrt(count / 2)) if count > max(2 * n, 32) else count
    blocks = np.zeros((-(-count // length), length, n))
    blocks.reshape(len(blocks) * length, n)[:count] = added
    starts = np.zeros((len(blocks), n))
    starts[0] = X
    if len(blocks) > 1:
        for k in range(length * added.any()):
            starts[1:] = starts[1:] @ Phi.T + blocks[:-1, k]
        leap = np.linalg.matrix_power(Phi, length)
        for k in range(1, len(blocks)):
            starts[k] += leap @ starts[k - 1]
    for k in range(length):
        blocks[:, k] += starts @ Phi.T
        starts = blocks[:, k]
    return blocks.reshape(len(blocks) * length, n)[:count]


class ExactStepper:
    """The matrix exponential, with the inputs as polynomials on each interval."""

    def __init__(self, dynamics: Dynamics, forcing: Forcing, times: Array) -> None:
        model, self._dynamics, self._forcing = dynamics.model, dynamics, forcing
        self._held = model.places(block.name for block in dynamics.static)
        self._A, self._B = dense(model.A), model.B[:, np.append(forcing.columns, self._held)]
        self._times = forcing.refine(times)[0]
        series = forcing.series(self._times[:-1], self._times[1:])
        self._series = np.concatenate([series, np.zeros((*series.shape[:2], len(self._held)))], 2)
        widths = np.diff(self._times)
        changes = 1 + np.nonzero(abs(np.diff(widths)) > 4 * np.spacing(abs(times).max()))[0]
        self._run_ends = np.union1d(changes, np.arange(len(widths), 0, -_LONGEST_RUN))
        self._known: dict[str, tuple[Array, Array]] = {}

    def _transition(self, width: float) -> tuple[Array, Array]:
        key = f"{width:.9e}"  # an even grid's intervals differ only by rounding
        if key not in self._known:
            if len(self._known) > 200:
                self._known.clear()
            self._known[key] = transition(self._A, self._B, width, self._forcing.terms)
        return self._known[key]

    def _is_even(self, first: int, stop: int) -> bool:
        times = self._times[first : stop + 1]
        if len(times) == 2:
            return True
        drift = times - np.linspace(times[0], times[-1], len(times))
        return bool(abs(drift).max() <= 4 * np.spacing(max(abs(times[0]), abs(times[-1]))))

    def advance(
        self, X: Array, start: float, end: float
    ) -> Generator[tuple[Array, Array], None, None]:
        """Yield times after the start and a row of states for each; both ends are on the grid."""
        first, last = self._times.searchsorted([start, end]).tolist()
        if len(self._held):
            middle = np.array([(start + end) / 2])
            w = self._dynamics.complete(start, X, self._forcing(middle)[0])
            self._series[first:last, 0, -len(self._held) :] = w[self._held]
        while first < last:
            stop = min(last, self._run_ends[self._run_ends.searchsorted(first, "right")])
            # Widths can drift, each too little to be noticed.
            while not self._is_even(first, stop):
                stop = (first + stop) // 2
            Phi, Gamma = self._transition((self._times[stop] - self._times[first]) / (stop - first))
            states = recurrence(
                Phi, X, self._series[first:stop].reshape(stop - first, -1) @ Gamma.T
            )
            yield self._times[first + 1 : stop + 1], states
            X, first = states[-1], stop
