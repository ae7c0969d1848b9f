"""The table [following], from a plant file through `run` to `export`."""

import json

import numpy as np
import pdeblocks as pb
import pytest
from c_programs import CompiledFollower, needs_c
from pdeblocks.cli.main import main

# A tank that radiates, behind a lag. It is designed for when warm, and starts cold.
FILE = """
format = 2
connect = [
    { from = "u", to = "heater.input" },
    { from = "heater.output", to = "tank.input" },
    { from = "tank.output", to = "y" },
]
[blocks.heater]
kind = "ode"
A = -2
B = 2
[blocks.tank]
kind = "nonlinear_ode"
function = "u - 0.2*w - 0.001*w^2"
[operating_point]
inputs = { u = 12.5 }
guess = { tank = 50 }
[compensator]
integral = true
max_sensitivity = 1.4
max_noise_gain = 10
[simulation]
t_end = 20
points = 201
initial = { tank = 0, heater = 0 }
inputs = { r = { kind = "table", timepts = [2, 10], values = [0, 60] } }
[following]
limits = [0, 40]
start = 0
"""


def written(folder, more):
    (folder / "tank.toml").write_text(FILE + more)
    return folder / "tank.toml"


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("following")
    file = written(folder, 'sample_time = 0.1\nkeep = { "heater.output" = { upper = 21 } }')
    assert main(["run", str(file), "-o", str(folder)]) == 0
    return folder


def test_a_run_follows_the_programme_from_cold_within_its_bound(out):
    table = np.genfromtxt(out / "response.csv", delimiter=",", names=True)
    assert abs(table["y1"] - table["r"])[:80].max() < 1.5
    assert table["y1"][-1] == pytest.approx(60, abs=0.1)
    assert 20 < table["u1"].max() < 40
    summary = json.loads((out / "summary.json").read_text())
    assert summary["following"]["bounds_passed_at_gain_error"].keys() == {"heater.output"}
    page = (out / "report.html").read_text("utf-8")
    assert page.index("set-point step") < page.index("hold on the model") < page.index("Method:")


@needs_c
def test_export_writes_the_follower_also_for_another_period(out, tmp_path):
    saved = pb.load(out / "design.npz").follower
    assert main(["export", str(out), "--format", "c", "-o", str(tmp_path)]) == 0
    assert "CONTROLLER_SAMPLE_TIME 0.1\n" in (tmp_path / "controller.h").read_text()
    compiled = CompiledFollower(saved, tmp_path)
    compiled.start(50.0, 12.5)
    assert compiled.step(50.0) == pytest.approx(12.5)

    again = ["export", str(out), "--format", "c", "--sample-time", "0.05", "-o", str(tmp_path)]
    for flags, is_follower in [([], True), (["--plain"], False)]:
        assert main(again + flags) == 0
        header = (tmp_path / "controller.h").read_text()
        assert "CONTROLLER_SAMPLE_TIME 0.05\n" in header
        assert ("controller_programme" in header) == is_follower


def test_a_design_from_a_file_follows_in_the_plants_own_values(tmp_path):
    design = pb.read_plant_file(written(tmp_path, "")).design()
    assert design.follower.sample_time <= design.robustness.delay_margin / 10
    follower = design.sampled(0.1).following((0, 40), controlled="heater")
    assert follower.running().reference == pytest.approx(12.5)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('controlled = "tnak"', "tank"),
        ("keep = { tank = 3 }", "lower, upper"),
        ('settling_time = "soon"', "settling_time"),
        ("rate_limits = [1, 2]", "negative"),
        ('known = "y"', "no disturbance"),
        ("setling_time = 3", "settling_time"),
    ],
)
def test_a_mistake_names_the_table(tmp_path, line, message):
    with pytest.raises(pb.PlantFileError, match=f"following.*{message}"):
        pb.read_plant_file(written(tmp_path, line)).design()


@pytest.mark.parametrize("period", [None, 0.02])
def test_a_summary_leads_with_the_figures_that_a_simulation_shows(period):
    plant = pb.standard_plant(Lambda=1.0, A=-0.3, F1=-10, B=10, C1=1)
    design = pb.design(plant, integral=True, max_sensitivity=1.6, max_noise_gain=50)
    design = design.sampled(period) if period else design
    loop, t = design.compensator.close_loop(plant, reference=True), np.arange(0, 8, 0.005)
    step, load = (pb.simulate(loop, t, inputs={name: 1.0})["y"][0] for name in "ru")
    summary = design.summary()
    assert summary["settling_time"] == pytest.approx(t[abs(step - 1) > 0.02][-1], rel=0.02)
    assert summary["overshoot"] == pytest.approx(max(step.max() - 1, 0), abs=2e-3)
    assert summary["load_peak"] == pytest.approx(load.max(), rel=5e-3)
    assert summary["load_time"] == pytest.approx(t[abs(load) > 0.02 * load.max()][-1], rel=0.02)
    assert summary["load_offset"] == 0
    assert repr(design).index("set-point step") < repr(design).index("Feedback")
