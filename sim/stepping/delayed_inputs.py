"""Dead times whose output is known before the run, so that it counts as a further input.

That is so if they are fed by inputs alone. In a linear graph it is also so for any that is on no
loop, since a run of its own gives what enters it.
"""

from collections.abc import Mapping
from copy import copy

import networkx as nx
import numpy as np

from ...blocks.block import Signal
from ...blocks.lumped.gain import Constant
from ...blocks.lumped.timing import Delay, Sampled
from ...graph.dead_times import is_linear
from ...graph.graph import blocks_of
from ...numerics.arrays import Array
from ..instants import distinct
from ..modelling.dynamics import Dynamics
from ..modelling.model import Model
from ..waveforms import Piecewise
from .exponential.exact import ExactStepper
from .forcing import Forcing
from .history import TERMS, Past


def delays_known_ahead(model: Model, may_run_ahead: bool) -> tuple[str, ...]:
    """Return the names of such dead times, each after those that feed it."""
    graph = model.graph
    delays = {delay.name: delay for delay in blocks_of(graph, Delay)}
    if not delays:
        return ()
    network = graph.to_networkx()
    loops = nx.condensation(network)
    groups = [loops.nodes[group]["members"] for group in nx.topological_sort(loops)]
    alone = [name for name, *others in groups if not others and not network.has_edge(name, name)]
    in_order = [name for name in alone if name in delays]
    # Sampled blocks may watch such a graph, as an estimator does.
    feeding = set(delays).union(*(nx.ancestors(network, name) for name in delays))
    watching = [b.name for b in blocks_of(graph, Sampled) if b.name not in feeding]
    if (
        may_run_ahead
        and is_linear(graph.without(*watching) if watching else graph)
        and len(in_order) == len(delays)
    ):
        return tuple(in_order)

    is_unknown = np.ones(model.n_free, dtype=bool)
    inputs = [b.name for b in graph.blocks.values() if isinstance(b, Signal | Constant)]
    is_unknown[model.places(inputs)] = False
    found = []
    for name in in_order:
        C, D = model.fed([delays[name]])
        if not C.any() and not D[:, is_unknown].any():
            found.append(name)
            is_unknown[model.free[name]] = False
    return tuple(found)


class DelayedInputs:
    """Adds such dead times to a run's `forcing`, and keeps their pasts for a run that goes on."""

    def __init__(
        self,
        dynamics: Dynamics,
        forcing: Forcing,
        pasts: Mapping[str, Past],
        X: Array,
        span: tuple[float, float],
    ) -> None:
        model = dynamics.model
        self._span = span
        self._delays: dict[str, tuple[Past, Piecewise]] = {}
        for name in dynamics.known_ahead:
            delay = model.graph[name]
            past = pasts.get(name, Past(delay, 0.0)).ending_at(span[0])
            entering = _entering(dynamics, delay, copy(forcing), X, span)
            self._delays[name] = (past, entering)
            forcing.add_part(model.places([name]), _leaving(past, entering))

    def pasts(self, now: float) -> dict[str, Past]:
        """Return what has entered each of them until a time."""
        return {name: self._past(*self._delays[name], now) for name in self._delays}

    def _past(self, past: Past, entering: Piecewise, now: float) -> Past:
        start = max(self._span[0], now - past.delay.time)  # what came before has left
        if start == now:
            return past
        own = Forcing(past.delay.size, start, now)
        own.add_part(np.arange(past.delay.size), entering)
        times = distinct(own.refine(np.concatenate([[start], own.breaks, [now]]))[0])[0]
        series = np.zeros((len(times) - 1, TERMS, past.delay.size))
        series[:, : own.terms] = own.series(times[:-1], times[1:])
        return past.followed_by(np.append(times[:-1], now), series, own.breaks)


def _leaving(past: Past, entering: Piecewise) -> Piecewise:
    """Return the output of a dead time."""
    lag, start = past.delay.time, past.times[-1]

    def values(t: Array) -> Array:
        is_past = t - lag < start
        rows = entering.values(np.maximum(t - lag, start)).copy()
        rows[is_past] = past.values(t[is_past] - lag)
        return rows

    earlier = np.concatenate([past.times, past.jumps])
    breaks = np.union1d(earlier, entering.breaks[entering.breaks > start]) + lag
    degree = (
        None
        if past.degree is None or entering.degree is None
        else max(past.degree, entering.degree)
    )
    return Piecewise(values, breaks, degree, min(entering.shortest, lag))


def _entering(
    dynamics: Dynamics, delay: Delay, forcing: Forcing, X: Array, span: tuple[float, float]
) -> Piecewise:
    """Return the input of a dead time, which depends only on `forcing` and on the start X."""
    C, D = dynamics.inputs[delay.name]
    if not C.any():
        return forcing.combination(D)
    grid = forcing.refine(np.union1d(span, forcing.breaks))[0]
    stepper = ExactStepper(dynamics, forcing, grid, lambda t: forcing(np.array([t]))[0])
    read = stepper.reader(X, C)
    return Piecewise(lambda t: read(t) + forcing(t) @ D.T, forcing.breaks, None, forcing.shortest)
