"""Find the blocks that a step needs in a graph, or say what is missing."""

from collections.abc import Sequence
from typing import Any

from ..blocks.block import Signal
from ..blocks.distributed.forms.distributed_block import DistributedBlock
from ..blocks.distributed.parabolic import ParabolicPDE
from ..blocks.distributed.transport import TransportPDE
from ..errors import DesignError, LayoutError
from ..graph.graph import CouplingGraph, blocks_of
from .step import Transformation, message_terms_of


def unmet_need(step: Transformation, needed: str, found: str, advice: str = "") -> DesignError:
    """Return the error for a graph that is not what a step needs."""
    return LayoutError(f"The step '{step.name}' needs {needed}, but {found}. {advice}".strip())


def only_block(
    step: Transformation,
    graph: CouplingGraph,
    what: str,
    names: Sequence[str],
    advice_if_several: str = "",
) -> Any:
    """Return the block that `names` lists, and raise unless it lists exactly one."""
    if not names:
        raise unmet_need(step, f"one {what}", "found none")
    if len(names) > 1:
        listed = ", ".join(repr(name) for name in names)
        raise unmet_need(step, f"one {what}", f"found {listed}", advice_if_several)
    return graph[names[0]]


def only_pde(step: Transformation, graph: CouplingGraph) -> ParabolicPDE | TransportPDE:
    """Return the graph's one ParabolicPDE, or if it has none, its one TransportPDE."""
    pdes = blocks_of(graph, DistributedBlock)
    pdes = [pde for pde in pdes if isinstance(pde, ParabolicPDE)] or pdes
    pde = only_block(step, graph, "PDE block", [pde.name for pde in pdes])
    if not isinstance(pde, ParabolicPDE | TransportPDE):
        raise unmet_need(step, "a ParabolicPDE or a TransportPDE", f"found {pde!r}")
    return pde


def only_input(step: Transformation, graph: CouplingGraph) -> Signal:
    """Return the graph's one input, which for diffusion has as many components as the PDE."""
    kind = message_terms_of(step).signal
    signal: Signal = only_block(step, graph, f"{kind} signal", list(graph.inputs))
    pde = only_pde(step, graph)
    if isinstance(pde, ParabolicPDE) and signal.size != pde.size:
        raise unmet_need(
            step,
            f"one {kind} for each of the PDE's {pde.size} component(s)",
            f"'{signal.name}' has {signal.size}",
        )
    return signal
