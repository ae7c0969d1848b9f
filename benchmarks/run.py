"""Print the table of docs/performance.md, and draw its picture. Arguments pick groups by name."""

import os
import sys
from pathlib import Path

import beside_release
import cliffs
import designing
import fitting
import following
import nonlinear_loops
import simulating

GROUPS = {
    "kernels": lambda: designing.kernels(Path(__file__).parents[1] / "docs/pictures/kernels.png"),
    "release": beside_release.beside_release,
    "transport": designing.transport,
    "largest": beside_release.largest,
    "redesign": designing.redesigning,
    "tuning": designing.tuning,
    "modal": designing.modal,
    "following": following.steps,
    "sampled": nonlinear_loops.sampled,
    "diffusivity": nonlinear_loops.diffusivity,
    "linear": simulating.linear,
    "loop": simulating.closed_loop,
    "nonlinear": simulating.nonlinear,
    "logs": cliffs.logs,
    "infiltration": cliffs.infiltration,
    "melting": cliffs.melting,
    "kiln": cliffs.kiln,
    "fitting": fitting.fits,
    "choosing": simulating.choosing,
    "scaling": simulating.scaling,
    "start": simulating.starting,
}

if "RELEASE_PYTHON" not in os.environ:
    del GROUPS["release"]

print("| work | measured |\n|---|---|")
for name in sys.argv[1:] or GROUPS:
    for row in GROUPS[name]():
        print(f"| {row.work} | {row.measured} |", flush=True)
