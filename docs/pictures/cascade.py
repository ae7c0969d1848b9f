"""Draw the README's picture, for the plant of its first code."""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import pdeblocks as pb

here, variables = Path(__file__).parent, {}
code = re.findall(r"```python\n(.*?)```", (here.parents[1] / "README.md").read_text("utf-8"), re.S)
exec(code[0], variables)
design = variables["design"]

figure = plt.figure(figsize=(10, 3.4))
for graph, title, bottom in [
    (design.plant, "1. Compose the plant, and see its coupling", 0.53),
    (design.feedback.graph, "2. Rewrite it into a stable cascade", 0.01),
]:
    graph.draw(ax=figure.add_axes((0.01, bottom, 0.56, 0.4)))
    figure.text(0.02, bottom + 0.4, title, weight="bold")
ax = figure.add_axes((0.58, 0.06, 0.38, 0.9), projection="3d")
pb.simulate(design.closed_loop, 3.0, initial={"rod": 1.0}).plot_surface("rod", ax=ax)
ax.set_title("")
figure.text(0.63, 0.93, "3. Control it: the rod's temperature", weight="bold")
figure.savefig(here / "cascade.png", dpi=110)
