"""A design with limits beside the optimum and the best PID, and what `reduced` keeps of it."""

import numpy as np
import pdeblocks as pb
import pytest
from optimum import (
    Case,
    best_pid,
    figures_of,
    lag,
    optimum,
    random_case,
)
from plants import in_series


def heater(gain, time, dead, noise):
    graph = in_series(pb.Delay("wait", dead), lag("mass", time, gain))

    def response(s):
        return gain * np.exp(-s * dead) / (1 + s * time)

    return Case(graph, response, 0.3 / time, 3 / dead, 1.4, noise, dead)


@pytest.mark.parametrize(
    ("kind", "seed", "most"),
    [("wall", 6, 1.2), ("tube", 8, 1.2), ("lag", 0, 1.5), ("lags", 3, 1.2), ("integrator", 5, 1.2)],
)
def test_the_load_peak_is_near_the_optimum_and_below_the_best_pids(kind, seed, most):
    case = random_case(kind, seed)
    design = pb.design(case.graph, **case.limits())
    sensitivity, noise, load = figures_of(case, design)
    omega = case.omega[::3]
    pid = best_pid([case.response(1j * omega)], omega, case.sensitivity, case.noise)
    assert sensitivity <= case.sensitivity and noise <= case.noise
    assert 0.99 <= load / optimum(case, pid) <= most and load <= pid
    assert design.robustness.load_gain == pytest.approx(load, rel=0.01)


def test_a_looser_limit_never_gives_a_worse_loop_on_a_printers_bed():
    cases = [heater(89.4, 170.8, 1.7, noise) for noise in (0.5, 1, 2, 4)]
    peaks = np.array(
        [figures_of(case, pb.design(case.graph, **case.limits()))[2] for case in cases]
    )
    assert (peaks[1:] <= 1.05 * peaks[:-1]).all()


@pytest.mark.parametrize("case", [heater(1, 1, 20, 10), heater(337.6, 36.75, 0.8, 4)])
def test_the_loop_survives_a_dead_time_that_is_a_quarter_longer(case):
    design = pb.design(case.graph, **case.limits())
    response = case.response
    assert figures_of(case, design)[0] <= 1.4
    longer = Case(
        **vars(case) | {"response": lambda s: response(s) * np.exp(-s * case.dead_time / 4)}
    )
    assert figures_of(longer, design)[0] < 10


@pytest.fixture(scope="module")
def bed():
    case = heater(89.4, 170.8, 1.7, 0.5)
    design = pb.design(case.graph, **case.limits())
    return case, design, design.reduced()


def test_a_lag_with_a_dead_time_is_reduced_to_few_states_within_its_limits(bed):
    case, design, small = bed
    sensitivity, noise, load = figures_of(case, small)
    order = small.compensator.order
    assert order <= 12 and small.converged and small.spectrum.decay_rate >= 0.95 * design.decay_rate
    assert sensitivity <= 1.4 and noise <= 0.5
    assert load <= (1.005 + 0.012 * order) * figures_of(case, design)[2]


def test_a_reduced_controller_settles_on_another_plant_and_does_not_wind_up(bed):
    loop = bed[2].compensator.close_loop(
        in_series(lag("mass", 200.0, 80.0)), reference=True, limits=(0, 1)
    )
    y = pb.simulate(loop, 1500.0, inputs={"r": 70.0})["y"][0]
    assert y.max() < 1.1 * 70 and y[-1] == pytest.approx(70, rel=1e-4)


def test_a_reduced_controller_takes_over_a_plant_at_its_set_point_without_a_bump(bed):
    control = bed[2].compensator
    loop = control.close_loop(in_series(lag("mass", 170.8, 89.4)), reference=True)
    start = control.initial_state(y=60.0, u=60 / 89.4, reference=60.0) | {"mass": 60.0}
    response = pb.simulate(loop, 300.0, initial=start, inputs={"r": 60.0})
    assert response["u"] == pytest.approx(60 / 89.4, rel=1e-5)


def test_a_lag_whose_phase_never_turns_far_is_tuned_to_its_noise_limit():
    design = pb.design(
        in_series(lag("mass", 1.0)), integral=True, max_sensitivity=1.4, max_noise_gain=20
    )
    assert 19.8 < design.robustness.noise_gain <= 20


def test_a_reduced_controller_keeps_its_roll_off_and_rejects_its_sinusoid():
    plant = in_series(lag("heater", 0.2), lag("mass", 2.0))
    limits = {"integral": True, "max_sensitivity": 1.6, "max_noise_gain": 30}
    design = pb.design(plant, 0.3, reject=[1.0], roll_off=100.0, **limits)
    small = design.reduced().compensator
    assert small.order < design.compensator.order / 2 and abs(small.D).max() < 1e-9
    assert abs(small.poles - 1j).min() < 1e-8 and abs(small.poles).min() < 1e-8
