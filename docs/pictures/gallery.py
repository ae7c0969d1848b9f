"""Run each example, and keep one of its figures for the gallery."""

import runpy
from pathlib import Path

from matplotlib import pyplot

DOCS = Path(__file__).parents[1]
WIDTH = 720  # pixels

pyplot.switch_backend("agg")
(DOCS / "gallery").mkdir(exist_ok=True)
for example in sorted((DOCS.parent / "examples").glob("*.py")):
    runpy.run_path(str(example))
    figure = pyplot.gcf()
    figure.savefig(DOCS / "gallery" / f"{example.stem}.png", dpi=WIDTH / figure.get_figwidth())
    pyplot.close("all")
