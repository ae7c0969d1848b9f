"""Write down the quadratic programme of a planner."""

from __future__ import annotations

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


def growing_times(first: int, last: int, factor: float) -> Array:
    """Return whole times from `first` to `last`, whose distances from the first grow."""
    distances = [0]
    while distances[-1] < last - first:
        distances.append(max(distances[-1] + 1, round(factor * distances[-1])))
    return first + np.round(np.array(distances) * max(last - first, 0) / max(distances[-1], 1))


class Programme:
    """The cost and the rows of a plan, for any weight on the changes of u.

    Every matrix here has a column for each input at each knot, then one for each slack, and then
    one for each entry of the situation. `has_bounds` has two rows, for lower and upper bounds, and
    says which rows of the model's C_kept have one. `components` says which belong together.
    """

    def __init__(self, reduction: Reduction, has_bounds: Array, components: Array) -> None:
        self.reduction, model = reduction, reduction.model
        n_inputs, n_controlled = model.B.shape[1], len(model.C_controlled)
        self._knots = _whole(growing_times(0, reduction.horizon, _KNOTS))
        self._end = round(_BEYOND * reduction.horizon)
        self._gains = reduction.gains[:n_controlled]
        checks = [self._times(onset, _CHECKS) for onset in reduction.onsets[:n_controlled]]
        checks += [self._times(t, _CHECKS_OF_BOUNDS) for t in reduction.onsets[n_controlled:]]
        sums = [self._times(onset, _SUMS) for onset in reduction.onsets[:n_controlled]]
        states = _predictions(model, self._knots, np.concatenate([*checks, *sums]))

        # Each soft row is (its prediction, the place of its bounds, its slack, what that allows).
        soft: list[tuple[Array, int, tuple[int, ...], float]] = []
        # With too few inputs, some signals must pass their set-points for the sake of the others.
        n_overshoots = n_controlled if n_controlled <= n_inputs else 0
        for k, C in enumerate(model.C_controlled[:n_overshoots]):
            for t in checks[k]:
                allowed = self._gains[k] / np.sqrt(_OVERSHOOT * (1 + t - checks[k][0]))
                soft.append((C @ states[t], 4 * n_inputs + k, (k,), allowed))
        for side, k in zip(*np.nonzero(has_bounds), strict=True):
            source = 4 * n_inputs + n_controlled + side * len(model.C_kept) + k
            allowed = reduction.gains[n_controlled + k] / np.sqrt(_BOUND * self._end)
            for t in checks[n_controlled + k]:
                name = (side, components[k], int(np.log(t) / np.log(_SPAN_OF_SLACK)))
                soft.append((model.C_kept[k] @ states[t], source, name, allowed))
        names = list(dict.fromkeys(name for _, _, name, _ in soft))

        count = len(self._knots) * n_inputs
        self._n_unknowns = count + len(names)

        def widened(rows: Array) -> Array:
            return np.insert(rows, [count] * len(names), 0.0, axis=-1)

        unit = np.eye(states[self._end].shape[1] + len(names))
        slacks = dict(zip(names, unit[count:], strict=False))
        last_input = unit[self._n_unknowns + len(model.A) :][:n_inputs]
        gaps = np.repeat(np.diff(self._knots, prepend=-1), n_inputs)[:, None]
        changes = (unit[:count] - np.vstack([last_input, unit[: count - n_inputs]])) / gaps
        soft_rows = [widened(row) - allowed * slacks[name] for row, _, name, allowed in soft]
        self._rows = np.vstack([unit[:count], changes, *soft_rows])
        each = np.tile(np.arange(n_inputs), len(self._knots))
        of_changes = each + n_inputs * np.where(np.arange(count) < n_inputs, 1, 2)
        self._sources = np.array([*each, *of_changes, *(source for _, source, _, _ in soft)])

        scaled = model.C_controlled / self._gains[:, None]
        self._ends = widened(scaled @ states[self._end])
        by_knots = abs(model.C_controlled @ states[self._end][:, :count])
        self._reach = by_knots.reshape(n_controlled, -1, n_inputs).sum(axis=1)
        self._slacks = unit[count + n_overshoots : self._n_unknowns] / np.sqrt(_BOUND * self._end)
        self._sums = [(times, np.sqrt(np.gradient(times))) for times in sums]
        errors = [
            widened(root * scaled[k] @ states[t])
            for k, (times, roots) in enumerate(self._sums)
            for t, root in zip(times, roots, strict=True)
        ]
        self._cost = np.vstack([*errors, *slacks.values()])
        self._moves = changes * np.sqrt(gaps) / np.tile(reduction.units, len(self._knots))[:, None]

    def _times(self, onset: int, factor: float) -> Array:
        return _whole(growing_times(min(onset, self._end - 1), self._end, factor))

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
        previews = _whole(growing_times(min(onset, preview), preview, _CHECKS))
        set_points = []
        for k, (times, roots) in enumerate(self._sums):
            between = np.array([np.interp(times, previews, row) for row in np.eye(len(previews))])
            own = np.eye(len(self._gains))[k] / self._gains
            set_points.append(np.kron(roots[:, None] * between.T, own))
        wanted = np.vstack(set_points)

        n_inputs = len(self.reduction.units)
        later = int(np.clip(np.searchsorted(self._knots, near), 1, len(self._knots) - 1))
        sources = self._sources.copy()
        sources[later * n_inputs : len(self._knots) * n_inputs] += 3 * n_inputs

        model = self.reduction.model
        at_rest, steady = model.at_rest()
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
            sources=sources,
            ends=np.hstack([in_w(self._ends), self._ends[:, count:]]),
            slacks=in_w(self._slacks),
            gains=self._gains,
            patience=patience,
            steady=steady,
            steady_kept=model.C_kept @ at_rest,
            reach=self._reach,
            later=int(self._knots[later]),
            is_unstable=self.reduction.is_unstable,
        )


def _whole(times: Array) -> Array:
    return np.unique(times.astype(int))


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
