"""The values, at an operating point, of all that a follower controls, keeps and knows."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...controllers.compensator import Compensator, signals_of
from ...controllers.following.steering import OperatingPoint
from ...errors import ModelError, expect
from ...graph.graph import CouplingGraph
from ...numerics.arrays import Array, as_real, as_vector
from ...sim.results.states import States
from ...support.names import unknown_name
from .request import Request
from .watched import Watched, label_of


def values_at(point: States, request: Request) -> dict[str, Array]:
    """Return by label the values in a steady state, but for those of signals that it lacks."""
    values = {name: point[name] for name in request.known}
    for item in (*request.controlled, *request.kept):
        if item.readout is None:
            values[item.label] = point.state(item.label, item.z)
        elif all(name in point for name in item.blocks):  # a u or y that gathers signals is not
            values[item.label] = point[item.readout]
    return values


def entries_by_label(request: Request, at: Any) -> dict[str, Array]:
    """Return the argument `at` of `about` as arrays."""
    expect(at, Mapping, '`at` as a dict, such as {"top": 20}')
    items = {item.label: item for item in (*request.controlled, *request.kept)}
    items |= {name: Watched(name, size) for name, size in request.known.items()}
    given = {label_of(key): value for key, value in at.items()}
    for label in given.keys() - items:
        raise ModelError(unknown_name("controlled, kept or known quantity", label, items))
    return {label: _entries(items[label], value) for label, value in given.items()}


def operating_point(
    plant: CouplingGraph,
    control: Compensator,
    request: Request,
    owners: Array,
    given: dict[str, Array],
) -> OperatingPoint:
    """Return the operating point from the compensator's u and y, and the other values there."""
    signals = _signals_at(plant, control)

    def value_of(item: Watched) -> Array:
        if item.label in given:
            return given[item.label]
        if item.readout is not None and item.blocks <= signals.keys():
            return np.sum([term.gain @ signals[term.port.block.name] for term in item.readout], 0)
        raise ModelError(
            f"The value of '{item.label}' at the operating point is not known. Give `about` the "
            f'steady state, or add at={{"{item.label}": value}}. A design that was loaded has only '
            "its u and y, so make it again from its plant file."
        )

    known = [given.get(name, np.zeros(size)) for name, size in request.known.items()]
    envelopes, first = [np.zeros((2, 0))], 0
    for item in request.kept:
        for profile in value_of(item).reshape(item.size, -1):
            places = owners[(first <= owners) & (owners < first + len(profile))] - first
            envelopes.append(_envelope(np.zeros(1) if item.z is None else item.z, profile, places))
            first += len(profile)
    controlled = np.concatenate([value_of(item) for item in request.controlled])
    return OperatingPoint(controlled, np.concatenate([np.zeros(0), *known]), np.hstack(envelopes))


def _signals_at(plant: CouplingGraph, control: Compensator) -> dict[str, Array]:
    """Return the values of u and y by name, and of the signals that they gather."""
    plant, *names = signals_of(plant, control)
    values = dict(zip(names, control.operating_point, strict=True))
    for name, gathered in zip(names, control.signals or (), strict=False):
        ends = np.cumsum([plant[own].size for own in gathered])
        values |= dict(zip(gathered, np.split(values[name], ends[:-1]), strict=True))
    return values


def _entries(item: Watched, value: Any) -> Array:
    what = f"at['{item.label}']"
    if item.z is None:
        return as_vector(value, what, item.size)
    if callable(value):
        return np.transpose([as_vector(np.ravel(value(z)), what, item.size) for z in item.z])
    if np.shape(value) == (item.size, item.n_points):
        return as_real(value, what)
    return as_vector(value, what, item.size)[:, None].repeat(item.n_points, axis=1)


def _envelope(z: Array, profile: Array, places: Array) -> Array:
    """Return two rows of values at some places, whose straight lines enclose a whole profile.

    A plan watches only those places. With these values, a bound that holds there holds between.
    """
    bulge = profile - np.interp(z, z[places], profile[places])
    edges = [places[0], *places, places[-1]]
    beside = [bulge[before : after + 1] for before, after in zip(edges, edges[2:], strict=False)]
    return profile[places] + np.transpose([[part.min(), part.max()] for part in beside])
