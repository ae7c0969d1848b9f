"""A small ODE beside a dead time, which gives its output within a step that is longer than it.

The ODE is transport on three polynomials. Its transfer function is the Pade approximant of degrees
2 and 3, whose error at the frequency omega is (omega time)^6 / 7200. That is far below the error
of a solver's step of the same length. Its states are values of the signal along the dead time.
"""

from collections.abc import Collection

import numpy as np

from ...blocks.lumped.ode import ODE
from ...blocks.lumped.timing import Delay
from ...graph.coupling import Coupling
from ...graph.graph import CouplingGraph, extended
from ...numerics.functions import legendre

# With more, the poles come so near to the imaginary axis that a solver's steps are unstable.
_ORDER = 3
AGES = legendre.gauss(_ORDER)[0]
"""How long ago each state's value has entered, as a fraction of the dead time."""


def name_of_pipe(delay: str) -> str:
    """Return the name of the ODE beside a dead time."""
    return f"{delay} (its content)"


def with_pipes(graph: CouplingGraph, names: Collection[str]) -> CouplingGraph:
    """Return a graph with such an ODE beside some dead times, fed and read just as they are."""
    for name in names:
        pipe = _pipe(graph[name])
        read = [c for c in graph.couplings if c.source.block.name == name]
        graph = extended(graph, [pipe], [Coupling(pipe.output, c.target, c.gain) for c in read])
        fed = [c for c in graph.couplings if c.target.block.name == name]
        graph = extended(graph, [], [Coupling(c.source, pipe.input, c.gain) for c in fed])
    return graph


def _pipe(delay: Delay) -> ODE:
    at_inlet, at_outlet = legendre.values(0.0, _ORDER), legendre.values(1.0, _ORDER)
    transport = -legendre.differentiation(_ORDER) - np.outer(at_inlet, at_inlet)
    to_values, to_series = legendre.values(AGES, _ORDER), legendre.projection(_ORDER)
    A = to_values @ transport @ to_series / delay.time
    B, C = to_values @ at_inlet[:, None] / delay.time, at_outlet[None] @ to_series
    return ODE(name_of_pipe(delay.name), *(np.kron(own, np.eye(delay.size)) for own in (A, B, C)))
