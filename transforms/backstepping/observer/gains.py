"""An observer's gains under the paper's names."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ....blocks.distributed.derived.conditions import right_side
from ....blocks.distributed.forms.distributed_block import DistributedBlock
from ....blocks.lumped.ode import ODE
from ....blocks.ports import Boundary, InputPort, NamedInput, PointSource, Source
from ....errors import DesignError
from ....graph.graph import CouplingGraph, blocks_of
from ....graph.rewriting.equations import Equations
from ....numerics.arrays import Array
from ....numerics.functions.profile import Profile, constant
from ..roles import ode_groups
from .injection import INNOVATION, injected_edges


@dataclass(frozen=True, eq=False)
class ObserverGains:
    """The gains of an observer, with the innovation d = y - y_hat, in::

        x_t    = Lambda x_zz + A x + L(z) d + Lambda sum (J0 delta + J1 delta')(z - z_k) d
        x_z(0) = Q0 x(0) + C0 w0 + L00 d + L01 d'       w0' = F0 w0 + B0 x(0) + M0 d
        x_z(1) = Q1 x(1) + C1 w1 + L1 d + L11 d'        w1' = F1 w1 + B1 x(1) + B u + M1 d

    For transport, the gains at an end add to the values of the components that enter there.

    Attributes
    ----------
    L : Profile
        For more than one component it is only piecewise smooth.
    L_points : tuple
        The point terms (z_k, J0, J1), which only occur for more than one component.
    L00, L01, L1, L11 : ndarray
        The gains at the ends. L11 is zero unless the output is taken at z = 1.
    M0, M1 : ndarray
        The gains of the ODEs at z = 0 and at z = 1, stacked if there are several.
    """

    L: Profile
    L_points: tuple[tuple[float, Array, Array], ...]
    L00: Array
    L01: Array
    L1: Array
    L11: Array
    M0: Array
    M1: Array


def observer_gains(injected: CouplingGraph) -> ObserverGains:
    """Read the gains off a plant with the observer's edges."""
    (pde,) = blocks_of(injected, DistributedBlock)
    d = injected[INNOVATION].output
    edges = injected_edges(injected)
    for edge in edges:
        allowed = 1 if isinstance(edge.target, Boundary | NamedInput) else 0
        if edge.derivative > allowed:
            raise DesignError(
                "This observer needs more derivatives of y than the paper's structure has, so it "
                "has no such gains. Its edges are in `error_dynamics`; the compensator needs none."
            )

    def gain(port: InputPort, derivative: int = 0) -> Array:
        return injected.into(port).gain(d, derivative)

    def at_end(z: float, derivative: int = 0) -> Array:
        side = right_side(pde, z)
        return np.asarray(side.on_input @ gain(side.port, derivative))

    def stacked(odes: Iterable[ODE]) -> Array:
        return np.vstack([np.zeros((0, d.size)), *(gain(ode.rate) for ode in odes)])

    def point(z: float, order: int) -> Array:
        return gain(PointSource(pde, pde.size, z, order))

    sources = (c.target.profile @ c.gain for c in edges if isinstance(c.target, Source))
    places = sorted({c.target.z for c in edges if isinstance(c.target, PointSource)})
    groups = ode_groups(Equations.of(injected))
    at_left = {ode.name for ends, odes in groups if 0.0 in ends for ode in odes}
    return ObserverGains(
        L=sum(sources, constant(np.zeros((pde.size, d.size)), pde.length)),
        L_points=tuple((z, point(z, 0), point(z, 1)) for z in places),
        L00=at_end(0.0),
        L01=at_end(0.0, 1),
        L1=at_end(pde.length),
        L11=at_end(pde.length, 1),
        M0=stacked(ode for ode in blocks_of(injected, ODE) if ode.name in at_left),
        M1=stacked(ode for ode in blocks_of(injected, ODE) if ode.name not in at_left),
    )
