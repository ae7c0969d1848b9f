"""The C code of a follower, beside Python's, whose solver is another."""

import heated
import numpy as np
import pdeblocks as pb
import pytest
from c_programs import CompiledFollower, needs_c
from optimum import best_pid, figures, is_stable

pytestmark = needs_c
BAD_SAMPLE, BAD_REFERENCE, BAD_INPUT, BAD_LIMITS = 1, 2, 8, 16


@pytest.fixture(scope="module")
def plate():
    plant = heated.plate()
    graph = plant.graph.connect("fan", plant.graph["layer1"].source(-1e5))
    design = pb.design(graph, integral=True, max_sensitivity=1.4, max_noise_gain=1e4).sampled(1.0)
    follower = design.following(
        (0, 3e4), rate_limits=5e3, controlled="top", keep={"layer0": (15, 150)}, known="fan"
    )
    return plant, follower.about(u=0, y=20, at={"top": 20, "layer0": 20})


def assert_alike(plant, follower, folder, programme, size, samples, known=lambda k: None):
    """Run both through a start, a time by hand and a change of a limit, and return their flags."""
    compiled, running = CompiledFollower(follower, folder), follower.running()
    compiled.programme(*programme)
    running.reference = pb.table(*programme)
    (A, B), y_operating = (
        plant.sampled(follower.sample_time),
        follower.compensator.operating_point[1],
    )
    inputs, flags = [], []
    for own in (compiled, running):
        x, u, rng = np.zeros(len(A)), np.zeros(B.shape[1]), np.random.default_rng(0)
        own.start(y_operating, u, known(0))
        for k in range(samples):
            y = y_operating + plant.outputs["y"] @ x * rng.normal(1, 1e-4)
            if k == 40:
                own.upper = size / 2
            if k == 60:
                own.resume(y, u, known(k))
            if 50 <= k < 60:
                own.manual(y, u, known(k))
            else:
                u = own.step(y, known(k))
            inputs.append(u)
            flags.append(int(own.flags))
            x = A @ x + 1.05 * B @ u
    assert abs(np.subtract(inputs[:samples], inputs[samples:])).max() < 1e-4 * size
    assert flags[:samples] == flags[samples:]
    return set(flags)


def test_a_plate_with_bounds_rates_and_a_known_load(plate, tmp_path):
    programme = [0, 20, 100, 300, 300], [20, 20, 125, 125, 300]
    flags = assert_alike(*plate, tmp_path, programme, 3e4, 450, lambda k: 1.0 * (k > 150))
    assert 0 in flags and heated.OUT_OF_REACH in flags


@pytest.mark.parametrize("kind", ["tube", "zones"])
def test_the_boldest_plans(kind, tmp_path):
    plant = heated.KINDS[kind](np.random.default_rng(1))
    follower = heated.tuned(plant).following((0, 3), settling_time="least")
    times = follower.sample_time * np.array([0, 90.5, 90.5, 150, 200])
    values = np.outer(plant.steady_gain.sum(axis=1), [1, 1, 0.5, 0.5, 2])
    assert_alike(plant, follower, tmp_path, (times, values), 3, 250)


def test_an_unstable_plant(tmp_path):
    plant = heated.of_matrices([[0.5, 1], [0, -4]], [0, 4], [1, 0])
    design = pb.design(plant.graph, 2.0, integral=True).sampled(0.05)
    follower = design.following((-2, 2), rate_limits=5)
    flags = assert_alike(plant, follower, tmp_path, ([0, 5, 5], [0.5, 0.5, -9]), 2, 300)
    assert flags == {0, heated.OUT_OF_REACH}


@pytest.fixture(scope="module")
def kiln():
    """The points at 450, 30 and 900 C, and one design for them."""
    points = [pb.trim(heated.kiln_graph(), {"y": y}, free="u") for y in (450, 30, 900)]
    plants = [point.linearise() for point in points]
    return points, pb.design(plants, integral=True, max_sensitivity=1.4, max_noise_gain=200)


def test_the_kiln_keeps_its_limits_over_its_range_and_beats_the_best_pid(kiln):
    omega = np.geomspace(1e-6, 3, 700)
    G = np.array([heated.kiln_response(y, omega) for y in (30, 450, 900, 100, 200, 330, 650)])
    C = kiln[1].compensator.frequency_response(omega)[0, 0]
    sensitivity, noise, load = figures(G, C, omega)
    assert all(is_stable(own, C) for own in G)
    assert sensitivity <= 1.4 and noise <= 200 and load <= 3.7
    assert best_pid(G[:3], omega, 1.4, 200) == pytest.approx(3.9, abs=0.1)


def test_the_kiln_follows_its_programme_from_cold_to_within_3_kelvin(kiln, tmp_path):
    (warm, *_), design = kiln
    compiled = CompiledFollower(design.sampled(5.0).following((0, 6000)).about(warm), tmp_path)
    times = 3600 * np.array([0, 0.1, 1.1, 1.6, 4.1, 4.6, 5.9, 6.4])
    values = [20, 20, 120, 120, 620, 620, 880, 880]
    compiled.programme(times, values)
    t = np.arange(0, times[-1], 5.0)
    assert abs(heated.fired(compiled, len(t)) - np.interp(t, times, values)).max() < 3


@pytest.mark.parametrize("flags", [["-O0"], ["-O2", "-ffast-math"]])
def test_what_is_no_number_is_flagged_and_never_reaches_u(plate, tmp_path, flags):
    compiled = CompiledFollower(plate[1], tmp_path, flags)

    def flags_after(y=20.0, known=0.0):
        assert 0 <= compiled.step(y, known)[0] <= 3e4
        return compiled.flags & 31

    compiled.reference = 50.0
    assert flags_after() == 0
    assert flags_after(y=np.nan) == flags_after(y=1e300) == BAD_SAMPLE
    assert flags_after(known=np.inf) == BAD_INPUT
    for name, good, bad in [("upper", 3e4, np.nan), ("upper", 3e4, -1), ("rate_lower", -5e3, 1)]:
        setattr(compiled, name, bad)
        assert flags_after() == BAD_LIMITS
        setattr(compiled, name, good)
    compiled.reference = np.nan
    assert flags_after() == BAD_REFERENCE
    assert compiled.programme([0, 2, 1], [1, 2, 3]) == flags_after() == BAD_REFERENCE
    compiled.programme([0], [50])
    assert flags_after(y=1e100) == 0
    assert flags_after() == 0


def test_a_follower_is_written_only_as_c(plate, tmp_path):
    with pytest.raises(pb.ModelError, match="must end in .c"):
        plate[1].export(tmp_path / "follower.mat")
    assert not list(tmp_path.iterdir())
