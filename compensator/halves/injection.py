"""The observer in the paper's own structure: a copy of the plant with output injection."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...blocks.block import Signal
from ...blocks.distributed.parabolic import ParabolicPDE
from ...blocks.lumped.ode import ODE
from ...blocks.ports import Boundary, PointSource, Rate, Source
from ...errors import DesignError, ModelError
from ...graph.coupling import Coupling, Readout
from ...graph.dual import dual
from ...graph.equations import Equations
from ...graph.graph import CouplingGraph
from ...graph.signals import measured_output
from ...numerics.arrays import Array
from ...numerics.functions.profile import Profile, constant
from ...transforms.backstepping.roles import ode_groups
from ...transforms.changes.change import Composition
from ...transforms.changes.shift import Shift

INNOVATION = "innovation"


def _edges(graph: CouplingGraph) -> list[Coupling]:
    return [c for c in graph.couplings if c.source.block.name == INNOVATION]


def injection(plant: CouplingGraph, dual_law: Readout) -> CouplingGraph:
    """Return the plant with the observer's edges from the signal "innovation", y - y_hat.

    The dual of the law injects the innovation's derivative everywhere. Shifting the estimate by
    the innovation leaves that derivative only at the boundary, as the paper has it.
    """
    if INNOVATION in plant:
        raise ModelError(f"The observer needs the name '{INNOVATION}', which the plant uses.")
    signal = Signal(INNOVATION, dual_law.size)
    graph = dual(dual(plant)._with([signal], (-dual_law)._into(signal.input)))
    graph = plant._with([signal], _edges(graph))
    if any(edge.derivative > 1 for edge in _edges(graph)):
        return graph
    shifts = (
        Shift(edge.target, edge.gain @ Readout.of(signal.output), tolerance=1e-9)
        for edge in _edges(graph)
        if edge.derivative and isinstance(edge.target, Source | Rate)
    )
    return plant._with([signal], _edges(Composition(tuple(shifts)).rewrite(graph)))


def error_graph(plant: CouplingGraph, injected: CouplingGraph) -> CouplingGraph:
    """Return the dynamics of the plant's state less its estimate."""
    output = plant[measured_output(plant)].output
    return plant._with(
        couplings=(replace(c, source=output, gain=-c.gain) for c in _edges(injected))
    )


def estimator_graph(plant: CouplingGraph, injected: CouplingGraph) -> CouplingGraph:
    """Return the plant and its observer, which knows the control input but no other."""
    shared = [name for name in plant.inputs if name == "u" or len(plant.inputs) == 1]
    copied = plant.without(*(name for name in plant.inputs if name not in shared))
    twins = {
        name: block
        if name in shared
        else block._changed(
            name=f"{name}_hat", symbol=block.symbol and rf"\widehat{{{block.symbol}}}"
        )
        for name, block in copied.blocks.items()
    } | {INNOVATION: injected[INNOVATION]}

    def moved(port: Any) -> Any:
        return replace(port, block=twins[port.block.name])

    edges = (
        replace(c, source=moved(c.source), target=moved(c.target))
        for c in [*copied.couplings, *_edges(injected)]
    )
    output = measured_output(plant)
    both = plant.add(*twins.values())._with(couplings=edges)
    return both.connect(output, INNOVATION).connect(f"{output}_hat", INNOVATION, -1.0)


@dataclass(frozen=True, eq=False)
class ObserverGains:
    """The gains, with the innovation d = y - y_hat, in

        x_t    = Lambda x_zz + A x + L(z) d + Lambda sum (J0 delta + J1 delta')(z - z_k) d
        x_z(0) = Q0 x(0) + C0 w0 + L00 d + L01 d'       w0' = F0 w0 + B0 x(0) + M0 d
        x_z(1) = Q1 x(1) + C1 w1 + L1 d + L11 d'        w1' = F1 w1 + B1 x(1) + B u + M1 d

    For more than one component, L is piecewise smooth and has the point terms `L_points`, a list
    of (z_k, J0, J1). L11 is zero unless the output is taken at z = 1. M0 and M1 belong to the ODEs
    at z = 0 and z = 1, stacked if there are several.
    """

    L: Profile
    L_points: tuple[tuple[float, Array, Array], ...]
    L00: Array
    L01: Array
    L1: Array
    L11: Array
    M0: Array
    M1: Array

    @classmethod
    def _of(cls, graph: CouplingGraph) -> ObserverGains:
        (pde,), d, edges = graph._all(ParabolicPDE), graph[INNOVATION].output, _edges(graph)
        if any(c.derivative > isinstance(c.target, Boundary) for c in edges):
            raise DesignError(
                "This observer needs more derivatives of y than the paper's structure has, so it "
                "has no such gains. Its edges are in `error_dynamics`; the compensator needs none."
            )
        sources = (c.target.profile @ c.gain for c in edges if isinstance(c.target, Source))
        places = sorted({c.target.z for c in edges if isinstance(c.target, PointSource)})
        left = {
            ode.name
            for ends, odes in ode_groups(Equations.of(graph))
            if 0.0 in ends
            for ode in odes
        }

        def stacked(at_left: bool) -> Array:
            odes = (ode for ode in graph._all(ODE) if (ode.name in left) == at_left)
            return np.vstack(
                [np.zeros((0, d.size)), *(graph.into(ode.rate).gain(d) for ode in odes)]
            )

        def point(z: float, order: int) -> Array:
            return graph.into(PointSource(pde, pde.size, z, order)).gain(d)

        L00, L01, L1, L11 = (
            graph.into(end).gain(d, order) for end in (pde.left, pde.right) for order in (0, 1)
        )
        return cls(
            sum(sources, constant(np.zeros((pde.size, d.size)), pde.length)),
            tuple((z, point(z, 0), point(z, 1)) for z in places),
            L00,
            L01,
            L1,
            L11,
            stacked(True),
            stacked(False),
        )
