"""Soft sensors, on plants that share no code with the package."""

import numpy as np
import pdeblocks as pb
import pytest
from c_programs import needs_c, run_c
from scipy.linalg import expm, solve_discrete_are

EMPTY = pb.CouplingGraph()
OPTIONS = {"known": "heat", "measured": "y", "noise": 0.05, "drift": {"heat": 500}}


def cell(geometry="cylinder", room=None):
    body = pb.ParabolicPDE(
        "cell", 0.5, capacity=2e6, length=0.013, geometry=geometry, right_bc=-60.0
    )
    graph = (
        EMPTY.connect("heat", body.source())
        .connect(body.at(0.013), "y")
        .connect(body.at(0), "core")
    )
    return (
        graph
        if room is None
        else graph.connect(pb.Constant("room", room).output, body.flux_in(0.013), 30)
    )


def cell_run(heat, period, parts=1):
    """Return the surface and the core of finite volumes, for a heat in each part of each period."""
    r = np.linspace(0, 0.013, 41)
    faces = np.concatenate([[0], (r[1:] + r[:-1]) / 2, [0.013]])
    differences = np.diff(np.eye(41), axis=0)
    flows = -differences.T @ ((0.5 * faces[1:-1] / r[1])[:, None] * differences)
    flows[-1, -1] -= 30 * 0.013
    A = flows / (2e6 * np.diff(faces**2) / 2)[:, None]
    both = expm(period / parts * np.block([[A, np.full((41, 1), 1 / 2e6)], [np.zeros((1, 42))]]))[
        :41
    ]
    x, found = np.zeros(41), []
    for value in heat:
        found.append(x[[-1, 0]])
        x = both @ np.append(x, value)
    return np.array(found)[::parts].T


@pytest.fixture(scope="module")
def sensor():
    return pb.estimator(cell(), 1.0, estimate=["core", "heat"], **OPTIONS)


@pytest.mark.parametrize(("period", "parts"), [(1.0, 1), (60.0, 6)])
def test_the_stated_deviation_is_the_measured_one(period, parts):
    rng, count = np.random.default_rng(0), 30_000 if parts == 1 else 4000
    told = 5e4 * np.repeat(rng.uniform(0, 2, count // 100), 100)
    walk = np.cumsum(rng.normal(0, 500 * np.sqrt(period / parts), count * parts))
    surface, core = cell_run(np.repeat(told, parts) + walk, period, parts)
    log = {
        "time": period * np.arange(count),
        "heat": told,
        "y": surface + rng.normal(0, 0.05, count),
    }
    own = pb.estimator(cell(), period, estimate="core", **OPTIONS)
    errors = (own.run(log)["core"][0] - core)[count // 10 :]
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(own.deviations["core"][0], rel=0.15)
    assert own.order <= 8


def test_a_random_walk_has_the_closed_form_of_its_filter():
    own = pb.estimator(
        EMPTY.connect("u", "y"), 4.0, estimate="u", known=[], noise=2.0, drift={"u": 0.5}
    )
    before = solve_discrete_are([[1.0]], [[1.0]], [[1.0]], [[4.0]]).item()
    assert own.deviations["u"] == pytest.approx(np.sqrt(before * 4 / (before + 4)))
    assert own.running().step(1.0) == pytest.approx(before / (before + 4))


def test_a_wrong_heat_leaves_no_lasting_error_also_across_gaps(sensor):
    surface, core = cell_run(np.full(4000, 1.3e5), 1.0)
    surface[3000:3200] = np.nan
    running = sensor.running()
    found = np.array([running.step(y, 1e5) for y in surface])
    assert abs(found[1000:, 0] - core[1000:]).max() < 0.02
    assert found[-1, 1] == pytest.approx(1.3e5, rel=1e-3)


def test_in_a_simulation_it_works_on_the_plants_own_values():
    plant = cell(room=20.0)
    own = pb.estimator(plant, 2.0, estimate=["cell", plant["cell"].average()], **OPTIONS)
    start = {"initial": {"cell": 20.0}, "inputs": {"heat": pb.step(10.0, 1e5)}}
    response = pb.simulate(own.with_plant(plant), np.arange(0, 600, 2.0), **start)
    assert response["cell_hat"] == pytest.approx(
        response.state("cell", own.points["cell"])[0], abs=5e-3
    )
    moved = pb.estimator(cell(), 2.0, estimate="core", **OPTIONS).about({"y": 20, "core": 20})
    assert moved.running().step(20.0, 0.0) == pytest.approx(20)
    point = pb.steady_state(plant, {"heat": 1e5})
    assert moved.about(point).running().step(point["y"], 1e5) == pytest.approx(point["core"])


def test_a_dead_time_and_a_sensors_bias_are_allowed_for():
    wait, mass, probe = (
        pb.Delay("wait", 7.0),
        pb.ODE("mass", -0.02, 0.02),
        pb.ODE("probe", -0.1, 0.1),
    )
    plant = EMPTY.connect("u", mass.input).connect(mass.output, wait.input)
    plant = (
        plant.connect(wait.output, probe.input)
        .connect(probe.output, "a")
        .connect(probe.output, "b")
    )
    options = {
        "measured": ["a", "b"],
        "noise": {"a": 0.5, "b": 0.01},
        "drift": {"u": 0.05, "b": 0.01},
    }
    own = pb.estimator(plant, 1.0, estimate="mass", **options)
    inputs = {"u": pb.step(2000.0, 10.0), "b": 3.0}
    response = pb.simulate(own.with_plant(plant), np.arange(2200.0), inputs=inputs)
    assert response["mass_hat"][0, 1900:] == pytest.approx(response["mass"][0, 1900:], abs=0.01)


@needs_c
def test_its_c_code_gives_the_same(sensor, tmp_path):
    own = sensor.about({"y": 20, "core": 21, "heat": 100})
    source, _ = own.export(tmp_path / "soft.c")
    main = """#include <math.h>
    #include <stdio.h>
    #include "soft.h"
    int main(void) {
        soft_state state; double y = 25, heat = 1e4, found[SOFT_ESTIMATES];
        soft_init(&state);
        soft_start(&state, &y, &heat);
        for (int k = 0; k < 200; ++k) {
            int flags;
            y = k % 7 == 3 ? (double)NAN : 25 + 0.01 * k;
            heat = 1e4 + 100 * k;
            flags = soft_step(&state, &y, &heat, found);
            printf("%.17g %.17g %d\\n", found[0], found[1], flags);
        }
        return 0;
    }
    """
    running, k = own.running(), np.arange(200)
    running.start(25.0, 1e4)
    y = np.where(k % 7 == 3, np.nan, 25 + 0.01 * k)
    right = [
        [*running.step(*pair), np.isnan(pair[0])] for pair in zip(y, 1e4 + 100 * k, strict=True)
    ]
    assert run_c(tmp_path, main, source) == pytest.approx(np.array(right), rel=1e-10)


def test_what_cannot_be_seen_is_refused():
    plant, other = cell(), pb.ODE("other", -1.0)
    with pytest.raises(pb.DesignError, match="'other' cannot be seen"):
        pb.estimator(plant.connect("heat 2", other.input), 1.0, estimate="other", **OPTIONS)
    plant = plant.connect("air", plant["cell"].flux_in(0.013))
    with pytest.raises(pb.DesignError, match="'core' cannot be seen"):
        pb.estimator(plant, 1.0, estimate="core", **OPTIONS | {"drift": {"heat": 500, "air": 1}})
    total = pb.ODE("total", 0.0)
    with pytest.raises(pb.DesignError, match="'total' cannot be seen"):
        pb.estimator(plant.connect("heat", total.input), 1.0, estimate="total", **OPTIONS)


def test_two_drifts_that_act_alike_do_no_harm(sensor):
    plant = cell()
    plant = plant.connect("more", plant["cell"].source())
    own = pb.estimator(
        plant, 1.0, estimate="core", **OPTIONS | {"drift": {"heat": 300, "more": 400}}
    )
    assert own.deviations["core"] == pytest.approx(sensor.deviations["core"], rel=1e-4)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"drift": None}, "needs both"),
        ({"drift": {"hot": 1}}, "no such signal 'hot'"),
        ({"noise": 0.0}, "must be positive"),
        ({"known": "y"}, "In `known`"),
    ],
)
def test_bad_arguments_are_refused(changes, message):
    with pytest.raises(pb.ModelError, match=message):
        pb.estimator(cell(), 1.0, estimate="core", **OPTIONS | changes)


def probed(geometry):
    body = pb.ParabolicPDE("body", 1.0, 0.5, capacity=2.0, geometry=geometry)
    probe = pb.ODE("probe", -5.0, 5.0)
    graph = EMPTY.connect("u", body.flux_in(1)).connect(
        body.at(0.0 if geometry == "slab" else 1.0), probe.input
    )
    return graph.connect(probe.output, "y").connect(body.at(0.3), "inside")


@pytest.mark.parametrize("geometry", ["slab", "cylinder", "sphere"])
def test_an_observer_finds_the_state_at_its_rate_beside_the_plant_and_as_an_estimator(geometry):
    plant, times = probed(geometry), np.linspace(0, 4, 401)
    observer = pb.design_observer(plant, 2.0)
    model = observer.model(24)
    assert np.linalg.eigvals(model.A - observer.gain(model) @ model.C).real.max() == pytest.approx(
        -2.2, abs=0.21
    )
    sampled = pb.estimator(observer, 0.01, estimate="inside", noise=0.1)
    for graph in (observer.with_plant, sampled.with_plant(plant)):
        response = pb.simulate(
            graph, times, initial={"probe": 1.0}, inputs={"u": 1.0}, tolerance=0.01
        )
        errors = abs(response["inside_hat"] - response["inside"])[0]
        assert errors[-1] < 0.01 * errors.max()
    running = sampled.running()
    noisy = [running.step(y, 0.0) for y in np.random.default_rng(0).normal(0, 0.1, 20_000)]
    assert np.std(noisy) == pytest.approx(sampled.deviations["inside"][0], rel=0.2)


def test_a_designs_observer_reads_the_signals_of_the_design():
    plant = probed("slab")
    design = pb.design(plant, 1.0, method="modal", outputs="inside")
    own = pb.estimator(design, 0.01, estimate="y")
    response = pb.simulate(own.with_plant(plant), 6.0, initial={"body": 1.0})
    assert own.inputs == {"inside": 1} and own.deviations is None
    assert response["y_hat"][0, -1] == pytest.approx(response["y"][0, -1], rel=5e-3)


def test_two_integrals_of_one_block_are_both_estimated():
    plant = cell()
    ports = [plant["cell"].average(), plant["cell"].integral()]
    running = pb.estimator(plant, 1.0, estimate=ports, **OPTIONS).running()
    running.start(y=13.0, known=6e4)
    mean = 13 + 6e4 * 0.013**2 / (8 * 0.5)
    assert running.step(13.0, np.nan) == pytest.approx([mean, mean * 0.013**2 / 2], rel=1e-4)


def test_a_whole_wall_is_estimated_up_to_an_end_whose_value_is_given():
    wall = pb.ParabolicPDE("wall", 1.0, capacity=1e6, length=0.02, right_bc="dirichlet")
    plant = EMPTY.connect("heat", wall.flux_in(0)).connect(wall.at(0.01), "y")
    sensor = pb.estimator(plant, 1.0, estimate="wall", noise=0.05, drift={"heat": 10})
    running = sensor.running()
    running.start(y=5.0, known=0.0)
    assert running.step(5.0, 0.0) == pytest.approx(np.linspace(10, 0, 21), abs=1e-3)
    with pytest.raises(pb.ModelError, match="needs the value of 'wall'"):
        sensor.about({"y": 20.0})
