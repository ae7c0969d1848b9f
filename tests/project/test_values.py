"""The package's objects pickle, copy, iterate and print as a Python user expects."""

import copy
import os
import pickle
import subprocess
import sys

import numpy as np
import pdeblocks as pb
import pytest
from plants import SCALAR, in_series, steel_rod

WAYS = [lambda value: pickle.loads(pickle.dumps(value)), copy.deepcopy, copy.copy]


@pytest.fixture(scope="module")
def steel():
    return pb.design(steel_rod(), 1 / 600)


def run_python(code, folder, **environment):
    return subprocess.run(
        [sys.executable, "-c", code], cwd=folder, env=os.environ | environment, capture_output=True
    )


@pytest.mark.parametrize("duplicate", WAYS)
def test_a_duplicate_of_a_design_is_whole(steel, duplicate):
    twin = duplicate(steel)
    assert twin.summary() == steel.summary()
    assert twin.sampled(5.0).summary() == steel.sampled(5.0).summary()
    assert all(check.passed for check in twin.verify())
    with pytest.raises(TypeError):
        twin.feedback.steps[0].results["K"] = None


@pytest.mark.parametrize("duplicate", WAYS)
def test_a_duplicate_of_an_observers_step_is_still_an_observers(duplicate):
    plant = pb.standard_plant(**SCALAR)
    steps = pb.observer_pipeline(plant, 3.0, actuator_poles=pb.GivenGain([[3.0], [1.0]]))
    assert pb.design_observer(plant, duplicate(steps))["M1_tilde"].tolist() == [[3], [1]]


@pytest.mark.parametrize("duplicate", WAYS)
def test_a_duplicate_of_a_nonlinear_response_goes_on_as_the_original_does(duplicate):
    rod = pb.ParabolicPDE("rod", lambda z: 1 + z, nonlinearity=lambda z, x: -rod.length * x**3)
    valve = pb.Nonlinearity("valve", lambda u: np.tanh(u))
    graph = in_series(pb.Delay("lag", 0.5), valve, pb.ODE("heater", -1), rod)
    inputs = {"u": pb.step(0.1) + 0.1 * pb.noise(1, 0.2, seed=1) + (lambda t: t)}
    first = pb.simulate(graph, [0, 0.3], initial={"lag": lambda t: 1 + t}, inputs=inputs)
    twin = duplicate(first)
    right = pb.simulate(graph, [0.3, 0.6, 0.9], initial=first, inputs=inputs)["y"]
    found = pb.simulate(twin.graph, [0.3, 0.6, 0.9], initial=twin, inputs=duplicate(inputs))["y"]
    assert found == pytest.approx(right, abs=1e-9)
    point = duplicate(pb.steady_state(graph, {"u": 1.0}, guess=twin))
    assert point.linearise()["valve"].matrix == pytest.approx(np.cosh(1) ** -2)


@pytest.mark.parametrize("duplicate", WAYS)
def test_plant_files_and_errors_are_duplicated(duplicate, tmp_path):
    (path := tmp_path / "plant.toml").write_text('[pde]\nLambda = "1 + z"')
    file = pb.read_plant_file(path)
    assert duplicate(file).simulate()["y"] == pytest.approx(file.simulate()["y"])
    with pytest.raises(pb.SimulationError) as failure:
        pb.simulate(in_series(pb.NonlinearODE("w", lambda t, w, u: w**2)), 2.0, initial={"w": 1})
    assert duplicate(failure.value).response["y"][0, 1] == failure.value.response["y"][0, 1]


def test_in_says_whether_an_index_would_succeed(steel):
    plant, rod = steel.plant, steel.plant["rod"]
    pipeline, response = pb.feedback_pipeline(plant, 1 / 600), pb.simulate(plant, 1.0)
    for container, item in [
        (plant, "rod"),
        (plant, rod),
        (plant, plant.couplings[0]),
        (pipeline, "backstepping"),
        (pipeline, pipeline["backstepping"]),
        (steel.feedback, "K"),
        (steel.feedback.step("backstepping"), "K"),
        (steel.observer, "L"),
        (response, "y"),
        (response, rod.at(0.1)),
        (pb.steady_state(plant), "probe"),
        (pb.Results(["rate"], [{"rate": 1, "error": "", "warning": ""}]), "rate"),
    ]:
        assert item in container and "nothing" not in container
    assert rod.replace(reaction=1) not in plant


def test_iteration_and_len_work_or_are_a_type_error(steel):
    plant, pair = steel.plant, pb.ODE("pair", [-1, -2])
    assert list(plant) == list(pb.simulate(plant, 1.0)) == ["u", "heater", "rod", "probe", "y"]
    assert len(plant) == 5 and len(pb.CouplingGraph()) == 0 and pb.CouplingGraph()
    assert list(steel.feedback.step("backstepping")) == ["mu", "K", "K_I", "A0"]
    assert [part.matrix.tolist() for part in pair.output] == [[[1, 0]], [[0, 1]]]
    pipeline = pb.feedback_pipeline(plant, 1 / 600)
    assert list(reversed(pipeline)) == list(pipeline)[::-1]
    for call in [
        lambda: list(steel.feedback),
        lambda: len(steel.feedback),
        lambda: len(pb.simulate(plant, 1.0)),
        lambda: list(plant["rod"].diffusion),
        lambda: 1 in plant["rod"].diffusion,
        lambda: 1 in pair.output,
    ]:
        with pytest.raises(TypeError):
            call()


def test_everything_prints_on_a_cp1252_console(tmp_path):
    code = """if True:
        import pdeblocks as pb, pydoc
        design = pb.design(pb.standard_plant(Lambda=1, A=1, F0=-5, B0=5, C=1, F1=-2, B=2, C1=1), 1)
        print(design, design.summary(), design.feedback, design.observer, design.verify())
        for step in design.feedback.steps:
            print(step, step.after, step.after.to_dot(), step.added, *step.removed)
        print(*(pydoc.render_doc(getattr(pb, name)) for name in pb.__all__))
    """
    done = run_python(code, tmp_path, PYTHONIOENCODING="cp1252")
    assert done.returncode == 0, done.stderr
    assert b"(int dz -> z = 1)" in done.stdout


@pytest.mark.parametrize("backend", ["module://no_such_package.backend_inline", "widget"])
def test_the_command_line_ignores_a_notebooks_backend(backend, tmp_path):
    (tmp_path / "plant.toml").write_text("[pde]\nLambda = 1")
    code = "from pdeblocks.cli.main import main; exit(main(['simulate', 'plant.toml']))"
    assert run_python(code, tmp_path, MPLBACKEND=backend).returncode == 0
    assert (tmp_path / "out" / "states.png").exists()


def test_a_plot_shows_once_in_a_notebook(tmp_path):
    code = """if True:
        from IPython.core.interactiveshell import InteractiveShell
        shell, shown = InteractiveShell.instance(), []
        shell.enable_gui = lambda gui: None
        shell.display_pub.publish = lambda data, **_: shown.append(data)
        shell.displayhook.write_format_data = lambda data, *_: shown.append(data)
        shell.displayhook.write_output_prompt = lambda: None
        shell.display_formatter.active_types = shell.display_formatter.format_types
        shell.run_cell("import pdeblocks as pb, matplotlib.pyplot as plt; plt.close(plt.figure())")
        shell.run_cell("g = pb.standard_plant(Lambda=1); r = pb.simulate(g, 1.0)")
        for cell in ["r.plot()", "f = r.plot()", "g.draw()", "r.plot('y', ax=plt.gca())", "g"]:
            shown.clear()
            shell.run_cell(cell).raise_error()
            print("pictures", sum(any(kind.startswith("image") for kind in d) for d in shown))
    """
    backend = "module://matplotlib_inline.backend_inline"
    done = run_python(code, tmp_path, MPLBACKEND=backend, IPYTHONDIR=str(tmp_path))
    counts = [line for line in done.stdout.decode().splitlines() if line.startswith("pictures")]
    assert counts == ["pictures 1"] * 5, done.stderr
