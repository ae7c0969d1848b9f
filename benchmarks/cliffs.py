"""Runs that are ordinary for a user, beside easier ones and beside code written by hand."""

import runpy
import sys
from collections.abc import Iterator
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import pdeblocks as pb
from common import Row, by_turns, fastest, pair, seconds, show
from scipy import sparse
from scipy.integrate import solve_ivp

ROOT = Path(__file__).parents[1]
sys.path.append(str(ROOT / "tests"))
import fronts  # noqa: E402

_ROD, _LAG = pb.ParabolicPDE("rod", 1e-3, right_bc=-1.0), pb.ODE("lag", -1 / 20, 1 / 20)


def _heated(dead_time: float = 0.0, place: int = 0) -> pb.CouplingGraph:
    stages: list[tuple[Any, Any]] = [(_LAG.input, _LAG.output), (_ROD.flux_in(0), _ROD.at(0.5))]
    if dead_time:
        wait = pb.Delay("wait", dead_time)
        stages.insert(place, (wait.input, wait.output))
    graph, source = pb.CouplingGraph(), "u"
    for entry, exit_ in stages:
        graph, source = graph.connect(source, entry), exit_
    return graph.connect(source, "y")


def _beside(work: str, *runs: Any) -> Row:
    return pair(work, *by_turns([partial(seconds, run, 1) for run in runs], 5))


def logs() -> Iterator[Row]:
    """A heated rod, with a logger's times, a table, or a short dead time."""
    rng, even, plain = np.random.default_rng(0), np.arange(1000.0), _heated()
    uneven = even + rng.uniform(-0.05, 0.05, 1000)
    runs = [partial(pb.simulate, plain, times, inputs={"u": 1.0}) for times in (uneven, even)]
    yield _beside("1,000 output times with a jitter of 5%, beside even ones", *runs)

    inputs = {"u": pb.table(even, np.sin(even / 30) + rng.normal(0, 0.1, 1000))}
    for place, work in enumerate(
        [
            "A table of 1,000 points through a dead time, beside none",
            "The same, with the dead time between the heater and the rod",
            "The same, with the dead time at the sensor",
        ]
    ):
        graphs = _heated(14.3, place), plain
        yield _beside(work, *(partial(pb.simulate, g, even, inputs=inputs) for g in graphs))

    def loop(dead_time: float) -> Any:
        control = pb.ODE("control", 0.0, 1.0, 2e-6, 3e-4)
        graph = _heated(dead_time).connect("r", control.input).connect("y", control.input, -1)
        return partial(pb.simulate, graph.connect(control.output, "u"), 1000.0, inputs={"r": 1.0})

    for short in (0.3, 1e-4):
        work = f"A loop with a dead time of {short:g} s over 1000 s, beside one of 30 s"
        yield _beside(work, loop(short), loop(30.0))


def _volumes(cells: int, rtol: float = 1e-6) -> tuple[Any, Any]:
    width = 100 / cells
    distances = np.r_[width / 2, np.full(cells - 1, width), width / 2]

    def rate(_: float, h: Any) -> Any:
        heads = np.r_[-10, h, -100]
        k = fronts.loam_conductivity(heads)
        flux = (k[1:] + k[:-1]) / 2 * (np.diff(heads) / distances - 1)
        return np.diff(flux) / width / fronts.loam_capacity(h)

    pattern = sparse.diags_array([1.0, 1.0, 1.0], offsets=[-1, 0, 1], shape=(cells, cells))
    run = solve_ivp(rate, (0, 6), np.full(cells, -100.0), "BDF", rtol=rtol, jac_sparsity=pattern)
    return (np.arange(cells) + 0.5) * width, run.y[:, -1]


def infiltration() -> Iterator[Row]:
    """Richards' equation. The error is the largest in the head after 6 h, over its range."""
    z, exact = _volumes(8000)

    def error(own: Any, heads: Any) -> float:
        return float(abs(heads - np.interp(own, z, exact)).max() / 90)

    def ours(**options: Any) -> float:
        return error(z, fronts.infiltration([0, 6], **options).state("soil", z)[0, :, -1])

    allowed, theirs = error(*_volumes(500)), seconds(partial(_volumes, 500), 3)
    ladder = [{"resolution": n, "method": "fem", "tolerance": 5e-3} for n in (500, 700, 1000, 1400)]
    chosen = fronts.infiltration([0, 6], tolerance=5e-3).resolution
    given = fastest(
        lambda options: ours(**options),
        [ladder, [{"resolution": chosen, "tolerance": 5e-3}]],
        allowed,
        3,
    )[0]
    work = f"Infiltration to {allowed:.0e}, on given nodes, beside 500 finite volumes with BDF"
    yield pair(work, given, theirs)
    default = seconds(ours, 1)
    yield pair(
        f"The default call, which has {ours():.0e} and checks it, beside those", default, theirs
    )
    work = f"That call beside 3,000 finite volumes, which have {error(*_volumes(3000)):.0e}"
    yield pair(work, default, seconds(partial(_volumes, 3000), 1))


def _explicit(case: fronts.Melting, cells: int, end: float) -> tuple[Any, Any]:
    steps = int(3 * end * cells**2) + 1
    ratio, stored, x = end / steps * cells**2, np.zeros(cells), np.zeros(cells + 2)
    corners = np.array([-1, case.melting - case.band / 2, case.melting + case.band / 2, 2])
    at_corners = case.enthalpy(0, corners)
    for _ in range(steps):
        x[1:-1] = np.interp(stored, at_corners, corners)
        x[0], x[-1] = 2 - x[1], x[-2]
        stored += ratio * (x[2:] - 2 * x[1:-1] + x[:-2])
    return (np.arange(cells) + 0.5) / cells, np.interp(stored, at_corners, corners)


def melting() -> Iterator[Row]:
    """A band of 2% of the range, and a front that passes half of the slab."""
    case, end = fronts.Melting(latent=5.0, melting=0.1, band=0.02), 0.7
    z = np.linspace(0, 1, 4001)
    exact = case.simulated([0, end], tolerance=3e-5).state("slab", z)[0, :, -1]

    def theirs(cells: int) -> float:
        own, x = _explicit(case, cells, end)
        return float(abs(x - np.interp(own, z, exact)).max())

    def ours(**options: Any) -> float:
        return float(
            abs(case.simulated([0, end], **options).state("slab", z)[0, :, -1] - exact).max()
        )

    for allowed in (1e-3, 2e-4):
        other = fastest(theirs, [(35, 50, 70, 100, 140, 200, 280, 400, 560, 800)], allowed, 1)[0]
        nodes = (50, 70, 100, 140, 200, 280, 400, 560, 800, 1100, 1600)
        ladder = [{"resolution": n, "tolerance": allowed} for n in nodes]
        given = fastest(lambda options: ours(**options), [ladder], allowed, 3)[0]
        yield pair(
            f"Melting to {allowed:.0e}, on given nodes, beside explicit volumes", given, other
        )
    yield Row(f"The default call, which has {ours():.0e} and checks it", show(seconds(ours, 1)))


def kiln() -> Iterator[Row]:
    """The example's kiln along its programme, under its compensator."""
    matplotlib.use("agg")
    with redirect_stdout(None):
        example = runpy.run_path(str(ROOT / "examples" / "kiln.py"))
    control = example["design"].sampled(5.0).compensator
    loop = control.close_loop(example["plant"], reference=True, limits=example["LIMITS"])
    inputs = {"r": example["programme"]}
    run = partial(pb.simulate, loop, 8 * 3600.0, initial=example["cold"], inputs=inputs)
    yield Row("The kiln over 8 h, sampled at 5 s", show(seconds(run, 2)))
