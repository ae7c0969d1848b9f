"""Carry a response from one set of coordinates into another."""

from collections.abc import Callable

import numpy as np

from ..blocks.distributed.galerkin import FieldPart
from ..blocks.ports import Value
from ..errors import DesignError
from ..graph.dual import dual
from ..graph.graph import CouplingGraph
from ..graph.readout import Readout, terms_of_order, terms_where
from ..numerics.arrays import Array
from ..numerics.functions.profile import from_series
from ..sim.dynamics import Dynamics
from ..sim.model import Model
from ..sim.response import Response
from ..sim.states import contents_of
from .verify import moments

Translate = Callable[[Readout], Readout]
_TERMS = 48


def _evaluate(response: Response, readout: Readout) -> Array:
    """Return a readout over time, with its derivatives taken from the model."""
    model, X, w = contents_of(response)
    total = response[terms_of_order(readout, 0)]
    for order in range(1, 1 + max((term.derivative for term in readout), default=0)):
        if order == 1:
            rate = Dynamics(model).rate
            X = np.array([rate(*now) for now in zip(response.time, X.T, w.T, strict=True)]).T
        else:
            X = model.A @ X
        total = total + model.read(terms_of_order(readout, order))[0] @ X
    return total


def _coordinates(model: Model, read: Callable[[Readout], Array]) -> Array:
    """Return X of a model, given a way to evaluate readouts of its graph."""
    rows = []
    for name, part in model.parts.items():
        if isinstance(part, FieldPart):
            series = read(moments(part.block, _TERMS)).reshape(part.block.size, _TERMS, -1)
            rows.append(part.coordinates(from_series(series.swapaxes(0, 1), part.block.length)))
        elif part.size:
            rows.append(read(Readout.of(model.graph[name].state)))
    return np.vstack(rows)


def map_response(response: Response, graph: CouplingGraph, translate: Translate) -> Response:
    """Return the response of `graph`, whose readouts `translate` gives in the response's terms."""
    model = Model(graph, _TERMS)
    X = _coordinates(model, lambda readout: _evaluate(response, translate(readout)))
    w = np.zeros((model.n_free, len(response.time)))
    for name in graph.inputs:
        w[model.free[name]] = _evaluate(response, translate(Readout.of(graph[name].output)))
    return Response(model, response.time, X, w)


def mirrored(model: Model, dual_model: Model, rows: Array) -> Array:
    """Return the states of a Legendre model that rows on its dual graph's model stand for."""
    columns = np.zeros((model.size, len(rows)))
    for name, part in model.parts.items():
        if part.size:
            columns[model.states[name]] = rows[:, dual_model.states[name]].T
        if isinstance(part, FieldPart):
            signs = (-1.0) ** np.arange(part.basis.size)
            columns[model.states[name]] *= np.tile(signs, part.block.size)[:, None]
    return columns


def map_error(
    response: Response,
    source: CouplingGraph,
    graph: CouplingGraph,
    there: Translate,
    back: Translate | None,
) -> Response:
    """Map an observer's error, which is a readout of the dual graph, through `there`.

    A point value in that readout is a delta in the error. The observer's injection of y' at the
    boundary takes it away, so it is left out; `back` finds the one to put in for the way forward.
    """
    start, model = Model(source, _TERMS), Model(graph, _TERMS)
    X, dual_start = _coordinates(start, response.__getitem__), Model(dual(source), _TERMS)
    readout = dual_start.as_readout(mirrored(start, dual_start, np.eye(start.size)))
    mapped = there(readout)
    if any(term.derivative for term in mapped):
        raise DesignError("An error cannot be mapped through a sensor of higher relative degree.")

    def points(readout: Readout) -> Readout:
        return terms_where(readout, lambda term: isinstance(term.port, Value))

    if back:
        mapped = there(readout - points(back(points(mapped))))
    dual_model = Model(dual(graph), _TERMS)
    matrix = mirrored(model, dual_model, dual_model.read(mapped - points(mapped))[0])
    return Response(model, response.time, matrix @ X, np.zeros((model.n_free, X.shape[1])))
