"""Run each example, and keep one of its figures for the gallery."""

import runpy
from pathlib import Path

from matplotlib import pyplot

HERE = Path(__file__).parent
WIDTH = 720  # pixels

pyplot.switch_backend("agg")
(HERE / "gallery").mkdir(exist_ok=True)
for example in sorted((HERE.parent / "examples").glob("*.py")):
    runpy.run_path(str(example))
    figure = pyplot.gcf()
    figure.savefig(HERE / "gallery" / f"{example.stem}.png", dpi=WIDTH / figure.get_figwidth())
    pyplot.close("all")
