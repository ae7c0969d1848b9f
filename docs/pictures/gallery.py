"""Run the examples, and keep each one's last figure beside its plant. Arguments pick some."""

import runpy
import sys
from pathlib import Path

import numpy as np
import pdeblocks as pb
from matplotlib import pyplot
from matplotlib.figure import Figure

DOCS = Path(__file__).parents[1]
WIDTHS = 760, 880  # the most pixels of the diagram, and of the figure
WITH_CHAIN = ("counterflow", "crane")


def pixels(figure: Figure, width: int) -> np.ndarray:
    """Return a figure as an image that is at most so wide."""
    figure.set_dpi(min(width / figure.get_figwidth(), 90))
    figure.canvas.draw()
    return np.array(figure.canvas.buffer_rgba())


def side_by_side(images: list[np.ndarray]) -> np.ndarray:
    """Return one image, with each centred in its height on white."""
    height, padded = max(len(image) for image in images), []
    for image in images:
        spare = height - len(image)
        margins = [(spare // 2, spare - spare // 2), (0, 0), (0, 0)]
        padded.append(np.pad(image, margins, constant_values=255))
    return np.hstack(padded)


pyplot.switch_backend("agg")
for name in sys.argv[1:] or sorted(path.stem for path in (DOCS.parent / "examples").glob("*.py")):
    variables = runpy.run_path(str(DOCS.parent / "examples" / f"{name}.py"))
    last = pyplot.gcf()
    plant = next(own for own in variables.values() if isinstance(own, pb.CouplingGraph))
    images = [pixels(*own) for own in zip((plant.draw(), last), WIDTHS, strict=True)]
    pyplot.imsave(DOCS / "gallery" / f"{name}.png", side_by_side(images))
    if name in WITH_CHAIN:
        chain = pixels(variables["design"].plot_steps(), sum(WIDTHS))
        pyplot.imsave(DOCS / "gallery" / f"{name}_chain.png", chain)
    pyplot.close("all")
