"""Print the table of docs/performance.md, and draw its picture. Arguments pick groups by name."""

import sys
from pathlib import Path

import designing
import simulating

GROUPS = {
    "kernels": lambda: designing.kernels(Path(__file__).parents[1] / "docs" / "kernels.png"),
    "design": designing.whole,
    "growth": designing.growth,
    "linear": simulating.linear,
    "loop": simulating.closed_loop,
    "nonlinear": simulating.nonlinear,
    "choosing": simulating.choosing,
    "scaling": simulating.scaling,
    "start": simulating.starting,
}

print("| work | measured | target | |\n|---|---|---|---|")
for name in sys.argv[1:] or GROUPS:
    for row in GROUPS[name]():
        verdict = ""
        if row.target:
            verdict = "met" if row.met else "**missed**"
        print(f"| {row.work} | {row.measured} | {row.target} | {verdict} |", flush=True)
