"""Steady states with given outputs, in Python and in plant files."""

import numpy as np
import pdeblocks as pb
import pytest
from heated import kiln_graph
from plants import in_series

OVEN = """format = 2
blocks.lump = { kind = "nonlinear_ode", function = "u - w^2" }
connect = [
  { from = "u", to = "lump.input" },
  { from = "draught", to = "lump.input", gain = -1 },
  { from = "lump.output", to = "y" },
]
simulation.t_end = 5
compensator = { integral = true, max_sensitivity = 1.5, max_noise_gain = 30, filter_order = 2 }
"""


@pytest.mark.parametrize("face", [30.0, 900.0])
def test_the_kiln_needs_the_power_that_its_wall_conducts(face):
    # The flux 10 (back - 20) is the drop of the conductivity's integral over the thickness.
    back = np.roots([0.75e-4, 0.15 + 0.8, -16 - 0.15 * face - 0.75e-4 * face**2]).max()
    point = pb.trim(kiln_graph(), {"y": face}, free="u")
    assert point["u"] == pytest.approx(10 * (back - 20), rel=1e-5)
    assert list(point.graph) == list(kiln_graph()) and point.error < 1e-4


def test_a_plant_that_integrates_behind_a_dead_time_rests_where_it_is_trimmed():
    plant = in_series(pb.Delay("belt", 1.0), pb.ODE("pile", 0.0, 1.0))
    plant = plant.connect("taken", plant["pile"].input, -1)
    point = pb.trim(plant, {"y": 4.0}, inputs={"taken": 0.3})
    run = pb.simulate(plant, 5.0, initial=point, inputs={"u": point["u"], "taken": 0.3})
    assert point["u"] == pytest.approx(0.3) and run["y"] == pytest.approx(4.0)


def test_two_inputs_give_a_signal_and_a_port_their_values():
    rod = pb.ParabolicPDE("rod", 1.0, left_bc="dirichlet", right_bc="dirichlet")
    plant = pb.CouplingGraph().connect("a", rod.left).connect("b", rod.right)
    point = pb.trim(plant.connect(rod.at(0.25), "y"), {"y": 2.0, rod.at(0.75): 4.0})
    assert (point["a"][0], point["b"][0]) == pytest.approx((1.0, 5.0))


@pytest.mark.parametrize(
    ("outputs", "free", "error", "message"),
    [
        ({"z": 1}, "u", pb.ModelError, "'z'"),
        ({"y": 1}, "y", pb.ModelError, "input signal"),
        ({}, "u", pb.ModelError, "1 entries, and the outputs have 0"),
        ({"y": [1, 2]}, "u", pb.ModelError, "The value for 'y'"),
        ({"y": 3}, "u", pb.SimulationError, "saturation"),
    ],
)
def test_what_cannot_be_trimmed_is_named(outputs, free, error, message):
    with pytest.raises(error, match=message):
        pb.trim(in_series(pb.Saturation("valve", -1, 1), pb.ODE("lag", -1)), outputs, free)


def read(tmp_path, *points):
    text = "".join(f"[[operating_point]]\n{point}\n" for point in points)
    (tmp_path / "oven.toml").write_text(OVEN + text)
    return pb.read_plant_file(tmp_path / "oven.toml")


def test_later_points_of_a_file_take_from_the_first_what_they_leave_out(tmp_path):
    first = "outputs.y = 2\ninputs.draught = 1\nguess.lump = 1"
    file = read(tmp_path, first, "outputs.y = 3", "inputs.draught = 2", "inputs.u = 2")
    found = [(point["u"][0], point["y"][0]) for point in file.operating_points]
    assert np.array(found) == pytest.approx(np.array([(5, 2), (10, 3), (6, 2), (2, 1)]))
    assert file.simulate()["y"] == pytest.approx(2)


def test_a_file_with_two_points_is_designed_for_both_and_reported(tmp_path, cli):
    design = read(tmp_path, "outputs.y = 2\nguess.lump = 1", "outputs.y = 1").design()
    assert len(design.plants) == 2 and design.compensator.u_operating == pytest.approx(4)
    assert cli("run", tmp_path / "oven.toml", "-o", tmp_path / "out")[0] == 0
    assert "at each operating point" in (tmp_path / "out" / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("second", "message"),
    [
        ("outputs.z = 1", r"operating_point 2\.outputs"),
        ("outputs.y = 1\nfree = ['u', 'draught']", "have 2"),
        ("free = 'wind'", "'wind'"),
        ("free = 'draught'", "needs the `outputs`"),
    ],
)
def test_a_mistake_in_a_point_is_named(tmp_path, second, message):
    with pytest.raises(pb.PlantFileError, match=message):
        read(tmp_path, "inputs.u = 1", second)
