"""Timing, and the paper's plant."""

import subprocess
import sys
import time
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
import pdeblocks as pb
from pdeblocks.numerics.kernels.row_solver import RECENT

PAPER = {
    "Lambda": [lambda z: 2 + 2 * np.sin(np.pi * z), lambda z: 1.1 + np.sin(np.pi * z)],
    "A": [[lambda z: 0.5 + z, 1], [0.5, lambda z: 2 + z]],
    "Q0": [2.25, 1], "F0": np.diag([0.4, 0.75, 0.2]), "B0": [[1.5, 0], [0, 1], [1, 1]],
    "C0": [[0, 1, 0], [1, 0, 1]], "C": np.eye(2, 3),
    "Q1": [2, 3], "F1": np.diag([0.3, 0.2, 0.1]), "B1": [[1, 0], [0, 0.75], [1, 1]],
    "C1": [[1.5, 0, 1], [0, 2, 0.5]], "B": [[2, 0], [0, 1], [2, 3]],
}  # fmt: skip
FEEDBACK = {"mu": 2.3, "sensor_poles": [-4.2, -4, -4.8], "actuator_poles": [-5.3, -5, -6]}
OBSERVER = {"mu": 4.6, "sensor_poles": [-8.2, -8, -9.6], "actuator_poles": [-10.6, -10, -12]}


class Row(NamedTuple):
    """One line of the table."""

    work: str
    measured: str
    target: str
    met: bool


def seconds(function: Callable[[], Any], repeats: int = 7) -> float:
    """Return the least time of some calls, after one to warm up."""
    times = []
    for _ in range(repeats + 1):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times[1:])


def process(*arguments: str) -> str:
    """Run Python anew, and return what it prints."""
    return subprocess.check_output([sys.executable, *arguments], text=True)


def fastest(
    run: Callable[[Any], float], settings: Iterable[Iterable[Any]], error: float, repeats: int = 5
) -> tuple[float, Any]:
    """Return the least time, and its setting, among each list's first accurate setting."""
    accurate = (next((s for s in ladder if run(s) <= error), None) for ladder in settings)
    return min((seconds(lambda s=s: run(s), repeats), s) for s in accurate if s is not None)


def paper_design(*, forget: bool = True, **changes: Any) -> pb.Design:
    """Build the paper's plant and design for it; with `forget`, solve every kernel anew."""
    if forget:
        RECENT.clear()
    plant = pb.standard_plant(**PAPER)
    feedback = pb.feedback_pipeline(plant, **FEEDBACK | changes)
    return pb.design(plant, feedback=feedback, observer=pb.observer_pipeline(plant, **OBSERVER))


def show(duration: float) -> str:
    """Write a time in a fitting unit."""
    return f"{duration:.3g} s" if duration >= 0.1 else f"{1000 * duration:.3g} ms"
