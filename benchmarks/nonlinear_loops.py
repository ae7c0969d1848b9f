"""A sampled loop around a nonlinear plant, and a diffusivity that depends on the state."""

import runpy
import tracemalloc
from collections.abc import Iterator
from contextlib import redirect_stdout
from functools import cache, partial
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import pdeblocks as pb
import rod
from common import Row, by_turns, fastest, pair, seconds
from scipy import fft
from scipy.integrate import solve_ivp


def sampled() -> Iterator[Row]:
    """The example's reactor, with its controller sampled and not."""
    matplotlib.use("agg")
    with redirect_stdout(None):
        example = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "reactor.py"))
    compensator = example["design"].sampled(1e-3).compensator
    loop = compensator.close_loop(example["reactor"], about=example["point"], limits=(-4, 4))
    runs = [partial(pb.simulate, g, 8.0, initial=example["start"]) for g in (loop, example["loop"])]
    work = "The reactor sampled at 1 ms, beside its continuous loop"
    yield pair(work, *by_turns([partial(seconds, run, 1) for run in runs], 9))
    peaks = []
    for duration in (1.0, 8.0):
        tracemalloc.start()
        pb.simulate(loop, duration, initial=example["start"])
        peaks.append(f"{tracemalloc.get_traced_memory()[1] / 1e6:.1f} MB")
        tracemalloc.stop()
    yield Row("Its memory for 1,000 and for 8,000 samples", " and ".join(peaks))


_END = 0.1
_ROD = pb.CouplingGraph().add(pb.NonlinearPDE("rod", lambda z, t, x, x_z, v: (1 + x * x) * x_z))


def _ours(resolution: int, rtol: float) -> tuple[Any, Any]:
    options = {"resolution": resolution, "rtol": rtol, "atol": rtol}
    response = pb.simulate(_ROD, [0, _END], initial={"rod": rod.start}, **options)
    return rod.Z, response.state("rod", rod.Z)[0, :, -1]


@cache
def _equation(cells: int) -> tuple[Any, Any]:
    import pde

    grid = pde.CartesianGrid([(0, 1)], cells)
    equation = pde.PDE({"c": "laplace(c + c*c*c/3)"}, bc={"derivative": 0})
    return pde.ScalarField(grid, rod.start(grid.axes_coords[0])), equation


def _peer(cells: int, rtol: float, backend: str) -> tuple[Any, Any]:
    field, equation = _equation(cells)
    options = {"method": "LSODA", "rtol": rtol, "atol": rtol, "lband": 1, "uband": 1}
    found = equation.solve(field, _END, solver="scipy", tracker=None, backend=backend, **options)
    return field.grid.axes_coords[0], found.data


def diffusivity() -> Iterator[Row]:
    """x_t = ((1 + x^2) x_z)_z to 1e-5, against a cosine series."""
    z, waves = (np.arange(64) + 0.5) / 64, np.pi * np.arange(64)

    def rate(_: float, x: Any) -> Any:
        return fft.idct(-(waves**2) * fft.dct(x + x**3 / 3))

    end = solve_ivp(rate, (0, _END), rod.start(z), "Radau", rtol=1e-10, atol=1e-10).y[:, -1]
    series = fft.dct(end) / 64
    series[0] /= 2

    def error(z: Any, x: Any) -> float:
        return float(abs(x - np.cos(np.outer(z, waves)) @ series).max())

    tolerances = (1e-4, 1e-5, 1e-6, 1e-7, 1e-8)
    ladders: Any = [[(n, t) for t in tolerances] for n in (10, 12, 14, 16)]
    ours = fastest(lambda s: error(*_ours(*s)), ladders, 1e-5, 10)[0]
    ladders = [[(n, t, b) for t in tolerances] for n in (192, 256) for b in ("numba", "numpy")]
    theirs = fastest(lambda s: error(*_peer(*s)), ladders, 1e-5)[0]
    yield pair("A diffusivity that depends on the state, to 1e-05, beside py-pde", ours, theirs)
