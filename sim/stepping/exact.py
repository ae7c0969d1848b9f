"""Step a linear model without error in time."""

import math
from collections.abc import Callable

import numpy as np

from ...numerics.arrays import TINY, Array
from ...numerics.functions import legendre
from ...numerics.linalg.assembly import dense
from ...numerics.linalg.eigen import balanced
from ...numerics.linalg.exponential import exponential
from ..modelling.dynamics import Dynamics
from .forcing import Forcing
from .stepper import Batches, Stepper

# The most steps that are taken at once. It bounds the memory, and lets the progress be reported.
_LONGEST_RUN = 4096
# Fewer steps than this are taken one by one, since blocks would save too few products.
_SHORTEST_BLOCKED_RUN = 32
# The times of an even grid are off by up to this many units in the last place.
_ROUNDING_UNITS = 4
# An uneven grid needs a transition for every step, and these must not fill the memory.
_MOST_TRANSITIONS_KEPT = 200


def transition(A: Array, B: Array, width: float, terms: int = 1) -> tuple[Array, Array]:
    """Return Phi, Gamma: X(width) = Phi X(0) + Gamma c, for an input's Legendre series c."""
    n, m = B.shape
    # The input polynomials are further states, whose equation is differentiation.
    generator = np.zeros((n + terms * m, n + terms * m))
    # A large B would only make the exponential take needless squarings.
    sizes = np.maximum(abs(B * width).max(axis=0, initial=0), TINY)
    generator[:n, :n] = A * width
    if m:
        generator[:n, n:] = np.kron(legendre.values(0.0, terms), B * width / sizes)
        generator[n:, n:] = np.kron(legendre.differentiation(terms), np.eye(m))
    generator, scaling = balanced(generator)
    flow = exponential(generator) * scaling[:, None] / scaling
    return flow[:n, :n], flow[:n, n:] * np.tile(sizes, terms)


def recurrence(Phi: Array, X: Array, added: Array) -> Array:
    """Return X[1], X[2], ... as rows, for X[k + 1] = Phi X[k] + added[k].

    A long run is cut into blocks that advance side by side, one matrix product for each step.
    """
    count, n = added.shape
    is_long = count > max(2 * n, _SHORTEST_BLOCKED_RUN)
    # The loops below take 2 length + count / length steps, which is least for this length.
    length = int(np.sqrt(count / 2)) if is_long else count
    blocks = np.zeros((math.ceil(count / length), length, n))
    blocks.reshape(len(blocks) * length, n)[:count] = added
    starts = np.zeros((len(blocks), n))
    starts[0] = X
    if len(blocks) > 1:
        # Each block starts from the response of the one before to its inputs, and to its start.
        if added.any():
            for k in range(length):
                starts[1:] = starts[1:] @ Phi.T + blocks[:-1, k]
        leap = np.linalg.matrix_power(Phi, length)
        for k in range(1, len(blocks)):
            starts[k] += leap @ starts[k - 1]
    for k in range(length):
        blocks[:, k] += starts @ Phi.T
        starts = blocks[:, k]
    return blocks.reshape(len(blocks) * length, n)[:count]


class ExactStepper(Stepper):
    """Steps with the matrix exponential, and the inputs as polynomials on each interval.

    The outputs of static blocks and dead times must be constant between two stops. They count as
    further inputs, which `known` helps to find.
    Between two of the `times`, every input must be a polynomial.
    """

    is_exact = True

    def __init__(
        self, dynamics: Dynamics, forcing: Forcing, times: Array, known: Callable[[float], Array]
    ) -> None:
        model = dynamics.model
        self._dynamics = dynamics
        self._forcing, self._known_at = forcing, known
        self._held = model.places(block.name for block in [*dynamics.static, *dynamics.delays])
        self._A = dense(model.A)
        self._B = model.B[:, np.append(forcing.columns, self._held)]
        self._times = times
        series = forcing.series(self._times[:-1], self._times[1:])
        held_series = np.zeros((*series.shape[:2], len(self._held)))  # `advance` fills it in
        self._series = np.concatenate([series, held_series], axis=2)
        # A run is a stretch of steps of one width, which share their transition.
        widths = np.diff(self._times)
        rounding = _ROUNDING_UNITS * np.spacing(abs(times).max())
        changes = 1 + np.flatnonzero(abs(np.diff(widths)) > rounding)
        self._run_ends = np.union1d(changes, np.arange(len(widths), 0, -_LONGEST_RUN))
        self._known: dict[str, tuple[Array, Array]] = {}

    def _transition(self, width: float) -> tuple[Array, Array]:
        key = f"{width:.9e}"  # an even grid's intervals differ only by rounding
        if key not in self._known:
            if len(self._known) > _MOST_TRANSITIONS_KEPT:
                self._known.clear()
            self._known[key] = transition(self._A, self._B, width, self._forcing.terms)
        return self._known[key]

    def _is_even(self, first: int, stop: int) -> bool:
        times = self._times[first : stop + 1]
        if len(times) == 2:
            return True
        drift = times - np.linspace(times[0], times[-1], len(times))
        largest = max(abs(times[0]), abs(times[-1]))
        return bool(abs(drift).max() <= _ROUNDING_UNITS * np.spacing(largest))

    def advance(self, X: Array, start: float, end: float) -> Batches:
        """Yield times after the start and a row of states for each; both ends are on the grid."""
        first, last = self._times.searchsorted([start, end]).tolist()
        if len(self._held):
            w = self._dynamics.complete(start, X, self._known_at((start + end) / 2))
            self._series[first:last, 0, -len(self._held) :] = w[self._held]
        while first < last:
            stop = min(last, self._run_ends[self._run_ends.searchsorted(first, "right")])
            # Widths can drift, each too little to be noticed.
            while not self._is_even(first, stop):
                stop = (first + stop) // 2
            Phi, Gamma = self._transition((self._times[stop] - self._times[first]) / (stop - first))
            added = self._series[first:stop].reshape(stop - first, -1) @ Gamma.T
            states = recurrence(Phi, X, added)
            yield self._times[first + 1 : stop + 1], states
            X = states[-1]
            first = stop
