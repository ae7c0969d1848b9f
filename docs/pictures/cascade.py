"""Draw the README's picture."""

from pathlib import Path

import matplotlib.pyplot as plt
import pdeblocks as pb

here = Path(__file__).parent
file = pb.read_plant_file(here.parents[1] / "cli" / "two_species.toml")
design = file.design()

figure = plt.figure(figsize=(10, 3.4))
for graph, title, bottom in [
    (design.plant, "The plant", 0.53),
    (design.feedback.graph, "The cascade", 0.01),
]:
    graph.draw(ax=(ax := figure.add_axes((0.01, bottom, 0.56, 0.4))))
    figure.text(0.02, bottom + 0.4, title, weight="bold")
ax = figure.add_axes((0.58, 0.06, 0.38, 0.9), projection="3d")
file.simulate(design).plot_surface("pde", ax=ax)
ax.set_title("")
figure.text(0.63, 0.93, "$x_1(z, t)$ under output feedback", weight="bold")
figure.savefig(here / "cascade.png", dpi=110)
