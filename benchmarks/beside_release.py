"""The same work here and in version 0.1.0, whose Python is named by RELEASE_PYTHON."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from common import Row, pair, process, seconds, show

_ONE_DESIGN = str(Path(__file__).with_name("one_design.py"))


def beside_release() -> Iterator[Row]:
    """Time designs and commands in both versions, one after the other."""
    pythons = [sys.executable, os.environ["RELEASE_PYTHON"]]
    for size, work in [("0", "The paper's design, warm"), ("8", "Design for n = 8")]:
        outputs = (subprocess.check_output([python, _ONE_DESIGN, size]) for python in pythons)
        yield pair(f"{work}, beside version 0.1.0", *(float(text.split()[0]) for text in outputs))
    with tempfile.TemporaryDirectory() as folder:
        call = partial(subprocess.check_output, cwd=folder)
        call([pythons[0], "-m", "pdeblocks", "init", "plant.toml"])
        for command in ("design", "run"):
            runs = (partial(call, [p, "-m", "pdeblocks", command, "plant.toml"]) for p in pythons)
            work = f"`pdeblocks {command}` on the example, beside version 0.1.0"
            yield pair(work, *(seconds(run, 2) for run in runs))


def largest() -> Iterator[Row]:
    """Design for the most components that a plant file takes."""
    duration, megabytes = map(float, process(_ONE_DESIGN, "12", "modal").split())
    yield Row("Modal design for n = 12", f"{show(duration)}, {megabytes:.0f} MB")
