"""A follower, on plants that are stepped by the finite volumes of `heated.py`."""

import heated
import numpy as np
import pdeblocks as pb
import pytest
from heated import BOUND_PASSED, OUT_OF_REACH, settling_samples


@pytest.fixture(scope="module")
def plate():
    plant = heated.plate()
    design = pb.design(plant.graph, integral=True, max_sensitivity=1.4, max_noise_gain=1e4)
    return plant, design.sampled(1.0)


@pytest.fixture(scope="module")
def zones():
    plant = heated.random_zones(np.random.default_rng(1))
    return plant, heated.tuned(plant)


@pytest.mark.parametrize(("kind", "seed"), [("wall", 4), ("tube", 5), ("tube", 9), ("zones", 1)])
def test_a_step_settles_in_nearly_the_least_time(kind, seed):
    boldest, default, overshoot = heated.outcome(kind, seed)
    assert 1 <= boldest <= 1.15
    assert default <= 2.2
    assert overshoot <= 0.05


def test_the_firebrick_settles_within_90_seconds_and_its_plain_design_says_that_it_does_not():
    plant = heated.firebrick()
    design = pb.design(plant.graph, integral=True, max_sensitivity=1.4, max_noise_gain=200)
    assert "following" in " ".join(design.summary()["remarks"])
    y = plant.run(design.sampled(1.0).following((0, 60)), 1.0, 600)["y"]
    assert settling_samples(y, 1.0) <= 90


def test_a_top_with_no_sensor_is_heated_as_fast_as_the_underside_allows(plate):
    plant, design = plate
    follower = design.following(
        (0, 3e4), controlled="top", keep={"layer0": (None, 130)}, settling_time="least"
    )
    found = plant.run(follower, 110.0, 400)
    samples = settling_samples(found["top"], 110)
    assert samples <= 1.2 * plant.least_samples(1.0, 110, 3e4, samples, "top", {"face": 130})
    assert 129 < found["layer0"].max() < 131.3

    # What the summary says of a gain error is what the plant does.
    passed = max(plant.run(follower, 118.0, 400, gain)["layer0"].max() for gain in (0.9, 1.1)) - 130
    stated = follower.summary()["bounds_passed_at_gain_error"]["layer0"]
    assert stated / 2 < passed < 1.5 * stated
    assert "hold on the model" in repr(follower)


def test_a_bound_comes_before_the_set_point_and_is_regained_from_outside(plate):
    plant, design = plate
    follower = design.following((0, 3e4), controlled="top", keep={"y": (20, 130)})
    running = follower.running()
    running.reference = 200.0
    running.step(0.0)
    assert running.flags == OUT_OF_REACH | BOUND_PASSED  # the plate begins below 20

    running = follower.running()
    y = plant.run(follower, 200.0, 400, running=running)["y"]
    assert y.max() < 130.3 and y[-1] > 129.7
    assert running.flags == OUT_OF_REACH

    y = plant.run(follower, 0.0, 400)["y"]
    assert y[20:].min() > 19.8 and y[-1] < 20.2


def test_a_bound_on_a_pde_holds_at_a_hot_spot_between_its_ends():
    rod = pb.ParabolicPDE("rod", 1.0, left_bc="dirichlet", right_bc="dirichlet")
    heater = rod.source(lambda z: np.exp(-(((z - 0.37) / 0.08) ** 2)))
    plant = pb.CouplingGraph().connect("u", heater).connect(rod.at(0.8), "y")
    design = pb.design(plant, 20.0, integral=True).sampled(0.002)
    follower = design.following((0, 500), keep={"rod": (None, 4.0)}, settling_time="least")
    response = pb.simulate(follower.close_loop(plant, reference=True), 0.6, inputs={"r": 1.0})
    assert response.state("rod", np.linspace(0, 1, 400)).max() == pytest.approx(4, rel=0.01)
    assert response["y"][0, -1] == pytest.approx(1, abs=0.01)


def test_a_set_point_out_of_reach_is_flagged_and_winds_nothing_up(plate):
    plant, design = plate
    follower = design.following((0, 600))  # which holds y at about 55
    running = follower.running()
    found = plant.run(follower, 500.0, 300, gain=0.9, running=running)
    assert running.flags == OUT_OF_REACH and found["u"] == pytest.approx(600)
    running.reference = 1.0
    assert running.step(found["y"][-1]) < 1e-6


def test_a_reachable_set_point_raises_no_flag(plate):
    plant, design = plate
    follower = design.following((0, 3e4), keep={"layer0": (None, 130)})
    assert not plant.run(follower, 100.0, 300)["flags"].any()


@pytest.mark.parametrize("wanted", [40.0, 600.0])
def test_a_settling_time_is_met_and_not_much_beaten(plate, wanted):
    plant, design = plate
    y = plant.run(design.following(settling_time=wanted), 1.0, int(2 * wanted))["y"]
    assert 0.8 * wanted < settling_samples(y, 1.0) <= wanted


def test_limits_on_the_rate_hold_and_all_limits_may_change(plate):
    plant, design = plate
    follower = design.following((0, 3e4), rate_limits=(-300, 1000))
    found = plant.run(follower, 80.0, 300)
    changes = np.diff(found["u"][:, 0], prepend=0)
    assert [changes.min(), changes.max()] == pytest.approx([-300, 1000])
    assert found["y"].max() < 81 and found["y"][-1] == pytest.approx(80, abs=0.5)

    running = follower.running()
    running.reference, running.rate_upper = 80.0, 5000
    assert running.step(0.0) == pytest.approx(5000)
    running.upper = 100.0  # further down than the rate allows
    assert running.step(0.0) == pytest.approx(100)


def test_a_programme_is_seen_ahead_and_counts_from_the_start(plate):
    plant, design = plate
    times, values = [0, 50, 150, 250, 250], [0, 0, 50, 50, 0]
    wanted = np.interp(np.arange(200), times, values)
    errors = []
    for preview in (None, 0):
        follower = design.following((0, 3e4), preview=preview)
        running = follower.running()
        running.step(0.0)
        running.start(0.0, 0.0)
        y = plant.run(follower, pb.table(times, values), 200, running=running)["y"][:, 0]
        errors.append(abs(y - wanted).max())
    assert errors[0] < 0.5 < 1.5 < errors[1]  # and the cooling that is too quick spares the soak


def test_a_known_load_is_met_before_it_shows():
    rod, heater = pb.ParabolicPDE("rod", 1.0, -1.0), heated.lag("heater", 0.05)
    plant = pb.CouplingGraph().connect("u", heater.input).connect(heater.output, rod.flux_in(0))
    plant = plant.connect("fan", rod.source(lambda z: (z < 0.3) / -0.3)).connect(rod.at(1), "y")
    design = pb.design(plant, integral=True, max_sensitivity=1.4, max_noise_gain=20).sampled(0.01)
    peaks = []
    for known in (None, "fan"):
        follower = design.following((-5, 5), known=known, settling_time="least")
        response = pb.simulate(follower.close_loop(plant), 3.0, inputs={"fan": pb.step(0.5)})
        peaks.append(abs(response["y"]).max())
    assert peaks[1] < peaks[0] / 5
    with pytest.raises(pb.ModelError, match="step\\(y, known\\)"):
        follower.running().step(0.0)


def test_the_feedback_is_the_compensator_itself(plate):
    _, design = plate
    follower, plain = design.following((-1e9, 1e9)).running(), design.compensator.running()
    for y in np.random.default_rng(0).normal(size=50):
        assert follower.step(y) == pytest.approx(plain.step(y), rel=1e-9)


def test_a_plant_is_taken_over_with_no_bump(plate):
    plant, design = plate
    follower = design.following((0, 3e4)).about(u=500.0, y=60.0)
    running, gain = follower.running(), plant.steady_gain[0, 0]
    running.reference = y = 60 + 0.8 * gain * 200
    running.start(y, 700.0)
    assert [running.step(y)[0] for _ in range(20)] == pytest.approx([700] * 20, abs=0.5)
    for _ in range(300):
        running.manual(y, 650.0)
    running.resume(y, 650.0)
    assert running.step(y) == pytest.approx(650, abs=5)


def test_after_about_the_bounds_are_the_plants_own_values(plate):
    plant, design = plate
    arguments = {"controlled": "top", "settling_time": "least"}
    plain = design.following((0, 3e4), keep={"layer0": (None, 130)}, **arguments).running()
    follower = design.following((5, 3e4 + 5), keep={"layer0": (None, 150)}, **arguments)
    with pytest.raises(pb.ModelError, match="'layer0' at the operating point"):
        follower.about(u=5, y=20, at={"top": 20})
    shifted = follower.about(u=5, y=20, at={"top": 20, "layer0": lambda z: 20}).running()
    (A, B), plain.reference, shifted.reference = plant.sampled(1.0), 110.0, 130.0
    x = np.zeros(len(A))
    for _ in range(130):
        u = plain.step(plant.outputs["y"] @ x)
        assert shifted.step(plant.outputs["y"] @ x + 20) == pytest.approx(u + 5, abs=0.1)
        x = A @ x + B @ u


def test_zones_take_their_own_set_points_and_one_may_fall_short(zones):
    plant, design = zones
    count = plant.B.shape[1]
    reference = plant.steady_gain @ np.linspace(1, 2, count)
    assert plant.run(design.following((0, 5)), reference, 200)["y"][-1] == pytest.approx(
        reference, rel=1e-3
    )
    follower = design.following((0, [5] * (count - 1) + [1.5]))
    running = follower.running()
    found = plant.run(follower, reference, 300, running=running)
    assert running.flags == OUT_OF_REACH and found["u"][-1, -1] == pytest.approx(1.5)
    assert np.ptp(found["u"][-50:], axis=0).max() < 0.01


def test_several_inputs_may_serve_one_set_point(zones):
    plant, design = zones
    follower = design.following(
        (0, [0.2] + [9] * (plant.B.shape[1] - 1)), controlled=plant.graph["y"].output[0]
    )
    reference = plant.steady_gain[0].sum() / 3
    assert plant.run(follower, reference, 400)["y"][-1, 0] == pytest.approx(reference, rel=5e-3)


def test_one_input_brings_two_signals_as_near_as_it_can(plate):
    plant, design = plate
    follower = design.following((0, 3e4), controlled=["y", "top"])
    running = follower.running()
    found = plant.run(follower, [50.0, 50.0], 800, running=running)
    # Each error counts against what the input does to that signal, in the sum of squares.
    y, top = found["y"][-1, 0], found["top"][-1, 0]
    along, weights = np.array([1, top / y]), follower.planner.gains**-2.0
    assert top < 50 < y < 54 and y == pytest.approx(
        50 * weights @ along / (weights @ along**2), rel=5e-3
    )
    assert running.flags == OUT_OF_REACH


@pytest.mark.parametrize("delay", [0.0, 0.6])
def test_a_dead_time_and_a_computing_delay_are_planned_for(delay):
    plant = heated.wall([(20.0, 3e6, 0.02)], 400.0, 10.0, 60, dead_time=30.0, dead=15)
    design = pb.design(plant.graph, integral=True, max_sensitivity=1.6, max_noise_gain=5e3)
    follower = design.sampled(2.0, delay=delay).following((0, 1200), settling_time="least")
    loop = follower.close_loop(plant.graph, reference=True)
    y = pb.simulate(loop, np.arange(0, 400, 2.0), inputs={"r": 1.0})["y"].T
    assert settling_samples(y, 1.0) <= 1.15 * plant.least_samples(2.0, 1.0, 1200, 80)


@pytest.mark.parametrize(("method", "is_reduced"), [("backstepping", True), ("modal", False)])
def test_an_unstable_rod_is_moved_and_is_not_lost_to_a_set_point_out_of_reach(method, is_reduced):
    plant = pb.standard_plant(Lambda=1.0, A=2.0)
    design = pb.design(plant, 4.0, method=method, integral=True).sampled(0.01)
    follower = (design.reduced() if is_reduced else design).following((-3, 3))
    furthest = 3 / (np.sqrt(2) * np.sin(np.sqrt(2)))  # the y that the whole input holds
    loop = follower.close_loop(plant, reference=pb.table([0, 4, 4], [1, 1, 10]))
    y = pb.simulate(loop, np.linspace(0, 12, 121))["y"][0]
    assert y[20] == pytest.approx(1, abs=0.02)
    assert y[-1] == pytest.approx(0.8 * furthest, rel=0.01)


@pytest.mark.parametrize(("gain", "reference"), [(1.0, 1e6), (0.9, 3.0), (1.1, 1.7)])
def test_an_unstable_plant_rests_short_of_its_edge_and_says_so(gain, reference):
    plant = heated.of_matrices(1.0, 1.0, 1.0)
    design = pb.design(plant.graph, integral=True, max_sensitivity=2, max_noise_gain=30)
    follower = design.sampled(0.05).following((-2, 2))
    running = follower.running()
    found = plant.run(follower, 3 * reference, 400, gain, running, noise=0.005)
    assert found["u"][200:].mean() == pytest.approx(-1.6, rel=0.03)  # four fifths of the limit
    assert found["y"][200:].std() < 0.02
    assert running.flags == OUT_OF_REACH


def test_a_bound_holds_against_any_set_point():
    plant = heated.of_matrices([[-1, 1], [0, -1]], [0, 1], [1, 0])
    follower = pb.design(plant.graph, 2.0).sampled(0.05).following((0, 3), keep={"y": (None, 1.5)})
    assert plant.run(follower, 1e9, 150)["y"].max() == pytest.approx(1.5, rel=2e-3)


def test_an_inverse_response_is_no_reason_for_a_flag():
    plant = heated.of_matrices([[-1, 1], [0, -1]], [0, 1], [3, -2])
    design = pb.design(plant.graph, 0.5, integral=True).sampled(0.05)
    found = plant.run(design.following((0, 3), rate_limits=1.0), 1.0, 400)
    assert not found["flags"].any() and found["y"][-1] == pytest.approx(1, abs=0.02)


def test_a_start_has_no_bump_without_integral_action_either():
    plant = heated.of_matrices([[-1, 1], [0, -1]], [0, 1], [1, 0])
    running = pb.design(plant.graph, 2.0).sampled(0.05).following((0, 3)).running()
    running.reference = 1.0
    running.start(1.0, 1.3)
    assert running.step(1.0) == pytest.approx(1.3, abs=1e-3)


def test_an_integrator_behind_a_dead_time_arrives_at_full_speed():
    tank, pipe = pb.ODE("tank", 0.0, 0.01), pb.Delay("pipe", 5.0)
    plant = pb.CouplingGraph().connect("u", pipe.input).connect(pipe.output, tank.input)
    plant = plant.connect(tank.output, "y")
    follower = (
        pb.design(plant, 0.05, integral=True).sampled(1.0).following((0, 1), settling_time="least")
    )
    loop = follower.close_loop(plant, reference=True)
    y = pb.simulate(loop, np.arange(200.0), inputs={"r": 1.0})["y"].T
    assert settling_samples(y, 1.0) <= 105 and y.max() < 1.01


def test_a_follower_is_saved_whole_with_its_design(plate, tmp_path):
    plant, design = plate
    port = plant.graph["layer1"].at(0.004)
    follower = design.following((0, 3e4), controlled=port, keep={"layer0": (None, 130)})
    follower = follower.about(u=0, y=0, at={port: 0, "layer0": 0})
    follower.save(tmp_path / "follower.npz")
    loaded = pb.load(tmp_path / "follower.npz")
    assert repr(loaded) == repr(follower) and repr(loaded.design) == repr(design)
    assert np.array_equal(plant.run(loaded, 110, 120)["u"], plant.run(follower, 110, 120)["u"])


def test_the_set_point_shares_a_panel_and_limits_are_marked(plate):
    plant, design = plate
    follower = design.following((0, 3e4), keep={"y": (None, 130)})
    for controller, limits in [(follower, None), (design.compensator, (0, 3e4))]:
        loop = controller.close_loop(plant.graph, reference=True, limits=limits)
        first, second = pb.simulate(loop, 20.0, inputs={"r": 50.0}).plot("y", "r", "u").axes
        bound = ["limit"] if controller is follower else []
        assert [line.get_label() for line in first.lines] == ["y", "r", *bound]
        assert [line.get_ydata()[0] for line in second.lines[1:]] == [0, 3e4]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"limits": (3, 1)}, "not above the upper"),
        ({"limits": 3}, "limits must be \\(lower, upper\\)"),
        ({"limits": (0, np.nan)}, "must be a number"),
        ({"rate_limits": (1, 2)}, "must be negative"),
        ({"controlled": "tpo"}, "top"),
        ({"controlled": "layer0"}, "whole PDE"),
        ({"controlled": []}, "at least one"),
        ({"keep": {"layer0": 130}}, "keep\\['layer0'\\]"),
        ({"keep": [("y", 0, 1)]}, "as a dict"),
        ({"known": "y"}, "no disturbance"),
        ({"known": "fan"}, "fan"),
        ({"settling_time": "fast"}, '"least"'),
        ({"settling_time": 3, "controlled": "top"}, "out of reach"),
        ({"preview": -1}, "preview"),
    ],
)
def test_a_bad_argument_is_named(plate, arguments, message):
    with pytest.raises(pb.ModelError, match=message):
        plate[1].following(**arguments)


def test_what_cannot_follow_is_refused():
    rod = pb.ParabolicPDE("rod", 1.0)
    plant = pb.CouplingGraph().connect("u", rod.flux_in(0)).connect(rod.at(1), "y")
    design = pb.design(plant.connect(rod.slope(1.0), "edge"), 2.0)
    with pytest.raises(pb.ModelError, match="sampled"):
        design.following((0, 1))
    with pytest.raises(pb.DesignError, match="No plan"):
        design.sampled(0.02).following((0, 1), controlled="edge")
