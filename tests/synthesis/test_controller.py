"""Robustness, tuning, set-points, reduction and sampling, judged on a collocation model."""

import numpy as np
import pdeblocks as pb
import pytest
from plants import INITIAL, PAPER, SCALAR
from reference import deviations, loop_eigenvalues, matrices, plant_matrices, sensitivity
from scipy.signal import cont2discrete

MODEL, OMEGA = plant_matrices(PAPER), np.geomspace(0.05, 3000, 500)


@pytest.fixture(scope="module")
def scalar():
    return pb.design(pb.standard_plant(**SCALAR), 1.5)


def rate(design):
    return -loop_eigenvalues(MODEL, matrices(design.compensator))[0].real


def sampled_rate(compensator):
    held = cont2discrete(MODEL, compensator.sample_time)[:4]
    return (
        -np.log(abs(loop_eigenvalues(held, matrices(compensator))).max()) / compensator.sample_time
    )


def test_the_loop_loses_stability_at_its_gain_margins(design):
    A, B, C, D = MODEL
    for margin in design.robustness.gain_margins:
        inside, outside = (
            loop_eigenvalues(
                (A, B * (1 + share * (margin - 1)), C, D),
                matrices(design.compensator),
                extended=False,
            )[0].real
            for share in (0.97, 1.03)
        )
        assert inside < 0 < outside


def test_the_loop_loses_stability_at_its_delay_margin(design):
    A, B, C, D = MODEL
    growth = []
    for share in (0.97, 1.03):  # a Pade approximation is exact enough for so short a delay
        a = 2 / (share * design.robustness.delay_margin) * np.eye(2)
        delayed = (
            np.block([[A, 2 * B], [0 * C, -a]]),
            np.vstack([-B, a]),
            np.hstack([C, 0 * a]),
            D,
        )
        growth.append(
            loop_eigenvalues(delayed, matrices(design.compensator), extended=False)[0].real
        )
    assert growth[0] < 0 < growth[1]


def test_noise_gain_is_the_peak_from_y_to_u_in_the_closed_loop(design):
    omega = np.geomspace(1, 1e3, 100)
    response = pb.frequency_response(
        design.closed_loop, omega, inputs="y", outputs="u", resolution=40
    )
    assert design.robustness.noise_gain == pytest.approx(
        np.linalg.norm(response, 2, axis=(0, 1)).max(), rel=0.01
    )


def test_a_fragile_design_says_so_and_a_robust_one_does_not(design):
    assert "This loop is fragile" in repr(design) and "filter_order" in repr(design)
    assert not design.robustness.compensator_is_stable
    calm = pb.design(pb.standard_plant(Lambda=1.0), 0.5)
    assert "fragile" not in repr(calm) and calm.robustness.compensator_is_stable


def test_a_filter_of_order_four_lowers_the_sensitivity_and_keeps_the_rate(design):
    filtered = design.retuned(filter_order=4)
    assert sensitivity(MODEL, matrices(filtered.compensator), OMEGA).max() <= 100
    assert rate(filtered) == pytest.approx(2.3, rel=0.02)
    quiet = filtered.retuned(noise_weight=1.0).robustness
    assert quiet.noise_gain < filtered.robustness.noise_gain / 3
    assert quiet.peak_sensitivity > filtered.robustness.peak_sensitivity


def test_roll_off_makes_the_compensator_strictly_proper_and_reports_its_cost(design):
    rolled = design.retuned(roll_off=200.0)
    assert not rolled.compensator.D.any()
    assert rate(rolled) == pytest.approx(2.3, rel=0.02)
    before = design.robustness.peak_sensitivity
    assert f"The roll-off changes the peak sensitivity from {before:.4g} to" in repr(rolled)


def test_reduced_compensator_is_small_and_keeps_its_rate(design):
    small = design.reduced()
    assert small.compensator.order <= 24
    assert rate(small) == pytest.approx(2.3, rel=0.05)


def test_sampled_compensator_keeps_the_full_rate_at_a_millisecond(design):
    assert sampled_rate(design.sampled(1e-3).compensator) == pytest.approx(2.3, rel=0.02)
    assert sampled_rate(design.sampled(1e-3).reduced().compensator) == pytest.approx(2.3, rel=0.05)


def test_sampling_keeps_every_assigned_eigenvalue(scalar):
    held = cont2discrete(plant_matrices(SCALAR), 0.02)[:4]
    found = loop_eigenvalues(held, matrices(scalar.sampled(0.02).compensator))
    assert deviations(np.exp(0.02 * scalar.spectrum.assigned), found).max() < 1e-3


@pytest.mark.filterwarnings("ignore::pdeblocks.DesignWarning")
def test_beyond_the_largest_sample_time_nothing_is_returned(design):
    limit = design.largest_sample_time()
    assert sampled_rate(design.sampled(limit / 2).compensator) > 0
    with pytest.raises(pb.ConvergenceError, match="Sample faster"):
        design.sampled(2 * limit)


@pytest.mark.parametrize("sample_time", [None, 1e-2])
def test_output_settles_at_the_set_point(design, sample_time):
    control = (design.sampled(sample_time) if sample_time else design).compensator
    response = pb.simulate(
        control.close_loop(design.plant, reference=True), 12.0, inputs={"r": [1.0, -0.5]}
    )
    assert response["y"][:, -1] == pytest.approx([1, -0.5], abs=1e-4)


def test_a_zero_at_the_origin_refuses_a_set_point():
    # The sensor s / (s^2 + 3 s + 2) forgets a constant.
    plant = pb.standard_plant(Lambda=1.0, A=1.0, F0=[[-3, -2], [1, 0]], B0=[1, 0], C=[1, 0])
    control = pb.design(plant, 0.7).compensator
    with pytest.raises(pb.DesignError, match="zero at the origin"):
        control.close_loop(plant, reference=True)


@pytest.mark.parametrize("sample_time", [None, 0.02])
def test_under_saturation_the_observer_is_fed_the_applied_input(sample_time):
    plant = pb.standard_plant(Lambda=1.0, A=0.3, F1=-2, B=2, C1=1)
    design = pb.design(plant, 2.0)
    control = (design.sampled(sample_time) if sample_time else design).compensator
    loop = control.close_loop(plant, reference=True, limits=(-0.5, 0.5))
    response = pb.simulate(loop, np.linspace(0, 10, 501), inputs={"r": 1.0}, rtol=1e-9, atol=1e-11)
    assert response["u_demanded"].max() > 2 and abs(response["u"]).max() == 0.5
    assert response["y"][0, -1] == pytest.approx(1, abs=1e-3)
    # An observer that knows the applied input makes no error, so how fast it is cannot matter.
    other = pb.design(plant, 2.0, observer=pb.observer_pipeline(plant, 7.0))
    control = (other.sampled(sample_time) if sample_time else other).compensator
    loop = control.close_loop(plant, reference=True, limits=(-0.5, 0.5))
    assert pb.simulate(loop, response.time, inputs={"r": 1.0})["y"] == pytest.approx(
        response["y"], abs=1e-4
    )


def test_rate_on_another_plant_equals_that_of_a_collocation_model(design):
    spec = PAPER | {"Q0": [2.252, 1]}
    expected = -loop_eigenvalues(plant_matrices(spec), matrices(design.compensator))[0].real
    assert design.rate_on(pb.standard_plant(**spec)) == pytest.approx(expected, abs=1e-5)
    assert expected < 2


def test_python_control_closes_the_same_loop(design):
    import control

    loop = control.interconnect(
        [pb.to_control(design.plant), design.compensator.to_control()],
        inplist=["u[0]"],
        outlist=["y[0]"],
    )
    assert loop.poles().real.max() == pytest.approx(-2.3, rel=0.02)
    assert design.sampled(1e-3).compensator.to_control().dt == 1e-3


def test_the_sampled_loop_simulates_like_the_continuous_one(design):
    a, b = (
        pb.simulate(d.closed_loop, 3.0, initial=INITIAL)["y"]
        for d in (design, design.sampled(1e-3))
    )
    assert abs(a - b).max() < 0.02 * abs(a).max()
