"""A sampled model of few states, whose step responses are those of the plant."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import networkx as nx
import numpy as np
from scipy.linalg import block_diag

from ...blocks.distributed.forms.distributed_block import DistributedBlock
from ...controllers.compensator import rate_operator
from ...controllers.following.model import SmallModel
from ...errors import ModelError
from ...graph.dead_times import with_transports
from ...graph.graph import CouplingGraph, blocks_of
from ...graph.rewriting.equations import require_designable
from ...loops.plant_model import behind_short_lag
from ...numerics.arrays import Array
from ...numerics.functions.bases import Basis
from ...numerics.functions.legendre_basis import LegendreBasis
from ...numerics.linalg.assembly import dense
from ...numerics.linalg.eigen import balanced, eigenvalues_near
from ...numerics.linalg.slow_part import tamed
from ...numerics.systems.truncation import balancing
from ...numerics.systems.zero_order_hold import hold, late_hold
from ...sim.accuracy.first_bases import fitted_basis
from ...sim.modelling.model import Model
from ...support.progress import pulse
from ..sampling import Sampling
from .watched import Watched

# The step responses are matched to this fraction of their size. A thick wall makes its moves within
# the first few percent of its response, and needs that.
_TOLERANCE = 2e-5
# The corner behind a dead time is never matched so well. So a PDE's polynomials grow from the first
# number at most this often, and the small model has at most this many states for each input.
_FIRST_POLYNOMIALS = 16
_REFINEMENTS = 4
_STATES_PER_INPUT = 24
_FREQUENCIES_PER_DECADE = 10
# A PDE keeps so many of its points that between them it is straight to this fraction of its size.
_STRAIGHT = 2e-3
# A response has all but settled after this many times the sum of its time constants.
_TIME_CONSTANTS = 4
# A plan spans this many samples at least and at most.
_HORIZONS = (60, 200_000)
# An unstable mode may grow by e to these powers: within a plan, and until its size is taken.
_GROWTH_IN_PLAN, _GROWTH_OF_SIZE = 10.0, 2.0
# Responses are looked at in this many equal steps, and then the step is doubled.
_STEPS_OF_ONE_WIDTH = 8


class Sampled(NamedTuple):
    """(X[k+1] - X[k]) / period = A X + B (u, v), with the outputs C X."""

    A: Array
    B: Array
    C: Array


@dataclass(frozen=True, eq=False)
class Reduction:
    """A small model, and what its step responses show. Times are counted in samples.

    The `gains` and the `onsets` are for each row of C_controlled and then of C_kept: the size of
    its response to inputs of the sizes `units`, and the time from which that is above the `error`.
    `owners` has for each row of C_kept its place among the entries of all that is kept.
    """

    model: SmallModel
    horizon: int
    rise: int  # the plant's own time, without the modes that are slower than its loop
    error: float
    units: Array
    gains: Array
    onsets: Array
    owners: Array

    @property
    def is_unstable(self) -> bool:
        """Whether some mode grows by a factor of e or more within the horizon."""
        return bool(abs(np.linalg.eigvals(self.model.A)).max() > np.exp(1 / self.horizon))


def reduction_of(
    plant: CouplingGraph,
    inputs: Sequence[str],
    outputs: tuple[Watched, Sequence[Watched], Sequence[Watched]],
    sampling: Sampling,
    rate: float,
    least_time: float,
) -> Reduction:
    """Return the model from u and the known inputs to y, the controlled and the kept quantities.

    `rate` is the loop's decay rate. The horizon spans `least_time`, if the plant allows that.
    """
    y, controlled, kept = outputs
    items = [y, *controlled, *kept]
    graph = _between(plant, inputs, items)
    n_inputs, period = plant[inputs[0]].size, sampling.period
    bases: dict[str, Basis] = {
        pde.name: fitted_basis(graph, pde.name, LegendreBasis, _FIRST_POLYNOMIALS)
        for pde in blocks_of(graph, DistributedBlock)
    }
    horizon, rise = _time_scales(Model(graph, bases), period, rate, least_time)

    fine = _sampled(Model(graph, bases), inputs, items, sampling)
    judge = _Judge(fine, period, horizon, rise, items)
    coarseness = 0.0
    for _ in range(_REFINEMENTS if bases else 0):
        bases = {name: basis.finer() for name, basis in bases.items()}
        fine = _sampled(Model(graph, bases), inputs, items, sampling)
        coarseness = judge.error_of(fine)
        judge = _Judge(fine, period, horizon, rise, items)
        if coarseness <= _TOLERANCE:
            break

    small, error = _truncated(fine, judge)
    error = max(error, coarseness)
    n_controlled = sum(item.size for item in controlled)
    first_kept = y.size + n_controlled
    owners = _points_needed(judge.relative[:, first_kept:], kept)
    rows = np.concatenate([np.arange(y.size, first_kept), first_kept + owners])
    B, B_known = np.split(period * small.B, [n_inputs], axis=1)
    A = np.eye(len(B)) + period * small.A
    C_controlled, C_kept = np.split(small.C[rows], [n_controlled])
    model = SmallModel(A, B, B_known, small.C[: y.size], C_controlled, C_kept)
    # Twice the error is surely the plant's own response.
    has_begun = abs(judge.relative[:, rows, :n_inputs]).max(axis=2) > 2 * max(error, _TOLERANCE)
    onsets = np.where(has_begun.any(axis=0), judge.times[has_begun.argmax(axis=0)], horizon)
    units = judge.units[:n_inputs]
    return Reduction(model, horizon, rise, error, units, judge.gains[rows], onsets, owners)


def _between(plant: CouplingGraph, inputs: Sequence[str], items: list[Watched]) -> CouplingGraph:
    """Return the blocks that the inputs move and the items see, with pipes for dead times."""
    network = plant.to_networkx()
    by_u = nx.descendants(network, inputs[0]) | {inputs[0]}
    moved = by_u.union(inputs, *(nx.descendants(network, name) for name in inputs))
    read = set().union(*(item.blocks for item in items))
    seen = read.union(*(nx.ancestors(network, name) for name in read))
    for item in items:
        if not item.blocks & by_u:
            raise ModelError(f"The input does not move '{item.label}', so no plan can.")
    graph = plant.without(*(set(plant) - (moved & seen) - read - set(inputs)))
    require_designable(graph)
    return with_transports(graph)


def _time_scales(model: Model, period: float, rate: float, least_time: float) -> tuple[int, int]:
    """Return the samples that a plan spans, and those after which a response has its size."""
    values = eigenvalues_near(dense(model.A), rate) if model.size else np.zeros(0)
    values = values[np.isfinite(values)]
    growth = max(values.real.max(initial=0), 1 / (period * _HORIZONS[1] ** 2))
    slowest = 1 / (period * _HORIZONS[1])  # which an integrator stands in for
    settled = _TIME_CONSTANTS * (1 / np.maximum(abs(values), slowest)).sum()
    horizon = np.clip(max(settled, least_time, _TIME_CONSTANTS / rate) / period, *_HORIZONS)
    horizon = np.ceil(min(horizon, _GROWTH_IN_PLAN / growth / period))
    rise = _TIME_CONSTANTS * (1 / np.maximum(abs(values), rate)).sum()
    rise = np.ceil(min(rise, _GROWTH_OF_SIZE / growth) / period)
    return max(int(horizon), _STEPS_OF_ONE_WIDTH), int(np.clip(rise, 2, horizon))


def _sampled(
    model: Model, inputs: Sequence[str], items: list[Watched], sampling: Sampling
) -> Sampled:
    """Return a model between samples. Only u is applied with the computing delay."""
    pulse()
    period, columns = sampling.period, model.columns(inputs)
    C, D = map(np.vstack, zip(*(item.read(model) for item in items), strict=True))
    A, B = tamed(dense(model.A), model.B[:, columns], 1 / period)
    if D[:, columns].any():
        A, B, C = behind_short_lag(A, B, C, D[:, columns], 1 / period)
    A, scaling = balanced(A)
    B, B_known = np.split(B / scaling[:, None], [model.graph[inputs[0]].size], axis=1)
    rates, B, C = late_hold(A, B, C * scaling, period, sampling.delay)
    known = block_diag(hold(A, B_known, period)[1], np.zeros((len(B) - len(A), 0)))
    return Sampled(rates, np.hstack([B, known]), C)


def _step_responses(system: Sampled, period: float, horizon: int) -> tuple[Array, Array]:
    """Return growing times up to the horizon, and the responses with the axes time, row, input."""
    advance, push = np.eye(len(system.A)) + period * system.A, period * system.B
    state, time, width = np.zeros(push.shape), 0, 1
    times, responses = [], []
    while time < horizon:
        time, state = time + width, advance @ state + push
        times.append(time)
        responses.append(system.C @ state)
        if time == 2 * _STEPS_OF_ONE_WIDTH * width:
            advance, push, width = advance @ advance, advance @ push + push, 2 * width
    return np.array(times), np.array(responses)


class _Judge:
    """The step responses of a fine model, by which others are judged.

    `units` are inputs of like effect, and `gains` what those do to each row until the time `rise`.
    """

    def __init__(
        self, system: Sampled, period: float, horizon: int, rise: int, items: list[Watched]
    ) -> None:
        self.period, self.horizon, self.rise = period, horizon, rise
        self.times, self._responses = _step_responses(system, period, horizon)
        # All points of one component of a PDE are measured by its largest response.
        counts = np.concatenate([np.full(item.size, item.n_points) for item in items])
        peaks = np.maximum.reduceat(abs(self._responses), np.cumsum(counts) - counts, axis=1)
        peaks = np.maximum.accumulate(peaks.repeat(counts, axis=1), axis=0)
        sizes = peaks[np.searchsorted(self.times, rise)]
        self.units = 1 / _or_one((sizes / _or_one(sizes.max(axis=1))[:, None]).max(axis=0))
        self.gains = _or_one((sizes * self.units).max(axis=1))
        # A response that goes on growing is measured by what it has reached.
        reached = np.maximum((peaks * self.units).max(axis=2), self.gains)
        self._scales = reached[..., None] / self.units
        self.relative = self._responses / self._scales

    def error_of(self, system: Sampled) -> float:
        """Return the largest relative error in a system's step responses."""
        responses = _step_responses(system, self.period, self.horizon)[1]
        errors = abs(responses - self._responses) / self._scales
        return float(np.nan_to_num(errors, nan=np.inf).max())


def _or_one(sizes: Array) -> Array:
    return np.where(sizes > 0, sizes, 1.0)


def _truncated(fine: Sampled, judge: _Judge) -> tuple[Sampled, float]:
    """Return the smallest balanced truncation that meets the tolerance, or else the best."""
    A, B, C = fine
    lowest, highest = 0.1 / judge.horizon, np.pi  # radians for each sample
    count = int(_FREQUENCIES_PER_DECADE * np.log10(highest / lowest))
    omega = np.geomspace(lowest, highest, count)
    # A step has little in it at high frequencies. The points lie a little right of the axis, so
    # that they miss undamped modes.
    widths = np.gradient(omega) / np.hypot(1, omega * judge.rise) ** 0.5
    s = rate_operator((1j * omega + lowest) / judge.period, judge.period)
    left, right = balancing(A, B * judge.units, C / judge.gains[:, None], s, widths)
    growing = _count_growing(fine, judge)

    best, least = fine, np.inf
    for order in range(1, 1 + min(len(left), _STATES_PER_INPUT * B.shape[1])):
        pulse()
        V = right[:, :order]
        W = np.linalg.solve(left[:order] @ V, left[:order])
        small = Sampled(W @ A @ V, W @ B, C @ V)
        error = judge.error_of(small)
        if error < least and _count_growing(small, judge) <= growing:
            best, least = small, error
        if least <= _TOLERANCE:
            break
    return best, judge.error_of(best)


def _count_growing(system: Sampled, judge: _Judge) -> int:
    """Return the number of modes that do not fade noticeably within the horizon."""
    factors = abs(1 + judge.period * np.linalg.eigvals(system.A))
    return int((factors > 1 - 0.01 / judge.horizon).sum())


def _points_needed(responses: Array, kept: Sequence[Watched]) -> Array:
    """Return the entries that a plan must watch: all, but for a PDE those of its corners."""
    needed, first = [], 0
    for item in kept:
        for _ in range(item.size):
            own = np.moveaxis(responses[:, first : first + item.n_points], 1, 0)
            corners = [0] if item.z is None else _corners(item.z, own.reshape(len(own), -1))
            needed += [first + corner for corner in corners]
            first += item.n_points
    return np.array(needed, int)


def _corners(z: Array, values: Array) -> list[int]:
    """Return the places of some z, between which the rows of `values` are nearly straight."""
    fractions = ((z - z[0]) / (z[-1] - z[0]))[:, None]
    gaps = abs(values - values[0] - fractions * (values[-1] - values[0])).max(axis=1)
    worst = int(gaps.argmax())
    if gaps[worst] <= _STRAIGHT:
        return [0, len(z) - 1]
    before = _corners(z[: worst + 1], values[: worst + 1])
    return before + [worst + place for place in _corners(z[worst:], values[worst:])[1:]]
