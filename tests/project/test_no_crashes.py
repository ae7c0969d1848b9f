"""Every public function, method and command, on unlike plants, raises only the package's errors.

`python tests/project/test_no_crashes.py FIRST LAST` runs other seeds, and draws every figure.
"""

import contextlib
import inspect
import io
import sys
import tempfile
import traceback
import warnings
from pathlib import Path

import matplotlib
import numpy as np
import pdeblocks as pb
import pytest
from matplotlib import pyplot
from pdeblocks.cli.main import main
from pdeblocks.controllers.running import Sample

ODD_NAMES = ["T_a_b", "50%", "zone #1", "$x", r"\bad{", "=1+1", "a & <b>", "Tür", "x^^2"]


def plant_files(rng):
    """Return the texts of unlike plant files, with random numbers, symbols and signal names."""

    def block(name, kind, keys):
        return f"[blocks.{name}]\nkind = '{kind}'\nsymbol = '{rng.choice(ODD_NAMES)}'\n{keys}\n"

    def file(blocks, *path, rate=1.0):
        links = ", ".join(f"{{from = '{a}', to = '{b}'}}" for a, b in path)
        return f"format = 2\ndecay_rate = {rate}\nconnect = [{links}]\n{blocks}"

    a, b = rng.uniform(1, 3, 2).round(2)
    u, y = rng.choice([name for name in ODD_NAMES if "." not in name], 2, replace=False)
    ends = [(u, "rod.right"), ("rod.at(0)", y)]
    lumped = [("u", "a.input"), ("a.output", "y")]
    late = [("u", "d.input"), ("d.output", "a.input"), ("a.output", "y")]
    return {
        "stable": file(block("rod", "pde", f"diffusion = {a}\nreaction = -{b}"), *ends, rate=0.5),
        "unstable": file(block("rod", "pde", f"diffusion = {a}\nreaction = {b}"), *ends),
        "no PDE": file(block("a", "ode", f"A = {a}"), *lumped),
        "nothing to move": file(block("a", "ode", f"A = -{a}"), *lumped, rate=0.1),
        "no state": file(block("a", "gain", f"matrix = {a}"), *lumped),
        "no signals": file(block("a", "ode", f"A = {list(range(-9, 0))}")),
        "a PDE alone": file(block("rod", "pde", f"diffusion = [{a}, {b}]")),
        "no sensor": file(block("rod", "pde", f"diffusion = {a}"), ends[0]),
        "a dead time alone": file(block("a", "delay", f"time = {a / 10}"), *lumped),
        "an integrator": file(
            block("a", "ode", "A = 0") + block("d", "delay", "time = 0.1"), *late
        ),
        "nonlinear": file(block("a", "nonlinear_ode", f"function = 'u - {a}*w - w^3'"), *lumped),
        "sampled": file(block("a", "sampled_system", "period = 0.1\nA = 0.5"), *lumped),
    }


COMMANDS = [
    "simulate p.toml -o open",
    "draw p.toml --expand -o p.svg",
    "draw p.toml --along-z -o p.png",
    "draw p.toml -o p.dot",
    "verify p.toml --json",
    "run p.toml -o out",
    "export out --sample-time 0.01 --format c --reduce",
    "export out --format mat",
]
FUNCTIONS = (
    "simulate steady_state spectrum frequency_response to_control dual design design_feedback "
    "design_observer feedback_pipeline observer_pipeline compare"
)
DISPLAYS = ("__repr__", "_repr_html_", "_repr_svg_")
# A constructor's helper, and what the reference does not describe.
NOT_FOR_USERS = ("store_coefficients", "crossings", "models", "checked", "form", "discretisation")
# All methods of these are called. The other public classes are blocks, steps or values.
RESULTS = [
    pb.Follower,
    pb.CouplingGraph,
    pb.Design,
    pb.Compensator,
    pb.RunningController,
    pb.Response,
]
RESULTS += [pb.SteadyState, pb.StateFeedback, pb.Observer, pb.Step, pb.Results, pb.PlantFile]


class Explorer:
    """Calls whatever it has arguments for, and then does the same with each new kind of result."""

    def __init__(self, plant, *, draws):
        self.crashes, self.called, self._seen, self._draws = [], set(), set(), draws
        name, block = next(iter(plant.blocks.items()))
        self.arguments = {
            **dict.fromkeys(["plant", "graph"], plant),
            **dict.fromkeys(["y", "u", "z", "goal", "decay_rate", "timepts"], 0.5),
            **dict.fromkeys(["first", "second", "source", "target"], block),
            "name": name,
            "port": block.at(0) if isinstance(block, pb.ParabolicPDE) else block.output,
            "omega": [0.0, 1.0],
            "sample_time": 0.01,
            "resolution": 8,
            "path": "file.npz",
            "candidates": ["modal", "backstepping"],
        }

    def attempt(self, what, function):
        self.called.add(what)
        try:
            with warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()):
                warnings.simplefilter("ignore", UserWarning)
                result = function()
                if self._draws and isinstance(result, matplotlib.figure.Figure):
                    result.canvas.draw()
        except pb.PdeblocksError:
            return
        except Exception:
            self.crashes.append(f"{what}: {traceback.format_exc(-3)}")
            return
        finally:
            pyplot.close("all")
        for item in result if isinstance(result, list | tuple) else [result]:
            self.explore(item)

    def call(self, what, function):
        parameters = inspect.signature(function).parameters.values()
        needed = [p.name for p in parameters if p.default is p.empty and "VAR" not in p.kind.name]
        if inspect.isfunction(function):  # a design needs a rate, though it has a default
            needed += [p.name for p in parameters if p.name in ("goal", "decay_rate")]
        if set(needed) <= self.arguments.keys():
            self.attempt(what, lambda: function(**{key: self.arguments[key] for key in needed}))

    def explore(self, item):
        kind = type(item)
        is_ours = kind.__module__.startswith("pdeblocks") and not isinstance(
            item, dict | str | int | np.ndarray
        )
        if not is_ours or kind in self._seen:
            return
        self._seen.add(kind)
        if isinstance(item, pb.Response):
            self.arguments["response"] = item
        if isinstance(item, pb.Compensator):
            sample = Sample(0.0, np.ones(1), np.ones(1), -np.ones(1), np.ones(1))
            self.arguments |= {"state": np.zeros(item.order), "sample": sample}
        if isinstance(item, pb.HalfDesign):
            self.attempt("a model", lambda: self.arguments.update(model=item.model(8)))
        if isinstance(item, pb.Design):
            self.attempt("running", lambda: item.sampled(0.01).compensator.running())
            self.attempt("following", lambda: item.sampled(0.01).following((-1, 1)))
            self.attempt("load", lambda: repr((item.save("d.npz"), pb.load("d.npz"))))
            self.attempt("tuned", lambda: repr(item.retuned(integral=True, max_sensitivity=9)))
        for key in dir(item):
            if key in NOT_FOR_USERS or (key.startswith("_") and key not in DISPLAYS):
                continue
            what = f"{kind.__name__}.{key}"
            if inspect.isroutine(getattr(kind, key, None)) and callable(getattr(kind, key)):
                self.call(what, getattr(item, key))
            else:
                self.attempt(what, lambda key=key: getattr(item, key))


def explore(text, *, draws):
    """Return the explorer of a plant file, which works in the current folder."""
    Path("p.toml").write_text(text, "utf-8")
    file = pb.read_plant_file("p.toml")
    explorer = Explorer(file.plant, draws=draws)
    explorer.explore(file.plant)
    for name in FUNCTIONS.split():
        explorer.call(name, getattr(pb, name))
    for item in [file, *file.plant.blocks.values()]:
        explorer.explore(item)
    with contextlib.redirect_stderr(io.StringIO()):
        for command in COMMANDS:
            explorer.attempt(command, lambda command=command: main(command.split()))
    return explorer


PLANTS = plant_files(np.random.default_rng(0))
SLOW = ("a dead time alone", "an integrator")  # these are left to the script


@pytest.mark.parametrize("name", [name for name in PLANTS if name not in SLOW])
def test_only_the_packages_own_errors_leave_it(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    explorer = explore(PLANTS[name], draws=False)
    assert not explorer.crashes, "\n".join(explorer.crashes)
    if name == "unstable":
        public = {
            f"{kind.__name__}.{key}" for kind in RESULTS for key in dir(kind) if key[0] != "_"
        }
        assert public - explorer.called == set()


def test_an_empty_graph_raises_only_the_packages_own_errors():
    explorer = Explorer(pb.CouplingGraph().add(pb.Gain("a", 1.0)), draws=True)
    empty = explorer.arguments["plant"] = explorer.arguments["graph"] = pb.CouplingGraph()
    explorer.explore(empty)
    for name in FUNCTIONS.split():
        explorer.call(name, getattr(pb, name))
    assert not explorer.crashes, "\n".join(explorer.crashes)


if __name__ == "__main__":
    matplotlib.use("agg")
    for seed in range(int(sys.argv[1]), int(sys.argv[2]) + 1):
        for name, text in plant_files(np.random.default_rng(seed)).items():
            with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
                print(seed, name, *explore(text, draws=True).crashes, sep="\n", flush=True)
