"""Pick out a plant's control input, its measured output, and the blocks that lie between them."""

from collections.abc import Collection

import networkx as nx
import numpy as np

from ..blocks.block import Signal
from ..blocks.distributed.distributed_block import DistributedBlock
from ..blocks.lumped.gain import Gain
from ..blocks.lumped.ode import ODE
from ..errors import ModelError
from .graph import CouplingGraph, blocks_of


def _pick(names: tuple[str, ...], usual: str, what: str) -> str:
    if usual in names or len(names) == 1:
        return usual if usual in names else names[0]
    found = ", ".join(f"'{name}'" for name in names) or "none"
    raise ModelError(
        f"The plant needs one {what}, or one named '{usual}' among several, but has {found}."
    )


def control_input(plant: CouplingGraph) -> str:
    """Return the name of the only input, or else "u"."""
    return _pick(plant.inputs, "u", "input signal")


def measured_output(plant: CouplingGraph) -> str:
    """Return the name of the only output that goes nowhere, or else "y"."""
    return _pick(_unread(plant) if "y" not in plant.outputs else ("y",), "y", "output signal")


def _unread(plant: CouplingGraph) -> tuple[str, ...]:
    read = {coupling.source.block.name for coupling in plant.couplings}
    return tuple(name for name in plant.outputs if name not in read)


def _has_output(plant: CouplingGraph) -> bool:
    return "y" in plant.outputs or len(_unread(plant)) == 1


def side_groups(plant: CouplingGraph) -> list[set[str]]:
    """Return the connected groups of blocks that only watch the loop, or only disturb it."""
    network = nx.DiGraph(plant.to_networkx())
    pdes = {pde.name for pde in blocks_of(plant, DistributedBlock)}
    seen = set[str]()
    if _has_output(plant):
        y = measured_output(plant)
        seen = {y, *nx.ancestors(network, y)}
    if not seen & pdes:  # so that a design is refused for the output, and not for a missing PDE
        seen = seen.union(pdes, *(nx.ancestors(network, name) for name in pdes))
    moved = set(network)
    if "u" in plant.inputs or len(plant.inputs) == 1:
        u = control_input(plant)
        reached = {u, *nx.descendants(network, u)}
        if reached & seen & pdes:
            moved = reached
        seen.add(u)
    beside = network.subgraph(set(network) - (seen & moved))
    return list(nx.weakly_connected_components(beside))


def _meets_one_end(plant: CouplingGraph, group: set[str]) -> bool:
    """Say whether linear lumped blocks can be merged with the ODEs at one end of the PDE."""
    if not all(isinstance(plant[name], ODE | Gain | Signal) for name in group):
        return False
    sources = {c.source.block.name for c in plant.couplings if c.target.block.name in group}
    if _has_output(plant) and measured_output(plant) in sources:
        return False
    lumped = plant.to_networkx().to_undirected()
    lumped.remove_nodes_from(pde.name for pde in blocks_of(plant, DistributedBlock))
    lumped.remove_nodes_from(plant.inputs)
    members = set().union(*(nx.node_connected_component(lumped, n) for n in group if n in lumped))
    places = set()
    for c in plant.couplings:
        for port, other in [(c.source, c.target), (c.target, c.source)]:
            if isinstance(port.block, DistributedBlock) and other.block.name in members:
                z = getattr(port, "z", None)
                places.add((port.block.name, z) if z in (0, port.block.length) else None)
    return len(places) == 1 and None not in places


def _own_growth(plant: CouplingGraph, group: set[str]) -> float:
    """Return the largest real part of the eigenvalues of a group's ODEs, each taken alone."""
    odes = (plant[name] for name in group if isinstance(plant[name], ODE))
    return max((np.linalg.eigvals(ode.A).real.max() for ode in odes), default=-np.inf)


def bystanders(plant: CouplingGraph, decay_rate: float) -> set[str]:
    """Return the blocks beside the loop that a design leaves out.

    It keeps those that count as part of the actuator or the sensor: ODEs at one end of the PDE
    whose own modes are at least as fast as `decay_rate`.
    """
    left_out = (
        group
        for group in side_groups(plant)
        if not _meets_one_end(plant, group) or _own_growth(plant, group) >= -decay_rate
    )
    return set().union(*left_out)


def control_view(
    plant: CouplingGraph,
    *,
    input: bool = True,
    output: bool = True,
    without: Collection[str] | None = None,
) -> CouplingGraph:
    """Return the plant without its disturbances and extra outputs, which play no part in a design.

    A feedback does not need an `output`, but keeps it if there is one. An observer's error does
    not depend on the `input`, which then goes too. So do the blocks `without`. By default these
    are the bystanders; a feedback alone keeps unstable ones, since it may be meant for them.
    """
    if not isinstance(plant, CouplingGraph):
        raise ModelError(f"The plant must be a CouplingGraph, but is a {type(plant).__name__}.")
    kept = [control_input(plant)] if input else []
    if output or _has_output(plant):
        kept.append(measured_output(plant))
    if without is None:
        without = bystanders(plant, 0.0 if output else -np.inf)
    view = plant.without(*without)
    while idle := [
        signal.name
        for signal in blocks_of(view, Signal)
        if signal.name not in kept
        and (signal.name not in view.outputs or signal.name in _unread(view))
    ]:
        view = view.without(*idle)
    return view
