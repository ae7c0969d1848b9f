"""Pick out a plant's control input, its measured output, and the blocks that lie between them."""

from collections.abc import Collection
from typing import Any

import networkx as nx
import numpy as np

from ..blocks.block import Block, Signal
from ..blocks.distributed.derived.conditions import points_of
from ..blocks.distributed.forms.diffusing import DiffusingBlock
from ..blocks.distributed.forms.distributed_block import DistributedBlock
from ..blocks.lumped.gain import Gain
from ..blocks.lumped.ode import ODE
from ..blocks.ports import Port
from ..errors import ModelError
from .graph import CouplingGraph, blocks_of, unread_outputs


def _pick(names: tuple[str, ...], usual: str, what: str) -> str:
    """Return the usual name if it is among the names, or else the only one."""
    if usual in names:
        return usual
    if len(names) == 1:
        return names[0]
    found = ", ".join(f"'{name}'" for name in names) or "none"
    raise ModelError(
        f"The plant needs one {what}, or one named '{usual}' among several, but has {found}."
    )


def control_input(plant: CouplingGraph) -> str:
    """Return "u" if the plant has that input, or else the name of its only input."""
    return _pick(plant.inputs, "u", "input signal")


def measured_output(plant: CouplingGraph) -> str:
    """Return "y" if the plant has that output, or else the only output that nothing reads."""
    if "y" in plant.outputs:
        return "y"
    return _pick(unread_outputs(plant), "y", "output signal")


def _has_input(plant: CouplingGraph) -> bool:
    return "u" in plant.inputs or len(plant.inputs) == 1


def _has_output(plant: CouplingGraph) -> bool:
    return "y" in plant.outputs or len(unread_outputs(plant)) == 1


def _upstream(network: nx.DiGraph, names: Collection[str]) -> set[str]:
    """Return some nodes, together with all that act on them."""
    return set(names).union(*(nx.ancestors(network, name) for name in names))


def side_groups(plant: CouplingGraph) -> list[set[str]]:
    """Return the connected groups of blocks that only watch the loop, or only disturb it.

    A block is in the loop if the measured output sees it and the control input moves it. Where no
    PDE is seen, or none is moved, the PDEs still count. A design is then refused for its output or
    its input, which is the true cause, and not for a missing PDE.
    """
    network = nx.DiGraph(plant.to_networkx())
    pdes = {pde.name for pde in blocks_of(plant, DistributedBlock)}
    seen: set[str] = set()
    if _has_output(plant):
        seen = _upstream(network, [measured_output(plant)])
    if not seen & pdes:
        seen |= _upstream(network, pdes)
    moved = set(network)
    if _has_input(plant):
        u = control_input(plant)
        reached = {u, *nx.descendants(network, u)}
        must_be_moved = seen & pdes if pdes else seen
        if reached & must_be_moved:
            moved = reached
        seen.add(u)
    beside = network.subgraph(set(network) - (seen & moved))
    return list(nx.weakly_connected_components(beside))


def beside_loop(plant: CouplingGraph) -> set[str]:
    """Return the names of all blocks that only watch the loop, or only disturb it."""
    return set().union(*side_groups(plant))


def loop_view(plant: CouplingGraph) -> CouplingGraph:
    """Return the part of a plant that the control input moves and the measured output sees."""
    return control_view(plant, without=beside_loop(plant))


def _meets_one_end(plant: CouplingGraph, group: set[str], by_any_port: bool) -> bool:
    """Say whether a group of blocks can be merged with the ODEs at one end of a PDE."""
    if not all(isinstance(plant[name], ODE | Gain | Signal) for name in group):
        return False
    sources = {c.source.block.name for c in plant.couplings if c.target.block.name in group}
    if _has_output(plant) and measured_output(plant) in sources:
        return False
    ends = set()
    for port, used in _pde_ports_linked_to(plant, _lumped_cluster(plant, group)):
        pde, points = plant[port.block.name], points_of(port, used)
        is_named = not hasattr(port, "z")
        if not points or points - {pde.start, pde.length} or (is_named and not by_any_port):
            return False
        ends |= {(pde.name, z) for z in points}
    return len(ends) == 1


def _lumped_cluster(plant: CouplingGraph, group: set[str]) -> set[str]:
    """Return the lumped blocks that are linked to a group, other than through a PDE or an input."""
    lumped = plant.to_networkx().to_undirected()
    lumped.remove_nodes_from(pde.name for pde in blocks_of(plant, DistributedBlock))
    lumped.remove_nodes_from(plant.inputs)
    cluster: set[str] = set()
    for name in group:
        if name in lumped:
            cluster |= nx.node_connected_component(lumped, name)
    return cluster


def _pde_ports_linked_to(plant: CouplingGraph, names: set[str]) -> list[tuple[Port, Any]]:
    """Return the ports of PDEs that some blocks read or write, with the components in use."""
    ports: list[tuple[Port, Any]] = []
    for coupling in plant.couplings:
        if coupling.target.block.name in names:
            ports.append((coupling.source, coupling.gain.any(axis=0)))
        if coupling.source.block.name in names:
            ports.append((coupling.target, coupling.gain.any(axis=1)))
    return [(port, used) for port, used in ports if isinstance(port.block, DistributedBlock)]


def _own_growth(plant: CouplingGraph, group: set[str]) -> float:
    """Return the largest real part of the eigenvalues of a group's ODEs, each taken alone."""
    odes = (plant[name] for name in group if isinstance(plant[name], ODE))
    return max((np.linalg.eigvals(ode.A).real.max() for ode in odes), default=-np.inf)


def bystanders(plant: CouplingGraph, decay_rate: float) -> set[str]:
    """Return the blocks beside the loop that a design leaves out.

    It keeps those that count as part of the actuator or the sensor: ODEs at one end of the PDE
    whose own modes decay faster than `decay_rate`.
    """
    left_out: set[str] = set()
    # At an inlet or an outlet, they are kept only for a feedback that is to move them.
    keeps_all = decay_rate == -np.inf
    for group in side_groups(plant):
        if not _meets_one_end(plant, group, keeps_all) or _own_growth(plant, group) >= -decay_rate:
            left_out |= group
    return left_out


def control_view(
    plant: CouplingGraph,
    *,
    input: bool = True,
    output: bool = True,
    without: Collection[str] | None = None,
) -> CouplingGraph:
    """Return the plant without its disturbances and extra outputs, which play no part in a design.

    With `output` false, as for a feedback, the plant needs no measured output, but keeps one that
    it has. With `input` false, as for an observer's error, the control input goes too.

    `without` names the blocks to remove. By default these are the bystanders. For a feedback alone,
    unstable ODEs at an end of the PDE stay, since the feedback may be meant to stabilise them.
    """
    if not isinstance(plant, CouplingGraph):
        raise ModelError(f"The plant must be a CouplingGraph, but is a {type(plant).__name__}.")
    kept = [control_input(plant)] if input else []
    if output or _has_output(plant):
        kept.append(measured_output(plant))
    if without is None:
        without = bystanders(plant, 0.0 if output else -np.inf)
    return _without_idle_signals(plant.without(*without), kept)


def _without_idle_signals(graph: CouplingGraph, kept: Collection[str]) -> CouplingGraph:
    """Remove each signal that nothing drives or nothing reads, but for those that are `kept`."""
    while True:  # removing one signal can leave another idle
        in_use = set(graph.outputs).difference(unread_outputs(graph)).union(kept)
        idle = [signal.name for signal in blocks_of(graph, Signal) if signal.name not in in_use]
        if not idle:
            return graph
        graph = graph.without(*idle)


def fades(view: CouplingGraph) -> bool:
    """Say whether every path from u to y passes a lag or diffusion, and so fades with frequency."""

    def smooths(block: Block) -> bool:
        return isinstance(block, DiffusingBlock) or (isinstance(block, ODE) and not block.D.any())

    direct = view.to_networkx().subgraph(name for name in view if not smooths(view[name]))
    return not nx.has_path(direct, control_input(view), measured_output(view))
