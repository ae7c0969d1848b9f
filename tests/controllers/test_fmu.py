"""Exported FMUs, as FMPy validates and runs them, beside Python's results."""

import subprocess
from contextlib import contextmanager
from zipfile import ZipFile

import fmpy
import heated
import numpy as np
import pdeblocks as pb
import pytest
from c_programs import COMPILER, STRICT, needs_c
from fmpy.fmi2 import FMU2Slave
from fmpy.simulation import apply_start_values
from fmpy.validation import validate_fmu
from pdeblocks.cli.main import main

pytestmark = needs_c


class Unit:
    """An FMU whose variables go by their names."""

    def __init__(self, slave, description):
        self.slave, self.t = slave, 0.0
        self.variables = {own.name: own for own in description.modelVariables}

    def step(self, h, **inputs):
        for name, value in inputs.items():
            own = self.variables[name]
            getattr(self.slave, f"set{own.type}")([own.valueReference], [value])
        self.slave.doStep(self.t, h)
        self.t += h

    def __getitem__(self, name):
        own = self.variables[name]
        return getattr(self.slave, f"get{own.type}")([own.valueReference])[0]


@contextmanager
def opened(exported, folder, precision="double", **parameters):
    (path,) = exported.export(folder / "my unit.fmu", precision=precision)
    assert validate_fmu(str(path)) == []
    description = fmpy.read_model_description(str(path))
    slave = FMU2Slave(
        guid=description.guid,
        unzipDirectory=fmpy.extract(str(path), str(folder / "unpacked")),
        modelIdentifier=description.coSimulation.modelIdentifier,
    )
    slave.instantiate()
    slave.setupExperiment(startTime=0.0)
    apply_start_values(slave, description, parameters)
    slave.enterInitializationMode()
    slave.exitInitializationMode()
    try:
        yield Unit(slave, description)
    finally:
        slave.freeInstance()


@pytest.fixture(scope="module")
def plate():
    plant = heated.plate()
    graph = plant.graph.connect("fan", plant.graph["layer1"].source(-1e5))
    return plant, pb.design(graph, integral=True, max_sensitivity=1.4, max_noise_gain=1e4)


def in_loop(plant, control, samples):
    (A, B), inputs = plant.sampled(1.0), []
    x = np.zeros(len(A))
    for k in range(samples):
        inputs.append(control(k, 20 + (plant.outputs["y"] @ x).item()))
        x = A @ x + B[:, 0] * inputs[-1]
    return np.array(inputs)


# A float resolves y to 8e-6, and the noise gain is 1e4.
@pytest.mark.parametrize(("precision", "tolerance"), [("double", 1e-5), ("single", 1.0)])
def test_a_loop_with_limits_and_a_time_by_hand_is_pythons(plate, tmp_path, precision, tolerance):
    plant, design = plate
    control = design.sampled(1.0).compensator.about(y=20.0)
    running = control.running()
    running.reference, running.lower, running.upper = 120.0, 0.0, 8e3
    running.start(20.0, 500.0)

    def in_python(k, y):
        if 50 <= k < 60:
            running.manual(y, 500.0)
            return 500.0
        if k == 60:
            running.resume(y, 500.0)
        return running.step(y)[0]

    with opened(control, tmp_path, precision, lower_u=0, upper_u=8e3, take_over=True) as unit:

        def in_fmu(k, y):
            unit.step(1.0, y=y, r=120.0, given_u=500.0, manual=50 <= k < 60)
            return unit["u"]

        found = in_loop(plant, in_fmu, 400)
        assert unit["status"] == 0
        unit.step(1.0, y=np.nan)
        assert unit["status"] == 1
    assert abs(found - in_loop(plant, in_python, 400)).max() < tolerance and found.max() == 8e3


def test_a_follower_sees_its_programme_and_a_known_input(plate, tmp_path):
    plant, design = plate
    follower = design.sampled(1.0).following((0, 3e4), controlled="top", known="fan")
    follower = follower.about(y=20.0, at={"top": 20.0})
    running, times, values = follower.running(), [0, 40, 200], [20, 20, 100]
    running.reference = pb.table(times, values)
    parameters = {"programme_points": 3}
    for k, point in enumerate(zip(times, values, strict=True), start=1):
        parameters[f"programme_time[{k}]"], parameters[f"programme_r[{k}]"] = point
    with opened(follower, tmp_path, **parameters) as unit:

        def in_fmu(k, y):
            unit.step(1.0, y=y, fan=0.01 * (k > 100))
            return unit["u"]

        found = in_loop(plant, in_fmu, 250)
    expected = in_loop(plant, lambda k, y: running.step(y, 0.01 * (k > 100))[0], 250)
    assert abs(found - expected).max() < 1e-4 * 3e4 < expected.max()


def test_steps_of_any_length_keep_the_period_and_the_delay(plate, tmp_path):
    control = plate[1].sampled(1.0, delay=0.5).compensator
    running = control.running()
    expected = [running.step(-1.0)[0] for _ in range(5)]
    with opened(control, tmp_path) as unit:
        shown = []
        for _ in range(16):
            unit.step(0.1, y=-1.0)
            shown.append(unit["u"])
        assert shown == pytest.approx([0] * 4 + [expected[0]] * 10 + [expected[1]] * 2)
        saved, unit_time = unit.slave.getFMUstate(), unit.t
        for _ in range(2):
            unit.slave.setFMUstate(saved)
            unit.t = unit_time
            unit.step(2.6)
            assert unit["u"] == pytest.approx(expected[3])
        unit.slave.freeFMUstate(saved)


def test_signals_keep_the_users_names(tmp_path):
    w = pb.ODE("w", -np.diag([1.0, 2.0, 3.0]))
    plant = pb.CouplingGraph().connect("Heizung °C", w.input[0]).connect("valves", w.input[1:])
    plant = plant.connect(w.output[:2], "zones").connect(w.output[2], "status")
    control = pb.design(plant, 2.0, integral=True).sampled(0.05).compensator
    with opened(control, tmp_path) as unit:
        unit.step(0.05, **{"zones[2]": 1.0, "r_status": 2.0})
        found = [unit[name] for name in ("Heizung °C", "valves[1]", "valves[2]")]
        assert unit.variables["status"].causality == "input" and unit["status_"] == 0
    running = control.running()
    running.reference = [0, 0, 2.0]
    assert found == pytest.approx(running.step([0, 1.0, 0]))


def test_an_estimator_runs_in_fmpys_own_simulation(plate, tmp_path):
    sensor = pb.estimator(
        plate[0].graph, 2.0, measured="y", estimate="top", noise=0.1, drift={"u": 5}
    )
    (path,) = sensor.export(tmp_path / "top.fmu")
    result = fmpy.simulate_fmu(str(path), stop_time=60, start_values={"y": 3.0, "u": 100.0})
    running = sensor.running()
    expected = [running.step(3.0, 100.0)[0] for _ in range(30)]
    assert result["top_hat"][1:] == pytest.approx(expected)


def test_without_a_compiler_it_has_its_sources_and_says_so(plate, tmp_path, monkeypatch):
    follower = plate[1].sampled(1.0).following((0, 3e4))
    with monkeypatch.context() as patch, pytest.warns(pb.InputWarning, match="no binary"):
        patch.setenv("PATH", str(tmp_path))
        patch.delenv("CC", raising=False)
        (path,) = follower.export(tmp_path / "k.fmu", precision="single")
    with ZipFile(path) as archive:
        assert len(archive.namelist()) == 4 and validate_fmu(str(path)) == []
        archive.extractall(tmp_path)
    run = subprocess.run([COMPILER, *STRICT, "-c", "k_fmu.c"], cwd=tmp_path / "sources")
    assert run.returncode == 0


def test_the_command_line_writes_both(plate, tmp_path):
    plate[1].save(tmp_path / "design.npz")
    command = ["export", str(tmp_path), "--sample-time", "1", "--precision", "single"]
    assert main([*command, "--format", "c"]) == main([*command, "--format", "fmu"]) == 0
    assert "float xi[" in (tmp_path / "controller.h").read_text()
    assert validate_fmu(str(tmp_path / "controller.fmu")) == []
    assert main(command) == main(["export", str(tmp_path), "--format", "fmu"]) == 1
