"""The paper's method."""

from ...blocks.distributed.forms.distributed_block import DistributedBlock
from ...blocks.distributed.parabolic import ParabolicPDE
from ...blocks.lumped.timing import Delay
from ...errors import DesignError
from ...graph.dead_times import with_transports
from ...graph.graph import CouplingGraph, blocks_of
from ...graph.rewriting.equations import require_linear
from ...graph.signals import control_input, loop_view, measured_output
from ..halves.half_design import HalfDesign
from ..halves.pair import ControlledPlant, Pair
from ..halves.pairing import has_only_transport, paired_halves
from ..models.observer_models import ObserverModels
from .method import Method, models_of


class BacksteppingMethod(Method):
    """Successive backstepping, for one PDE between the ODEs at its ends."""

    name = "backstepping"

    def objection(self, plant: CouplingGraph) -> str:
        view = loop_view(plant)
        pdes, delays = blocks_of(view, DistributedBlock), blocks_of(view, Delay)
        if has_only_transport(plant) and len(pdes) + len(delays) == 1:
            return ""
        if delays:
            name = delays[0].name
            return f"Backstepping takes no dead time, such as '{name}', beside another or a PDE."
        if len(pdes) != 1 or not isinstance(pdes[0], ParabolicPDE):
            return (
                "Backstepping needs one PDE block, with diffusion or transport. The plant has "
                f"{len(pdes)} PDE block(s)."
            )
        sizes = view[control_input(view)].size, view[measured_output(view)].size
        if sizes != (pdes[0].size, pdes[0].size):
            return (
                f"Backstepping needs an input and an output for each of the {pdes[0].size} "
                f"component(s) of '{pdes[0].name}', and the plant has {sizes[0]} and {sizes[1]}."
            )
        return ""

    def halves(self, plant: CouplingGraph, decay_rate: float) -> tuple[HalfDesign, HalfDesign]:
        return paired_halves(plant, decay_rate, None, None)  # by the usual pipelines

    def observer_models(self, plant: ControlledPlant, decay_rate: float) -> ObserverModels:
        view = with_transports(loop_view(plant.graph))
        require_linear(view)
        if len(blocks_of(view, DistributedBlock)) > 1:
            raise DesignError(self.objection(plant.graph))
        # The steps are run despite any other objection, since their refusal says what to change.
        return models_of(Pair(plant, *self.halves(plant.graph, decay_rate), self.name, decay_rate))
