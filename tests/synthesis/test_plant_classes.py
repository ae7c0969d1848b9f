"""Whole designs for every class of plant, judged on a collocation model in extended precision."""

import numpy as np
import pdeblocks as pb
import pytest
from plants import FEATURES, PAPER, SCALAR, random_plant
from reference import deviations, loop_eigenvalues, matrices, plant_matrices


def assert_works(design, spec, rate=None, tolerance=0.02):
    found = loop_eigenvalues(plant_matrices(spec, 22), matrices(design.compensator))
    assigned = design.spectrum.assigned
    assert (deviations(assigned, found) / abs(assigned)).max() < tolerance
    assert -found[0].real == pytest.approx(design.decay_rate, rel=tolerance)
    assert design.decay_rate >= (rate or 0) * (1 - 1e-9)
    assert design.feedback.graph.is_cascade() and design.observer.graph.is_cascade()
    assert max(check.residual for check in design.verify()) < 1e-5


def check_random(seed, n, features=(), tolerance=0.02):
    spec, unit = random_plant(seed, n, features)
    design = pb.design(pb.standard_plant(**spec), 1.5 * unit)
    assert_works(design, spec, 1.5 * unit, tolerance)
    return design


@pytest.mark.parametrize("n", [1, 2, 3])
@pytest.mark.parametrize("seed", [0, 1])
def test_random_plants_get_their_assigned_spectra(seed, n):
    check_random(seed, n, tolerance=2e-3)


@pytest.mark.parametrize("feature", FEATURES)
def test_each_wider_class_of_plant(feature):
    design = check_random(5, 2, [feature])
    inserted = {
        "advection": "hopf_cole",
        "divergence": "hopf_cole",
        "units": "unit_length",
        "unsorted": "sort_diffusion",
    }
    if feature in inserted:
        assert design.feedback.steps[0].name == design.observer.steps[0].name == inserted[feature]


@pytest.mark.parametrize("seed", range(16))
def test_random_combinations_of_the_classes(seed):
    rng = np.random.default_rng(seed)
    check_random(seed, 1 + seed % 2, [feature for feature in FEATURES if rng.random() < 0.3])


@pytest.mark.parametrize(
    "features",
    [("advection", "units", "right_dirichlet"), ("collocated",), ("no_sensor",), ("slow_sensor",)],
)
def test_observer_gains_are_in_the_users_own_coordinates(features):
    spec, unit = random_plant(2, 1, features)
    observer = pb.design_observer(pb.standard_plant(**spec), 3 * unit)
    assigned = observer.spectrum.assigned
    assert (deviations(assigned, pb.spectrum(observer.error_dynamics)) / abs(assigned)).max() < 1e-3


@pytest.mark.parametrize(
    "goal",
    [
        {"sensor_poles": [-4, -4, -4], "actuator_poles": [-5, -5, -5]},
        {"sensor_poles": [-3 + 2j, -3 - 2j, -4], "actuator_poles": [-5, -5, -6]},
    ],
)
def test_repeated_and_complex_poles(plant, goal):
    feedback = pb.design_feedback(plant, mu=2.3, **goal)
    for name, matrix in [("sensor_poles", "F0_tilde"), ("actuator_poles", "F1_tilde")]:
        assert np.poly(feedback[matrix]) == pytest.approx(np.poly(goal[name]), rel=1e-6)
    assert pb.spectrum(feedback.closed_loop, 1).real == pytest.approx(-2.3, abs=5e-3)


def test_a_decay_rate_alone_suffices_for_the_papers_plant(plant):
    assert_works(pb.design(plant, 2.0), PAPER, 2.0)


def test_chosen_mu_and_poles_keep_clear_of_a_zero():
    # The actuator (s + 2) / (s^2 + s - 1) has its zero where mu = 2 would put an eigenvalue.
    spec = SCALAR | {"F1": [[-1, 1], [1, 0]], "B": [[1], [0]], "C1": [[1, 2]]}
    assert_works(pb.design(pb.standard_plant(**spec), 2.0), spec, 2.0)


def test_mixed_relative_degrees():
    spec = random_plant(4, 2)[0] | {
        "F1": [[-1, 0, 0], [0, 0, 1], [0.3, -4, -2]],
        "B": [[1, 0.2], [0, 0], [0.1, 4]],
        "C1": [[1, 0.5, 0], [0.4, 1, 0]],
        "B1": [[0.1, 0], [0.2, 0.1], [0, 0.3]],
    }
    design = pb.design(pb.standard_plant(**spec), 1.0)
    assert design.feedback["relative_degree"] == (1, 2)
    assert_works(design, spec)


def test_a_fixed_mode_is_reported_and_bounds_the_rate():
    spec = SCALAR | {"F0": [[-1, 0], [0, -0.7]], "B0": [[1], [0]]}
    with pytest.warns(pb.DesignWarning, match="decay rate is 0.7, not 2: block 'sensor'"):
        design = pb.design(pb.standard_plant(**spec), 2.0)
    assert "at -0.7 stay fixed" in repr(design).replace("\n", " ")
    assert_works(design, spec)


def test_actuator_at_zero_and_sensor_at_the_far_end():
    rod = pb.ParabolicPDE("rod", lambda z: 2 - z, lambda z: 4 - z, left_bc=-0.5)
    heater, probe = pb.ODE("heater", -2, 2, 1), pb.ODE("probe", -5, 5, 1)
    plant = (
        pb.CouplingGraph()
        .connect("u", heater.input)
        .connect(heater.output, rod.left, -1)
        .connect(rod.at(1), probe.input)
        .connect(probe.output, "y")
    )
    mirrored = {"Lambda": [lambda z: 1 + z], "A": [[lambda z: 3 + z]], "Q1": [0.5]}
    mirrored |= {"F1": [[-2]], "B": [2], "C1": [1], "F0": [[-5]], "B0": [5], "C": [1]}
    design = pb.design(plant, 2.0)
    assert design.feedback.steps[0].name == "reflection"
    assert_works(design, mirrored, 2.0)


def test_actuator_of_several_blocks_with_a_disturbance_and_a_monitor():
    rod, motor, valve = (
        pb.ParabolicPDE("rod", 1.0, 3.0),
        pb.ODE("motor", -6, 6, 1),
        pb.ODE("valve", -3, 3, 1),
    )
    linkage = pb.Gain("linkage", 2.0)
    plant = (
        pb.CouplingGraph()
        .connect("u", motor.input)
        .connect(motor.output, linkage.input)
        .connect(linkage.output, "angle")
        .connect("angle", valve.input)
        .connect(valve.output, rod.right)
        .connect("draught", rod.source())
        .connect(rod.at(0.5), "monitor")
        .connect(rod.at(0), "y")
    )
    design = pb.design(plant, 1.5)
    assert design.feedback["groups"] == [("motor", "valve")]
    assert_works(
        design, {"Lambda": [1], "A": [[3]], "F1": [[-6, 0], [6, -3]], "B": [6, 0], "C1": [0, 1]}
    )
    assert design.closed_loop.inputs == ("draught",)


def test_actuator_with_feedthrough_and_an_unstable_zero():
    rod, lead = (
        pb.ParabolicPDE("rod", 1.0, 2.0),
        pb.ODE.from_transfer_function("lead", [1, -6], [1, 3]),
    )
    plant = (
        pb.CouplingGraph()
        .connect("u", lead.input)
        .connect(lead.output, rod.right)
        .connect(rod.at(0), "y")
    )
    design = pb.design(plant, 1.0)
    assert pb.spectrum(design.closed_loop, 1, method="fem", resolution=401).real == pytest.approx(
        -1, rel=0.02
    )


def test_coefficients_from_a_table():
    z = np.linspace(0, 1, 15)
    spec = SCALAR | {"Lambda": [pb.fit_table(z, np.round(1 + np.sin(2 * z) / 2, 2))]}
    assert_works(pb.design(pb.standard_plant(**spec), 1.5), spec)


def test_units_do_not_change_the_design():
    def poles(length, rate):
        scaled = {"Lambda": rate * length**2, "A": 4 * rate, "Q1": 1 / length, "length": length}
        scaled |= {
            "F1": -2 * rate,
            "B": rate,
            "C1": 1 / length,
            "F0": -5 * rate,
            "B0": 5 * rate,
            "C": 1,
        }
        return (
            np.sort_complex(pb.design(pb.standard_plant(**scaled), 2 * rate).compensator.poles)
            / rate
        )

    assert poles(0.05, 4e-3) == pytest.approx(poles(1.0, 1.0), rel=1e-6)


def test_nearly_equal_diffusion_still_gives_a_checked_design():
    spec = {"Lambda": [1.01, 1.0], "A": [[2, 0.3], [0.2, 1]]}
    assert_works(pb.design(pb.standard_plant(**spec), 1.0), spec)


@pytest.mark.parametrize(
    "spec",
    [
        {"Phi": [20], "Q1": [-20]},
        {"Phi": [-20], "Q0": [20]},
        {"Phi": [-20], "left": "dirichlet"},
    ],
)
def test_a_fast_flow_reactor_is_not_slowed_down(spec):
    spec = {"Lambda": [1], "A": [[0]]} | spec
    design = pb.design(plant := pb.standard_plant(**spec), 1.0)
    assert design.decay_rate == pytest.approx(-pb.spectrum(plant, 1, resolution=40).real, rel=1e-3)
    found = loop_eigenvalues(plant_matrices(spec, 36), matrices(design.compensator))
    assert -found[0].real == pytest.approx(design.decay_rate, rel=0.02)
    assert not design.robustness.is_fragile


@pytest.mark.parametrize("reaction", [12, 25])
def test_with_dirichlet_ends_the_rate_is_the_one_asked_for(reaction):
    spec = {"Lambda": [1], "A": [[reaction]], "left": "dirichlet", "right": "dirichlet"}
    design = pb.design(pb.standard_plant(**spec), 2.0)
    assert design.feedback["mu"] == pytest.approx([2 - np.pi**2])
    assert_works(design, spec, 2.0)


def test_a_wall_between_much_faster_lags_converges_and_can_be_sampled_slowly():
    spec = {"Lambda": [7e-7], "A": [[0]], "length": 0.2, "Q0": [5], "Q1": [-12]}
    spec |= {"F1": [[-0.01]], "B": [0.01], "C1": [0.7], "F0": [[-0.1]], "B0": [0.1], "C": [1]}
    design = pb.design(pb.standard_plant(**spec), 1e-4)
    assert_works(design, spec, 1e-4)
    assert design.sampled(1000.0).spectrum.decay_rate == pytest.approx(1e-4, rel=0.02)


def test_a_fast_actuator_does_not_limit_the_sample_time():
    cell = {"length": 0.05, "Lambda": 1e-5, "A": 1e-3, "F0": -10, "B0": 10, "C": 1}
    design = pb.design(pb.standard_plant(**cell, F1=-50, B=50, C1=-0.04), 0.003)
    assert design.sampled(2.0).spectrum.decay_rate == pytest.approx(0.003, rel=0.02)
    assert design.largest_sample_time() > 100


def test_very_close_diffusion_is_named_as_the_cause_of_fragility():
    with pytest.warns(pb.DesignWarning, match="differ by only 0.1%"):
        pb.design_feedback(pb.standard_plant(Lambda=[1, 1.001], A=[[1, 2], [1, 1]]), 1.0)


@pytest.mark.parametrize("side", ["left_dirichlet", "right_dirichlet"])
def test_second_order_lags_at_a_dirichlet_end(side):
    check_random(222, 1, [side, "slow_sensor", "slow_actuator"])


def test_a_plant_that_is_its_own_target_gets_no_gain():
    design = pb.design(pb.standard_plant(Lambda=1, A=-3), 1.0)
    assert design.spectrum.decay_rate == pytest.approx(3)
    assert abs(design.compensator.frequency_response([0.1, 10])).max() < 1e-9
    assert design.robustness.peak_sensitivity == pytest.approx(1)
    assert design.sampled(0.1).reduced().spectrum.decay_rate == pytest.approx(3)
    assert design.retuned(filter_order=1).converged


def test_a_second_order_sensor_in_physical_units_keeps_its_structure():
    features = ["units", "unsorted", "equal", "right_dirichlet", "slow_sensor", "fixed_modes"]
    check_random(377, 2, features)
