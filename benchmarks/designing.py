"""How long a design takes."""

import resource
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pdeblocks as pb
from common import FEEDBACK, OBSERVER, PAPER, Row, paper_design, process, seconds, show
from matplotlib.figure import Figure
from pdeblocks.numerics.kernels.row_solver import RECENT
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
        RECENT.clear()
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
    ratio = best[1] / best[0]
    measured = f"{show(best[0])} against {show(best[1])}: {ratio:.0f} times"
    yield Row(
        "The paper's four kernels, beside successive approximation",
        measured,
        "20 times",
        ratio >= 20,
    )


def whole() -> Iterator[Row]:
    """Time the paper's design, and a redesign."""
    first = seconds(paper_design)
    with mock.patch("pdeblocks.support.threads._controller"):
        threaded = seconds(paper_design)
    yield Row(
        "The paper's design, warm",
        f"{show(first)} ({show(threaded)} on two BLAS threads)",
        "0.5 s",
        first < 0.5,
    )
    for name, allowed in [("actuator_poles", 0), ("sensor_poles", 1)]:
        paper_design()
        before = set(RECENT)
        start = time.perf_counter()
        paper_design(forget=False, **{name: [-5.5, -6.5, -7]})
        duration = time.perf_counter() - start
        solved = len(set(RECENT) - before)
        target = "only M" if allowed else "no kernel"
        yield Row(
            f"Redesign for other `{name}`",
            f"{show(duration)}; {solved} of 4 kernels solved",
            target,
            solved <= allowed,
        )


def large_plant(n: int) -> pb.CouplingGraph:
    """Return n fully coupled, unstable species between first-order lags."""
    coupling = np.random.default_rng(0).uniform(-1, 1, (n, n)) + 2 * np.eye(n)
    identity = np.eye(n)

    def diffusion(k: int) -> Any:
        return lambda z: (1 + (n - 1 - k) / 2) * (1 + 0.15 * np.sin(2 * z + k / 3))

    return pb.standard_plant(
        Lambda=[diffusion(k) for k in range(n)],
        A=lambda z: coupling * (1 + z / 2),
        Q0=0.5, Q1=0.5,
        F0=-np.diag(np.linspace(1, 3, n)), B0=identity, C0=0.2 * identity, C=identity,
        F1=-np.diag(np.linspace(2, 4, n)), B1=0.2 * identity, C1=identity, B=identity,
    )  # fmt: skip


def growth() -> Iterator[Row]:
    """Design for more and more components, each in a process of its own."""
    found = {n: process(__file__, str(n)).split() for n in (2, 3, 5, 8)}
    for n, limit, target in [(5, 4, "4 s"), (8, 30, "30 s, 1 GB")]:
        duration, megabytes, converged = map(float, found[n])
        measured = f"{show(duration)}, {megabytes:.0f} MB"
        if not converged:
            measured += ", not converged"
        yield Row(
            f"Design for n = {n}",
            measured,
            target,
            duration < limit and megabytes < 1000 and bool(converged),
        )
    times = [float(values[0]) for values in found.values()]
    power = np.polyfit(np.log(list(found)), np.log(times), 1)[0]
    yield Row(
        "Growth over n = 2, 3, 5, 8",
        f"{', '.join(map(show, times))}: about n^{power:.1f}",
        "",
        True,
    )


if __name__ == "__main__":
    pb.design(large_plant(1), 1.5)
    begin = time.perf_counter()
    result = pb.design(large_plant(int(sys.argv[1])), 1.5)
    units_in_megabyte = 1e6 if sys.platform == "darwin" else 1e3
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / units_in_megabyte
    print(time.perf_counter() - begin, peak, int(result.converged))
