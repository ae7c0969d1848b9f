"""Pin the installed release: `python tests/released/record.py CHECKOUT`.

This makes a folder named by the version, which must never change afterwards. CHECKOUT is the
release's source, for its examples and its manual.
"""

import contextlib
import json
import shutil
import sys
import tempfile
from pathlib import Path

import matplotlib
import numpy as np
import pdeblocks as pb

sys.path.insert(0, str(Path(__file__).parents[1]))

import programs  # noqa: E402
from plants import SCALAR, random_plant  # noqa: E402


def designs():
    """Return a design of each sort that can be saved."""
    plant = pb.standard_plant(**SCALAR)
    plain = pb.design(plant, 1.5)
    usual = pb.feedback_pipeline(plant, mu=2.0)
    one_step = pb.Pipeline(pb.OneStep(mu=2.0), *usual.part("actuator_normal_form"))
    optimal = usual.replace("sensor_decoupling", pb.SensorDecoupling(pb.LQR(decay_rate=2.2)))
    spec, unit = random_plant(1, 2, ("units", "advection", "unsorted", "right_dirichlet"))

    rod = pb.ParabolicPDE("rod", 1.25e-5, 1e-4, length=0.2)
    valve, heater = pb.ODE("valve", -0.5, 0.5), pb.ODE("heater", -1 / 30, 1 / 30)
    backwards = pb.CouplingGraph().connect("power", valve.input).connect(valve.output, heater.input)
    backwards = backwards.connect(heater.output, rod.left, -1 / 45).connect(rod.at(0.2), "reading")
    return {
        "sampled": plain.sampled(0.02),
        "reduced": plain.reduced(),
        "sampled_reduced": plain.sampled(0.02).reduced(),
        "filtered": plain.retuned(filter_order=2, noise_weight=0.3, roll_off=200.0),
        "derivative": plain.retuned(use_derivative=True),
        "modal": pb.design(
            plant,
            feedback=pb.Pipeline(pb.ModalFeedback(1.5)),
            observer=pb.Pipeline(pb.Dual(pb.ModalFeedback(3.0))),
        ),
        "one_step": pb.design(plant, feedback=one_step),
        "split": pb.design(plant, feedback=optimal.insert(pb.Omega1(), pb.Omega2())),
        "stretched_scaled_sorted": pb.design(pb.standard_plant(**spec), unit),
        "merged_reflected": pb.design(backwards, 1 / 600),
    }


def record(checkout, folder):
    for part in ("programs", "results", "designs", "exports"):
        (folder / part).mkdir(parents=True)
    for example in (checkout / "examples").glob("*.py"):
        shutil.copy(example, folder / "programs")
    for page in [checkout / "README.md", *(checkout / "docs").glob("*.md")]:
        blocks = programs.CODE_BLOCK.finditer(page.read_text("utf-8"))
        code = [block[0] for block in blocks if block[1] != "text"]
        if any(block.startswith("```python") for block in code):
            (folder / "programs" / page.name).write_text("\n\n".join(code) + "\n", "utf-8")
    for path in sorted((folder / "programs").iterdir()):
        with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
            np.savez(folder / "results" / path.stem, **programs.results(programs.run(path)))

    made = designs()
    for name, design in made.items():
        design.save(folder / "designs" / f"{name}.npz")
        summary = json.dumps(design.summary(), indent=1)
        (folder / "designs" / f"{name}.json").write_text(summary + "\n")
        design.compensator.export(folder / "exports" / f"{name}.npz")
    made["sampled"].compensator.export(folder / "exports" / "sampled.c")

    lines = (f"{json.dumps(k)}: {json.dumps(v)}" for k, v in programs.public_surface().items())
    (folder / "surface.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    matplotlib.use("agg")
    record(Path(sys.argv[1]).resolve(), Path(__file__).resolve().parent / pb.__version__)
