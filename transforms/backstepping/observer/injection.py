"""The observer in the paper's own structure: a copy of the plant with output injection."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from ....blocks.block import Block, Signal, with_fields
from ....blocks.ports import Rate, Source
from ....errors import ModelError
from ....graph.coupling import Coupling, couplings_into
from ....graph.graph import CouplingGraph, extended
from ....graph.readout import Readout
from ....graph.rewriting.dual import dual
from ....graph.signals import measured_output
from ...changes.change import Composition
from ...changes.shift import Shift

INNOVATION = "innovation"


def injected_edges(graph: CouplingGraph) -> list[Coupling]:
    """Return the edges that start at the innovation."""
    return [edge for edge in graph.couplings if edge.source.block.name == INNOVATION]


def injection(plant: CouplingGraph, dual_law: Readout) -> CouplingGraph:
    """Return the plant with the observer's edges from the signal "innovation", y - y_hat.

    The dual of the law injects the innovation's derivative everywhere. Shifting the estimate by
    the innovation leaves that derivative only at the boundary, as the paper has it.
    """
    if INNOVATION in plant:
        raise ModelError(f"The observer needs the name '{INNOVATION}', which the plant uses.")
    signal = Signal(INNOVATION, dual_law.size)
    dual_loop = extended(dual(plant), [signal], couplings_into(-dual_law, signal.input))
    injected = extended(plant, [signal], injected_edges(dual(dual_loop)))
    edges = injected_edges(injected)
    if any(edge.derivative > 1 for edge in edges):  # one shift removes only a first derivative
        return injected
    shifts = [
        Shift(edge.target, edge.gain @ Readout.of(signal.output))
        for edge in edges
        if edge.derivative == 1 and isinstance(edge.target, Source | Rate)
    ]
    shifted = Composition(tuple(shifts)).rewrite(injected)
    return extended(plant, [signal], injected_edges(shifted))


def error_graph(plant: CouplingGraph, injected: CouplingGraph) -> CouplingGraph:
    """Return the dynamics of the plant's state less its estimate."""
    output = plant[measured_output(plant)].output
    edges = [replace(edge, source=output, gain=-edge.gain) for edge in injected_edges(injected)]
    return extended(plant, couplings=edges)


def estimator_graph(plant: CouplingGraph, injected: CouplingGraph) -> CouplingGraph:
    """Return the plant and its observer, which knows the control input but no other."""
    known = [name for name in plant.inputs if name == "u" or len(plant.inputs) == 1]
    unknown = [name for name in plant.inputs if name not in known]
    copied = plant.without(*unknown)
    # The observer has a twin of each block, but reads the plant's own control input.
    twins = {}
    for name, block in copied.blocks.items():
        twins[name] = block if name in known else _estimate_of(block)
    twins[INNOVATION] = injected[INNOVATION]

    def on_twin(port: Any) -> Any:
        return replace(port, block=twins[port.block.name])

    edges = [
        replace(edge, source=on_twin(edge.source), target=on_twin(edge.target))
        for edge in [*copied.couplings, *injected_edges(injected)]
    ]
    both = extended(plant.add(*twins.values()), couplings=edges)
    y = measured_output(plant)
    return both.connect(y, INNOVATION).connect(f"{y}_hat", INNOVATION, -1.0)


def _estimate_of(block: Block) -> Block:
    """Return a copy of a block, with a hat on its name and on its symbol."""
    symbol = rf"\widehat{{{block.symbol}}}" if block.symbol else block.symbol
    return with_fields(block, name=f"{block.name}_hat", symbol=symbol)
