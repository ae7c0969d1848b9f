"""Transport without diffusion. It is written with the public interface of a block alone."""

from dataclasses import KW_ONLY, dataclass
from typing import cast

import numpy as np

from ...errors import ModelError
from ...numerics.arrays import Array
from ...numerics.functions.profile import Profile
from ..ports import InputPort, OutputPort
from .forms.coefficients import Coefficient
from .forms.distributed_block import DistributedBlock
from .forms.weak_form import WeakForm

_CHECKED_POINTS = 1001  # at which the sign of a velocity is checked


@dataclass(frozen=True, eq=False, repr=False)
class TransportPDE(DistributedBlock):
    """A pipe or a plug-flow jacket, on 0 < z < length::

        x_t = -velocity x_z + reaction x

    Each component enters where its flow begins: at z = 0 for a positive velocity, and at z = length
    for a negative one. A front that jumps is resolved only roughly; a `Delay` has it exactly.

    Parameters
    ----------
    name : str
        The block's name.
    velocity : Coefficient
        One for each component, which keeps its sign along z. A component at rest has no inlet.
    reaction : Coefficient
        It may couple the components.
    length : float
        The right end of the domain.
    symbol : str
        Stands for x in pictures.

    Examples
    --------
    A counterflow heat exchanger with one transfer unit passes on half of the difference:

    >>> pipes = pb.TransportPDE("pipes", [1.0, -1.0], [[-1.0, 1.0], [1.0, -1.0]])
    >>> graph = pb.CouplingGraph().connect("u", pipes.inlet).connect(pipes.outlet, "y")
    >>> print(pb.steady_state(graph, {"u": [80.0, 20.0]})["y"].round(3))
    [50. 50.]
    """

    velocity: Coefficient
    reaction: Coefficient = 0.0
    _: KW_ONLY
    length: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self.store_coefficients(velocity=self.velocity, reaction=self.reaction)
        if not velocity_of(self).is_diagonal:
            raise ModelError(f"velocity of block '{self.name}' must be diagonal.")
        signs = np.sign(velocity_of(self).diagonal(np.linspace(0, self.length, _CHECKED_POINTS)))
        turning = np.flatnonzero(np.ptp(signs, axis=0))
        if len(turning):
            raise ModelError(
                f"velocity of block '{self.name}' must keep its sign, but that of component "
                f"{turning[0] + 1} stops or turns. Make a block for each direction."
            )

    @property
    def inlet(self) -> InputPort:
        """The input port of each component's value where it enters."""
        return self.input_port("inlet")

    @property
    def outlet(self) -> OutputPort:
        """The output port of each component's value where it leaves."""
        return self.output_port("outlet")

    def weak_form(self) -> WeakForm:
        """Return the equation, in which the inflow pulls each component toward the inlet's value.

        Returns
        -------
        WeakForm
        """
        form = WeakForm(self)
        form.add(-velocity_of(self), trial="slope")
        form.add(self.reaction)
        forward = velocity_of(self).diagonal(0.0) >= 0
        for z, enters in [(0.0, forward), (self.length, ~forward)]:
            inflow = abs(velocity_of(self).diagonal(z)) * enters
            form.add_at(z, -inflow)
            form.add_input(self.inlet, z, inflow)
            form.add_output(self.outlet, z, np.where(enters, 0.0, 1.0))
        return form

    def describe(self) -> str:
        """Return the kind of block, its size and its domain.

        Returns
        -------
        str
        """
        return f"transport of {self.size} component(s) on [0, {self.length:g}]"


def pipe_with(pipe: TransportPDE, velocity: Profile, reaction: Profile) -> TransportPDE:
    """Return a plain block with the name and the symbol of another, and new coefficients."""
    return TransportPDE(pipe.name, velocity, reaction, length=velocity.length, symbol=pipe.symbol)


def velocity_of(pipe: TransportPDE) -> Profile:
    """Return the velocity, which is a profile once the block is built."""
    return cast(Profile, pipe.velocity)


def reaction_of(pipe: TransportPDE) -> Profile:
    """Return the reaction, likewise."""
    return cast(Profile, pipe.reaction)


def enters_at(pipe: TransportPDE, z: float) -> Array:
    """Say for each component whether it has its inlet at a point."""
    inward = {0.0: 1, pipe.length: -1}.get(z, 0)
    return np.asarray(inward * velocity_of(pipe).diagonal(z) > 0)
