"""What the changes of a PDE's state share: its boundary conditions, its loads and its sources."""

from collections.abc import Callable, Iterator

import numpy as np

from ...blocks.distributed.derived.strong_form import StrongForm
from ...blocks.distributed.forms.diffusing import DiffusingBlock
from ...blocks.distributed.forms.distributed_block import DistributedBlock, terms_of_block
from ...blocks.distributed.forms.terms import Factor, PointTerm
from ...blocks.distributed.transport import TransportPDE
from ...blocks.ports import Boundary, InputPort, Integral, Source
from ...graph.readout import Readout, sum_of
from ...graph.rewriting.equations import Equations, Write, point_value
from ...numerics.functions.profile import Profile
from .change import Change


def plain_integral(pde: DistributedBlock, weight: Profile) -> Readout:
    """Return int weight x dz, without the area that `pde.integral` adds in a cylinder."""
    return Readout.of(Integral(pde, weight.shape[0], weight))


def writes_into(equations: Equations, pde: DistributedBlock, kind: type) -> list[Write]:
    """Return what is written into a block's ports of one kind."""
    return [
        (port, fed)
        for port, fed in equations.writes
        if isinstance(port, kind) and port.block.name == pde.name
    ]


def without_writes(equations: Equations, pde: DistributedBlock, kind: type) -> Equations:
    """Return the equations without these."""
    return equations.edited(
        remove=lambda port: isinstance(port, kind) and port.block.name == pde.name
    )


def with_sources(
    equations: Equations, new: DistributedBlock, mapped: Callable[[Profile], Profile]
) -> Equations:
    """Return the equations with a new block, and with a function applied to each of its sources."""
    sources = [
        (Source(new, port.size, mapped(port.profile)), fed)
        for port, fed in writes_into(equations, new, Source)
    ]
    return without_writes(equations, new, Source).edited(block=new, add=sources)


def carry_boundaries(change: Change, equations: Equations, new: DistributedBlock) -> Equations:
    """Replace a PDE's boundary conditions by those that its `new` state satisfies."""
    old = equations.block(new.name)

    def carried(readout: Readout) -> Readout:
        return equations.resolve(change.to_old(readout))

    if isinstance(old, TransportPDE):
        inflow = sum_of(old.size, (equations.constrained(old, z) for z in (0.0, old.length)))
        inlet = old.inlet
        return equations.edited(
            remove=lambda port: port.key == inlet.key, add=[(inlet, carried(inflow))]
        )
    conditions: list[Write] = []
    for z, end in terms_of_block(old if isinstance(new, DiffusingBlock) else new).ends.items():
        prescribed = equations.constrained(old, z)
        if not isinstance(new, DiffusingBlock):  # its Robin terms are its own, and no couplings
            prescribed -= np.diag(end.robin) @ Readout.of(new.at(z))
        conditions.append((new.boundary(z), carried(prescribed)))
    return without_writes(equations, old, Boundary).edited(add=conditions)


def as_writes(form: StrongForm, z: float, test: Factor, load: Readout) -> list[Write]:
    """Return the terms that put a load on a block."""
    return [(port, gain @ load) for port, gain in form.ports_for(z, test)]


def carried_loads(change: Change, form: StrongForm) -> list[Write]:
    """Return what a block's own loads lose, once they read the new state in place of the old."""
    if isinstance(form.block, TransportPDE):  # whose only load is its boundary condition
        return []
    writes = []
    for load in form.own_loads():
        read = point_value(form.block, load.z, load.trial)
        writes += as_writes(form, load.z, load.test, load.matrix @ (read - change.to_old(read)))
    return writes


def all_loads(equations: Equations, form: StrongForm) -> Iterator[tuple[PointTerm, Readout]]:
    """Yield each load on a block with its value, whether the state or an input makes it."""
    for load in form.own_loads():
        yield load, load.matrix @ point_value(form.block, load.z, load.trial)
    for port, fed in writes_into(equations, form.block, InputPort):
        for load in form.loads_of(port):
            yield load, load.matrix @ fed
