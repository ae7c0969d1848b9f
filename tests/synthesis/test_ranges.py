"""One controller for several plants, judged on their closed forms."""

import re

import numpy as np
import pdeblocks as pb
import pytest
from optimum import best_pid, figures, lag
from plants import in_series

LIMITS = {"integral": True, "max_sensitivity": 1.5, "max_noise_gain": 20}
OMEGA = np.geomspace(1e-4, 1e3, 1500)
RANGE = [(1.0, -0.1), (0.4, -0.1), (2.0, 0.1)]  # the gain and the pole; the last is unstable


def tank(gain, pole):
    return in_series(lag("valve", 0.3), pb.ODE("tank", pole, gain))


def response(gain, pole):
    s = 1j * OMEGA
    return gain / (s - pole) / (1 + 0.3 * s)


def rate_around(gain, pole, control):
    A, B, C = np.array([[-1 / 0.3, 0], [gain, pole]]), np.array([[1 / 0.3], [0]]), np.eye(2)[1:]
    loop = np.block([[A + B @ control.D @ C, B @ control.C], [control.B @ C, control.A]])
    return -np.linalg.eigvals(loop).real.max()


@pytest.fixture(scope="module")
def design():
    return pb.design([tank(*numbers) for numbers in RANGE], **LIMITS)


def test_the_limits_hold_on_every_plant_and_the_worst_goal_beats_the_best_pid(design):
    G = np.array([response(*numbers) for numbers in RANGE])
    sensitivity, noise, load = figures(G, design.compensator.frequency_response(OMEGA)[0], OMEGA)
    assert sensitivity <= 1.5 and noise <= 20
    assert all(rate_around(*numbers, design.compensator) > 0 for numbers in RANGE)
    # Even a PID that is spared the unstable plant's pole does worse.
    assert load < best_pid([*G[:2], response(2.0, -1e-3)], OMEGA, 1.5, 20)


def test_the_margins_on_another_plant_are_those_of_its_closed_form(design):
    C = design.compensator.frequency_response(OMEGA)[0, 0]
    found = design.robustness_on(tank(5.0, -0.3))
    peaks = found.peak_sensitivity, found.noise_gain, found.load_gain
    assert peaks == pytest.approx(figures(response(5.0, -0.3), C, OMEGA), rel=3e-3)
    assert found.decay_rate == pytest.approx(rate_around(5.0, -0.3, design.compensator), rel=1e-3)


def test_a_table_has_a_row_and_a_curve_for_each_plant_and_says_which_is_unstable(design):
    table = design.robustness_on({"usual": design.plant, "reversed": tank(-1.0, -0.1)})
    assert table["usual"].peak_sensitivity == design.robustness.peak_sensitivity
    assert table.worst is table[1] and not table.worst.is_stable and len(table) == 2
    assert re.search(r"reversed +unstable", repr(table)) and "unstable" in repr(table[1])
    labels = [line.get_label() for line in table.plot().axes[0].get_lines()]
    assert labels == ["usual", "reversed: unstable", "limit"]


def test_saving_sampling_reducing_and_following_keep_the_range(design, tmp_path):
    design.save(tmp_path / "range.npz")
    loaded = pb.load(tmp_path / "range.npz")
    assert loaded.summary() == design.summary() and len(loaded.summary()["other_plants"]) == 2
    assert "It is for 3 plants" in repr(loaded)
    small = loaded.sampled(0.02).reduced()
    assert small.compensator.order <= 8
    for row in small.robustness_on(small.plants):
        assert row.peak_sensitivity <= 1.5 and row.noise_gain <= 20
    assert np.array_equal(small.following((-5, 5)).compensator.C, small.compensator.C)


def test_the_plant_in_the_way_is_named_with_limits_that_can_be_met():
    plants = [tank(1.0, -1.0), tank(0.04, -1.0), tank(1.5, -1.0)]
    with pytest.raises(pb.DesignError, match=r"Plant 1 .* in the way") as caught:
        pb.design(plants, 0.1, filter_order=4, **LIMITS)
    nearest = {k: float(v) for k, v in re.findall(r"(max_\w+) = ([\d.]*\d)", str(caught.value))}
    assert 25 <= nearest["max_noise_gain"] < 27  # at rest, u must be 25 times the error
    assert pb.design(plants, 0.1, filter_order=4, integral=True, **nearest).converged


def test_gains_of_both_signs_are_refused():
    with pytest.raises(pb.DesignError, match=r"Plant 2 .* stable both there and on plant 0"):
        pb.design([tank(gain, -1.0) for gain in (1.0, 3.0, -1.0)], 0.1, filter_order=2, **LIMITS)


def test_a_list_of_one_plant_gives_that_plants_design():
    alone, listed = (pb.design(plant, 1.0) for plant in (tank(1, 1), [tank(1, 1)]))
    assert np.array_equal(alone.compensator.A, listed.compensator.A)


@pytest.mark.parametrize(
    ("others", "message"),
    [
        ([in_series(pb.ODE("two", -np.eye(2)))], r"sizes \(2, 2\).*plant 1 of the list"),
        ([tank(1, -1), in_series(pb.Saturation("valve", 0, 1))], "plant 2 of the list"),
        ([pb.steady_state(tank(1, -1))], "linearise"),
    ],
)
def test_a_plant_that_does_not_fit_the_list_is_named(others, message):
    with pytest.raises(pb.PdeblocksError, match=message):
        pb.design([tank(1, -1), *others], 1.0)
