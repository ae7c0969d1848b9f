"""One rod, in pdeblocks and in py-pde. As a script it does one run, imports and all."""

import sys
from functools import cache
from typing import Any

import numpy as np

Z = np.linspace(0, 1, 101)


def start(z: Any) -> Any:
    """Return the initial state."""
    return np.cos(np.pi * z) + 0.3


def linear_error(z: Any, x: Any) -> float:
    """Return the error at t = 1 of x_t = x_zz + 12 x."""
    return float(abs(x - 0.3 * np.exp(12) - np.exp(12 - np.pi**2) * np.cos(np.pi * z)).max())


@cache
def _graph(cubic: bool) -> Any:
    import pdeblocks as pb

    term = (lambda z, x: -12 * x * x * x) if cubic else None
    return pb.CouplingGraph().add(
        pb.ParabolicPDE("rod", 0.02 if cubic else 1.0, 12.0, nonlinearity=term)
    )


def ours(resolution: int, rtol: float = 0.0) -> tuple[Any, Any]:
    """Return z and x at t = 1: linear, or with an `rtol`, for x_t = 0.02 x_zz + 12 (x - x^3)."""
    import pdeblocks as pb

    accuracy = {"rtol": rtol, "atol": rtol} if rtol else {}
    response = pb.simulate(
        _graph(rtol > 0), [0, 1], initial={"rod": start}, resolution=resolution, **accuracy
    )
    return Z, response.state("rod", Z)[0, :, -1]


@cache
def _equation(cells: int, cubic: bool) -> tuple[Any, Any]:
    import pde

    grid = pde.CartesianGrid([(0, 1)], cells)
    formula = "0.02 * laplace(c) + 12 * (c - c*c*c)" if cubic else "laplace(c) + 12 * c"
    return pde.ScalarField(grid, start(grid.axes_coords[0])), pde.PDE(
        {"c": formula}, bc={"derivative": 0}
    )


@cache
def _compiled(cells: int, cubic: bool, backend: str) -> Any:
    field, equation = _equation(cells, cubic)
    return equation.make_pde_rhs(field, backend=backend)


def peer(
    cells: int, rtol: float, backend: str, cubic: bool = False, bare: bool = False
) -> tuple[Any, Any]:
    """Return the same from py-pde, with LSODA and a banded Jacobian.

    With `bare`, its `solve` is left out: scipy is called on the right side that py-pde compiled.
    """
    from scipy.integrate import solve_ivp

    field, equation = _equation(cells, cubic)
    options = {"method": "LSODA", "rtol": rtol, "atol": rtol, "lband": 1, "uband": 1}
    if bare:
        rate = _compiled(cells, cubic, backend)
        x = solve_ivp(lambda t, x: rate(x, t), (0, 1), field.data, t_eval=[1], **options).y[:, -1]
    else:
        x = equation.solve(field, 1, solver="scipy", tracker=None, backend=backend, **options).data
    return field.grid.axes_coords[0], x


if __name__ == "__main__":
    size, *rest = sys.argv[1:]
    if rest:
        rtol, backend = rest[:2]
        z, x = peer(int(size), float(rtol), backend)
    else:
        z, x = ours(int(size))
    print(linear_error(z, x))
