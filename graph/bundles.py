"""Gather some of a plant's signals into the one input and the one output of a design."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..blocks.block import with_fields
from ..errors import ModelError, expect
from ..numerics.arrays import Array
from ..support.names import unknown_name
from .graph import CouplingGraph, graph_of, unread_outputs


class Signals(NamedTuple):
    """The names of the signals that a controller drives and reads, in order."""

    inputs: tuple[str, ...]
    outputs: tuple[str, ...]


def picked_signals(
    plant: CouplingGraph, inputs: str | Sequence[str] | None, outputs: str | Sequence[str] | None
) -> Signals | None:
    """Return the signals of a design, or None if they are just the plant's usual two."""
    expect(plant, CouplingGraph, "a CouplingGraph as the plant")
    usual_inputs = ("u",) if "u" in plant.inputs else plant.inputs
    usual_outputs = ("y",) if "y" in plant.outputs else unread_outputs(plant)
    signals = Signals(
        _picked(inputs, usual_inputs, plant.inputs, "input"),
        _picked(outputs, usual_outputs, plant.outputs, "output"),
    )
    if not signals.inputs or not signals.outputs:
        return None
    is_one_pair = len(signals.inputs) == 1 and len(signals.outputs) == 1
    return None if is_one_pair and signals == (usual_inputs, usual_outputs) else signals


def _picked(
    given: Any, usual: tuple[str, ...], known: tuple[str, ...], what: str
) -> tuple[str, ...]:
    """Return the given names after a check, or the usual ones if none are given."""
    if given is None:
        return usual
    names = tuple(given) if isinstance(given, list | tuple) else (given,)
    for name in names:
        if name not in known:
            raise ModelError(unknown_name(f"{what} signal", name, known))
    if not names or len(set(names)) < len(names):
        raise ModelError(f"`{what}s` must name at least one signal, and none twice.")
    return names


def bundle_names(plant: CouplingGraph) -> tuple[str, str]:
    """Return names for the gathered input and output that the plant does not use."""
    u = "u_all" if "u" in plant else "u"
    y = "y_all" if "y" in plant else "y"
    return u, y


def bundled(plant: CouplingGraph, signals: Signals, u: str, y: str) -> CouplingGraph:
    """Return the plant with the signal u that drives the inputs, and y that reads the outputs."""
    inputs = _picked(signals.inputs, (), plant.inputs, "input")
    outputs = _picked(signals.outputs, (), plant.outputs, "output")
    for name, rows in _rows_in_bundle(plant, inputs).items():
        plant = plant.connect(u, name, rows)
    for name, rows in _rows_in_bundle(plant, outputs).items():
        plant = plant.connect(name, y, rows.T)
    return plant


def _rows_in_bundle(plant: CouplingGraph, names: tuple[str, ...]) -> dict[str, Array]:
    """Return for each signal the matrix that picks it from all of them, stacked."""
    sizes = [plant[name].size for name in names]
    rows = np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:-1])
    return dict(zip(names, rows, strict=True))


def with_usual_signals(plant: CouplingGraph, signals: Signals | None) -> CouplingGraph:
    """Return the plant whose "u" and "y" are the gathered signals. Its own get other names."""
    if signals is None:
        return plant
    new_names = {name: f"{name} (own)" for name in ("u", "y") if name in plant}
    blocks = {
        n: with_fields(b, name=new_names[n]) if n in new_names else b
        for n, b in plant.blocks.items()
    }
    couplings = [
        replace(
            c,
            source=replace(c.source, block=blocks[c.source.block.name]),
            target=replace(c.target, block=blocks[c.target.block.name]),
        )
        for c in plant.couplings
    ]
    inputs, outputs = (tuple(new_names.get(name, name) for name in names) for names in signals)
    return bundled(graph_of(blocks.values(), couplings), Signals(inputs, outputs), "u", "y")
