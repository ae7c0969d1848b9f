"""Write down the quadratic programme of a planner."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.linalg import matrix_power
from scipy.linalg import solve_triangular

from ...controllers.following.model import SmallModel
from ...controllers.following.planner import Planner
from ...numerics.arrays import Array
from .small_model import Reduction

# Each of these times is about this factor later than the one before: the knots of u, the times at
# which the set-point is read and may not be passed, those of the bounds, and those of the cost.
_KNOTS, _CHECKS, _CHECKS_OF_BOUNDS, _SUMS = 1.5, 1.15, 1.25, 1.06
# u is constant after its last knot. The plan is followed this many times as far.
_BEYOND = 1.5
# Passing a set-point costs this many times as much as an equal error from now until then. So one
# that is found too late to avoid is let be: fighting it would swing the plant the other way.
_OVERSHOOT = 20
# Passing a bound costs this many times as much as an equal error throughout the plan.
_BOUND = 1e4
# A bound has a slack for each span of this factor in time. So if it cannot be met now, it is still
# met as soon as can be.
_SPAN_OF_SLACK = 8
# The table of a planner's bounds begins with these kinds, each with an entry for every input.
_INPUT, _FIRST_CHANGE, _CHANGE, _LATER_INPUT, _KINDS_OF_INPUT = range(5)


class _SoftRow(NamedTuple):
    """A signal at a time, which may pass the bounds at `source` by `allowed` times a slack."""

    C: Array
    time: int
    source: int
    slack: tuple[int, ...]  # a name, which the rows of one slack have in common
    allowed: float


def _growing_times(first: int, last: int, factor: float) -> Array:
    """Return whole times from `first` to `last`, whose distances from the first grow."""
    distances = [0]
    while distances[-1] < last - first:
        distances.append(max(distances[-1] + 1, round(factor * distances[-1])))
    stretch = max(last - first, 0) / max(distances[-1], 1)
    return np.unique(first + np.round(stretch * np.array(distances)).astype(int))


class PlanProblem:
    """The cost and the rows of a plan, for any weight on the changes of u.

    Every matrix here has a column for each input at each knot, then one for each slack, and then
    one for each entry of the situation. `has_bounds` has two rows, for lower and upper bounds, and
    says which rows of the model's C_kept have one. `components` says which belong together.
    """

    def __init__(self, reduction: Reduction, has_bounds: Array, components: Array) -> None:
        self.reduction, model = reduction, reduction.model
        n_inputs, n_controlled = model.B.shape[1], len(model.C_controlled)
        self._knots = _growing_times(0, reduction.horizon, _KNOTS)
        self._end = round(_BEYOND * reduction.horizon)
        self._gains = reduction.gains[:n_controlled]
        overshoots, bounds = self._overshoot_rows(), self._bound_rows(has_bounds, components)
        soft = overshoots + bounds
        sums = [self._times(onset, _SUMS) for onset in reduction.onsets[:n_controlled]]

        names = list(dict.fromkeys(row.slack for row in soft))
        count = len(self._knots) * n_inputs
        self._n_unknowns = count + len(names)
        times = np.concatenate([np.array([row.time for row in soft], int), *sums])
        states = {
            time: np.insert(state, [count] * len(names), 0.0, axis=1)
            for time, state in _predictions(model, self._knots, times).items()
        }
        unit = np.eye(states[self._end].shape[1])
        slacks = dict(zip(names, unit[count : self._n_unknowns], strict=True))

        # The change of u in each sample before a knot. The first is from the model's last input.
        last_input = unit[self._n_unknowns + len(model.A) :][:n_inputs]
        gaps = np.repeat(np.diff(self._knots, prepend=-1), n_inputs)[:, None]
        changes = (unit[:count] - np.vstack([last_input, unit[: count - n_inputs]])) / gaps
        softened = [row.C @ states[row.time] - row.allowed * slacks[row.slack] for row in soft]
        self._rows = np.vstack([unit[:count], changes, *softened])
        self._soft_sources = [row.source for row in soft]

        # An error at one time stands for those of the samples around it.
        scaled = model.C_controlled / self._gains[:, None]
        self._sums = [(own, np.sqrt(np.gradient(own))) for own in sums]
        errors = [
            root * C @ states[time]
            for C, (own, roots) in zip(scaled, self._sums, strict=True)
            for time, root in zip(own, roots, strict=True)
        ]
        self._cost = np.vstack([*errors, *slacks.values()])
        self._moves = changes * np.sqrt(gaps) / np.tile(reduction.units, len(self._knots))[:, None]

        self._ends = scaled @ states[self._end]
        first_bound = count + len({row.slack for row in overshoots})
        self._slacks = unit[first_bound : self._n_unknowns] / np.sqrt(_BOUND * self._end)

    def _times(self, onset: int, factor: float) -> Array:
        return _growing_times(min(onset, self._end - 1), self._end, factor)

    def _overshoot_rows(self) -> list[_SoftRow]:
        model = self.reduction.model
        n_inputs = model.B.shape[1]
        if len(self._gains) > n_inputs:  # some must then pass their set-points, for the others
            return []
        rows = []
        for k, C in enumerate(model.C_controlled):
            times = self._times(self.reduction.onsets[k], _CHECKS)
            for time in times:
                allowed = self._gains[k] / np.sqrt(_OVERSHOOT * (1 + time - times[0]))
                rows.append(_SoftRow(C, time, _KINDS_OF_INPUT * n_inputs + k, (k,), allowed))
        return rows

    def _bound_rows(self, has_bounds: Array, components: Array) -> list[_SoftRow]:
        model, n_controlled = self.reduction.model, len(self._gains)
        first = _KINDS_OF_INPUT * model.B.shape[1] + n_controlled
        gains, onsets = self.reduction.gains[n_controlled:], self.reduction.onsets[n_controlled:]
        rows = []
        for side, k in zip(*np.nonzero(has_bounds), strict=True):
            source = first + side * len(model.C_kept) + k
            allowed = gains[k] / np.sqrt(_BOUND * self._end)
            for time in self._times(onsets[k], _CHECKS_OF_BOUNDS):
                slack = (side, components[k], int(np.log(time) / np.log(_SPAN_OF_SLACK)))
                rows.append(_SoftRow(model.C_kept[k], time, source, slack, allowed))
        return rows

    def _sources(self, later: int) -> Array:
        """Return the place of each row's bounds, if the later knots begin at the time `later`."""
        n_inputs = len(self.reduction.units)
        of_inputs = np.where(self._knots < later, _INPUT, _LATER_INPUT)
        of_changes = np.where(self._knots == 0, _FIRST_CHANGE, _CHANGE)
        places = n_inputs * np.append(of_inputs, of_changes)[:, None] + np.arange(n_inputs)
        return np.array([*places.ravel(), *self._soft_sources])

    def _wanted(self, previews: Array) -> Array:
        """Return what the cost's errors are measured from, given the set-points at the previews."""
        rows = []
        for own, (times, roots) in zip(np.diag(1 / self._gains), self._sums, strict=True):
            between = np.array([np.interp(times, previews, row) for row in np.eye(len(previews))])
            rows.append(np.kron(roots[:, None] * between.T, own))
        return np.vstack(rows)

    def planner(
        self, weight: float, preview: int = 0, patience: int = 0, near: float = 0
    ) -> Planner:
        """Return the planner that sees the set-point `preview` samples ahead.

        The cost is the sum of the squared errors, plus `weight` times that of the changes of u.
        The knots after the time `near` are the later ones.
        """
        count = self._n_unknowns
        cost = np.vstack([self._cost, np.sqrt(weight) * self._moves])
        Q, R = np.linalg.qr(cost[:, :count])  # w = R times the unknowns

        def in_w(rows: Array) -> Array:
            return solve_triangular(R, rows[:, :count].T, trans="T").T

        onset = int(self.reduction.onsets[: len(self._gains)].min())
        previews = _growing_times(min(onset, preview), preview, _CHECKS)
        wanted = self._wanted(previews)
        later = int(self._knots[np.searchsorted(self._knots, near).clip(1, len(self._knots) - 1)])

        model, n_inputs = self.reduction.model, len(self.reduction.units)
        at_rest, steady = model.at_rest()
        by_knots = abs(self._gains[:, None] * self._ends[:, : len(self._knots) * n_inputs])
        rows = in_w(self._rows)
        lengths = np.linalg.norm(rows, axis=1)
        return Planner(
            self._knots,
            previews,
            from_situation=-Q.T @ cost[:, count:],
            from_reference=Q[: len(wanted)].T @ wanted,
            rows=rows / lengths[:, None],
            offsets=self._rows[:, count:] / lengths[:, None],
            lengths=lengths,
            sources=self._sources(later),
            ends=np.hstack([in_w(self._ends), self._ends[:, count:]]),
            slacks=in_w(self._slacks),
            gains=self._gains,
            patience=patience,
            steady=steady,
            steady_kept=model.C_kept @ at_rest,
            reach=by_knots.reshape(len(by_knots), -1, n_inputs).sum(axis=1),
            later=later,
            is_unstable=self.reduction.is_unstable,
        )


def _predictions(model: SmallModel, knots: Array, times: Array) -> dict[int, Array]:
    """Return for each time the matrix that gives the state from the knots and the situation."""
    (n, m), n_known = model.B.shape, model.B_known.shape[1]
    # The state is joined by u, by its change in each sample, and by the known inputs.
    u, change, known = slice(n, n + m), slice(n + m, n + 2 * m), slice(n + 2 * m, None)
    advance = np.eye(n + 2 * m + n_known)
    advance[:n, :n], advance[:n, u], advance[:n, known] = model.A, model.B, model.B_known
    advance[u, change] = np.eye(m)

    count = len(knots) * m
    unit = np.eye(count + n + m + n_known)
    values = np.split(unit[:count], len(knots))
    slopes = np.diff(values, axis=0) / np.diff(knots)[:, None, None]
    slope_after = dict(zip(knots, [*slopes, 0 * values[0]], strict=True))
    state = np.vstack([unit[count : count + n], values[0], slopes[0], unit[count + n + m :]])
    found, before = {}, 0
    for time in np.union1d(times, knots):
        state, before = matrix_power(advance, time - before) @ state, time
        if time in slope_after:
            state[change] = slope_after[time]
        found[time] = state[:n]
    return found
