"""The paper's plant, built from its matrices."""

from typing import Any

import numpy as np

from ..blocks.distributed.diffusing import ends_of
from ..blocks.distributed.parabolic import ParabolicPDE
from ..blocks.lumped.ode import ODE
from ..errors import ModelError
from ..numerics.arrays import as_matrix, as_square
from .graph import CouplingGraph


def standard_plant(
    *,
    Lambda: Any,
    A: Any = 0.0,
    Q0: Any = None,
    Q1: Any = None,
    F0: Any = None,
    B0: Any = None,
    C0: Any = None,
    C: Any = None,
    F1: Any = None,
    B1: Any = None,
    C1: Any = None,
    B: Any = None,
    Phi: Any = 0.0,
    divergence: bool = False,
    length: float = 1.0,
    left: str = "robin",
    right: str = "robin",
    collocated: bool = False,
) -> CouplingGraph:
    """Return the graph u -> "actuator" <=> "pde" <=> "sensor" -> y of

        x_t = Lambda(z) x_zz + Phi(z) x_z + A(z) x        on 0 < z < L = length
        x_z(0) = Q0 x(0) + C0 w0        w0' = F0 w0 + B0 x(0)             y = C w0
        x_z(L) = Q1 x(L) + C1 w1        w1' = F1 w1 + B1 x(L) + B u

    Q0, Q1, C0 and B1 are zero if left out. With `divergence`, the first term is (Lambda x_z)_z.
    At a "dirichlet" end, x takes the place of x_z - Q x, and the ODE reads x_z. Without F1, u
    takes the place of C1 w1; without F0, y is what the sensor would read. With `collocated`,
    y = C w1.
    """
    ends = {"left_bc": _end(left, "left", Q0, "Q0"), "right_bc": _end(right, "right", Q1, "Q1")}
    pde = ParabolicPDE(
        "pde", Lambda, A, advection=Phi, length=length, divergence=divergence, symbol="x", **ends
    )
    n = pde.size
    at_left, at_right = (
        pde.slope(z) if end.dirichlet.any() else pde.at(z) for z, end in ends_of(pde).items()
    )
    _check_given(
        "F1", F1, {"B": B, "C1": C1} | {"C": C} if collocated else {"B": B, "C1": C1}, {"B1": B1}
    )
    _check_given("F0", F0, {"B0": B0} if collocated else {"B0": B0, "C": C}, {"C0": C0})

    graph = CouplingGraph()
    if F1 is None:
        graph = graph.connect("u", pde.right)
    else:
        n1 = len(F1 := as_square(F1, "F1", n))
        actuator = ODE(
            "actuator", F1, as_matrix(B, "B", n1), as_matrix(C1, "C1", n, n1), symbol="w_1"
        )
        graph = graph.connect("u", actuator.input).connect(actuator.output, pde.right)
        if B1 is not None:
            graph = graph.connect(at_right, actuator.rate, as_matrix(B1, "B1", n1, n))
    if F0 is not None:
        n0 = len(F0 := as_square(F0, "F0", n))
        output = 1.0 if collocated else as_matrix(C, "C", None, n0)
        sensor = ODE("sensor", F0, as_matrix(B0, "B0", n0, n), output, symbol="w_0")
        graph = graph.connect(at_left, sensor.input)
        if C0 is not None:
            graph = graph.connect(sensor.state, pde.left, as_matrix(C0, "C0", n, n0))
    if collocated:
        return graph.connect(actuator.state, "y", as_matrix(C, "C", None, n1))
    return graph.connect(at_left if F0 is None else sensor.output, "y")


def _end(kind: str, side: str, Q: Any, symbol: str) -> Any:
    word = kind.lower() if isinstance(kind, str) else kind
    if word not in ("robin", "neumann", "dirichlet"):
        raise ModelError(f'{side} must be "robin", "neumann" or "dirichlet", but is {kind!r}.')
    if word == "robin":
        return 0.0 if Q is None else Q
    if Q is not None and (word == "dirichlet" or np.any(Q)):
        raise ModelError(f'{symbol} has no meaning with {side} = "{word}". Leave it out.')
    return word


def _check_given(name: str, matrix: Any, needed: dict[str, Any], optional: dict[str, Any]) -> None:
    """Make sure that an ODE is given either whole or not at all."""
    given = [key for key, value in (needed | optional).items() if value is not None]
    if matrix is None and (given or "C" in needed and name == "F1"):
        raise ModelError(
            f"{name} is missing, and {', '.join(given) or 'collocated sensing'} "
            "cannot do without it."
        )
    for key in (key for key in needed if matrix is not None and key not in given):
        raise ModelError(f"{key} is missing, and the ODE with {name} cannot do without it.")
