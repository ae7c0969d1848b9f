"""The same work here and in version 0.1.0, whose Python is named by RELEASE_PYTHON."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from common import Row, by_turns, pair, process, show

_ONE_DESIGN = str(Path(__file__).with_name("one_design.py"))


def _row(work: str, timings: list[Callable[[], float]], rounds: int) -> Row:
    return pair(f"{work}, beside version 0.1.0", *by_turns(timings, rounds))


def _design(python: str, size: str) -> float:
    return float(subprocess.check_output([python, _ONE_DESIGN, size]).split()[0])


def _command(python: str, folder: str, command: str) -> float:
    start = time.perf_counter()
    subprocess.check_output([python, "-m", "pdeblocks", command, "plant.toml"], cwd=folder)
    return time.perf_counter() - start


def beside_release() -> Iterator[Row]:
    """Time designs and commands in both versions."""
    pythons = [sys.executable, os.environ["RELEASE_PYTHON"]]
    for size, work in [("0", "The paper's design, warm"), ("8", "Design for n = 8")]:
        yield _row(work, [partial(_design, python, size) for python in pythons], 5)
    with tempfile.TemporaryDirectory() as folder:
        _command(pythons[0], folder, "init")
        for command in ("design", "run"):
            runs: Any = [partial(_command, python, folder, command) for python in pythons]
            yield _row(f"`pdeblocks {command}` on the example", runs, 9)


def largest() -> Iterator[Row]:
    """Design for the most components that a plant file takes."""
    for work, options in [("Design", []), ("Modal design", ["modal"])]:
        duration, megabytes = map(float, process(_ONE_DESIGN, "12", *options).split())
        yield Row(f"{work} for n = 12", f"{show(duration)}, {megabytes:.0f} MB")
