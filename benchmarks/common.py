"""Timing, and the paper's plant."""

import subprocess
import sys
import time
from collections.abc import Callable, Iterable
from statistics import median
from typing import Any, NamedTuple

import pdeblocks as pb
from paper_plant import FEEDBACK, OBSERVER, PAPER
from pdeblocks.support.caches import forget_recent_work


class Row(NamedTuple):
    """One line of the table."""

    work: str
    measured: str


def seconds(function: Callable[[], Any], repeats: int = 7) -> float:
    """Return the least time of some calls, after one to warm up."""
    times = []
    for _ in range(repeats + 1):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times[1:])


def by_turns(timings: list[Callable[[], float]], rounds: int) -> list[float]:
    """Return the median of each timing. They take turns, since the machine's pace drifts."""
    times = [[timing() for timing in timings] for _ in range(rounds)]
    return [median(own) for own in zip(*times, strict=True)]


def process(*arguments: str) -> str:
    """Run Python anew, and return what it prints."""
    return subprocess.check_output([sys.executable, *arguments], text=True)


def fastest(
    run: Callable[[Any], float], settings: Iterable[Iterable[Any]], error: float, repeats: int = 5
) -> tuple[float, Any]:
    """Return the least time, and its setting, among each list's first accurate setting."""
    accurate = (next((s for s in ladder if run(s) <= error), None) for ladder in settings)
    return min((seconds(lambda s=s: run(s), repeats), s) for s in accurate if s is not None)


def paper_design(plant: pb.CouplingGraph | None = None, **changes: Any) -> pb.Design:
    """Design for the paper's plant. Unless that is given, nothing is known from before."""
    if plant is None:
        forget_recent_work()
        plant = pb.standard_plant(**PAPER)
    feedback = pb.feedback_pipeline(plant, **FEEDBACK | changes)
    return pb.design(plant, feedback=feedback, observer=pb.observer_pipeline(plant, **OBSERVER))


def pair(work: str, ours: float, other: float) -> Row:
    """Return the row for two times."""
    ratio = (
        f"{other / ours:.1f} times as fast" if ours < other else f"{ours / other:.1f} times as long"
    )
    return Row(work, f"{show(ours)} against {show(other)}: {ratio}")


def show(duration: float) -> str:
    """Write a time in a fitting unit."""
    return f"{duration:.3g} s" if duration >= 0.1 else f"{1000 * duration:.3g} ms"
