"""The paper's method."""

from ...blocks.distributed.forms.distributed_block import DistributedBlock
from ...blocks.distributed.parabolic import ParabolicPDE
from ...blocks.lumped.timing import Delay
from ...graph.graph import CouplingGraph, blocks_of
from ...graph.signals import control_input, loop_view, measured_output
from .method import Half, Method


class BacksteppingMethod(Method):
    """Successive backstepping, for one PDE between the ODEs at its ends."""

    name = "backstepping"

    def objection(self, plant: CouplingGraph) -> str:
        view = loop_view(plant)
        pdes, delays = blocks_of(view, DistributedBlock), blocks_of(view, Delay)
        if delays:
            return f"Backstepping takes no dead time, such as '{delays[0].name}'."
        if len(pdes) != 1 or not isinstance(pdes[0], ParabolicPDE):
            return (
                f"Backstepping needs one PDE block, with diffusion. The plant has {len(pdes)} PDE "
                "block(s)."
            )
        sizes = view[control_input(view)].size, view[measured_output(view)].size
        if sizes != (pdes[0].size, pdes[0].size):
            return (
                f"Backstepping needs an input and an output for each of the {pdes[0].size} "
                f"component(s) of '{pdes[0].name}', and the plant has {sizes[0]} and {sizes[1]}."
            )
        return ""

    def halves(self, plant: CouplingGraph, decay_rate: float) -> tuple[Half, Half]:
        return None, None  # the usual pipelines are this method's
