"""Step a linear model without error in time."""

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg.blas import dtbsv

from ....numerics.arrays import Array
from ....numerics.linalg.assembly import dense
from ...modelling.dynamics import Dynamics
from ..forcing import Forcing
from ..stepper import Batch, Batches, Stepper
from .transitions import Transitions

# The most steps that are taken at once. It bounds the memory, and lets the progress be reported.
_LONGEST_RUN = 4096
# Fewer steps than this are taken one by one, since blocks would save too few products.
_SHORTEST_BLOCKED_RUN = 32
# The times of an even grid are off by up to this many units in the last place.
_ROUNDING_UNITS = 4
# Interpolated matrices are made in lots of about this many numbers, which fit into the cache.
_NUMBERS_PER_LOT = 100_000
_LARGEST_IN_ONE_SOLVE = 12  # with no more states, a loop in Python costs more than its products
_NO_WAY = 1e-9  # within this fraction of a step, the state is that at its start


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


def uneven_recurrence(transitions: Transitions, X: Array, widths: Array, inputs: Array) -> Array:
    """Return the states after steps of any widths. Each has a row of `inputs`, as its series."""
    n = len(X)
    states = np.empty((len(widths), n))
    groups = [
        (span.series, members, span.weights(widths[members]))
        for span, members in transitions.grouped(widths)
    ]
    for series, members, weights in groups:
        weighted = weights[:, :, None] * inputs[members, None]
        states[members] = np.tensordot(weighted, series[:, :, n:], ([1, 2], [0, 2]))
    flows = [np.ascontiguousarray(series[:, :, :n]) for series, _, _ in groups]
    if n <= _LARGEST_IN_ONE_SOLVE:
        matrices = np.empty((len(widths), n, n))
        for terms, (_, members, weights) in zip(flows, groups, strict=True):
            matrices[members] = np.tensordot(weights, terms, 1)
        return _solved_at_once(matrices, X, states)

    count = _NUMBERS_PER_LOT // n**2 + _SHORTEST_BLOCKED_RUN
    for first in range(0, len(widths), count):
        lot: dict[int, Array] = {}
        for terms, (_, members, weights) in zip(flows, groups, strict=True):
            own = slice(*members.searchsorted([first, first + count]))
            steps = members[own].tolist()
            if len(terms) == 1:
                lot |= dict.fromkeys(steps, terms[0])
            else:
                matrices = weights[own] @ terms.reshape(len(terms), -1)
                lot |= zip(steps, matrices.reshape(-1, n, n), strict=True)
        for step, row in enumerate(states[first : first + count], first):
            row += lot[step].dot(X)
            X = row
    return states


def _solved_at_once(Phi: Array, X: Array, added: Array) -> Array:
    """Solve X[k + 1] - Phi[k] X[k] = added[k] for all k, as one triangular band matrix."""
    count, n = added.shape
    row, column = np.ogrid[:n, :n]
    below_diagonal = np.zeros((count, n, 2 * n))  # for each step and state: its matrix column
    below_diagonal[:-1, column, n + row - column] = -Phi[1:]
    right = np.concatenate([added[0] + Phi[0] @ X, added[1:].ravel()])
    solved = dtbsv(2 * n - 1, below_diagonal.reshape(count * n, -1).T, right, lower=1, diag=1)
    return np.asarray(solved).reshape(count, n)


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
        B = model.B[:, np.append(forcing.columns, self._held)]
        self._transitions = Transitions(dense(model.A), B, forcing.terms)
        self._times = times
        self._series = self._series_on(times)

    def _series_on(self, times: Array) -> Array:
        """Return the inputs' series between some times, with room for those that are held."""
        series = self._forcing.series(times[:-1], times[1:])
        return np.concatenate([series, np.zeros((*series.shape[:2], len(self._held)))], axis=2)

    def advance(self, X: Array, start: float, end: float) -> Batches:
        """Yield the times after the start, and last the end, with a row of states for each."""
        first, last = self._times.searchsorted([start, end]).tolist()
        if self._times[first] == start and self._times[last] == end:
            times, series = self._times[first : last + 1], self._series[first:last]
        else:  # something switches at an instant that was not known in advance
            inner = self._times[first:last]
            times = np.concatenate([[start], inner[inner > start], [end]])
            series = self._series_on(times)
        inputs = self._with_held(series, X, start, end)
        for k in range(0, len(inputs), _LONGEST_RUN):
            own = times[k : k + _LONGEST_RUN + 1]
            states = self._states(X, own, inputs[k : k + _LONGEST_RUN])
            yield Batch(own[1:], states, k + _LONGEST_RUN >= len(inputs))
            X = states[-1]

    def _with_held(self, series: Array, X: Array, start: float, end: float) -> Array:
        """Return a row of inputs for each step, with those that are held filled in."""
        if len(self._held):
            w = self._dynamics.complete(start, X, self._known_at((start + end) / 2))
            series[:, 0, -len(self._held) :] = w[self._held]
        return series.reshape(len(series), -1)

    def states_at(self, times: Array, X: Array) -> Array:
        """Return a row of states for each time but the first. No stop may lie between them."""
        inputs = self._with_held(self._series_on(times), X, times.item(0), times.item(-1))
        return self._states(X, times, inputs)

    def across(self, X: Array, start: float, end: float) -> Array | None:
        """Return the state at the end."""
        *_, last = self.advance(X, start, end)
        return np.asarray(last.states[-1])

    def reader(self, X: Array, C: Array) -> Callable[[Array], Array]:
        """Run from X over all times. Return the function that gives C X at any, as rows."""
        grid = self._times
        states = np.vstack([X, *(batch.states for batch in self.advance(X, grid[0], grid[-1]))])

        def read(t: Array) -> Array:
            before = (grid.searchsorted(t, "right") - 1).clip(0, len(grid) - 2)
            found, widths = states[before] @ C.T, t - grid[before]
            moved = np.flatnonzero(widths > _NO_WAY * (grid[before + 1] - grid[before]))
            inputs = self._forcing.series(grid[before[moved]], t[moved]).reshape(
                len(moved), -1 if len(moved) else 0
            )
            for span, members in self._transitions.grouped(widths[moved]):
                known = np.hstack([states[before[moved[members]]], inputs[members]])
                terms = np.tensordot(known, C @ span.series, (1, 2))
                found[moved[members]] = np.einsum(
                    "pk,pki->pi", span.weights(widths[moved[members]]), terms
                )
            return np.asarray(found)

        return read

    def _states(self, X: Array, times: Array, inputs: Array) -> Array:
        """Return a row of states for each time but the first."""
        n, count = len(X), len(inputs)
        if n == 0:
            return np.zeros((count, 0))
        if count > 1 and not _is_even(times):
            return uneven_recurrence(self._transitions, X, np.diff(times), inputs)
        both = self._transitions.at((times.item(-1) - times.item(0)) / count)
        if count == 1:
            return both.dot(np.concatenate([X, inputs[0]]))[None]
        return recurrence(np.ascontiguousarray(both[:, :n]), X, inputs @ both[:, n:].T)


def _is_even(times: Array) -> bool:
    drift = times - np.linspace(times[0], times[-1], len(times))
    largest = max(abs(times[0]), abs(times[-1]))
    return bool(abs(drift).max() <= _ROUNDING_UNITS * np.spacing(largest))
