"""Steps that restate a plant with a capacity, or a sphere, in the paper's form.

They come first, and an observer's pipeline has them as they are, without `Dual`.
"""

from dataclasses import dataclass

from ...blocks.distributed.forms.distributed_block import DistributedBlock
from ...blocks.distributed.parabolic import ParabolicPDE, has_unit_capacity
from ...errors import LayoutError
from ...graph.graph import CouplingGraph, blocks_of
from ...support.breakdown import designing
from ..chain import Chain
from ..changes.restating import Division, Unrolling
from ..pipeline import Pipeline
from ..requirements import only_pde, unmet_need
from ..step import Step, Transformation


@dataclass(frozen=True)
class UnitCapacity(Transformation):
    """Divide the PDE by its capacity, so that the diffusion becomes the diffusivity.

    The state stays as it is. The result ``diffusion`` is the new one.
    """

    @designing()
    def apply(self, graph: CouplingGraph) -> Step:
        """Divide the coefficients and the sources.

        Parameters
        ----------
        graph : CouplingGraph
            A graph with one PDE.

        Returns
        -------
        Step
        """
        pde = _diffusing(self, graph)
        change = Division(pde)
        after = change.rewrite(graph)
        return Step(self.name, graph, change, {"diffusion": after[pde.name].diffusion}, after=after)


@dataclass(frozen=True)
class SphereToSlab(Transformation):
    """Turn a solid sphere into a slab, through v = z x.

    The centre becomes the end v(0) = 0, and x(0) becomes v_z(0).
    """

    @designing()
    def apply(self, graph: CouplingGraph) -> Step:
        """Multiply the state by the radius.

        Parameters
        ----------
        graph : CouplingGraph
            A graph with one PDE.

        Returns
        -------
        Step
        """
        pde = _diffusing(self, graph)
        if pde.geometry != "sphere" or pde.start:
            raise LayoutError(f"The step '{self.name}' needs a solid sphere, but got {pde!r}.")
        return Step(self.name, graph, Unrolling(pde))


def _diffusing(step: Transformation, graph: CouplingGraph) -> ParabolicPDE:
    pde = only_pde(step, graph)
    if not isinstance(pde, ParabolicPDE):
        raise unmet_need(step, "a ParabolicPDE", f"found {pde!r}")
    return pde


def restating(graph: CouplingGraph) -> list[Transformation]:
    """Return those of the two steps that a graph with one PDE needs."""
    pdes = blocks_of(graph, DistributedBlock)
    if len(pdes) != 1:
        return []
    pde = pdes[0]
    if not isinstance(pde, ParabolicPDE) or not pde.diffuses.all():
        return []
    steps: list[Transformation] = []
    if not has_unit_capacity(pde):
        steps.append(UnitCapacity())
    if pde.geometry == "sphere" and pde.start == 0:
        steps.append(SphereToSlab())
    return steps


def restated(graph: CouplingGraph) -> Chain:
    """Return the chain of the steps that `restating` picks for a graph."""
    return Pipeline(*restating(graph)).run(graph)
