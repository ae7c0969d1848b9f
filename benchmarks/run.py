"""Print the table of docs/performance.md, and draw its picture. Arguments pick groups by name."""

import sys
from pathlib import Path

import cliffs
import designing
import firmware
import fitting
import following
import nonlinear_loops
import simulating

GROUPS = {
    "kernels": lambda: designing.kernels(Path(__file__).parents[1] / "docs/pictures/kernels.png"),
    "paper": designing.paper,
    "transport": designing.transport,
    "largest": designing.largest,
    "redesign": designing.redesigning,
    "tuning": designing.tuning,
    "modal": designing.modal,
    "following": following.steps,
    "firmware": firmware.sizes,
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

print("| work | measured |\n|---|---|")
for name in sys.argv[1:] or GROUPS:
    for row in GROUPS[name]():
        print(f"| {row.work} | {row.measured} |", flush=True)
