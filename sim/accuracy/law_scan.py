"""Look for narrow peaks in the users' laws, among the states that a solution has passed.

Two runs that both step over such a peak agree, so their difference does not show it. Each law is
therefore sampled densely along each of its variables, with the others fixed where that one moved
fastest.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from timeit import repeat
from typing import NamedTuple

import numpy as np

from ...blocks.distributed.derived.end_flux import EndFlux
from ...blocks.distributed.forms.nonlinear_terms import (
    LawTerms,
    evaluate_law,
    sum_of_nonlinearities,
)
from ...blocks.lumped.nonlinear import DynamicBlock, Saturation, StaticBlock
from ...numerics.arrays import Array
from ...numerics.functions.narrow_peaks import BLOCKS, narrow_peaks
from ..modelling.bands import Band, has_crossed, variables_of
from ..modelling.dynamics import Dynamics

# The samples along a variable: of any law; of a capacity, where peaks are usual; and of all
# variables together, for a function that takes one point at a time.
_SAMPLES = 2**16
_SAMPLES_BY_LAW = {"flux": _SAMPLES, "reaction": _SAMPLES, "capacity": 4 * _SAMPLES}
_SAMPLES_ONE_BY_ONE = 2**14
_SECONDS_ONE_BY_ONE = 2.0  # a slow function, such as a call into another simulator, gets fewer
# A variable that varies by less than this fraction of its size gets fewer, in proportion.
_FULL_RANGE = 0.2
_ROUNDING = 1e-9  # one that varies by less than this fraction is at rest
_MOST_VARIABLES = 16  # of one block; those that vary most are taken
_MOST_PLACES = 5  # in z
_TRIED_COLUMNS = 7  # at which a function shows whether it takes many points at once

Sampled = Callable[[Array], Array]


class Path(NamedTuple):
    """Some times of a solution in order, with a row of X and of w for each."""

    t: Array
    X: Array
    w: Array


def narrow_bands(dynamics: Dynamics, path: Path) -> list[Band]:
    """Return the bands in which a law has a peak."""
    found: list[Band] = []
    for name in dynamics.reacting:
        found += _bands_of_field(dynamics, name, path, _SAMPLES_BY_LAW)
    lumped: list[StaticBlock | DynamicBlock] = [*dynamics.dynamic, *dynamics.static]
    for block in lumped:
        if not isinstance(block, Saturation | EndFlux):
            found += _bands_of_lumped(dynamics, block, path)
    return found


def bands_at_rest(dynamics: Dynamics, path: Path) -> list[Band]:
    """Return those that can change a steady state, which is a path of one time."""
    laws = {key: count for key, count in _SAMPLES_BY_LAW.items() if key != "capacity"}
    return [
        band for name in dynamics.reacting for band in _bands_of_field(dynamics, name, path, laws)
    ]


def lies_between_nodes(dynamics: Dynamics, band: Band, path: Path) -> bool:
    """Say whether a band of a PDE is at some time too thin to hold any of its nodes."""
    x = _values(dynamics, band.block, path)[:, band.variable]
    return bool(has_crossed(band, x[:, :-1], x[:, 1:]).any())


def _values(dynamics: Dynamics, name: str, path: Path) -> Array:
    """Return a block's variables: time, variable, node."""
    return np.array(
        [variables_of(dynamics, name, X, w) for X, w in zip(path.X, path.w, strict=True)]
    )


def _moving(values: Array) -> Iterator[tuple[int, float, float, float]]:
    """Yield each variable that moves, with its range and its fraction of the samples."""
    low, high = values.min(axis=(0, 2)), values.max(axis=(0, 2))
    fractions = (high - low) / np.maximum(np.maximum(high, -low), np.finfo(float).tiny)
    for i in np.argsort(-fractions)[:_MOST_VARIABLES].tolist():
        if fractions[i] > _ROUNDING:
            yield i, low[i], high[i], min(fractions[i] / _FULL_RANGE, 1)


def _peaks_along(
    function: Sampled, base: Array, i: int, low: float, high: float, count: float
) -> Iterator[tuple[float, float]]:
    """Yield the bands of one variable. `function` takes and gives a column for each point."""
    x = np.linspace(low, high, BLOCKS * int(np.ceil(count / BLOCKS)))
    points = np.repeat(base[:, None], len(x), axis=1)
    points[i] = x
    found: list[tuple[int, int]] = []
    with suppress(Exception):  # the line may leave the function's domain
        for row in function(points):
            found += [(a, b) for a, b in narrow_peaks(row) if all(b < c or d < a for c, d in found)]
    return ((float(x[a]), float(x[b])) for a, b in found)


def _bands_of_field(
    dynamics: Dynamics, name: str, path: Path, samples: dict[str, int]
) -> list[Band]:
    terms, part = dynamics.reacting[name], dynamics.model.fields[name]
    values, block = _values(dynamics, name, path), part.block
    edges = np.unique(np.maximum(part.terms.breaks(), block.start))
    widest = np.argsort(-np.diff(edges))[:_MOST_PLACES]
    middles = (edges[widest] + edges[widest + 1]) / 2
    bands = set()
    for i, low, high, fraction in _moving(values):
        rises = abs(np.diff(values[:, i], axis=1))
        time, node = np.unravel_index(rises.argmax(), rises.shape)
        t, X, w = (own[time] for own in path)
        base, laws = values[time, :, node], {"nonlinearity": _SAMPLES}
        if isinstance(terms, LawTerms):
            base = terms.both(X[dynamics.model.states[name]])[:, node]
            laws = {key: count for key, count in samples.items() if getattr(terms.laws, key)}

        def law(
            key: str, place: float, points: Array, t: float = t, X: Array = X, w: Array = w
        ) -> Array:
            z = np.full(points.shape[1], place)
            if not isinstance(terms, LawTerms):
                return sum_of_nonlinearities(name, part.terms, z, points)
            x, x_z = np.split(points, 2)
            return evaluate_law(
                block, terms.laws, key, z, t, x, x_z, dynamics.field_input(name, X, w)
            )

        for key, count in laws.items():
            # A layer may differ from the others by its latent heat alone, which no probe has shown.
            even = np.linspace(block.start, block.length, 2 * _MOST_PLACES + 1)[1::2]
            for z in np.union1d(middles, even) if key == "capacity" else middles:
                peaks = _peaks_along(partial(law, key, z), base, i, low, high, count * fraction)
                bands |= {Band(name, key, i, *peak) for peak in peaks}
    return sorted(bands)


def _bands_of_lumped(
    dynamics: Dynamics, block: StaticBlock | DynamicBlock, path: Path
) -> list[Band]:
    values, n = _values(dynamics, block.name, path), block.n_states
    moving, bands = list(_moving(values)), set()
    for i, low, high, fraction in moving:
        time = int(abs(np.diff(values[:, i, 0])).argmax())

        def law(point: Array, t: float = path.t[time]) -> Array:
            if isinstance(block, StaticBlock):
                return np.asarray(block.evaluate(t, point), dtype=float)
            return np.asarray(block.derivative(t, point[:n], point[n:]), dtype=float)

        base = (values[time, :, 0] + values[time + 1, :, 0]) / 2
        takes_columns = _takes_columns(law, values[:, :, 0].T)

        def rows(points: Array, law: Sampled = law, takes_columns: bool = takes_columns) -> Array:
            found = law(points) if takes_columns else _one_by_one(law, points)
            found = found.reshape(-1, points.shape[1])
            # Where a rate dips, the state lingers. So the time that it takes has a peak.
            # Where the rate changes its sign, the state rests, and that is none.
            is_pole = np.diff(np.sign(found), append=np.sign(found[:, -1:])) != 0
            return np.concatenate([found, np.where(is_pole, np.nan, 1 / found)])

        count = _SAMPLES if takes_columns else _affordable_calls(law, base) / len(moving)
        peaks = _peaks_along(rows, base, i, low, high, count * fraction)
        bands |= {Band(block.name, "function", i, *peak) for peak in peaks}
    return sorted(bands)


def _affordable_calls(law: Sampled, point: Array) -> float:
    """Return how many samples a function gets that takes one point at a time."""
    with suppress(Exception):  # the point may lie outside the function's domain
        seconds = min(repeat(lambda: law(point.copy()), number=1, repeat=_TRIED_COLUMNS))
        if seconds * _SAMPLES_ONE_BY_ONE > _SECONDS_ONE_BY_ONE:
            return _SECONDS_ONE_BY_ONE / seconds
    return _SAMPLES_ONE_BY_ONE


def _one_by_one(law: Sampled, points: Array) -> Array:
    return np.array([law(point) for point in points.T.copy()]).reshape(points.shape[1], -1).T


def _takes_columns(law: Sampled, visited: Array) -> bool:
    """Say whether a function gives for many points at once what it gives for each, as most do."""
    points = visited[:, np.linspace(0, visited.shape[1] - 1, _TRIED_COLUMNS).astype(int)]
    try:
        at_once = law(points.copy()).reshape(-1, _TRIED_COLUMNS)
        apart = _one_by_one(law, points)
    except Exception:  # whatever a function for one point raises
        return False
    return at_once.shape == apart.shape and np.allclose(at_once, apart, rtol=_ROUNDING, atol=0)
