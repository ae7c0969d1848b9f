"""Carry a response from one set of coordinates into another."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ..blocks.distributed.forms.diffusing import has_centre
from ..blocks.distributed.forms.galerkin import FieldPart
from ..blocks.ports import Integral, Value
from ..errors import DesignError
from ..graph.graph import CouplingGraph
from ..graph.readout import Readout, terms_of_order, terms_where
from ..graph.rewriting.dual import dual
from ..numerics.arrays import Array
from ..numerics.functions.profile import from_series
from ..sim.modelling.dynamics import Dynamics
from ..sim.modelling.model import Model
from ..sim.results.response import Response
from ..sim.results.states import contents_of
from .polynomial_model import polynomial_model
from .verify import moments

Translate: TypeAlias = Callable[[Readout], Readout]
"""Turns a readout of one set of coordinates into the same quantity in another."""

# Polynomials for each component of a mapped response: enough for the smooth states of a design.
_RESOLUTION = 48


def _evaluate(response: Response, readout: Readout) -> Array:
    """Return a readout over time, with its derivatives taken from the model."""
    model, X, w = contents_of(response)
    total = response[terms_of_order(readout, 0)]
    highest_order = max((term.derivative for term in readout), default=0)
    derivative = X
    for order in range(1, highest_order + 1):
        if order == 1:
            rate = Dynamics(model).rate
            samples = zip(response.time, X.T, w.T, strict=True)
            derivative = np.array([rate(t, state, inputs) for t, state, inputs in samples]).T
        else:
            derivative = model.A @ derivative
        C, _ = model.read(terms_of_order(readout, order))
        total = total + C @ derivative
    return total


def _coordinates(model: Model, read: Callable[[Readout], Array]) -> Array:
    """Return X of a model, given a way to evaluate readouts of its graph."""
    rows = []
    for name, part in model.parts.items():
        if isinstance(part, FieldPart) and (has_centre(part.block) or part.block.start):
            weights = part.weight(np.eye(part.size))  # these vanish at the centre, as they must
            rows.append(read(Readout.of(Integral(part.block, part.size, weights))))
        elif isinstance(part, FieldPart):
            pde = part.block
            series = read(moments(pde, _RESOLUTION)).reshape(pde.size, _RESOLUTION, -1)
            rows.append(part.coordinates(from_series(series.swapaxes(0, 1), pde.length)))
        elif part.size > 0:
            rows.append(read(Readout.of(model.graph[name].state)))
    return np.vstack(rows)


def map_response(response: Response, graph: CouplingGraph, translate: Translate) -> Response:
    """Return the response of `graph`, whose readouts `translate` gives in the response's terms."""

    def read(readout: Readout) -> Array:
        return _evaluate(response, translate(readout))

    model = polynomial_model(graph, _RESOLUTION)
    X = _coordinates(model, read)
    w = np.zeros((model.n_free, len(response.time)))
    for name in graph.inputs:
        w[model.free[name]] = read(Readout.of(graph[name].output))
    return Response(model, response.time, X, w)


def mirrored(model: Model, dual_model: Model, rows: Array) -> Array:
    """Return the states of a Legendre model that rows on its dual graph's model stand for."""
    columns = np.zeros((model.size, len(rows)))
    for name, part in model.parts.items():
        if part.size > 0:
            columns[model.states[name]] = rows[:, dual_model.states[name]].T
        if isinstance(part, FieldPart):
            # The dual graph's z runs the other way, which negates the odd polynomials.
            signs = (-1.0) ** np.arange(part.basis.size)
            columns[model.states[name]] *= np.tile(signs, part.block.size)[:, None]
    return columns


def _point_values(readout: Readout) -> Readout:
    """Return the terms that read a PDE's value at a point."""
    return terms_where(readout, lambda term: isinstance(term.port, Value))


def map_error(
    response: Response,
    source: CouplingGraph,
    target: CouplingGraph,
    to_target: Translate,
    to_source: Translate | None,
) -> Response:
    """Map an observer's error from the graph `source` to the graph `target`.

    A state of the error is a readout of the dual graph, so `to_target` can translate it. A point
    value in the result would be a Dirac delta in the error. The observer's injection of y' at the
    boundary removes that delta, so it is left out. Give `to_source` when mapping away from the
    plant's coordinates: it finds what the injection changes there.
    """
    source_model = polynomial_model(source, _RESOLUTION)
    target_model = polynomial_model(target, _RESOLUTION)
    X = _coordinates(source_model, lambda readout: response[readout])

    dual_source = polynomial_model(dual(source), _RESOLUTION)
    states = dual_source.as_readout(mirrored(source_model, dual_source, np.eye(source_model.size)))
    mapped = to_target(states)
    if any(term.derivative for term in mapped):
        raise DesignError("An error cannot be mapped through a sensor of higher relative degree.")
    if to_source is not None:
        injected = _point_values(to_source(_point_values(mapped)))
        mapped = to_target(states - injected)

    dual_target = polynomial_model(dual(target), _RESOLUTION)
    rows, _ = dual_target.read(mapped - _point_values(mapped))
    matrix = mirrored(target_model, dual_target, rows)
    no_inputs = np.zeros((target_model.n_free, X.shape[1]))
    return Response(target_model, response.time, matrix @ X, no_inputs)
