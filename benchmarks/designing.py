"""How long a design takes."""

import tempfile
import time
import warnings
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pdeblocks as pb
from common import FEEDBACK, OBSERVER, PAPER, Row, pair, paper_design, process, seconds, show
from matplotlib.figure import Figure
from pdeblocks.support.caches import forget_recent_work
from threadpoolctl import threadpool_limits


def _four_kernels(solver: Any) -> tuple[float, float]:
    """Return the time for the kernels alone, and the largest error of a simple eigenvalue."""
    plant = pb.standard_plant(**PAPER)
    problems = []
    errors = [0.0]

    def recording(problem: Any, tolerance: float) -> Any:
        problems.append((problem, tolerance))
        return solver(problem, tolerance)

    for design, pipeline, goal in [
        (pb.design_feedback, pb.feedback_pipeline, FEEDBACK),
        (pb.design_observer, pb.observer_pipeline, OBSERVER),
    ]:
        with warnings.catch_warnings(action="ignore"):
            check = design(plant, pipeline(plant, **goal, solver=recording)).spectrum
        errors += list(abs(check.achieved - check.assigned)[2:])

    def solve_all() -> None:
        forget_recent_work()
        for problem, tolerance in problems:
            solver(problem, tolerance)

    with threadpool_limits(1):
        return seconds(solve_all, 3), max(errors)


def kernels(picture: Path) -> Iterator[Row]:
    """Compare the two solvers at equal error, and plot error against time."""
    best = []
    figure = Figure((6, 3.8), layout="constrained")
    ax = figure.subplots()
    for kind, degrees in [
        (pb.SpectralSolver, (10, 11, 12, 14, 16, 20)),
        (pb.SuccessiveApproximation, (12, 14, 16, 20, 22, 24, 26)),
    ]:
        points = {}
        for degree in degrees:
            with suppress(pb.DesignError):
                points[degree] = _four_kernels(kind(degree))
                ax.annotate(f" {degree}", points[degree], size="small")
        ax.loglog(*np.transpose(list(points.values())), "o-", label=kind.__name__)
        best.append(min(duration for duration, error in points.values() if error <= 1e-3))
    ax.axhline(1e-3, color="k", linestyle="--", linewidth=0.8)
    ax.set(
        xlabel="seconds for the four kernels, at the degree shown",
        ylabel="error of the simple eigenvalues",
    )
    ax.legend()
    figure.savefig(picture, dpi=110)
    yield pair("The paper's four kernels, beside successive approximation", *best)


def paper() -> Iterator[Row]:
    """Time the paper's design, and the commands on its plant file."""
    yield Row("The paper's design, warm", show(seconds(paper_design)))
    with tempfile.TemporaryDirectory() as folder:
        file = str(Path(folder, "plant.toml"))
        process("-m", "pdeblocks", "init", file)
        for command in ("design", "run"):
            run = partial(process, "-m", "pdeblocks", command, file, "-o", folder)
            yield Row(f"`pdeblocks {command}` on its plant file", show(seconds(run, 3)))


def largest() -> Iterator[Row]:
    """Design for many components, up to the most that a plant file takes."""
    program = str(Path(__file__).with_name("one_design.py"))
    for work, arguments in [
        ("Design", ["8"]),
        ("Design", ["12"]),
        ("Modal design", ["12", "modal"]),
    ]:
        duration, megabytes = map(float, process(program, *arguments).split())
        yield Row(f"{work} for n = {arguments[0]}", f"{show(duration)}, {megabytes:.0f} MB")


def transport() -> Iterator[Row]:
    """Time the kernel of a counterflow, and its whole design."""
    for count in (1, 2):
        velocity = [*(1.5, 2.2)[:count], *(-1.0, -1.7)[:count]]
        reaction = np.random.default_rng(0).uniform(-1, 1, (2 * count, 2 * count))
        x = pb.TransportPDE("x", velocity, reaction - np.diag(reaction.diagonal()))
        plant = pb.CouplingGraph().connect("u", x.inlet[count:]).connect(x.outlet[count:], "y")
        plant = plant.connect(x.outlet[count:], x.inlet[:count], 0.6)
        kernel = seconds(lambda p=plant: (forget_recent_work(), pb.Backstepping().apply(p)), 3)
        whole = seconds(
            lambda p=plant: (forget_recent_work(), pb.design(p, 0.5, method="backstepping")), 3
        )
        work = f"Transport with {count} and {count} components: the kernel's step, and the design"
        yield Row(work, f"{show(kernel)} and {show(whole)}")


def redesigning() -> Iterator[Row]:
    """Time a design for the same plant with other poles."""
    first = seconds(paper_design)
    for name in ("actuator_poles", "sensor_poles"):
        times = []
        for _ in range(5):
            plant = paper_design().plant
            start = time.perf_counter()
            paper_design(plant, **{name: [-5.5, -6.5, -7]})
            times.append(time.perf_counter() - start)
        yield pair(f"Redesign for other `{name}`, beside the first design", min(times), first)


def tuning() -> Iterator[Row]:
    """Time a design to limits, beside a plain one."""
    rod = pb.standard_plant(Lambda=1, A=-0.3, F1=-10, B=10, C1=1, F0=-50, B0=50, C=1)
    limits = {"integral": True, "max_sensitivity": 1.4, "max_noise_gain": 50}

    def timed(*arguments: Any, **aims: Any) -> float:
        return seconds(lambda: (forget_recent_work(), pb.design(*arguments, **aims)), 2)

    plain, paper = timed(rod, 2.0), pb.standard_plant(**PAPER)
    yield pair("A rod tuned to limits, beside its plain design", timed(rod, 2.0, **limits), plain)
    yield pair("The same, with the rate left to the design", timed(rod, **limits), plain)
    tuned = timed(paper, 1.0, max_noise_gain=4.6e4)
    yield pair("The paper's plant tuned to a limit, beside the same", tuned, timed(paper, 1.0))
    four, rate = _zones(4)
    yield pair(
        "Four zones tuned to limits, beside the same", timed(four, **limits), timed(four, rate)
    )
    twelve = timed(*_zones(12), integral=True)
    yield Row("Twelve zones with integral action", show(twelve))


def _zones(count: int) -> tuple[pb.CouplingGraph, float]:
    rod, plant = pb.ParabolicPDE("rod", 1.0, -1.0, length=count), pb.CouplingGraph()
    for k in range(count):
        heater = pb.ODE(f"heater {k}", -30, 30)
        band = rod.source(lambda z, k=k: float(abs(z - k - 0.5) < 0.4))
        plant = plant.connect(f"u{k}", heater.input).connect(heater.output, band)
        plant = plant.connect(rod.at(k + 0.5), f"y{k}")
    return plant, 4.0


def _layers(count: int) -> tuple[pb.CouplingGraph, float]:
    layers = [pb.ParabolicPDE(f"layer {k}", 1.0 + k % 3, length=1 / count) for k in range(count)]
    plant = pb.CouplingGraph().connect("u", layers[0].left, -1).connect(layers[-1].average(), "y")
    for first, second in pairwise(layers):
        plant = plant.join(first, second)
    return plant, 3.0


def modal() -> Iterator[Row]:
    """Time modal designs for ten times as many zones, and layers."""
    for what, make, count in [("heating zones", _zones, 3), ("layers", _layers, 2)]:
        few, many = (
            seconds(lambda n=n, make=make: pb.design(*make(n)), 1) for n in (count, 10 * count)
        )
        measured = f"{show(few)} and {show(many)}: the power {np.log10(many / few):.1f}"
        yield Row(f"Modal design for {count} and for {10 * count} {what}", measured)
