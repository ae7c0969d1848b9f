"""The paper's plant, built from its matrices."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..blocks.distributed.forms.coefficients import Coefficient
from ..blocks.distributed.forms.diffusing import ends_of
from ..blocks.distributed.parabolic import ParabolicPDE
from ..blocks.lumped.ode import ODE
from ..blocks.ports import OutputPort
from ..errors import ModelError
from ..numerics.arrays import as_matrix, as_square
from .graph import CouplingGraph


def standard_plant(
    *,
    Lambda: Coefficient,
    A: Coefficient = 0.0,
    Q0: ArrayLike | None = None,
    Q1: ArrayLike | None = None,
    F0: ArrayLike | None = None,
    B0: ArrayLike | None = None,
    C0: ArrayLike | None = None,
    C: ArrayLike | None = None,
    F1: ArrayLike | None = None,
    B1: ArrayLike | None = None,
    C1: ArrayLike | None = None,
    B: ArrayLike | None = None,
    Phi: Coefficient = 0.0,
    divergence: bool = False,
    length: float = 1.0,
    left: str = "robin",
    right: str = "robin",
    collocated: bool = False,
) -> CouplingGraph:
    """Return the paper's ODE-PDE-ODE plant, built from its matrices.

    With L = `length`::

        x_t = Lambda(z) x_zz + Phi(z) x_z + A(z) x        on 0 < z < L
        x_z(0) = Q0 x(0) + C0 w0        w0' = F0 w0 + B0 x(0)             y = C w0
        x_z(L) = Q1 x(L) + C1 w1        w1' = F1 w1 + B1 x(L) + B u

    Parameters
    ----------
    Lambda : Coefficient
        The diffusion, which is diagonal and positive.
    A : Coefficient
        The reaction.
    Q0, Q1 : array_like, optional
        The Robin coefficients, which are diagonal; by default zero.
    F0, B0, C : array_like, optional
        The sensor. Without it, y is what the sensor would read.
    C0 : array_like, optional
        How the sensor acts back on the PDE; by default zero.
    F1, B, C1 : array_like, optional
        The actuator. Without it, u takes the place of C1 w1.
    B1 : array_like, optional
        How the PDE acts back on the actuator; by default zero.
    Phi : Coefficient
        The advection.
    divergence : bool
        Whether the first term is (Lambda x_z)_z.
    length : float
        The right end of the domain.
    left, right : {"robin", "neumann", "dirichlet"}
        The kind of each end. At a Dirichlet end, x takes the place of x_z - Q x, and the ODE there
        reads x_z.
    collocated : bool
        Whether the actuator is measured: y = C w1.

    Returns
    -------
    CouplingGraph
        With the input "u", the blocks "actuator", "pde" and "sensor", and the output "y".

    Raises
    ------
    ModelError
        If a matrix has the wrong size, or an ODE is given only in part.

    Examples
    --------
    >>> plant = pb.standard_plant(Lambda=1.0, A=2.0, F1=-5.0, B=5.0, C1=1.0)
    >>> pb.spectrum(plant, 2).real.round(3)
    array([ 2., -5.])
    """
    pde = ParabolicPDE(
        "pde",
        Lambda,
        A,
        advection=Phi,
        length=length,
        divergence=divergence,
        left_bc=_end(left, "left", Q0, "Q0"),
        right_bc=_end(right, "right", Q1, "Q1"),
        symbol="x",
    )
    if collocated:
        _check_whole("F1", F1, needed={"B": B, "C1": C1, "C": C}, optional={"B1": B1})
        if F1 is None:
            raise ModelError("F1 is missing, and collocated sensing cannot do without it.")
        _check_whole("F0", F0, needed={"B0": B0}, optional={"C0": C0})
    else:
        _check_whole("F1", F1, needed={"B": B, "C1": C1}, optional={"B1": B1})
        _check_whole("F0", F0, needed={"B0": B0, "C": C}, optional={"C0": C0})

    if F1 is None:
        graph = CouplingGraph().connect("u", pde.right)
    else:
        graph = _with_actuator(pde, F1, B, C1, B1)
    if F0 is not None:
        graph = _with_sensor(graph, pde, F0, B0, None if collocated else C, C0)

    if collocated:
        actuator = graph["actuator"]
        return graph.connect(actuator.state, "y", as_matrix(C, "C", columns=actuator.n_states))
    if F0 is None:
        return graph.connect(_read_at(pde, 0.0), "y")
    return graph.connect(graph["sensor"].output, "y")


def _read_at(pde: ParabolicPDE, z: float) -> OutputPort:
    """Return what an ODE reads at an end: the value, or at a Dirichlet end the slope."""
    return pde.slope(z) if ends_of(pde)[z].dirichlet.any() else pde.at(z)


def _with_actuator(pde: ParabolicPDE, F1: Any, B: Any, C1: Any, B1: Any) -> CouplingGraph:
    """Return the graph in which u drives the right end of the PDE through the actuator."""
    F1 = as_square(F1, "F1", pde.size)
    order = len(F1)
    B = as_matrix(B, "B", rows=order)
    C1 = as_matrix(C1, "C1", pde.size, order)
    actuator = ODE("actuator", F1, B, C1, symbol="w_1")
    graph = CouplingGraph().connect("u", actuator.input).connect(actuator.output, pde.right)
    if B1 is None:
        return graph
    B1 = as_matrix(B1, "B1", order, pde.size)
    return graph.connect(_read_at(pde, pde.length), actuator.rate, B1)


def _with_sensor(
    graph: CouplingGraph, pde: ParabolicPDE, F0: Any, B0: Any, C: Any, C0: Any
) -> CouplingGraph:
    """Add the sensor at the left end of the PDE. Without C, its output is its state."""
    F0 = as_square(F0, "F0", pde.size)
    order = len(F0)
    C = 1.0 if C is None else as_matrix(C, "C", columns=order)
    B0 = as_matrix(B0, "B0", order, pde.size)
    sensor = ODE("sensor", F0, B0, C, symbol="w_0")
    graph = graph.connect(_read_at(pde, 0.0), sensor.input)
    if C0 is None:
        return graph
    return graph.connect(sensor.state, pde.left, as_matrix(C0, "C0", pde.size, order))


def _end(kind: str, side: str, Q: Any, symbol: str) -> Any:
    """Return the PDE's boundary condition for a kind of end and its Robin coefficient Q."""
    word = kind.lower() if isinstance(kind, str) else kind
    if word not in ("robin", "neumann", "dirichlet"):
        raise ModelError(f'{side} must be "robin", "neumann" or "dirichlet", but is {kind!r}.')
    if word == "robin":
        return 0.0 if Q is None else Q
    if Q is not None and (word == "dirichlet" or np.any(Q)):
        raise ModelError(f'{symbol} has no meaning with {side} = "{word}". Leave it out.')
    return word


def _check_whole(name: str, F: Any, needed: dict[str, Any], optional: dict[str, Any]) -> None:
    """Make sure that the ODE with the matrix F is given either whole or not at all."""
    given = [key for key, value in (needed | optional).items() if value is not None]
    missing = [key for key in needed if key not in given]
    if F is None and given:
        raise ModelError(f"{name} is missing, and {', '.join(given)} cannot do without it.")
    if F is not None and missing:
        raise ModelError(f"{missing[0]} is missing, and the ODE with {name} cannot do without it.")
