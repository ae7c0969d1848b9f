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
from graphs import barrel, exchanger  # noqa: E402
from plants import SCALAR, in_series, random_plant, steel_rod  # noqa: E402

# The designs whose C code is kept. Between them, they use each part of its template.
IN_C = ("sampled", "tuned_sampled_late", "file_reactor_sampled", "zones_sampled", "one_held")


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


def tuned_and_modal_designs():
    """Return designs with limits or integral action, and those for any graph."""
    rod = steel_rod()
    limits = {"integral": True, "max_sensitivity": 1.4, "max_noise_gain": 2000}
    tuned = pb.design(rod, 1 / 600, **limits)
    late = in_series(pb.Delay("duct", 0.3), pb.ParabolicPDE("rod", 1.0, -0.3))
    zones = pb.design(barrel(), 1 / 900, integral=True)
    two_sensors = rod.connect(rod["rod"].at(0.1), "middle")
    return {
        "tuned": tuned,
        "tuned_sampled_late": tuned.sampled(5.0, delay=2.0),
        "tuned_reduced": tuned.reduced(),
        "tuned_rate": pb.design(rod, **limits),
        "auto": pb.design(pb.standard_plant(**SCALAR), 1.5, filter_order="auto"),
        "rejecting": pb.design(late, 1.0, integral=True, reject=[2.0]),
        "dead_time_reduced": pb.design(late, 1.0).reduced(),
        "modal_filtered": pb.design(rod, 1 / 600, method="modal", filter_order=2),
        "zones": zones,
        "zones_sampled": zones.sampled(10.0),
        "one_held": pb.design(
            two_sensors, 1 / 600, outputs=["y", "middle"], integral=["middle"]
        ).sampled(5.0),
        "exchanger": pb.design(exchanger(), 0.5, inputs="hot in", outputs="cold out"),
    }


def record_plant_files(checkout, folder):
    """Keep the templates with their responses, and return their designs."""
    made = {}
    for template in sorted((checkout / "cli").glob("*.toml")):
        path = Path(shutil.copy(template, folder / "plants"))
        design, results = programs.run_plant_file(path)
        np.savez(path.with_suffix(".npz"), **results)
        made[f"file_{path.stem}"] = design
    return made | {"file_reactor_sampled": made["file_reactor"].sampled(0.02)}


def record(checkout, folder):
    for part in ("programs", "results", "designs", "exports", "plants"):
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

    made = designs() | tuned_and_modal_designs() | record_plant_files(checkout, folder)
    for name, design in made.items():
        design.save(folder / "designs" / f"{name}.npz")
        summary = json.dumps(design.summary(), indent=1)
        (folder / "designs" / f"{name}.json").write_text(summary + "\n")
        design.compensator.export(folder / "exports" / f"{name}.npz")
    for name in IN_C:
        made[name].compensator.export(folder / "exports" / f"{name}.c")

    lines = (f"{json.dumps(k)}: {json.dumps(v)}" for k, v in programs.public_surface().items())
    (folder / "surface.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    matplotlib.use("agg")
    record(Path(sys.argv[1]).resolve(), Path(__file__).resolve().parent / pb.__version__)
