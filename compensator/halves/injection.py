"""The observer in the paper's own structure: a copy of the plant with output injection."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from ...blocks.block import Signal, with_fields
from ...blocks.ports import Rate, Source
from ...errors import ModelError
from ...graph.coupling import Coupling, couplings_into
from ...graph.dual import dual
from ...graph.graph import CouplingGraph, extended
from ...graph.readout import Readout
from ...graph.signals import measured_output
from ...transforms.changes.change import Composition
from ...transforms.changes.shift import Shift

INNOVATION = "innovation"


def injected_edges(graph: CouplingGraph) -> list[Coupling]:
    """Return the edges that start at the innovation."""
    return [c for c in graph.couplings if c.source.block.name == INNOVATION]


def injection(plant: CouplingGraph, dual_law: Readout) -> CouplingGraph:
    """Return the plant with the observer's edges from the signal "innovation", y - y_hat.

    The dual of the law injects the innovation's derivative everywhere. Shifting the estimate by
    the innovation leaves that derivative only at the boundary, as the paper has it.
    """
    if INNOVATION in plant:
        raise ModelError(f"The observer needs the name '{INNOVATION}', which the plant uses.")
    signal = Signal(INNOVATION, dual_law.size)
    graph = dual(extended(dual(plant), [signal], couplings_into(-dual_law, signal.input)))
    graph = extended(plant, [signal], injected_edges(graph))
    if any(edge.derivative > 1 for edge in injected_edges(graph)):
        return graph
    shifts = (
        Shift(edge.target, edge.gain @ Readout.of(signal.output), tolerance=1e-9)
        for edge in injected_edges(graph)
        if edge.derivative and isinstance(edge.target, Source | Rate)
    )
    return extended(plant, [signal], injected_edges(Composition(tuple(shifts)).rewrite(graph)))


def error_graph(plant: CouplingGraph, injected: CouplingGraph) -> CouplingGraph:
    """Return the dynamics of the plant's state less its estimate."""
    output = plant[measured_output(plant)].output
    return extended(
        plant, couplings=(replace(c, source=output, gain=-c.gain) for c in injected_edges(injected))
    )


def estimator_graph(plant: CouplingGraph, injected: CouplingGraph) -> CouplingGraph:
    """Return the plant and its observer, which knows the control input but no other."""
    shared = [name for name in plant.inputs if name == "u" or len(plant.inputs) == 1]
    copied = plant.without(*(name for name in plant.inputs if name not in shared))
    twins = {
        name: block
        if name in shared
        else with_fields(
            block, name=f"{name}_hat", symbol=block.symbol and rf"\widehat{{{block.symbol}}}"
        )
        for name, block in copied.blocks.items()
    } | {INNOVATION: injected[INNOVATION]}

    def moved(port: Any) -> Any:
        return replace(port, block=twins[port.block.name])

    edges = (
        replace(c, source=moved(c.source), target=moved(c.target))
        for c in [*copied.couplings, *injected_edges(injected)]
    )
    output = measured_output(plant)
    both = extended(plant.add(*twins.values()), couplings=edges)
    return both.connect(output, INNOVATION).connect(f"{output}_hat", INNOVATION, -1.0)
